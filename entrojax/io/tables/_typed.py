"""DataFrames, Parquet and JSON, whose cells have types, as lines of text."""

import datetime
import json
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain, count

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.tables._marks import typed_number
from entrojax.io.tables._sheet import TABLES, Limits, Line, Sheet

_BATCH_CELLS = 200_000
_KEYS = {"date", "tenor", "maturity"}


def cell_text(value: object) -> str:
    """A date has no time of day if that is midnight, and a whole number no decimals."""
    if isinstance(value, str):  # Half of a surrogate pair could be neither stored nor shown.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        return "" if (digits := str(value)).lower() == "nan" else typed_number(digits)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")[:19].removesuffix(" 00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    TABLES.check(name, rows=len(frame), columns=frame.shape[1])
    labels = (f"row {cell_text(label)}" for label in frame.index)
    frame = _with_index(frame)
    return Sheet(name, chain(_titles(frame), _rows([frame], labels)), [])


def parquet_sheet(raw: bytes, name: str, limits: Limits) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def frames() -> Iterator[pd.DataFrame]:
        try:
            about = pq.read_metadata(pa.BufferReader(raw))
            schema = about.schema.to_arrow_schema()
            groups = [about.row_group(at) for at in range(about.num_row_groups)]
            rows = max(about.num_rows, sum(group.num_rows for group in groups))
            unpacked = sum(group.total_byte_size for group in groups)
            limits.check(name, bytes=unpacked, rows=rows, columns=about.num_columns)
            for field in schema:
                if pa.types.is_nested(field.type):
                    raise InputError(
                        f"{name}: column {field.name!r} holds lists or records. Remove it, or give "
                        "each of its values a column."
                    )
            # As a dictionary, a long text that every row repeats is held once.
            file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=range(len(schema)))
            for batch in file.iter_batches(max(_BATCH_CELLS // max(len(schema), 1), 1000)):
                yield _with_index(batch.to_pandas())
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"{name} is a damaged Parquet file ({reason}). Fetch or save it again."
            ) from None

    parts = frames()
    if (first := next(parts, None)) is None:
        raise InputError(f"{name} has no rows of data. Give a header and at least one row.")
    labels = (f"row {number}" for number in count(1))
    return Sheet(name, chain(_titles(first), _rows(chain([first], parts), labels)), [])


def json_sheet(raw: bytes, name: str) -> Sheet:
    """An array of records, as the commands write."""
    rows = raw.count(b"{") + raw.count(b"[") - 1
    TABLES.check(name, bytes=len(raw), rows=rows, cells=raw.count(b","))
    try:
        records = json.loads(raw, object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Correct it, or give CSV.") from None
    if not isinstance(records, list) or not all(_is_flat(record) for record in records):
        raise InputError(
            f"{name} is JSON, but not an array of flat records with distinct keys. Write it like "
            '[{"date": "2024-11-18", "1Y": 4.3}], or give CSV.'
        )
    titles = list(dict.fromkeys(key for record in records for key, _ in record))
    TABLES.check(name, rows=len(records), columns=len(titles))
    lines = (
        (f"record {number}", [cell_text(record.get(title)) for title in titles])
        for number, record in enumerate(map(dict, records), 1)
    )
    return Sheet(name, chain([("the keys", list(map(cell_text, titles)))], lines), [])


def _is_flat(record: object) -> bool:
    return (
        isinstance(record, tuple)
        and len(dict(record)) == len(record)
        and not any(isinstance(value, list | tuple) for _, value in record)
    )


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index becomes the first columns, unless it only counts or labels the rows."""
    index = frame.index
    titles = {str(title).strip().lower() for title in frame.columns}
    named = any(name is not None and str(name).lower() not in titles for name in index.names)
    counts = pd.api.types.is_integer_dtype(index)
    dates = isinstance(index, pd.DatetimeIndex) and "date" not in titles
    if not (named or dates) and (counts or titles & _KEYS):
        return frame
    names = ["" if name is None else name for name in index.names]
    return frame.reset_index(allow_duplicates=True, names=names)


def _titles(frame: pd.DataFrame) -> Iterator[Line]:
    for level in range(frame.columns.nlevels):
        yield "the titles", [cell_text(title) for title in frame.columns.get_level_values(level)]


def _rows(frames: Iterable[pd.DataFrame], labels: Iterator[str]) -> Iterator[Line]:
    for frame in frames:
        size = max(_BATCH_CELLS // max(frame.shape[1], 1), 1000)
        for start in range(0, len(frame), size):
            columns = [_texts(column) for _, column in frame.iloc[start : start + size].items()]
            for row in zip(*columns, strict=True):
                yield next(labels), list(row)


def _texts(column: pd.Series) -> list[str]:
    if column.dtype == object:  # Its cells may not be hashable, and True is equal to 1.
        return [cell_text(value) for value in column]
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        times = np.datetime_as_string(distinct.tz_localize(None).to_numpy(), "s").tolist()
        distinct = pd.Index([time.removesuffix("T00:00:00") for time in times], object)
    # A float32 must stay one, or 4.3 would become 4.300000190734863.
    values = np.asarray(distinct) if distinct.dtype == np.float32 else distinct.tolist()
    return np.array([*map(cell_text, values), ""], object)[codes].tolist()
