"""What a cell looks like. This finds the delimiter and the header; it reads no value."""

from enum import Enum, auto
from functools import lru_cache

from entrojax.io.tables._cells import UNCALCULATED, parse_years
from entrojax.io.tables._date_spellings import spelled
from entrojax.io.tables._marks import LONGEST_VALUE, in_ascii, is_missing, with_point


class CellKind(Enum):
    BLANK = auto()
    MISSING = auto()
    """A mark like ND, or a spreadsheet's error: it stands where a value should."""
    NUMBER = auto()
    TENOR = auto()
    DATE = auto()
    TEXT = auto()


VALUES = (CellKind.NUMBER, CellKind.TENOR, CellKind.DATE)


def cell_kind(cell: str) -> CellKind:
    text = in_ascii(cell)
    return _kind(text) if len(text) <= LONGEST_VALUE else CellKind.TEXT


@lru_cache(maxsize=1024)
def _kind(text: str) -> CellKind:
    if not text:
        return CellKind.BLANK
    if is_missing(text) or text == UNCALCULATED or (text[0] == "#" and text[-1] in "!?#"):
        return CellKind.MISSING
    if with_point(text, ".") or with_point(text, ","):
        return CellKind.NUMBER
    if spelled(text):
        return CellKind.DATE
    try:
        parse_years(text)
    except ValueError:
        return CellKind.TEXT
    return CellKind.TENOR
