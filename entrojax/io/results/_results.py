"""A table or a figure as the contents of a file, in the format that the file's name asks for.

Every format keeps each bit of a number. Times must be whole days, and are written as dates.
"""

import io
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from entrojax._errors import InputError
from entrojax.io.results._csv import cell_texts, csv_bytes, row_blocks
from entrojax.io.results._xlsx import xlsx_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def table_bytes(table: pd.DataFrame, path: Path) -> bytes:
    """`path` ends in one of `TABLE_SUFFIXES`. The index is left out."""
    write = {".csv": csv_bytes, ".json": _json, ".parquet": _parquet, ".xlsx": xlsx_bytes}
    try:
        return write[path.suffix.lower()](table.set_axis(_distinct(table.columns), axis=1))
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from None


def _distinct(titles: pd.Index) -> list[str]:
    """JSON and Parquet would lose a repeated title, so it is numbered as pandas does on reading."""
    given, kept = set(map(str, titles)), {}
    for title in map(str, titles):
        name, count = title, 0
        while name in kept or (count and name in given):
            count += 1
            name = f"{title}.{count}"
        kept[name] = None
    return list(kept)


def _json(table: pd.DataFrame) -> bytes:
    """An array of objects, one a line. pandas's own writer keeps at most 15 digits."""
    parts = []
    for block in row_blocks(table):
        columns = []
        for title, column in block.items():
            key = f"{json.dumps(title)}: "
            columns.append([key + text for text in cell_texts(column, _json_value, "null")])
        parts.append(",\n".join(f"{{{', '.join(row)}}}" for row in zip(*columns, strict=True)))
    return "\n".join(["[", ",\n".join(parts), "]\n"]).encode()


def _json_value(value: Any) -> str:
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else f'"{value}"'  # JSON has no infinity.
    return json.dumps(value)


def _parquet(table: pd.DataFrame) -> bytes:
    import pyarrow as pa
    from pyarrow import parquet

    columns = {}
    for title, column in table.items():
        values = pa.array(column, from_pandas=True)
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        columns[title] = values.cast(pa.date32()) if pa.types.is_timestamp(values.type) else values
    buffer = io.BytesIO()
    parquet.write_table(pa.table(columns), buffer)
    return buffer.getvalue()


def figure_bytes(figure: "Figure", path: Path) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix.lstrip(".").lower(), dpi=130)
    return buffer.getvalue()
