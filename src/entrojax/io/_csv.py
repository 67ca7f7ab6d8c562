"""Long tables as CSV. Most of their columns repeat a few values, and each is formatted once."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

_CELLS = 1_000_000  # Held as separate objects at once.

# A spreadsheet runs such text, in quotes or not, unless an apostrophe comes first. Text that only
# looks guarded is guarded too, so that taking one apostrophe off always gives the original.
_LIKE_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_SIGNED_NUMBER = re.compile(r"[+-](?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?%?", re.ASCII)
# Some spreadsheets part cells at semicolons and tabs as well, and a formula could start there.
_NEEDS_QUOTES = re.compile(r"""[,"\r\n]|[;\t]\s*[=+\-@]""")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """What `table.to_csv(index=False)` writes, several times sooner, and with no formulas."""
    parts = [",".join(map(_cell, table.columns))]
    for block in in_blocks(table):
        columns = (cell_texts(column, _cell, "") for _, column in block.items())
        parts.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join([*parts, ""]).encode(errors="backslashreplace")


def unguarded(text: str) -> str:
    """A cell of a CSV file, without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and _LIKE_FORMULA.match(text) else text


def in_blocks(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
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
    if _LIKE_FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value):
        value = f"'{value}"
    return '"{}"'.format(value.replace('"', '""')) if _NEEDS_QUOTES.search(value) else value
