"""How a result prints, in a terminal and in a notebook. Users' text can act on neither."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from entrojax._errors import listing
from entrojax.io._inert import printable

UNRELIABLE = 0.25  # Sampling error over the price of the side out of the money.


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Report:
    diagnosis: dict[str, str]
    notes: tuple[str, ...]

    def _shown(self) -> list[pd.DataFrame]:
        """By default the first table."""
        return [each for each in vars(self).values() if isinstance(each, pd.DataFrame)][:1]

    def _lines(self) -> list[str]:
        topics = self.diagnosis.items()
        lines = [f"{topic}: {line}" for topic, words in topics for line in words.split("\n")]
        return [*map(printable, lines + [f"Note: {note}" for note in self.notes])]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *map(repr, self._shown())])

    def _repr_html_(self) -> str:
        words = "<br>".join(map(escape, self._lines()))
        tables = (table.to_html(max_rows=30, max_cols=20, border=0) for table in self._shown())
        return f"<p>{words}</p>{''.join(tables)}"


def named_notes(names: np.ndarray, cases: dict[str, np.ndarray]) -> list[str]:
    """Each sentence that holds for any of the `names`, with those in place of its braces."""
    return [
        words.format(listing(list(names[which]))) for words, which in cases.items() if which.any()
    ]


def side_by_side(prices: pd.DataFrame, parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Tables that share their rows. Each part's name goes in front of its columns'."""
    renamed = [table.add_prefix(f"{name}_") for name, table in parts.items()]
    return pd.concat([prices, *renamed], axis=1)


def rms(values: np.ndarray | pd.Series) -> float:
    return float((values**2).mean() ** 0.5)


def formatted(values: Iterable, style: str) -> list[str]:
    return ["-" if pd.isna(value) else format(value, style) for value in values]


def fixed(values: Iterable[float], places: int) -> list[str]:
    return formatted(values, f"z.{places}f")


def text_table(table: Mapping[str, Iterable], legend: str) -> str:
    lines = pd.DataFrame(table).to_string(index=False).split("\n")
    return "\n".join([*(line.rstrip() for line in lines), legend])


def figures(table: pd.DataFrame, legend: str, digits: int = 4) -> str:
    """Each column of floats has the places that give its largest number these `digits`."""
    columns = {}
    for name, values in table.items():
        columns[str(name)] = list(values)
        if pd.api.types.is_float_dtype(values):
            largest = max((abs(x) for x in values if 0 < abs(x) < math.inf), default=1)
            places = digits - 1 - math.floor(math.log10(largest))
            columns[str(name)] = fixed(values, min(max(places, 0), 9))
    return text_table(columns, legend)


def amount_columns(prices: pd.DataFrame, **sides: str) -> tuple[dict[str, list[str]], str]:
    """The strike, the sides' prices to a hundredth of a basis point and the error; and a legend."""
    unit, size, digits, basis = " bp", 1e4, 2, "in bp of notional"
    if "notional" in prices:
        notional = prices["notional"].iloc[0]
        digits = max(0, 6 - math.floor(math.log10(notional)))
        unit, size, basis = "", 1, f"for a notional of {notional:,.12g}"
    table = {"strike %": fixed(100 * prices["strike"], 3)}
    table |= {side + unit: fixed(size * prices[column], digits) for side, column in sides.items()}
    table["error" + unit] = fixed(size * prices["std_error"], digits + 1)
    return table, f"Prices and sampling errors are {basis}."
