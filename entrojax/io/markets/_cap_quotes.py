"""Cap quotes: a maturity, a strike, and a price or flat volatility for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER, quarters_in, tenor_label
from entrojax.io.markets._doubts import Faults
from entrojax.io.markets._titles import to_calendar
from entrojax.io.markets._vol_layout import VolLayout
from entrojax.io.markets._vol_quotes import (
    dated_layout,
    quote_fields,
    quotes_of_date,
    without_repeats,
)
from entrojax.io.markets._vol_terms import LARGEST
from entrojax.io.markets._vols import read_vols
from entrojax.io.tables._cells import parse_tenor
from entrojax.io.tables._table import Table
from entrojax.market._strip import QuoteKind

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
    quarters = quarters_in(to_calendar(parse_tenor(text))) or 0
    if not 2 <= quarters <= LONGEST_CAP / QUARTER:
        raise ValueError(
            f"is not a cap's maturity; use a multiple of 3M, from 6M to {LONGEST_CAP}Y"
        )
    return quarters * QUARTER


def read_cap_quotes(table: Table, date: np.datetime64 | None) -> list[CapQuote]:
    """If the table has dates, only the quotes of `date`."""
    layout, dates = cap_layout(table)
    found = quotes_of_date(layout, dates, date, parse_maturity, ["maturity"])
    return [CapQuote(*fields) for fields in found]


def read_dated_quotes(
    tables: Sequence[Table], start: np.datetime64 | None, end: np.datetime64 | None, faults: Faults
) -> dict[int, list[CapQuote]]:
    """By day, from `start` to `end`. A day with a bad quote is recorded in `faults` instead."""
    found: dict[int, list[CapQuote]] = {}
    bad: Faults = {}
    for table in tables:
        layout, dates = cap_layout(table)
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
        each = quote_fields(layout, cells, ["maturity"])
        for day, fields in zip(cells["day"].tolist(), each, strict=True):
            found.setdefault(day, []).append(CapQuote(*fields))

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


def cap_layout(table: Table) -> tuple[VolLayout, np.ndarray | None]:
    """As `dated_layout`, of a table that must not be of swaptions."""
    layout, dates = dated_layout(table)
    if layout.swaptions:
        raise InputError(
            f"{table.name} holds swaption quotes, by expiry and swap tenor, but quotes of caps are "
            "needed here. Give those; entrojax inspect shows what a file holds."
        )
    return layout, dates
