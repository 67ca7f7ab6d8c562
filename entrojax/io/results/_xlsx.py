"""A table as a workbook, in which text is always text and numbers keep every bit."""

import datetime
import io
import math
import warnings
from itertools import product
from typing import Any

import pandas as pd

from entrojax._errors import InputError
from entrojax.io.results._csv import row_blocks

SHEET_ROWS = 1_048_575  # Below the header.
SHEET_COLUMNS = 16_384
_CELL_CHARACTERS = 32_767
_FIRST_DATE = datetime.datetime(1900, 3, 1)  # Spreadsheets disagree on any earlier day's number.
_WIDTHS = (12, 40)  # In characters. A date in a narrower column shows as ########.


class _Exact(float):
    """XlsxWriter prints 16 digits, and one float in four needs 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def xlsx_bytes(table: pd.DataFrame) -> bytes:
    """A table that is too long or wide for one sheet goes on in the next, under its titles."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    buffer = io.BytesIO()
    lefts = range(0, table.shape[1], SHEET_COLUMNS)
    tops = range(0, max(len(table), 1), SHEET_ROWS)
    try:
        with Workbook(buffer, {"constant_memory": True, "use_zip64": True}) as book:
            styles = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
            for number, (left, top) in enumerate(product(lefts, tops), 1):
                sheet = book.add_worksheet("results" if number == 1 else f"results {number}")
                part = table.iloc[top : top + SHEET_ROWS, left : left + SHEET_COLUMNS]
                _fill(sheet, part, *styles)
    except (OSError, FileCreateError) as error:
        raise InputError(
            f"a workbook is built in the temporary folder, which failed ({error}). Make room "
            "there, or pick another format."
        ) from None
    if (sheets := len(lefts) * len(tops)) > 1:
        warnings.warn(
            f"One sheet cannot hold {len(table):,} rows of {table.shape[1]:,} columns, so the "
            f"workbook has them on {sheets} sheets.",
            stacklevel=1,
        )
    return buffer.getvalue()


def _fill(sheet: Any, table: pd.DataFrame, bold: Any, as_date: Any) -> None:
    sheet.freeze_panes(1, 0)
    for column, title in enumerate(table.columns):
        sheet.set_column(column, column, min(max(len(title) + 2, _WIDTHS[0]), _WIDTHS[1]))
        _write_text(sheet, 0, column, title, bold)
    rows = (
        row
        for block in row_blocks(table)
        for row in block.astype(object).where(block.notna(), None).to_numpy().tolist()
    )
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values):
            if isinstance(value, float) and math.isfinite(value):
                sheet.write_number(row, column, _Exact(value))
            elif isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif isinstance(value, int):
                sheet.write_number(row, column, value)
            elif isinstance(value, datetime.datetime):
                if value < _FIRST_DATE:
                    _write_text(sheet, row, column, value.date().isoformat())
                else:
                    sheet.write_datetime(row, column, value.date(), as_date)
            elif value is not None and value != "":
                _write_text(sheet, row, column, str(value))


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """Not by `write`, which makes formulas and links of text."""
    if len(text) > _CELL_CHARACTERS:
        raise InputError(
            f"the text {text[:20]!r}… has {len(text):,} characters, and a spreadsheet's cell holds "
            f"{_CELL_CHARACTERS:,}. Shorten it, or pick another format."
        )
    text = text.encode(errors="backslashreplace").decode()
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the sheet as XML. In pieces, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)
