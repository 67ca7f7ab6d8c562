"""Numbers, tenors and strikes as people write them. A parser's `ValueError` gives a remedy."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from entrojax._errors import InputError
from entrojax.io._table import Table

T = TypeVar("T")

_DIGITS = r"(?:\d+\.?\d*|\.\d+)"
_NUMBER = re.compile(rf"([+-]?{_DIGITS}(?:e[+-]?\d+)?)\s*(%|bps?)?")
_TENOR = re.compile(rf"({_DIGITS})[\s-]*([a-z]*)")
_PER_YEAR = {
    **dict.fromkeys(("d", "day", "days"), 365),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), 365 / 7),
    **dict.fromkeys(("m", "mo", "mos", "month", "months"), 12),
    **dict.fromkeys(("", "y", "yr", "yrs", "year", "years"), 1),
}
_LONGEST_TENOR = 100
LARGEST_BARE_RATE = 0.2
"""A larger number with no unit is more likely a percentage than a decimal rate."""


class Number(NamedTuple):
    value: float
    """A decimal if `marked`; otherwise as written."""
    marked: bool
    """Whether it was written with % or bp."""


class Strike(NamedTuple):
    offset: float
    relative: bool
    """Whether `offset` is measured from the at-the-money strike."""

    def __str__(self) -> str:
        if not self.relative:
            return f"{self.offset * 100:.10g}%"
        return f"atm{self.offset * 1e4:+.10g}bp" if self.offset else "atm"


def parse_number(text: str) -> Number:
    match = _NUMBER.fullmatch(text.strip().lower().replace("−", "-"))
    if not match or not math.isfinite(value := float(match[1])):
        raise ValueError("is not a number; write it like 0.043, 4.3% or 430bp")
    return Number(value / {None: 1, "%": 100}.get(match[2], 1e4), match[2] is not None)


def parse_decimal(text: str, largest_bare: float = LARGEST_BARE_RATE) -> float:
    """A number with no unit is a decimal, and is refused if too large to be one."""
    value, marked = parse_number(text)
    if not marked and abs(value) > largest_bare:
        raise ValueError(
            f"is too large for a decimal; give its unit, as in {value:g}% or {value:g}bp"
        )
    return value


def parse_years(text: str) -> float:
    """A tenor, or a start date, which may be zero. A bare number is in years."""
    match = _TENOR.fullmatch(text.strip().lower())
    if not match or match[2] not in _PER_YEAR:
        raise ValueError("is not a tenor; write it like 1W, 3M or 10Y")
    years = float(match[1]) / _PER_YEAR[match[2]]
    if years > _LONGEST_TENOR:
        raise ValueError(f"is over {_LONGEST_TENOR} years; write it like 1W, 3M or 10Y")
    return years


def parse_tenor(text: str) -> float:
    if not (years := parse_years(text)):
        raise ValueError("is today; remove it, as a tenor must be positive")
    return years


def parse_strike(text: str) -> Strike:
    compact = "".join(text.lower().replace("−", "-").split())
    rest = compact.removeprefix("atm")
    if compact == "atm":
        return Strike(0.0, True)
    if not _NUMBER.fullmatch(rest) or (rest != compact and rest[0] not in "+-"):
        raise ValueError("is not a strike; write it like 2%, 0.02, atm or atm+100bp")
    if abs(offset := parse_decimal(rest)) > 1:
        raise ValueError("is beyond 100%; check its unit")
    return Strike(offset, rest != compact)


def tenor_label(years: float) -> str:
    for unit, per_year in (("Y", 1), ("M", 12), ("W", 365 / 7), ("D", 365)):
        if math.isclose(years * per_year, round(years * per_year)):
            return f"{round(years * per_year)}{unit}"
    return f"{years * 12:.6g}M"


def parse_at(place: str, text: str, parse: Callable[[str], T]) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{place}: {text!r} {error}.") from None


def parse_cell(table: Table, row: int, column: int, parse: Callable[[str], T]) -> T:
    text = table.cells[row, column]
    try:
        return parse(text.replace(",", ".") if table.decimal_comma else text)
    except ValueError as error:
        fault = f"{text!r} {error}" if text else "the cell is empty; fill it or remove the row"
        raise InputError(f"{table.place(row, column)}: {fault}.") from None


def parse_column(table: Table, column: int, parse: Callable[[str], T]) -> list[T]:
    return [parse_cell(table, row, column, parse) for row in range(len(table.cells))]
