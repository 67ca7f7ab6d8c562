"""Columns of rates and volatilities, in bulk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from entrojax.io.tables._cells import parse_number
from entrojax.io.tables._table import Table, parse_cell


class Numbers(NamedTuple):
    values: Float[np.ndarray, "rows columns"]
    """Decimals where `marked`, and otherwise as written. NaN where missing."""
    marked: Bool[np.ndarray, "rows columns"]
    """Which cells have a % or bp, of their own or in the title of their column."""
    titled: Bool[np.ndarray, "rows columns"]
    """Which have it from the title alone, and so may be in the wrong unit as a bare cell may."""


def read_numbers(table: Table, columns: Sequence[int]) -> Numbers:
    """A cell that is no number is a `RowError`. Each distinct cell of a column is parsed once."""
    shape = len(table.cells), len(columns)
    numbers = Numbers(np.empty(shape), np.empty(shape, bool), np.empty(shape, bool))
    for index, column in enumerate(columns):
        codes, texts = pd.factorize(table.cells[:, column])
        read = np.full((len(texts), 3), (np.nan, False, False))
        for code, row in enumerate(np.unique(codes, return_index=True)[1].tolist()):
            if text := texts[code]:
                value, marked = parse_cell(table, row, column, parse_number)
                read[code] = value, marked, marked and text[-1] in "0123456789."
        for result, distinct in zip(numbers, read.T, strict=True):
            result[:, index] = distinct[codes]
    return numbers
