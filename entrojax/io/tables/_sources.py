"""From a file or a DataFrame to its tables."""

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.tables._blocks import Blocks
from entrojax.io.tables._formats import open_sheets
from entrojax.io.tables._limits import PAYOFF_TABLES, TABLES
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sheet import Sheet
from entrojax.io.tables._table import Table
from entrojax.io.tables._tidy import clean
from entrojax.io.tables._tidy_table import tidy_table
from entrojax.io.tables._typed import frame_sheet

Source = pd.DataFrame | str | PathLike[str]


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
    found = _outlined(path, open_sheets(path, PAYOFF_TABLES, reading), reading, market=False)
    _require_one(path, [blocks.sheet.title for blocks in found])
    sheet, header = found[0].sheet, [clean(title) for title in found[0].header]
    for rows, block in found[0].read(cells):
        yield replace(_empty(sheet, reading), header=header, cells=block, rows=rows)


def _outlined(
    source: Source, sheets: list[Sheet], reading: Reading, *, market: bool
) -> list[Blocks]:
    """Of several sheets, those with no numbers or dates are passed over, unless asked for."""
    every = [Blocks(sheet, TABLES if market else PAYOFF_TABLES, market=market) for sheet in sheets]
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
