"""The units of fixings, and the checks that catch a cell in the wrong one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError
from entrojax.contracts._indices import Index
from entrojax.io.markets._rates import Flat, hundredfold, typical, units_by_size, units_in_doubt
from entrojax.io.markets._titles import PER_UNIT, Units, few, labels_of, stated_units, titles_of
from entrojax.io.tables._amounts import read_numbers
from entrojax.io.tables._table import Table

_NEIGHBOURS = np.timedelta64(100, "D")  # Within this a rate hardly changes a hundredfold.
_LARGEST_RATE, _LARGEST_SPREAD = 1.0, 0.05


class FixingCells(NamedTuple):
    """The filled cells of one index, which are in one column."""

    name: str
    key: Index
    rows: np.ndarray
    column: int

    def take(self, chosen: np.ndarray) -> "FixingCells":
        return self._replace(rows=self.rows[chosen])

    def shown(self, table: Table, at: int) -> str:
        return table.cite(self.rows[at], self.column)


def as_decimals(
    table: Table, every: Sequence[FixingCells], days: np.ndarray, given: Units | None
) -> list[Flat]:
    """`days` has the date of each of the table's rows."""
    rates, unsettled = [], []
    for cells in every:
        numbers = read_numbers(table.take(cells.rows), [cells.column])
        rates.append(values := numbers.values[:, 0])
        if (bare := ~numbers.marked[:, 0]).any():
            labels = [table.header[cells.column], *labels_of(table)[cells.column]]
            stated = stated_units(labels) or stated_units(titles_of(table))
            if stated and given and stated != given:
                raise InputError(
                    f"{table.name} says that its rates are in {stated}, but `units` is {given}. "
                    "Leave that option out, or correct the table's title."
                )
            if units := stated or given:
                table.note_units(f"{units}, {'as stated' if stated else 'as given'}")
                values[bare] /= PER_UNIT[units]
            else:
                unsettled.append((cells.take(bare), values, bare))
    if unsettled:
        units = _by_size(table, [(cells, values[bare]) for cells, values, bare in unsettled], days)
        table.note_units(f"{units}, inferred")
        for _, values, bare in unsettled:
            values[bare] /= PER_UNIT[units]
    return rates


def _by_size(table: Table, bare: Sequence[tuple[FixingCells, Flat]], days: np.ndarray) -> Units:
    """One unit for all. A spread's size says nothing, as it may be near zero in any."""
    rates = [(cells, values) for cells, values in bare if len(cells.key) < 2]
    sizes = [
        units_by_size(values, days[cells.rows].astype(int), np.zeros(len(values)))
        for cells, values in rates
    ]
    if "percent" in sizes and "decimal" not in sizes:
        return "percent"
    # SOFR and SONIA spent 2021 near 0.05%, so only a swap rate can show decimals.
    if set(sizes) == {"decimal"} and any(cells.key for cells, _ in rates):
        return "decimal"
    doubtful = (each for each, size in zip(rates, sizes, strict=True) if size != "percent")
    cells, values = next(doubtful, bare[0])
    at = int(np.argmax(abs(values) == typical(values)))
    raise InputError(f"{cells.shown(table, at)} {units_in_doubt(values)}")


def sound_fixings(table: Table, cells: FixingCells, days: np.ndarray, rates: Flat) -> list[int]:
    """Which of the cells to use. `days` and `rates` are theirs."""
    odd_cells, kept = table.reading.get("odd_cells"), np.argsort(days, kind="stable")
    skipped = []
    while (
        odd_cells != "keep" and (odd := _first_odd(cells.key, days[kept], rates[kept])) is not None
    ):
        at = int(kept[odd])
        if odd_cells != "skip" or 2 * len(kept) <= len(rates) + 1:
            raise InputError(
                f"{cells.shown(table, at)} reads as {100 * rates[at]:g}%, which looks to be in the "
                "wrong unit. Correct it or `units`, or set `odd_cells` to keep or skip."
            )
        skipped.append(table.rows[cells.rows[at]])
        kept = np.delete(kept, odd)
    if skipped:
        table.note(f"skipped the odd fixings on {few(skipped)}")
    return sorted(kept.tolist())


def _first_odd(index: Index, days: np.ndarray, rates: Flat) -> int | None:
    spread = len(index) > 1
    for at in np.flatnonzero(abs(rates) > (_LARGEST_SPREAD if spread else _LARGEST_RATE)).tolist():
        return at
    leaps = hundredfold(rates[:-1], rates[1:]) & (np.diff(days) <= _NEIGHBOURS)
    for at in () if spread else np.flatnonzero(leaps).tolist():
        usual = np.median(rates[max(at - 10, 0) : at + 12])
        return at + int(abs(rates[at + 1] - usual) >= abs(rates[at] - usual))
    return None
