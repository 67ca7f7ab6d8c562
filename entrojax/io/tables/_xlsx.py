"""xlsx and its binary twin xlsb. Calamine gives their values, but no extent, format or error."""

import io
import posixpath
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import IO
from zipfile import ZipFile

from python_calamine import CalamineWorkbook
from xlrd import error_text_from_code

from entrojax.io.tables._cells import UNCALCULATED
from entrojax.io.tables._sheet import TABLES
from entrojax.io.tables._workbook_survey import Attributes, Found, Workbook, parse_xml, shown_unit

Elements = dict[str, list[Attributes]]

_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}
# Kinds of record, as Microsoft's [MS-XLSB] numbers them.
_ROW, _STRING, _FORMAT, _STYLE, _PROPERTIES, _SHEET, _CELL_STYLES = 0, 19, 44, 47, 153, 156, 617
_BLANK, _SHARED, _NUMBERS, _ERRORS = 1, 7, (2, 5, 9), (3, 11)
_FILLED, _SHORT = (*range(2, 12), 62), range(12, 19)


class Xlsx(Workbook):
    suffix = "xml"

    def __init__(self, raw: bytes, archive: ZipFile, name: str) -> None:
        super().__init__(name)
        self._raw, self._archive = raw, archive
        self._parts = {part.lower().replace("\\", "/"): part for part in archive.namelist()}
        book, styles = (self.elements(f"xl/{x}.{self.suffix}") for x in ("workbook", "styles"))
        links = Xlsx.elements(self, f"xl/_rels/workbook.{self.suffix}.rels")["Relationship"]
        targets = {link["Id"]: link["Target"] for link in links}
        for sheet in book["sheet"]:
            target = targets[next(sheet[key] for key in sheet if key.endswith(":id"))]
            if "chartsheet" not in target:
                path = posixpath.normpath(posixpath.join("/xl", target))[1:]
                self.sheets[sheet["name"]] = path if path.lower() in self._parts else target
                self.hidden += [sheet["name"]] * (sheet.get("state", "visible") != "visible")
        self.from_1904 = _is_set(book["workbookPr"], "date1904")
        # Libraries that cannot calculate store a zero for each formula, and ask for this.
        self._stale = _is_set(book["calcPr"], "fullCalcOnLoad")
        codes = {each["numFmtId"]: each.get("formatCode", "") for each in styles["numFmt"]}
        units = {key: shown_unit(code) for key, code in (_BUILT_IN_PERCENT | codes).items()}
        self._units = {
            str(at): units.get(x.get("numFmtId", "0"), "") for at, x in enumerate(styles["xf"])
        }
        # Each cell gets its own copy of a shared string, so a few bytes can stand for many.
        strings = f"xl/sharedstrings.{self.suffix}"
        self._lengths = self.string_lengths(strings) if strings in self._parts else []

    def open(self, path: str) -> IO[bytes]:
        return self._archive.open(self._parts[path.lower()])

    @cached_property
    def _book(self) -> CalamineWorkbook:
        return CalamineWorkbook.from_filelike(io.BytesIO(self._raw))

    def values(self, title: str) -> Sequence[Sequence[object]]:
        sheet = self._book.get_sheet_by_name(title, load_merged_cells=False)
        return sheet.to_python(skip_empty_area=False)

    def survey(self, sheet: str, found: Found) -> None:
        row = column = -1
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
            nonlocal inside
            inside = False
            if tag != "c" or not (value or formula or "t" in cell):
                return
            kind = cell.get("t", "n")
            if formula and ((self._stale and value == "0") or (not value and kind != "str")):
                found(row, column, UNCALCULATED)
            elif kind == "n":
                found(row, column, self._units.get(cell.get("s", "0")))
            else:
                shared = self._lengths[int(value)] if kind == "s" and value else 0
                found(row, column, value * (kind == "e"), shared)

        parse_xml(self.open(sheet), start, end, text)

    def string_lengths(self, path: str) -> list[int]:
        lengths = []

        def start(tag: str, attributes: Attributes) -> None:
            if tag == "si":
                lengths.append(0)
            elif tag == "sst":
                TABLES.check(self.name, cells=int(attributes.get("uniqueCount", 0)))

        def text(data: str) -> None:
            if lengths:
                lengths[-1] += len(data)

        parse_xml(self.open(path), start, text=text)
        return lengths

    def elements(self, path: str) -> Elements:
        """Those that describe the workbook and its cells' styles, by tag."""
        found, within = defaultdict(list), ""

        def start(tag: str, attributes: Attributes) -> None:
            nonlocal within
            if tag in ("numFmts", "cellXfs", "cellStyleXfs", "dxfs"):
                within = tag
            elif tag in ("sheet", "workbookPr", "calcPr", "Relationship") or (tag, within) in (
                ("numFmt", "numFmts"),
                ("xf", "cellXfs"),
            ):
                found[tag].append(attributes)

        if path in self._parts:
            parse_xml(self.open(path), start)
        return found


class Xlsb(Xlsx):
    suffix = "bin"

    def survey(self, sheet: str, found: Found) -> None:
        row, column = 0, -1
        for kind, body in self._records(sheet):
            if kind in _SHORT:  # It has no column of its own, and follows the cell before.
                kind, body = kind - 11, struct.pack("<I", column + 1) + body
            if kind == _ROW:
                row, column = _whole(body, 0), -1
            elif kind == _BLANK:
                column = _whole(body, 0)
            elif kind in _FILLED:
                unit = self._units.get(str(_whole(body, 4) & 0xFFFFFF)) if kind in _NUMBERS else ""
                how = error_text_from_code.get(body[8], "#VALUE!") if kind in _ERRORS else unit
                shared = self._lengths[_whole(body, 8)] if kind == _SHARED else 0
                found(row, column := _whole(body, 0), how, shared)

    def string_lengths(self, path: str) -> list[int]:
        return [len(body) // 2 for kind, body in self._records(path) if kind == _STRING]

    def elements(self, path: str) -> Elements:
        found = defaultdict(list)
        for kind, body in self._records(path) if path in self._parts else ():
            key = str(int.from_bytes(body[2:4] if kind == _STYLE else body[:2], "little"))
            if kind == _SHEET:
                link, state = _text(body, 8), "hidden" if _whole(body, 0) else "visible"
                title = _text(body, 12 + 2 * len(link))
                found["sheet"].append({"name": title, "r:id": link, "state": state})
            elif kind == _PROPERTIES:
                found["workbookPr"].append({"date1904": str(body[0] & 1)})
            elif kind == _FORMAT:
                found["numFmt"].append({"numFmtId": key, "formatCode": _text(body, 2)})
            elif kind == _CELL_STYLES:  # Those before it are of named styles.
                found["xf"].clear()
            elif kind == _STYLE:
                found["xf"].append({"numFmtId": key})
        return found

    def _records(self, path: str) -> Iterator[tuple[int, bytes]]:
        """Each has its kind and size in front, seven bits to a byte."""
        data, at = self.open(path).read(), 0
        while at < len(data):
            kind, at = _packed(data, at)
            size, at = _packed(data, at)
            yield kind, data[at : (at := at + size)]


def _packed(data: bytes, at: int) -> tuple[int, int]:
    if data[at] < 128:
        return data[at], at + 1
    rest, end = _packed(data, at + 1)
    return data[at] - 128 + 128 * rest, end


def _whole(body: bytes, at: int) -> int:
    return struct.unpack_from("<I", body, at)[0]


def _text(body: bytes, at: int) -> str:
    return body[at + 4 : at + 4 + 2 * _whole(body, at)].decode("utf-16-le")


def _is_set(elements: list[Attributes], flag: str) -> bool:
    return any(element.get(flag) in ("1", "true") for element in elements)


@lru_cache(maxsize=TABLES.columns)
def _column(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) < 8):
        raise ValueError("a cell's address is not valid")
    return sum(26**at * (ord(x) - ord("A") + 1) for at, x in enumerate(letters.upper()[::-1])) - 1
