"""The labels of pandas input. Everything is matched by position, so labels must be in one order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import Reals
from entrojax.core._quotes import Quotes, QuotesLike


@dataclass(frozen=True, eq=False)
class RowLabels:
    """The index of the scenarios, as a static field."""

    index: Any

    def __hash__(self) -> int:
        return len(self.index)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RowLabels) and self.index.equals(other.index)


def row_labels(payoffs: Reals, name: str, prior: Reals | None) -> RowLabels | None:
    """The payoffs' own, or else the prior's; None if they only count the rows."""
    own = _labels_of(payoffs, 0)
    require_rows(name, prior, own, axis=-1)
    return own or _labels_of(prior, -1)


def require_rows(name: str, values: object, known: RowLabels | None, axis: int = 0) -> None:
    """Refuse labels that show `values` to be in another order than the scenarios, or of others."""
    if not _is_labelled(values):
        return
    index = values.axes[axis]  # pyright: ignore[reportAttributeAccessIssue]
    own, expected = _labels_of(values, axis), known.index if known else np.arange(len(index))
    if own == known or len(index) != len(expected):
        return
    if index.isin(expected).all() or (own and known):
        at = int(np.argmax(np.asarray(index, object) != np.asarray(expected, object)))
        raise InputError(
            f"`{name}` has the label {index[at]} in place {at}, where the scenarios have "
            f"{expected[at]}. They are matched by position, so reindex it like the payoffs; or, if "
            "its order is right as it is, pass its .to_numpy()."
        )


def require_same_dates(name: str, prior: Reals | None, dates: tuple | None) -> None:
    if dates is None or not _is_labelled(prior) or np.ndim(prior) < 2:  # pyright: ignore[reportArgumentType]
        return
    own = tuple(prior.axes[0])  # pyright: ignore[reportAttributeAccessIssue, reportOptionalMemberAccess]
    if own != dates and (set(own) == set(dates) or tuple(range(len(own))) not in (own, dates)):
        raise InputError(
            f"`{name}` and the quotes have different dates, or another order of them. They are "
            f"matched by position, so pass {name}.loc[quotes.index]."
        )


def _labels_of(values: Any, axis: int) -> RowLabels | None:
    if not _is_labelled(values):
        return None
    index = values.axes[axis]
    counts = index.dtype.kind in "iu" and (index == np.arange(len(index))).all()
    return None if counts else RowLabels(index)


def _is_labelled(values: object) -> bool:
    return hasattr(values, "reindex") and hasattr(values, "axes")


def build_labels(
    labels: Sequence[str] | None, payoffs: Reals, quotes: QuotesLike, instruments: int
) -> tuple[str, ...] | None:
    """The caller's names for the instruments, or else the payoffs' or the quotes' own."""
    columns = getattr(payoffs, "columns", None)
    if columns is not None:
        require_order(quotes, list(columns))
    own = (list(side.axes[-1]) for side in _labelled_sides(quotes))
    of_quotes = next((each for each in own if each != list(range(instruments))), None)
    names = next((each for each in (labels, columns, of_quotes) if each is not None), None)
    if names is not None and len(names) != instruments:
        raise InputError(f"There are {len(names)} `labels` for {instruments} instruments.")
    return None if names is None else tuple(str(name) for name in names)


def require_order(quotes: QuotesLike, names: list) -> None:
    for side in _labelled_sides(quotes):
        if (order := list(side.axes[-1])) not in (names, list(range(len(names)))):
            raise InputError(
                f"The quotes are labelled {order} but the payoffs {names}. They are matched by "
                "position, so pass quotes[payoffs.columns]."
            )


def date_labels(quotes: QuotesLike) -> tuple | None:
    """The index of a DataFrame of quotes."""
    return next((tuple(side.index) for side in _labelled_sides(quotes) if side.ndim == 2), None)


def _labelled_sides(quotes: QuotesLike) -> list:
    sides = (quotes.bid, quotes.ask, quotes.noise) if isinstance(quotes, Quotes) else (quotes,)
    return [side for side in sides if _is_labelled(side)]
