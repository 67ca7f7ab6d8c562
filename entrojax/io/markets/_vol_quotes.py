"""Quotes of caps and of swaptions: of one curve and one date, with one quote a contract."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER, quarters_in, tenor_label
from entrojax.io.markets._doubts import REPEATED, Faults, rows_of_one_curve, settle_repeat
from entrojax.io.markets._titles import to_calendar
from entrojax.io.markets._vol_layout import VolLayout, vol_layout
from entrojax.io.markets._vol_terms import LARGEST
from entrojax.io.markets._vols import parse_term, read_vols
from entrojax.io.tables._cells import parse_tenor
from entrojax.io.tables._dates import read_dates
from entrojax.io.tables._table import Table
from entrojax.market._strip import QuoteKind

LARGEST_NORMAL_VOL = LARGEST[QuoteKind.NORMAL_VOL]
LONGEST_CAP = 50


class SwaptionQuote(NamedTuple):
    expiry: float
    """In years from today."""
    tenor: float
    """Of the swap, in years from the expiry."""
    strike: Strike
    kind: QuoteKind
    value: float
    """A decimal. A price is a payer's premium, paid today, per unit of notional."""
    shift: float
    place: str

    @property
    def name(self) -> str:
        return f"{tenor_label(self.expiry)} {tenor_label(self.tenor)} {self.strike}"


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


AnyQuote = TypeVar("AnyQuote", CapQuote, SwaptionQuote)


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


def common_shift(quotes: Iterable[CapQuote | SwaptionQuote]) -> float:
    """That of the Black volatilities if they share one, and otherwise zero."""
    shifts = {quote.shift for quote in quotes if quote.kind == QuoteKind.BLACK_VOL}
    return shifts.pop() if len(shifts) == 1 else 0.0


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


def read_swaption_quotes(
    tables: Sequence[Table], date: np.datetime64 | None
) -> list[SwaptionQuote]:
    """One for each contract, in the tables' order. Of a table with dates, only those of `date`."""
    quotes = [
        SwaptionQuote(*fields)
        for layout, dates in map(swaption_layout, tables)
        for fields in quotes_of_date(layout, dates, date, parse_term, ["maturity", "tenor"])
    ]
    return without_repeats(quotes, tables[0] if tables else None, "swaption")


def only_quote_date(tables: Sequence[Table]) -> np.datetime64 | None:
    """The one date of these tables of swaption quotes; None if they have none, or several."""
    dated = [dates for _, dates in map(swaption_layout, tables) if dates is not None]
    distinct = np.unique(np.concatenate(dated)) if dated else []
    return distinct[0] if len(distinct) == 1 else None


def swaption_layout(table: Table) -> tuple[VolLayout, np.ndarray | None]:
    """As `dated_layout`, of a table that must give each quote an expiry and a tenor."""
    layout, dates = dated_layout(table)
    for role in ("maturity", "tenor"):
        if role not in layout.roles and not all(getattr(each, role) for each in layout.values):
            seems = "" if layout.swaptions else " and seems to hold cap quotes"
            raise InputError(
                f"{table.name} has the header {table.header[:12]}{seems}. Quotes of swaptions "
                "need the columns expiry and tenor; or a row for each expiry, and a column for "
                "each tenor with a title like 10Y."
            )
    return layout, dates
