"""Columns of interest rates as decimals, and the checks that catch a cell in the wrong unit."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from entrojax._errors import InputError
from entrojax.io._cells import LARGEST_BARE_RATE, parse_cell, parse_number
from entrojax.io._table import RowError, Table

Units = Literal["percent", "decimal"]
Grid = Float[np.ndarray, "rows columns"]

_SURELY_PERCENT = 0.5
_LARGEST_TYPICAL_MOVE = 0.002  # From one row to the next, as a decimal.
_LARGEST_JUMP = 0.025  # Within a week.
_TELLING_GAP = 0.005  # Closer rates can differ a hundredfold by chance, near zero.
AS_MEANT = "Correct it, or write it with a % sign if it is right."


class Rates(NamedTuple):
    values: Grid
    """Decimals, or NaN where missing."""
    bare: Bool[np.ndarray, "rows columns"]
    """Which cells had no unit of their own."""
    units: str
    """What bare cells were taken to be, in words."""


def read_rates(table: Table, columns: Sequence[int], units: Units | None, remedy: str) -> Rates:
    """Without `units`, their size must settle them; `remedy` says what to do if it does not."""
    values = np.full((len(table.cells), len(columns)), np.nan)
    bare = np.zeros(values.shape, bool)
    for row, index in np.argwhere(table.cells[:, columns] != "").tolist():
        try:
            values[row, index], marked = parse_cell(table, row, columns[index], parse_number)
        except InputError as error:
            raise RowError(str(error), row) from None
        bare[row, index] = not marked
    words = "as marked"
    if bare.any():
        words = f"{units}, as given" if units else "{}, inferred"
        units = units or _infer_units(np.where(bare, values, np.nan), table.name, remedy)
        words = words.format(units)
        values = np.where(bare & (units == "percent"), values / 100, values)

    for row, index in np.argwhere(abs(values) >= np.where(bare, _SURELY_PERCENT, 1))[:1]:
        raise RowError(
            f"{table.place(row, columns[index])}: {table.cells[row, columns[index]]} is a rate of "
            f"{values[row, index]:.0%} in this table's units ({words}). Is it in other units? "
            "Correct it, or give it its own, as in 4.3% or 430bp.",
            row,
        )
    return Rates(values, bare, words)


def _infer_units(values: Grid, name: str, remedy: str) -> Units:
    # A quantile, so that a few cells in the wrong unit do not decide for the rest.
    level = np.nanquantile(abs(values), 0.75, method="lower")
    small = np.where(abs(values) < _SURELY_PERCENT, values, np.nan)
    moves = abs(np.diff(small, axis=0)) if values.shape[1] > 1 else np.zeros(0)
    moves = moves[moves > 0]
    if level >= _SURELY_PERCENT:
        return "percent"
    if level <= LARGEST_BARE_RATE and not (
        len(moves) and np.median(moves) >= _LARGEST_TYPICAL_MOVE
    ):
        return "decimal"
    raise InputError(f"{name}: rates like {level:g} may be in percent or decimals. {remedy}")


def check_jumps(table: Table, columns: Sequence[int], rates: Rates, days: np.ndarray) -> None:
    """Refuse a bare rate far from the one before it. Rows are in the order of `days`."""
    for values, bare, column in zip(rates.values.T, rates.bare.T, columns, strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        before, after = rows[:-1], rows[1:]
        soon = days[after] - days[before] <= 7
        jump = soon & (abs(values[after] - values[before]) > _LARGEST_JUMP)
        for at in np.flatnonzero(jump | (soon & _hundredfold(values[before], values[after]))):
            usual = np.median(values[rows[max(at - 3, 0) : at + 5]])
            other, odd = sorted((before[at], after[at]), key=lambda row: abs(values[row] - usual))
            if bare[odd]:
                raise RowError(
                    f"{table.place(odd, column)}: {table.cells[odd, column]} is far from "
                    f"{table.cells[other, column]} on {table.rows[other]}. It may be mistyped, or "
                    f"not in this table's units ({rates.units}). {AS_MEANT}",
                    odd,
                )


def first_odd_tenor(rates: Rates) -> tuple[int, int] | None:
    """Neighbouring columns that are mostly a hundredfold apart, the smaller first."""
    for left in range(rates.values.shape[1] - 1):
        pair = rates.values[:, left : left + 2]
        pair = pair[~np.isnan(pair).any(axis=1)]
        if len(pair) and _hundredfold(*pair.T).mean() > 0.5:
            small = left + int(abs(pair[:, 1]).sum() < abs(pair[:, 0]).sum())
            if rates.bare[:, small].any():
                return small, 2 * left + 1 - small
    return None


def _hundredfold(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    small, large = np.minimum(abs(first), abs(second)), np.maximum(abs(first), abs(second))
    return (large - small > _TELLING_GAP) & (50 * small < large) & (large < 200 * small)
