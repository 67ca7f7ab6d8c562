"""The rates of a history one by one, as decimals, each remembering the cell that it came from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from entrojax._errors import InputError, counted
from entrojax.io.markets._doubts import Faults, note_odd_cells
from entrojax.io.markets._history_layout import HistoryLayout
from entrojax.io.markets._origins import origin_of
from entrojax.io.markets._rates import (
    BareUnits,
    like_discounts,
    typical,
    units_by_size,
    units_in_doubt,
)
from entrojax.io.markets._titles import PER_UNIT, Units, declared_units, number_in
from entrojax.io.tables._amounts import Numbers, read_numbers
from entrojax.io.tables._table import RowError, Table

MOST_BAD_ROWS = 20
TOO_MANY = "Too many rows have such faults to leave them out."

_MOST_RATES = 50_000_000  # Dates times tenors, which a sparse long table can make very many.
_PLACEHOLDERS = (-999.99, -999.0, -9999.0)


class UnitsInDoubtError(InputError):
    """The size of a table's rates does not settle their units, though another table may."""


class Observations(NamedTuple):
    """Arrays with an entry for each rate."""

    day: np.ndarray
    tenor: np.ndarray
    value: np.ndarray
    doubted: np.ndarray
    """False where a cell has a unit of its own and most have none, so that it is surely meant."""
    part: np.ndarray
    """Which of the tables it is from."""
    row: np.ndarray
    column: np.ndarray

    def take(self, chosen: np.ndarray) -> Self:
        return self._make(field[chosen] for field in self)

    def as_grid(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tenors, and the rates by day and tenor, which are NaN where missing."""
        tenors, column = np.unique(self.tenor, return_inverse=True)
        if len(days) * len(tenors) > _MOST_RATES:
            raise InputError(
                f"The history has {len(days):,} dates and {len(tenors):,} tenors, and the limit "
                f"of their product is {_MOST_RATES:,}. Give a few constant tenors, like 3M and 10Y."
            )
        grid = np.full((len(days), len(tenors)), np.nan)
        grid[np.searchsorted(days, self.day), column] = self.value
        return tenors, grid

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


def read_observations(
    layout: HistoryLayout,
    part: int,
    units: Units | None,
    faults: Faults | None,
    usual: Units | None = None,
) -> tuple[Observations, BareUnits]:
    """Those of one table in the order of its rows, and what its bare numbers were taken to be.

    `usual` are the units of the tables that it is joined to.
    """
    table, lines = layout.table, layout.lines
    columns = sorted({line.column for line in lines})
    line_at = np.full((len(table.cells), len(columns)), -1)
    for index, line in enumerate(lines):
        line_at[line.rows, columns.index(line.column)] = index
    numbers = _read_cells(layout, columns, line_at >= 0, faults)
    absent = np.isin(numbers.values, _PLACEHOLDERS)
    if absent.any():
        mark = f"{numbers.values[absent][0]:g}"
        table.note(f"{counted(int(absent.sum()), 'cell')} of {mark} taken as missing")

    at = np.nonzero(~np.isnan(numbers.values) & ~absent)
    line, numbers = line_at[at], Numbers._make(field[at] for field in numbers)
    read = Observations(
        day=layout.days[at[0]],
        tenor=np.array([each.series.tenor for each in lines if each.series])[line],
        value=numbers.values,
        doubted=numbers.doubted,
        part=np.full(len(line), part),
        row=at[0],
        column=np.array(columns)[at[1]],
    )
    taken, bare = [], ~numbers.marked
    for stated in (*PER_UNIT, None):
        if (chosen := bare & np.array([each.units == stated for each in lines])[line]).any():
            found, how = _settle_units(layout, read.take(chosen), stated, units, usual)
            read.value[chosen] /= PER_UNIT[found]
            taken.append((found, how))
    said_percent = taken == [("percent", "as stated")] if taken else "%" in table.units.values()
    if said_percent and len(line) and _like_decimals(read):
        table.note("taken as percent, as it says, although the numbers look like decimals")
    if not taken and units and len(line):
        table.note("`units` is not used, as every rate has its own")
    return read, BareUnits(tuple(taken))


def _like_decimals(read: Observations) -> bool:
    """No long rate has been so near zero, and so still, as a decimal read as a percentage."""
    long = read.tenor.max() >= 5
    return long and units_by_size(100 * read.value, read.day, read.tenor) == "decimal"


def _read_cells(
    layout: HistoryLayout, columns: list[int], wanted: np.ndarray, faults: Faults | None
) -> Numbers:
    """With `faults`, a few rows that hold something other than numbers are recorded there."""
    table = replace(layout.table, cells=layout.table.cells.copy())
    table.cells[:, columns] = np.where(wanted, table.cells[:, columns], "")
    if table.reading.get("odd_cells") == "skip":
        _blank_words(table, columns)
    found: list[RowError] = []
    while len(found) <= min(MOST_BAD_ROWS, wanted.any(axis=1).sum() // 2):
        try:
            return read_numbers(table, columns)
        except RowError as error:
            if faults is None:
                raise InputError(f"{error} To leave it out, set `odd_cells` to skip.") from None
            found.append(error)
            faults.setdefault(int(layout.days[error.row]), str(error))
            table.cells[error.row, columns] = ""
    raise InputError(f"{found[0]} {TOO_MANY}")


def _blank_words(table: Table, columns: list[int]) -> None:
    cells = table.cells[:, columns]
    codes, texts = pd.factorize(cells.ravel())
    odd = np.array([bool(text) and number_in(text) is None for text in texts], bool)[codes]
    rows, at = np.nonzero(odd.reshape(cells.shape))
    if len(rows):
        note_odd_cells(table, rows, columns[at[0]])
        table.cells[rows, np.array(columns)[at]] = ""


def _settle_units(
    layout: HistoryLayout,
    bare: Observations,
    stated: Units | None,
    given: Units | None,
    usual: Units | None,
) -> tuple[Units, str]:
    table = layout.table
    found, how = declared_units(table, stated, given)
    if found:
        return found, how
    by_size = units_by_size(bare.value, bare.day, bare.tenor)
    origins = [origin_of(line) for line in layout.lines]
    published = all(origin.published for origin in origins)
    if not published and like_discounts(bare.value, bare.tenor):
        raise InputError(
            f"{table.place(bare.row.item(0), bare.column.item(0))}: {bare.value[0]:g} may be a "
            "discount factor, like the rest. Give a history of rates; or set `units` to percent, "
            "if these are."
        )
    if (published or usual == "percent") and by_size is None and typical(bare.value) < 1:
        return "percent", "as published" if published else "like the other tables"
    # A series under a publisher's code is in percent, unless someone has divided it since. And
    # short rates have stayed near zero, and still, for months on end.
    doubt = (published and origins[0].certain) or (bare.tenor.max() < 2 and usual != "decimal")
    if by_size and not (by_size == "decimal" and doubt):
        return by_size, "inferred"
    fault = units_in_doubt(bare.value, lambda at: table.cite(bare.row[at], bare.column[at]))
    raise UnitsInDoubtError(fault)
