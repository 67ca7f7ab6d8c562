"""A file or DataFrame as cells of text that remember where they came from, for messages."""

import codecs
import csv
import difflib
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io._reading import Reading

Source = pd.DataFrame | str | PathLike[str]

_DELIMITERS = ",;\t"
_MISSING = {"", ".", "-", "na", "n/a", "#n/a", "nan", "nd", "nc", "null", "none"}


class RowError(InputError):
    """A fault of one row of a table, whose other rows may be sound."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Table:
    """Cells are stripped, and a missing value is the empty string."""

    name: str
    header: list[str]
    cells: np.ndarray
    rows: np.ndarray
    """What to call each row: "line 12" of a file, or "row 11" of a DataFrame."""
    decimal_comma: bool = False
    reading: Reading = field(default_factory=Reading)
    above: list[list[str]] = field(default_factory=list)
    """The rows above the header, each as wide as it: titles, series codes, units, tickers."""
    below: list[str] = field(default_factory=list)
    """The lines of any note under the data."""
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    """What was inferred or skipped, as short phrases. The parts of a table share one list."""
    units: dict[int, str] = field(default_factory=dict)
    """By column, the "%" or "bp" that was taken off its title."""

    def note(self, phrase: str) -> None:
        if phrase not in self.notes:
            self.notes.append(phrase)

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.name}, {self.rows[row]}"
        return where if column is None else f"{where}, column {self.header[column]!r}"

    def column(self, name: str) -> int | None:
        keys = [column_key(title) for title in self.header]
        if keys.count(name) > 1:
            raise InputError(f"{self.name} has two columns named {name!r}. Remove one.")
        return keys.index(name) if name in keys else None

    def require_columns(self, needed: tuple[str, ...], optional: tuple[str, ...]) -> None:
        """An unknown column is refused, since it may be a misspelling of one that matters."""
        for name in needed:
            if self.column(name) is None:
                raise InputError(
                    f"{self.name} has no column {name!r}; its header is {self.header}. Name the "
                    f"columns {', '.join(needed)}, and then any of {', '.join(optional)}."
                )
        for title in self.header:
            if column_key(title) not in needed + optional:
                raise InputError(
                    f"{self.name} has an unknown column {title!r}. Remove it, or rename it to one "
                    f"of {', '.join(optional)}."
                )

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, cells=self.cells[rows], rows=self.rows[rows])


def suggestion(name: str, known: Sequence[str]) -> str:
    """A sentence that offers the nearest of the `known` names, or else the first few."""
    folded = {title.casefold(): title for title in known}
    for near in difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean {folded[near]!r}?"
    return f"Choose from {', '.join(map(repr, known[:12]))}{' and more' * (len(known) > 12)}."


@lru_cache(maxsize=1024)
def column_key(title: str) -> str:
    return re.sub(r"[\s_-]+", "_", title.lower())


def read_table(source: Source, role: str, reading: Reading | None = None) -> Table:
    """`role` is the argument that gave the table, and names a DataFrame in messages."""
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"`{role}`")
    elif isinstance(source, str | PathLike):
        table = _from_file(Path(source))
    else:
        raise InputError(f"`{role}` must be a DataFrame or a path, not {type(source).__name__}.")
    filled = table.cells != ""
    used = [j for j, title in enumerate(table.header) if title or filled[:, j].any()]
    table = replace(table, header=[table.header[j] for j in used], cells=table.cells[:, used])
    if not filled.any():
        raise InputError(f"{table.name} has no rows of data. Give a header and at least one row.")
    return replace(table.take(filled.any(axis=1)), reading=reading or {})


def read_sheets(source: Source, role: str, reading: Reading | None = None) -> list[Table]:
    return [read_table(source, role, reading)]


def read_tables(
    sources: Source | Sequence[Source] | None, role: str, reading: Reading | None = None
) -> list[Table]:
    """From none, one or several."""
    if isinstance(sources, Sequence) and not isinstance(sources, str):
        return [read_table(source, role, reading) for source in sources]
    return [] if sources is None else [read_table(sources, role, reading)]


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    index = frame.index
    rows = np.array([f"row {label}" for label in index.astype(str)], dtype=object)
    titles = {column_key(str(title)) for title in frame.columns}
    counts_rows = index.names == [None] and pd.api.types.is_integer_dtype(index)
    if not counts_rows and not titles & {"date", "tenor", "maturity"}:
        frame = frame.reset_index(allow_duplicates=True, names=[n or "" for n in index.names])
    cells = np.where(frame.isna().to_numpy(), "", frame.astype(object).to_numpy())
    return Table(name, [_clean(title) for title in frame.columns], cleaned(cells), rows)


def _from_file(path: Path) -> Table:
    (table,) = read_blocks(path, None)
    return replace(table, cells=cleaned(table.cells))


def read_blocks(path: Path, cells: int | None) -> Iterator[Table]:
    """A file in parts of about this many cells, so that a large one is never all held as text.

    There is at least one part. Its cells are as written: `cleaned` makes them those of a `Table`.
    """
    text = _open_text(path)
    delimiter = max(_DELIMITERS, key=next((line for line in text if line.strip()), "").count)
    text.seek(0)
    lines = _lines(path, text, delimiter)
    header_line, header = next(lines, (0, []))
    if not header:
        raise InputError(f"{path} is empty. Give a header and at least one row.")
    titles, size = [_clean(title) for title in header], cells and max(cells // len(header), 1)
    body = list(islice(lines, size))
    while True:
        for number, row in body:
            if len(row) < len(header) or any(cell.strip() for cell in row[len(header) :]):
                raise InputError(
                    f"{path}, line {number} has {len(row)} cells, but the header on line "
                    f"{header_line} has {len(header)}. Correct the row, or remove any title or "
                    "note around the table."
                )
        block = np.array([row[: len(header)] for _, row in body], dtype=object)
        rows = np.array([f"line {number}" for number, _ in body], dtype=object)
        yield Table(str(path), titles, block.reshape(-1, len(header)), rows, delimiter != ",")
        if not (body := list(islice(lines, size))):
            return


def _lines(path: Path, text: TextIO, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that is not blank."""
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader if any(cell.strip() for cell in row))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num} is not valid CSV: {error}.") from None


def _open_text(path: Path) -> TextIO:
    try:
        raw = path.read_bytes()  # Once, since it may be a pipe.
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Dates, tenors and numbers are ASCII, so the choice of legacy code page cannot change them.
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        text = io.TextIOWrapper(io.BytesIO(raw), encoding, newline="")
        with suppress(UnicodeDecodeError):
            if not any("\0" in part for part in iter(partial(text.read, 2**20), "")):
                text.seek(0)
                return text
    raise InputError(f"{path} is not a text file. Save it as CSV, in UTF-8.")


def _clean(cell: Any) -> str:
    text = str(cell).strip()
    return "" if text.lower() in _MISSING else text


def cleaned(cells: np.ndarray) -> np.ndarray:
    """Stripped text, with every spelling of a missing value as the empty string."""
    return np.array([_clean(cell) for cell in cells.ravel()], dtype=object).reshape(cells.shape)
