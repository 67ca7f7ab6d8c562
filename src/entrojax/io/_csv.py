"""Long tables as CSV. Most of their columns repeat a few values, and each is formatted once."""

import numpy as np
import pandas as pd

_ROWS = 50_000  # Held as separate cells at once.


def csv_bytes(table: pd.DataFrame) -> bytes:
    """What `table.to_csv(index=False)` writes, several times sooner. Times must be whole days."""
    parts = [",".join(map(_quoted, table.columns))]
    for first in range(0, len(table), _ROWS):
        columns = (_cells(column) for _, column in table.iloc[first : first + _ROWS].items())
        parts.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join([*parts, ""]).encode()


def _cells(column: pd.Series) -> list[str]:
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        distinct = distinct.strftime("%Y-%m-%d")
    write = str if pd.api.types.is_numeric_dtype(column) else _quoted
    # A missing value has the code −1.
    return np.array([*map(write, distinct.tolist()), ""], object)[codes].tolist()


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if set(text) & set(',"\r\n') else text
