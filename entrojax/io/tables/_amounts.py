"""Columns of numbers, in bulk.

Prices and payoffs, unlike rates and volatilities, run to thousands, so 1,555 has two readings.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from entrojax._errors import InputError
from entrojax.io.tables._cells import parse_number
from entrojax.io.tables._marks import MARKS, in_ascii, with_point
from entrojax.io.tables._table import Table, fault_of, parse_cell
from entrojax.io.tables._tidy import cleaned

Amounts = Float[np.ndarray, "rows columns"]

_PLAIN = re.compile(r"[0-9.eE+\- ]*")
_NOT_A_NUMBER = "is not a number; write it like 1555.25"


class Numbers(NamedTuple):
    values: Float[np.ndarray, "*cells"]
    """Decimals where `marked`, and otherwise as written. NaN where missing."""
    marked: Bool[np.ndarray, "*cells"]
    """Which cells have a % or bp, of their own or in the title of their column."""
    titled: Bool[np.ndarray, "*cells"]
    """Which have it from the title alone, and so may be in the wrong unit as a bare cell may."""

    @property
    def doubted(self) -> Bool[np.ndarray, "*cells"]:
        """False where a cell has a unit of its own and most have none, so it is surely meant."""
        own_unit = self.marked & ~self.titled
        return ~own_unit | (2 * own_unit.sum() > own_unit.size)

    def as_decimals(self, per_unit: float) -> Float[np.ndarray, "*cells"]:
        """With the bare ones divided by `per_unit`."""
        return np.where(self.marked, self.values, self.values / per_unit)


def parse_amount(text: str, mark: str = ".") -> float:
    """With this decimal mark. Thousands may be grouped, and a currency sign is passed over."""
    if (number := with_point(text := in_ascii(text), mark)) is None:
        if with_point(text, "," if mark == "." else "."):
            name = "point" if mark == "." else "comma"
            raise ValueError(
                f"is not a number with a decimal {name}, as the others are; correct it"
            )
        raise ValueError(_NOT_A_NUMBER)
    try:
        return parse_number(number.rstrip("$€£¥")).value
    except ValueError:
        raise ValueError(_NOT_A_NUMBER) from None


@dataclass
class AmountReader:
    """Reads the blocks of one table with one decimal mark: that of the first cell to show it."""

    mark: str | None = None

    def read(self, table: Table, columns: Sequence[int]) -> Amounts:
        """NaN where a value is missing. The cells need not have been cleaned."""
        cells = table.cells[:, list(columns)]
        mark = self.mark = self.mark or _decimal_mark(table, columns)
        units = [table.units.get(column, "") for column in columns]
        if not any(units) and (values := _all_plain(cells, mark or ".")) is not None:
            return values
        values = np.full(cells.shape, np.nan)
        for (row, index), text in np.ndenumerate(cleaned(cells)):
            try:
                number = text + units[index] * text[-1:].isdigit()
                values[row, index] = parse_amount(number, mark or ".") if text else np.nan
            except ValueError as error:
                place = table.place(row, columns[index])
                raise InputError(f"{place}: {fault_of(text, error)}.") from None
        return values


def refuse_cells(table: Table, columns: Sequence[int], faulty: np.ndarray, fault: str) -> None:
    """Name the first of any `faulty` cells, which are (rows, columns), or (rows,) of one column."""
    for row, index in np.argwhere(faulty.reshape(len(faulty), len(columns)))[:1].tolist():
        text = str(table.cells[row, columns[index]]).strip()
        cell = repr(text) if text else "the cell"
        raise InputError(f"{table.place(row, columns[index])}: {cell} {fault}")


def _all_plain(cells: np.ndarray, mark: str) -> Amounts | None:
    """The quick way. `float` alone would also take "nan", "inf" and "1_0"."""
    texts = cells.ravel().tolist()
    if mark == ",":
        if "." in "".join(texts):
            return None
        texts = [text.replace(",", ".") for text in texts]
    if _PLAIN.fullmatch("".join(texts)):
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), float, len(texts)).reshape(cells.shape)
            return values if np.isfinite(values).all() else None
    return None


def _decimal_mark(table: Table, columns: Sequence[int]) -> str | None:
    """None if no cell depends on it."""
    given, doubt = MARKS.get(table.reading.get("decimal") or ""), None
    for (row, index), text in np.ndenumerate(table.cells[:, list(columns)]):
        if "." not in text and "," not in text:
            continue
        point, comma = (_reading(text, mark) for mark in ".,")
        if math.isnan(point) != math.isnan(comma):
            return "," if math.isnan(point) else "."
        if not math.isnan(point):
            if "." in text and not table.decimal_comma:
                return "."
            doubt = doubt or (
                f"{table.place(row, columns[index])}: {text!r} may be {point:g} or {comma:g}, and "
                "no other cell settles it. Set `decimal` to point or comma."
            )
    if doubt and not given:
        raise InputError(doubt)
    return given if doubt else None


def _reading(text: str, mark: str) -> float:
    try:
        return parse_amount(text, mark)
    except ValueError:
        return math.nan


def read_numbers(table: Table, columns: Sequence[int]) -> Numbers:
    """As `read_column`, with a column for each."""
    each = [read_column(table, column) for column in columns]
    return Numbers._make(map(np.column_stack, zip(*each, strict=True)))


def read_column(table: Table, column: int) -> Numbers:
    """A cell that is no number is a `RowError`. Each distinct cell is parsed once."""
    codes, texts = pd.factorize(table.cells[:, column])
    read = np.full((len(texts), 3), (np.nan, False, False))
    for code, row in enumerate(np.unique(codes, return_index=True)[1].tolist()):
        if text := texts[code]:
            value, marked = parse_cell(table, row, column, parse_number)
            read[code] = value, marked, marked and text[-1] in "0123456789."
    values, marked, titled = read.T
    return Numbers(values[codes], marked.astype(bool)[codes], titled.astype(bool)[codes])
