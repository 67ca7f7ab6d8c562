"""A file or DataFrame as cells of text that remember where they came from, for messages."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.tables._blocks import Blocks
from entrojax.io.tables._formats import open_sheets
from entrojax.io.tables._limits import SCENARIOS, TABLES
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sheet import Sheet
from entrojax.io.tables._tidy import clean
from entrojax.io.tables._tidy_table import tidy_table
from entrojax.io.tables._typed import frame_sheet

Source = pd.DataFrame | str | PathLike[str]


class RowError(InputError):
    """A fault of one row of a table, whose other rows may be sound."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Table:
    """Cells are stripped, a missing value is the empty string, and numbers have decimal points."""

    name: str
    header: list[str]
    cells: np.ndarray
    rows: np.ndarray
    """What to call each row: "line 12" of a file, or "row 11" of a DataFrame."""
    decimal_comma: bool = False
    """Whether 1,555 or 1.555 may be left among the cells, in text that may have decimal commas."""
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
    from_1904: bool = False
    """Whether serials count days from 1904, as in some workbooks."""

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
    tables = read_sheets(source, role, reading)
    _require_one(source, [table.sheet for table in tables])
    return tables[0]


def read_sheets(source: Source, role: str, reading: Reading | None = None) -> list[Table]:
    """One for each sheet of a workbook that holds a table; otherwise just one."""
    reading = reading or {}
    if isinstance(source, pd.DataFrame):
        sheets = [frame_sheet(source, f"`{role}`", TABLES)]
    elif isinstance(source, str | PathLike):
        sheets = open_sheets(Path(source), TABLES, reading)
    else:
        raise InputError(f"`{role}` must be a DataFrame or a path, not {type(source).__name__}.")
    found = _outlined(source, sheets, reading, market=True)
    return [tidy_table(_empty(blocks.sheet, reading), blocks) for blocks in found]


def read_blocks(path: Path, cells: int, reading: Reading | None = None) -> Iterator[Table]:
    """A file in parts of about this many cells, so that a large one is never all held as text.

    There is at least one part. Its cells and titles are as written, missing values and units too.
    """
    reading = reading or {}
    found = _outlined(path, open_sheets(path, SCENARIOS, reading), reading, market=False)
    _require_one(path, [blocks.sheet.title for blocks in found])
    sheet, header = found[0].sheet, [clean(title) for title in found[0].header]
    for rows, block in found[0].read(cells):
        yield replace(_empty(sheet, reading), header=header, cells=block, rows=rows)


def _outlined(
    source: Source, sheets: list[Sheet], reading: Reading, *, market: bool
) -> list[Blocks]:
    """Of several sheets, those with no numbers or dates are passed over, unless asked for."""
    every = [Blocks(sheet, TABLES if market else SCENARIOS, market=market) for sheet in sheets]
    if not every:
        raise InputError(f"{source} has no visible sheet. Name one with `sheet`.")
    if reading.get("sheet"):
        return every
    kept = [blocks for blocks in every if blocks.has_values]
    kept = kept or [max(every, key=lambda blocks: len(blocks.header))]
    skipped = [blocks.sheet.title for blocks in every if blocks.header and blocks not in kept]
    for blocks in kept:
        blocks.sheet.notes.extend(f"sheet {title!r} skipped, as no table" for title in skipped)
    return kept


def _require_one(source: Source, sheets: list[str | None]) -> None:
    if len(sheets) > 1:
        titles = ", ".join(map(repr, sheets))
        raise InputError(f"{source} has tables on the sheets {titles}. Pick one with `sheet`.")


def _empty(sheet: Sheet, reading: Reading) -> Table:
    return Table(
        sheet.name,
        header=[],
        cells=np.empty((0, 0), object),
        rows=np.empty(0, object),
        decimal_comma=sheet.delimiter not in (",", None),
        reading=reading,
        sheet=sheet.title,
        notes=sheet.notes,
        from_1904=sheet.from_1904,
    )
