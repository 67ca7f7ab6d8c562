"""Cap quotes: a maturity, a strike, and a price or flat volatility for each."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.markets._doubts import REPEATED, Faults, rows_of_one_curve, settle_repeat
from entrojax.io.markets._titles import to_calendar
from entrojax.io.markets._vol_layout import VolLayout, vol_layout
from entrojax.io.markets._vol_terms import LARGEST
from entrojax.io.markets._vols import read_vols
from entrojax.io.tables._cells import Strike, parse_tenor, tenor_label
from entrojax.io.tables._dates import read_dates
from entrojax.io.tables._table import Table
from entrojax.market._caps import QUARTER
from entrojax.pricing._cap_market import QuoteKind

LARGEST_NORMAL_VOL = LARGEST[QuoteKind.NORMAL_VOL]
LONGEST_CAP = 50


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
    quarters = to_calendar(parse_tenor(text)) / QUARTER
    if abs(quarters - round(quarters)) > 1e-6 or not 2 <= round(quarters) <= LONGEST_CAP / QUARTER:
        raise ValueError(
            f"is not a cap's maturity; use a multiple of 3M, from 6M to {LONGEST_CAP}Y"
        )
    return round(quarters) * QUARTER


def dated_layout(table: Table) -> tuple[VolLayout, np.ndarray | None]:
    """Of the quotes on one curve, and each row's date if it has one."""
    layout = vol_layout(table)
    table, terms = layout.table, list(layout.roles.values())
    dates = read_dates(table, layout.roles["date"]) if "date" in layout.roles else None
    rows = rows_of_one_curve(table, terms, lambda: pd.DataFrame(table.cells[:, terms]))
    return layout._replace(table=table.take(rows)), None if dates is None else dates[rows]


def read_cap_quotes(table: Table, date: np.datetime64 | None) -> list[CapQuote]:
    """If the table has dates, only the quotes of `date`."""
    layout, dates = _cap_layout(table)
    if dates is not None:
        if date is None and len(np.unique(dates)) > 1:
            raise InputError(f"{table.name} has quotes of several dates. Pick one with `date`.")
        if date is not None and date not in dates:
            raise InputError(
                f"{table.name} has no quotes for {date}; they run from {dates.min()} to "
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
        raise InputError(f"{table.name} has only blank quotes{when}. Fill them, or leave it out.")
    return _as_quotes(layout, cells)


def read_dated_quotes(
    tables: Sequence[Table], start: np.datetime64 | None, end: np.datetime64 | None, faults: Faults
) -> dict[int, list[CapQuote]]:
    """By day, from `start` to `end`. A day with a bad quote is recorded in `faults` instead."""
    found: dict[int, list[CapQuote]] = {}
    bad: Faults = {}
    for table in tables:
        layout, dates = _cap_layout(table)
        if dates is None:
            if start is None or start != end:
                raise InputError(f"{table.name} has no column 'date'. Add one, or set `date`.")
            dates = np.full(len(layout.table.cells), start)
        within = (dates >= (dates if start is None else start)) & (
            dates <= (dates if end is None else end)
        )
        if not within.any() and len(tables) == 1:
            raise InputError(
                f"{table.name} has no quotes on the dates asked for; they run from {dates.min()} "
                f"to {dates.max()}. Change `start`, `end` or `date`."
            )
        layout, days = layout._replace(table=layout.table.take(within)), dates[within].astype(int)
        cells, rows = read_vols(layout, parse_maturity, days)
        for row, fault in sorted(rows.items()):
            bad.setdefault(int(days[row]), fault)
        for day, quote in zip(cells["day"].tolist(), _as_quotes(layout, cells), strict=True):
            found.setdefault(day, []).append(quote)

    quotes = {}
    for day in sorted(found.keys() - bad.keys()):
        try:
            quotes[day] = without_repeats(found[day], tables[0])
        except InputError as error:
            bad[day] = str(error)
    if not quotes:
        none = "`quotes` has none on the dates asked for. Change `start`, `end` or `date`."
        raise InputError(bad[min(bad)] if bad else none)
    faults |= bad
    return quotes


def without_repeats(quotes: list[CapQuote], table: Table | None = None) -> list[CapQuote]:
    """A cap that is quoted twice alike counts once. `table` has the options, and takes a note."""
    seen: dict[tuple[float, float, bool], CapQuote] = {}
    for quote in quotes:
        key = quote.maturity, round(quote.strike.offset, 12), quote.strike.relative
        first = seen.setdefault(key, quote)
        if first.kind == quote.kind and all(map(math.isclose, first[3:5], quote[3:5])):
            continue
        sheets = " Sheets are chosen with `sheet`." * bool(table and table.sheet)
        fault = (
            f"The {quote.name} cap has two different quotes, on {first.place} and on "
            f"{quote.place}. {REPEATED}{sheets}"
        )
        if table is None:
            raise InputError(fault)
        if settle_repeat(table, "cap", fault):
            seen[key] = quote
    return list(seen.values())


def common_shift(quotes: Iterable[CapQuote]) -> float:
    """That of the Black volatilities if they share one, and otherwise zero."""
    shifts = {quote.shift for quote in quotes if quote.kind == QuoteKind.BLACK_VOL}
    return shifts.pop() if len(shifts) == 1 else 0.0


def _cap_layout(table: Table) -> tuple[VolLayout, np.ndarray | None]:
    layout, dates = dated_layout(table)
    if layout.swaptions:
        raise InputError(
            f"{table.name} holds swaption quotes, by expiry and swap tenor, but quotes of caps are "
            "needed here. Give those; entrojax inspect shows what a file holds."
        )
    return layout, dates


def _as_quotes(layout: VolLayout, cells: np.ndarray) -> list[CapQuote]:
    fields = ("maturity", "strike", "relative", "kind", "value", "shift", "row", "column")
    return [
        CapQuote(
            maturity,
            Strike(strike, relative),
            QuoteKind(kind),
            value,
            shift,
            layout.table.place(row, None if layout.long else column),
        )
        for maturity, strike, relative, kind, value, shift, row, column in zip(
            *(cells[field].tolist() for field in fields), strict=True
        )
    ]
