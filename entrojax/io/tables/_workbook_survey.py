"""What the reader of a workbook's values does not tell: extent, percent formats and errors.

It lays a sheet out densely, so the extent must be known, and within limits, before it is called.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from xml.parsers import expat
from zipfile import ZipFile

from entrojax._errors import InputError
from entrojax.io.tables._cells import UNCALCULATED
from entrojax.io.tables._sheet import TABLES

Attributes = dict[str, str]
TIMES_100 = "times 100"
"""The format of a cell that holds 0.043 and shows 4.3%."""

_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]')
_SPARSE_CELLS, _SPARSENESS = 1_000_000, 100


class WorkbookSurvey:
    """Of a whole workbook. Its sheets share one allowance of cells."""

    def __init__(self, archive: ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        self._parts = {part.lower().replace("\\", "/"): part for part in archive.namelist()}
        book = self._elements("xl/workbook.xml")
        links = {
            link["Id"]: link
            for link in self._elements("xl/_rels/workbook.xml.rels")["Relationship"]
        }
        self.paths: dict[str, str] = {}
        self.hidden: list[str] = []
        for sheet in book["sheet"]:
            link = links[next(sheet[key] for key in sheet if key.endswith(":id"))]
            if "chartsheet" not in link["Target"]:
                path = posixpath.normpath(posixpath.join("/xl", link["Target"]))[1:]
                self.paths[sheet["name"]] = path if path.lower() in self._parts else link["Target"]
                self.hidden += [sheet["name"]] * (sheet.get("state", "visible") != "visible")
        self.from_1904 = _is_set(book["workbookPr"], "date1904")
        # Libraries that cannot calculate store a zero for each formula, and ask for this.
        self._stale = _is_set(book["calcPr"], "fullCalcOnLoad")
        self._units = self._style_units()
        self._lengths = self._string_lengths()
        self._cells = self._characters = 0

    def sheet(self, title: str, name: str) -> dict[int, dict[int, str]]:
        """By row and column from zero, a cell's unit, `TIMES_100`, or the text to stand for it."""
        special: dict[int, dict[int, str]] = defaultdict(dict)
        row = column = -1
        last_row = last_column = filled = 0
        cell: Attributes = {}
        formula, value, inside = False, "", False

        def start(tag: str, attributes: Attributes) -> None:
            nonlocal row, column, cell, formula, value, inside
            inside = tag == "v" or tag == "t"
            if tag == "c":
                cell, formula, value, column = attributes, False, "", column + 1
                if place := attributes.get("r"):
                    letters = place.rstrip("0123456789")
                    row, column = int(place[len(letters) :]) - 1, _column(letters)
            elif tag == "row":
                row, column = int(attributes.get("r", row + 2)) - 1, -1
            elif tag == "f":
                formula = True

        def text(data: str) -> None:
            nonlocal value
            if inside:
                value += data

        def end(tag: str) -> None:
            nonlocal inside, last_row, last_column, filled
            inside = False
            if tag != "c" or not (value or formula or "t" in cell):
                return
            filled += 1
            if row > last_row or column > last_column:
                last_row, last_column = max(row, last_row), max(column, last_column)
                _check_extent(name, last_row + 1, last_column + 1, filled)
            kind = cell.get("t", "n")
            if formula and ((self._stale and value == "0") or (not value and kind != "str")):
                special[row][column] = UNCALCULATED
            elif kind == "e":
                special[row][column] = value
            elif kind == "s" and value:
                self._characters += self._lengths[int(value)]
            elif kind == "n" and (unit := self._units.get(cell.get("s", "0"))):
                special[row][column] = unit

        self._parse(self.paths[title], start, end, text)
        self._cells += (last_row + 1) * (last_column + 1)
        TABLES.check(self._name, bytes=self._characters, cells=self._cells)
        return special

    def _style_units(self) -> dict[str, str]:
        """By the index of a cell's style."""
        codes, formats = dict(_BUILT_IN_PERCENT), []
        within = ""

        def start(tag: str, attributes: Attributes) -> None:
            nonlocal within
            if tag in ("numFmts", "cellXfs", "cellStyleXfs", "dxfs"):
                within = tag
            elif (tag, within) == ("numFmt", "numFmts"):
                codes[attributes["numFmtId"]] = attributes.get("formatCode", "")
            elif (tag, within) == ("xf", "cellXfs"):
                formats.append(attributes.get("numFmtId", "0"))

        if "xl/styles.xml" in self._parts:
            self._parse("xl/styles.xml", start)
        return {str(at): _shown_unit(codes.get(key, "")) for at, key in enumerate(formats)}

    def _string_lengths(self) -> list[int]:
        """Each cell gets its own copy of a shared string, so a few bytes can stand for many."""
        lengths = []

        def start(tag: str, attributes: Attributes) -> None:
            if tag == "si":
                lengths.append(0)
            elif tag == "sst":
                TABLES.check(self._name, cells=int(attributes.get("uniqueCount", 0)))

        def text(data: str) -> None:
            if lengths:
                lengths[-1] += len(data)

        if "xl/sharedstrings.xml" in self._parts:
            self._parse("xl/sharedstrings.xml", start, text=text)
        return lengths

    def _elements(self, path: str) -> dict[str, list[Attributes]]:
        """Those that describe the workbook, by tag."""
        found = {tag: [] for tag in ("sheet", "workbookPr", "calcPr", "Relationship")}
        self._parse(path, lambda tag, attributes: found.get(tag, []).append(attributes))
        return found

    def _parse(
        self,
        path: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> None:
        def first(tag: str, attributes: Attributes) -> None:
            """Some programs put a prefix on every tag; the rest are spared the cost of it."""
            parser.StartElementHandler, parser.EndElementHandler = start, end
            if ":" in tag:
                parser.StartElementHandler = lambda tag, found: start(_local(tag), found)
                parser.EndElementHandler = lambda tag: end and end(_local(tag))
            start(_local(tag), attributes)

        def refuse(*_: object) -> None:
            raise ValueError("it declares a document type")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = first, text
        parser.StartDoctypeDeclHandler = refuse
        with self._archive.open(self._parts[path.lower()]) as part:
            while chunk := part.read(2**18):
                parser.Parse(chunk)
        parser.Parse(b"", True)


def _check_extent(name: str, rows: int, columns: int, filled: int) -> None:
    if rows * columns > max(_SPARSE_CELLS, _SPARSENESS * filled):
        raise InputError(
            f"{name} has a cell far from the rest, as it reaches row {rows:,} and column "
            f"{columns:,}. That is too large: the limit is {_SPARSE_CELLS:,} cells for a sheet so "
            "empty. Delete the stray cell."
        )
    TABLES.check(name, rows=rows, columns=columns)


def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _is_set(elements: list[Attributes], flag: str) -> bool:
    return any(element.get(flag) in ("1", "true") for element in elements)


@lru_cache(maxsize=TABLES.columns)
def _column(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) < 8):
        raise ValueError("a cell's address is not valid")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _shown_unit(code: str) -> str:
    """A quoted or escaped sign is only shown, and does not scale the number."""
    if "%" in _LITERAL.sub("", code):
        return TIMES_100
    shown = re.sub(r'[_*].|\[[^\]]*\]|["\\]', "", code).lower()
    return "%" if "%" in shown else "bp" if "bp" in shown else ""
