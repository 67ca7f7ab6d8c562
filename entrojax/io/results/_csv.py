"""Long tables as CSV. Most of their columns repeat a few values, and each is formatted once."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from entrojax.io._inert import inert_cell

_CELLS = 1_000_000  # Held as separate objects at once.

# Some spreadsheets part cells at semicolons and tabs as well, and a formula could start there.
_NEEDS_QUOTES = re.compile(r"""[,"\r\n]|[;\t]\s*[=+\-@]""")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """What `table.to_csv(index=False)` writes, several times sooner, and with no formulas."""
    parts = [",".join(map(_cell, table.columns))]
    for block in row_blocks(table):
        columns = (cell_texts(column, _cell, "") for _, column in block.items())
        parts.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join([*parts, ""]).encode(errors="backslashreplace")


def row_blocks(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    rows = max(_CELLS // max(table.shape[1], 1), 1)
    return (table.iloc[first : first + rows] for first in range(0, len(table), rows))


def cell_texts(column: pd.Series, write: Callable[[Any], str], missing: str) -> list[str]:
    """`write` is given each distinct value once, and a date as its ISO text."""
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        distinct = distinct.strftime("%Y-%m-%d")
    # A missing value has the code −1.
    return np.array([*map(write, distinct.tolist()), missing], object)[codes].tolist()


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return str(value)
    value = inert_cell(value)
    return '"{}"'.format(value.replace('"', '""')) if _NEEDS_QUOTES.search(value) else value
