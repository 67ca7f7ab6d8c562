"""A history of curves: a column of dates, and a column of rates for each tenor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from entrojax._errors import InputError
from entrojax.io._cells import parse_at, parse_tenor, tenor_label
from entrojax.io._dates import parse_dates
from entrojax.io._rates import AS_MEANT, Rates, Units, check_jumps, first_odd_tenor, read_rates
from entrojax.io._table import RowError, Table

Faults = dict[int, str]
"""Why a date cannot be used, by its day counted from 1970."""

_MOST_BAD_ROWS = 20


@dataclass(frozen=True)
class History:
    """Dates and tenors increase. Tenors are years, and rates decimals or NaN where missing."""

    dates: np.ndarray
    tenors: Float[np.ndarray, " tenors"]
    rates: Float[np.ndarray, "dates tenors"]
    units: str


def read_history(
    tables: Sequence[Table],
    until: np.datetime64 | None,
    units: Units | None,
    faults: Faults | None = None,
    option: str = "`date`",
) -> History:
    """Join the tables by date and tenor. Of a row after `until`, only the date is read.

    With `faults`, a few bad rows are recorded there and not refused, and their dates have no rates.
    `option` names what set `until`.
    """
    dated = [(table, parse_dates(table, table.column("date") or 0)) for table in tables]
    first = min(dates.min() for _, dates in dated)
    if until is not None and until < first:
        raise InputError(
            f"The history starts on {first}, but {option} is {until}. Pick a later one, or give "
            "a longer history."
        )
    parts = []
    for table, dates in dated:
        rows = np.argsort(dates, kind="stable")
        if len(rows := rows if until is None else rows[dates[rows] <= until]):
            part = table.take(rows)
            parts.append((part, _read_part(part, dates[rows], units, faults)))
    return _join(parts, faults)


def _read_part(
    table: Table, dates: np.ndarray, units: Units | None, faults: Faults | None
) -> History:
    """A date may still be repeated."""
    found = sorted(
        (parse_at(f"{table.name}, header of column {column + 1}", title, parse_tenor), column)
        for column, title in enumerate(table.header)
        if column != (table.column("date") or 0)
    )
    if not found:
        raise InputError(f"{table.name} has no rates. Give a column for each tenor: date,3M,1Y,...")
    tenors, columns = np.array([tenor for tenor, _ in found]), [column for _, column in found]
    for index in np.flatnonzero(np.diff(tenors) < 1e-9)[:1]:
        twins = [table.header[column] for column in columns[index : index + 2]]
        raise InputError(f"{table.name} has two columns for one tenor: {twins}. Remove one.")

    rates = _sound_rates(table, columns, dates.astype(int), units, faults)
    if odd := first_odd_tenor(rates):
        small, large = (table.header[columns[index]] for index in odd)
        raise InputError(
            f"{table.name}: column {small!r} is about a hundredth of column {large!r}, so it may "
            f"not be in this table's units ({rates.units}). {AS_MEANT}"
        )
    return History(dates, tenors, rates.values, rates.units)


def _sound_rates(
    table: Table, columns: list[int], days: np.ndarray, units: Units | None, faults: Faults | None
) -> Rates:
    table, gaps = replace(table, cells=table.cells.copy()), np.diff(days, prepend=days[0])
    found: list[RowError] = []
    while len(found) <= min(_MOST_BAD_ROWS, len(days) // 2):
        try:
            rates = read_rates(table, columns, units, "Set `units` to percent or decimal.")
            check_jumps(table, columns, rates, gaps.cumsum())
            return rates
        except RowError as error:
            if faults is None:
                raise
            found.append(error)
            faults.setdefault(int(days[error.row]), str(error))
            # Its neighbours become each other's, so that a lasting change of units is still seen.
            table.cells[error.row, columns], gaps[error.row] = "", 0
    raise InputError(f"{found[0]} Too many rows have such faults to leave them out.")


def _join(parts: Sequence[tuple[Table, History]], faults: Faults | None) -> History:
    dates = np.unique(np.concatenate([part.dates for _, part in parts]))
    tenors = np.unique(np.concatenate([part.tenors for _, part in parts]))
    rates = np.full((len(dates), len(tenors)), np.nan)
    for table, part in parts:
        columns = np.searchsorted(tenors, part.tenors)
        for row, at in enumerate(np.searchsorted(dates, part.dates)):
            known, new = rates[at, columns], part.rates[row]
            for index in np.flatnonzero(abs(known - new) > 1e-12)[:1]:
                tenor = tenor_label(float(part.tenors[index]))
                conflict = (
                    f"{table.place(row)}: the {tenor} rate of {dates[at]} is {new[index]:.4%}, but "
                    f"another row has {known[index]:.4%}. Remove one."
                )
                if faults is None:
                    raise InputError(conflict)
                faults.setdefault(int(dates[at].astype(int)), conflict)
            rates[at, columns] = np.where(np.isnan(new), known, new)
    rates[np.isin(dates.astype(int), list(faults or ()))] = np.nan
    units = "; ".join(dict.fromkeys(part.units for _, part in parts))
    quoted = ~np.isnan(rates).all(axis=0)
    if not quoted.any():
        raise InputError(f"{parts[0][0].name} has no rates up to {dates[-1]}. Pick a later `date`.")
    return History(dates, tenors[quoted], rates[:, quoted], units)
