"""A history of curves: tables joined by date and tenor, and checked as one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from entrojax._errors import InputError, counted
from entrojax.contracts._times import SAME_TIME, tenor_label
from entrojax.io.markets._doubts import Faults, dates_in_order
from entrojax.io.markets._history_checks import Checks
from entrojax.io.markets._history_layout import HistoryLayout, history_layout
from entrojax.io.markets._observations import Observations, UnitsInDoubtError, read_observations
from entrojax.io.markets._origins import RateBasis, one_curve, settle_terms
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._rates import BareUnits, as_continuous
from entrojax.io.markets._titles import Units
from entrojax.io.tables._table import Table


@dataclass(frozen=True)
class History:
    """Dates and tenors increase. Tenors are years, and rates decimals or NaN where missing."""

    dates: np.ndarray
    tenors: Float[np.ndarray, " tenors"]
    rates: Float[np.ndarray, "dates tenors"]
    units: str
    terms: RateBasis

    @property
    def quoted(self) -> Bool[np.ndarray, " dates"]:
        """Which dates have a rate."""
        return np.logical_not(np.isnan(self.rates).all(axis=1))

    def spans(self, shortest: float, longest: float) -> Bool[np.ndarray, " dates"]:
        """Which dates have a rate as short as the first, and one as long as the second."""
        given = ~np.isnan(self.rates)
        short, long = self.tenors <= shortest + SAME_TIME, self.tenors >= longest - SAME_TIME
        return np.logical_and(given[:, short].any(axis=1), given[:, long].any(axis=1))


def read_history(
    tables: Sequence[Table],
    until: np.datetime64 | None,
    units: Units | None,
    faults: Faults | None = None,
    option: str = "`date`",
    *,
    rates: RateKind | None = None,
    coupons_per_year: int | None = None,
    unstated: RateKind | None = None,
) -> History:
    """Of a row after `until`, only the date is read. `option` names what set that.

    With `faults`, a few bad rows are recorded there and not refused, and their dates have no rates.
    `rates` and `coupons_per_year` must agree with the tables, and `unstated` yields to them.
    """
    layouts = one_curve([history_layout(table, rates) for table in tables], rates)
    layouts = [layout for layout in layouts if layout.lines]
    terms = settle_terms(layouts, rates, coupons_per_year, unstated)
    kept = [dates_in_order(each.table, each.dated, each.days, until) for each in layouts]
    layouts = [_only_rows(layout, rows) for layout, rows in zip(layouts, kept, strict=True)]
    days = np.unique(np.concatenate([a.days[rows] for a, rows in zip(layouts, kept, strict=True)]))
    if until is not None:
        if until < (first := days[0].astype("datetime64[D]")):
            raise InputError(
                f"The history starts on {first}, but {option} is {until}. Pick a later one, or "
                "give a longer history."
            )
        days = days[days <= until.astype(int)]
        layouts = [_only_rows(layout, layout.days <= days[-1]) for layout in layouts]

    parts = _read_parts(layouts, units, faults)
    for layout, (own, taken) in zip(layouts, parts, strict=True):
        _note_extent(layout, own, str(taken))
    checks = Checks(layouts, [taken for _, taken in parts], len(days), faults)
    read = checks.sound(Observations.joined([own for own, _ in parts]))
    for at, layout in enumerate(layouts if terms.kind == "zero" else ()):
        read.value[read.part == at] = as_continuous(layout.table, read.value[read.part == at])
    dates = days.astype("datetime64[D]")
    if not len(read.day):
        remedy = "Give some" if until is None else "Pick a later `date`"
        raise InputError(f"{tables[0].name} has no rates up to {dates[-1]}. {remedy}.")
    tenors, grid = read.as_grid(days)
    words = "; ".join(dict.fromkeys(str(taken) for own, taken in parts if len(own.day)))
    return History(dates, tenors, grid, words, terms)


def _only_rows(layout: HistoryLayout, kept: np.ndarray) -> HistoryLayout:
    lines = [line._replace(rows=line.rows[kept[line.rows]]) for line in layout.lines]
    return layout._replace(lines=lines)


def _read_parts(
    layouts: Sequence[HistoryLayout], units: Units | None, faults: Faults | None
) -> list[tuple[Observations, BareUnits]]:
    """Short rates near zero, in a file of their own, take their units from the other files."""
    parts = {}
    for at, layout in enumerate(layouts):
        with suppress(UnitsInDoubtError):
            parts[at] = read_observations(layout, at, units, faults)
    found = {taken.first for _, taken in parts.values()}
    usual = "percent" if found == {"percent"} else "decimal" if found == {"decimal"} else None
    return [
        parts.get(at) or read_observations(layout, at, units, faults, usual)
        for at, layout in enumerate(layouts)
    ]


def _note_extent(layout: HistoryLayout, own: Observations, units: str) -> None:
    if not len(own.day):
        layout.table.note("no rates on the dates that are needed")
        return
    days, tenors = np.unique(own.day), [tenor_label(t) for t in np.unique(own.tenor).tolist()]
    span = tenors[0] if len(tenors) == 1 else f"{len(tenors)} tenors, {tenors[0]} to {tenors[-1]},"
    first, last = days[[0, -1]].astype("datetime64[D]")
    extent = f"rates at {span} on {counted(len(days), 'date')}, {first} to {last}"
    layout.table.notes[:0] = [f"{'long' if layout.long else 'wide'} table of {extent}"]
    layout.table.note_units(units)
    if blank := len(np.setdiff1d(layout.days[layout.days <= days[-1]], days)):
        layout.table.note(f"{counted(blank, 'date')} with no rates")
    if (np.diff(own.day) <= 0).all() and len(days) > 1:
        layout.table.note("newest first")
