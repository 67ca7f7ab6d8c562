"""Cells in one spelling: stripped, empty where missing, and numbers with a decimal point."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from entrojax.io.tables._kinds import CellKind, cell_kind
from entrojax.io.tables._marks import (
    LIKE_THOUSANDS,
    MARKS,
    SENTINEL,
    in_ascii,
    is_missing,
    with_point,
)

_PLAIN = re.compile(r"-?\d+(?:(\.)\d+)?|\d{4}-\d\d-\d\d", re.ASCII)


def clean(cell: str) -> str:
    """Stripped, and empty if missing. Names keep their own characters."""
    if is_missing(cell):
        return ""
    if cell.isascii():
        return cell.strip()
    text = in_ascii(cell)
    return text if text.isascii() and cell_kind(text) is not CellKind.TEXT else _trimmed(cell)


def _trimmed(cell: str) -> str:
    return cell.replace("\xa0", " ").strip().strip("\u200b\u200e\u200f\ufeff").strip()


def cleaned(cells: np.ndarray) -> np.ndarray:
    """Stripped text, with every spelling of a missing value as the empty string."""
    return np.array([clean(cell) for cell in cells.ravel()], dtype=object).reshape(cells.shape)


class Column:
    """Its distinct cells, each tidied once."""

    def __init__(self, cells: np.ndarray) -> None:
        self.codes, self.texts = pd.factorize(cells)
        self.marks: set[str] = set()
        """The decimal marks of the numbers that can be read in only one way."""
        self.doubts: list[int] = []
        """The codes of the others."""
        self.missing: set[str] = set()
        for code, cell in enumerate(self.texts.tolist()):
            if not (plain := _PLAIN.fullmatch(cell)) or cell.startswith("-99"):
                self.texts[code] = self._tidy(code, cell)
            elif LIKE_THOUSANDS.fullmatch(cell):
                self.doubts.append(code)
            elif plain[1]:
                self.marks.add(".")

    def _tidy(self, code: int, cell: str) -> str:
        text = clean(cell)
        if not text or SENTINEL.fullmatch(text):
            self.missing.update(filter(None, [cell.strip()]))
            return ""
        point, comma = (with_point(in_ascii(text), mark) for mark in ".,")
        if point and comma and point != comma:
            self.doubts.append(code)
            return text
        if bool(point) != bool(comma):
            self.marks.add("." if point else ",")
        return point or comma or text

    def settle(self, mark: str) -> None:
        for code in self.doubts:
            if mark == "," or not LIKE_THOUSANDS.fullmatch(self.texts[code]):
                self.texts[code] = with_point(in_ascii(self.texts[code]), mark)
        self.doubts = []


class Settled(NamedTuple):
    mark: str | None
    """Of the table as a whole, if that is known."""
    notes: list[str]


def settle_marks(columns: list[Column], given: str | None, *, commas_delimit: bool) -> Settled:
    """Read 1,555 as the rest of its column shows, or else the table, or else as `given`."""
    shown, notes = set().union(*(column.marks for column in columns)), []
    option = MARKS.get(given or "")
    table = _only(shown) or option
    for column in columns:
        if not column.doubts:
            continue
        commas = any("," in column.texts[code] for code in column.doubts)
        mark = _only(column.marks) or (option if column.marks else table)
        if commas_delimit and not (commas or column.marks):
            mark = option if option and not shown else "."
        if mark:
            shown.add(mark)
            if commas == (mark == "."):
                notes.append(f"{'commas' if commas else 'points'} between thousands")
            column.settle(mark)
    if "," in shown:
        notes.insert(0, "decimal commas and points" if "." in shown else "decimal commas")
    if option and table != option:
        notes.append("`decimal` not used, as the table shows the other mark")
    return Settled(table, notes)


def _only(marks: Iterable[str]) -> str | None:
    first, *others = [*marks] or [None]
    return None if others else first


def tidy_title(cell: str, mark: str | None) -> str:
    """As `clean`, and a number is respelled if it can be read in only one way."""
    text = re.sub(r"^Unnamed: \d+(?:_level_\d+)?$", "", clean(cell))  # pandas' name for no name.
    readings = {key: found for key in ".," if (found := with_point(in_ascii(text), key))}
    if len(set(readings.values())) == 1:
        return readings.popitem()[1]
    # A title like 1.125 is a strike or a tenor, whatever the cells have.
    return readings.get(mark or "", text) if "," in text else text
