"""Past fixings of the floating rate and of CMS rates, by date."""

import datetime
import re

import numpy as np

from entrojax._errors import InputError
from entrojax.contracts._indices import Index, index_label
from entrojax.io.markets._fixing_units import FixingCells, as_decimals, sound_fixings
from entrojax.io.markets._titles import (
    Units,
    compact,
    counted,
    date_column,
    few,
    find_column,
    holds_numbers,
    quoted,
    tenor_in,
)
from entrojax.io.tables._cells import parse_index
from entrojax.io.tables._dates import read_dates
from entrojax.io.tables._table import Table

_NAMES = ("index", "indexname", "series", "ratetype", "name", "ticker", "benchmark")
_RATES = ("rate", "fixing", "rates", "fixings", "value", "obsvalue")
_LAYOUT = "Give the columns date and rate; or date, index and rate."


def read_fixings(table: Table, units: Units | None) -> dict[Index, dict[datetime.date, float]]:
    """Decimals, by index and then by date, in order."""
    if (dated := date_column(table)) is None:
        raise InputError(f"{table.name} has no dates; its header is {table.header}. {_LAYOUT}")
    every = _one_floating_rate(table, _find_series(table, dated))
    quoted_rows = np.unique(np.concatenate([series.rows for series in every]))
    # A holiday's date helps to settle which is the day and which the month.
    needed = np.union1d(quoted_rows, np.flatnonzero(table.cells[:, dated] != ""))
    days = np.zeros(len(table.cells), "datetime64[D]")
    days[needed] = read_dates(table.take(needed), dated)
    fixings: dict[Index, dict[datetime.date, float]] = {}
    for series, rates in zip(every, as_decimals(table, every, days, units), strict=True):
        own = fixings.setdefault(series.key, {})
        for at in sound_fixings(table, series, days[series.rows], rates):
            row = int(series.rows[at])
            _add(table, own, days[row].item(), float(rates[at]), series, row)
    for index, own in fixings.items():
        table.note(
            f"{counted(len(own), 'fixing')} of {index_label(index)}, {min(own)} to {max(own)}"
        )
    if blank := len(np.setdiff1d(days[needed], days[quoted_rows])):
        table.note(f"{counted(blank, 'date')} with no fixing")
    return {index: dict(sorted(own.items())) for index, own in fixings.items()}


def _find_series(table: Table, dated: int) -> list[FixingCells]:
    filled = table.cells != ""
    others = [at for at in range(len(table.header)) if at != dated and filled[:, at].any()]
    numeric = [at for at in others if holds_numbers(table.cells[:, at])]
    rate, named = find_column(table, _RATES), find_column(table, _NAMES)
    if rate not in others:
        rate = numeric[0] if len(numeric) == 1 else None
    words = [at for at in others if at not in numeric and at != rate]
    # Whatever its title, a column that names CMS rates must not be passed over.
    naming = (at for at in words if any("cms" in cell.lower() for cell in table.cells[:, at]))
    named = named if named in words else next(naming, None)
    if named is not None and rate is not None:
        names = table.cells[:, named]
        found = [
            (name, np.flatnonzero((names == name) & filled[:, rate]), rate)
            for name in dict.fromkeys(names[filled[:, rate]])
        ]
        used = {named, rate}
    else:
        used = {at for at in others if "cms" in table.header[at].lower()}
        titled = rate is not None and not table.reading.get("series")
        used |= {rate} if rate is not None and titled else set(numeric)
        found = [(table.header[at], np.flatnonzero(filled[:, at]), at) for at in sorted(used)]
    if not found or (named is not None and rate is None):
        raise InputError(
            f"{table.name} has no column of rates; its header is {table.header}. {_LAYOUT}"
        )
    if unused := [quoted(table.header[at]) for at in others if at not in used]:
        table.note(f"column{'s' * (len(unused) > 1)} not used: {few(unused)}")
    return [FixingCells(name, _index(table, name), rows, column) for name, rows, column in found]


def _index(table: Table, name: str) -> Index:
    """Any name but a CMS rate's is the floating rate's."""
    if "cms" not in name.lower() and (tenor_in(name) or 0) <= 1:
        return ()
    bare = re.sub(r"(?i)^[a-z]{3}[ _-](?=cms)|[ _](?:rate|fixing)s?$", "", name)
    try:
        return parse_index(bare)
    except ValueError:
        raise InputError(
            f"{table.name}: {quoted(name)} is not an index. Name a swap rate like CMS10Y, and the "
            "floating rate like rate or SOFR."
        ) from None


def _one_floating_rate(table: Table, every: list[FixingCells]) -> list[FixingCells]:
    """`series` chooses among several. It serves other files too, so with one it is not used."""
    names = {compact(series.name): series.name for series in every if not series.key}
    if len(names) < 2:
        return every
    wanted = [compact(name) for name in (table.reading.get("series") or "").split(",")]
    if len(chosen := [key for key in names if key and key in wanted]) != 1:
        raise InputError(
            f"{table.name} has several floating rates: {few([*map(quoted, names.values())])}. Keep "
            "the one that the trades pay, or pick it with `series`."
        )
    table.note(f"{quoted(names[chosen[0]])} as the floating rate, of {len(names)}")
    return [series for series in every if series.key or compact(series.name) in chosen]


def _add(
    table: Table,
    fixings: dict[datetime.date, float],
    day: datetime.date,
    rate: float,
    series: FixingCells,
    row: int,
) -> None:
    keep = table.reading.get("duplicates")
    if abs(fixings.setdefault(day, rate) - rate) < 1e-12:
        return
    if keep is None:
        raise InputError(
            f"{table.place(row, series.column)}: {index_label(series.key)} on {day} is "
            f"{100 * rate:g}% here and {100 * fixings[day]:g}% before. Remove one, or set "
            "`duplicates` to first or last."
        )
    table.note(f"of different fixings for one date, the {keep}")
    if keep == "last":
        fixings[day] = rate
