"""What the readers of cap and swaption quotes share: one curve, one date, one quote a contract."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.io.markets._doubts import REPEATED, rows_of_one_curve, settle_repeat
from entrojax.io.markets._vol_layout import VolLayout, vol_layout
from entrojax.io.markets._vols import read_vols
from entrojax.io.tables._dates import read_dates
from entrojax.io.tables._table import Table
from entrojax.market._strip import QuoteKind


class Quote(Protocol):
    @property
    def name(self) -> str:
        """Its terms and strike, like "5Y 10Y atm". Quotes of one name are of one contract."""
        ...

    @property
    def kind(self) -> QuoteKind: ...
    @property
    def value(self) -> float: ...
    @property
    def shift(self) -> float: ...
    @property
    def place(self) -> str: ...


AnyQuote = TypeVar("AnyQuote", bound=Quote)


def dated_layout(table: Table) -> tuple[VolLayout, np.ndarray | None]:
    """Of the quotes on one curve, and each row's date if it has one."""
    layout = vol_layout(table)
    table, terms = layout.table, list(layout.roles.values())
    dates = read_dates(table, layout.roles["date"]) if "date" in layout.roles else None
    rows = rows_of_one_curve(table, terms, lambda: pd.DataFrame(table.cells[:, terms]))
    return layout._replace(table=table.take(rows)), None if dates is None else dates[rows]


def quotes_of_date(
    layout: VolLayout,
    dates: np.ndarray | None,
    date: np.datetime64 | None,
    parse_maturity: Callable[[str], float],
    terms: Iterable[str],
) -> Iterator[tuple[Any, ...]]:
    """As `quote_fields`. If the rows have `dates`, only those of `date`. Any fault is refused."""
    name = layout.table.name
    if dates is not None and len(dates):
        if date is None and len(np.unique(dates)) > 1:
            raise InputError(f"{name} has quotes of several dates. Pick one with `date`.")
        if date is not None and date not in dates:
            raise InputError(
                f"{name} has no quotes for {date}; they run from {dates.min()} to "
                f"{dates.max()}. Set `date` to a day that has some."
            )
        layout = layout._replace(
            table=layout.table.take(dates == (dates[0] if date is None else date))
        )
    cells, faults = read_vols(layout, parse_maturity, None)
    if faults:
        raise InputError(faults[min(faults)])
    if not len(cells):
        when = "" if dates is None or date is None else f" for {date}"
        raise InputError(f"{name} has only blank quotes{when}. Fill them, or leave it out.")
    return quote_fields(layout, cells, terms)


def quote_fields(
    layout: VolLayout, cells: np.ndarray, terms: Iterable[str]
) -> Iterator[tuple[Any, ...]]:
    """For each record of `QUOTE`, its `terms`, then its strike, kind, value, shift and place."""
    fields = (*terms, "strike", "relative", "kind", "value", "shift", "row", "column")
    for *years, strike, relative, kind, value, shift, row, column in zip(
        *(cells[field].tolist() for field in fields), strict=True
    ):
        place = layout.table.place(row, None if layout.long else column)
        # Adding zero makes -0% and 0% one strike.
        yield *years, Strike(strike + 0.0, relative), QuoteKind(kind), value, shift, place


def without_repeats(
    quotes: list[AnyQuote], table: Table | None = None, product: str = "cap"
) -> list[AnyQuote]:
    """A contract quoted twice alike counts once. `table` has the options, and takes a note."""
    seen: dict[str, AnyQuote] = {}
    for quote in quotes:
        first = seen.setdefault(quote.name, quote)
        alike = math.isclose(first.value, quote.value) and math.isclose(first.shift, quote.shift)
        if first.kind == quote.kind and alike:
            continue
        sheets = " Sheets are chosen with `sheet`." * bool(table and table.sheet)
        fault = (
            f"The {quote.name} {product} has two different quotes, on {first.place} and on "
            f"{quote.place}. {REPEATED}{sheets}"
        )
        if table is None:
            raise InputError(fault)
        if settle_repeat(table, product, fault):
            seen[quote.name] = quote
    return list(seen.values())


def common_shift(quotes: Iterable[Quote]) -> float:
    """That of the Black volatilities if they share one, and otherwise zero."""
    shifts = {quote.shift for quote in quotes if quote.kind == QuoteKind.BLACK_VOL}
    return shifts.pop() if len(shifts) == 1 else 0.0
