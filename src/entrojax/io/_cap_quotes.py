"""Cap quotes: a maturity, a strike, and a price or flat volatility on each row."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError
from entrojax.io._cells import (
    Strike,
    parse_cell,
    parse_decimal,
    parse_strike,
    parse_tenor,
    tenor_label,
)
from entrojax.io._dates import parse_dates
from entrojax.io._history import Faults
from entrojax.io._table import Table
from entrojax.market._caps import QUARTER
from entrojax.pricing._cap_market import QuoteKind

LARGEST_NORMAL_VOL = 0.1
# The largest bare number that is still taken for a decimal, and the largest value of all.
_LIMITS = {
    QuoteKind.PRICE: (1.0, 1.0),
    QuoteKind.NORMAL_VOL: (LARGEST_NORMAL_VOL, LARGEST_NORMAL_VOL),
    QuoteKind.BLACK_VOL: (3.0, 30.0),
}
_LONGEST_CAP = 50


class CapQuote(NamedTuple):
    maturity: float
    strike: Strike
    kind: QuoteKind
    value: float
    shift: float
    place: str

    @property
    def name(self) -> str:
        return f"{tenor_label(self.maturity)} {self.strike}"


def parse_maturity(text: str) -> float:
    quarters = parse_tenor(text) / QUARTER
    if abs(quarters - round(quarters)) > 1e-6 or not 2 <= round(quarters) <= _LONGEST_CAP / QUARTER:
        raise ValueError(
            f"is not a cap's maturity; use a multiple of 3M, from 6M to {_LONGEST_CAP}Y"
        )
    return round(quarters) * QUARTER


def quote_dates(table: Table) -> np.ndarray | None:
    """Check the table's columns, and return each row's date if it has one."""
    values = tuple(kind.name.lower() for kind in QuoteKind)
    table.require_columns(("maturity", "strike"), (*values, "shift", "date"))
    return None if (column := table.column("date")) is None else parse_dates(table, column)


def read_cap_quotes(table: Table, date: np.datetime64 | None) -> list[CapQuote]:
    """If the table has a column of dates, only the rows of `date`."""
    if (dates := quote_dates(table)) is not None:
        if date is None and len(set(dates)) > 1:
            raise InputError(f"{table.name} has quotes of several dates. Pick one with `date`.")
        if date is not None and date not in dates:
            raise InputError(
                f"{table.name} has no quotes for {date}; they run from {dates.min()} to "
                f"{dates.max()}. Set `date` to a day that has some."
            )
        table = table.take(dates == (dates[0] if date is None else date))
    return [read_cap_quote(table, row) for row in range(len(table.cells))]


def read_dated_quotes(
    tables: Sequence[Table], start: np.datetime64 | None, end: np.datetime64 | None, faults: Faults
) -> dict[int, list[CapQuote]]:
    """By day, from `start` to `end`. A day with a bad quote is recorded in `faults` instead."""
    rows: dict[int, list[tuple[Table, int]]] = {}
    for table in tables:
        if (dates := quote_dates(table)) is None:
            if start is None or start != end:
                raise InputError(f"{table.name} has no column 'date'. Add one, or set `date`.")
            dates = np.full(len(table.cells), start)
        within = (dates >= (dates if start is None else start)) & (
            dates <= (dates if end is None else end)
        )
        if not within.any() and len(tables) == 1:
            raise InputError(
                f"{table.name} has no quotes on the dates asked for; they run from {dates.min()} "
                f"to {dates.max()}. Change `start`, `end` or `date`."
            )
        for row in np.flatnonzero(within).tolist():
            rows.setdefault(int(dates[row].astype(int)), []).append((table, row))

    quotes, bad = {}, {}
    for day, places in sorted(rows.items()):
        try:
            quotes[day] = without_repeats([read_cap_quote(*place) for place in places])
        except InputError as error:
            bad[day] = str(error)
    if not quotes:
        none = "`quotes` has none on the dates asked for. Change `start`, `end` or `date`."
        raise InputError(next(iter(bad.values()), none))
    faults |= bad
    return quotes


def without_repeats(quotes: list[CapQuote]) -> list[CapQuote]:
    """A cap that is quoted twice alike counts once."""
    seen: dict[str, CapQuote] = {}
    for quote in quotes:
        first = seen.setdefault(quote.name, quote)
        if first is quote:
            continue
        if first.kind != quote.kind or not np.allclose(first[3:5], quote[3:5], rtol=1e-12, atol=0):
            raise InputError(
                f"The {quote.name} cap has two different quotes, on {first.place} and on "
                f"{quote.place}. Remove one."
            )
    return list(seen.values())


def common_shift(quotes: Iterable[CapQuote]) -> float:
    """That of the Black volatilities if they share one, and otherwise zero."""
    shifts = {quote.shift for quote in quotes if quote.kind == QuoteKind.BLACK_VOL}
    return shifts.pop() if len(shifts) == 1 else 0.0


def read_cap_quote(table: Table, row: int) -> CapQuote:
    def filled(name: str) -> int | None:
        column = table.column(name)
        return column if column is not None and table.cells[row, column] else None

    given = {kind: at for kind in QuoteKind if (at := filled(kind.name.lower())) is not None}
    if len(given) != 1:
        raise InputError(
            f"{table.place(row)} has {len(given)} of price, normal_vol and black_vol. Give exactly "
            "one, or remove the row."
        )
    ((kind, column),) = given.items()
    largest_bare, largest = _LIMITS[kind]
    value = parse_cell(table, row, column, partial(parse_decimal, largest_bare=largest_bare))
    if not 0 < value <= largest:
        raise InputError(
            f"{table.place(row, column)}: {table.cells[row, column]} must be above zero and at "
            f"most {largest:.0%}. Check its sign, its unit and its column."
        )
    shift = 0.0
    if kind == QuoteKind.BLACK_VOL and (at := table.column("shift")) is not None:
        shift = parse_cell(table, row, at, parse_decimal)
    maturity = parse_cell(table, row, table.column("maturity") or 0, parse_maturity)
    strike = parse_cell(table, row, table.column("strike") or 0, parse_strike)
    return CapQuote(maturity, strike, kind, value, shift, table.place(row))
