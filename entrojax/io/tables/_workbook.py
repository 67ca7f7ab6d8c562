"""The sheets of an xlsx workbook as lines of text, which say what its cells show."""

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile, ZipFile

from entrojax._errors import InputError
from entrojax.io.tables._marks import typed_number
from entrojax.io.tables._sheet import TABLES, Line, Sheet
from entrojax.io.tables._typed import cell_text
from entrojax.io.tables._workbook_survey import TIMES_100, WorkbookSurvey

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_OTHER_ARCHIVES = {"xl/workbook.bin": "an xlsb workbook", "content.xml": "an OpenDocument file"}
_DAMAGE = (
    *(BadZipFile, zlib.error, ExpatError, EOFError, OSError),
    *(LookupError, ValueError, RuntimeError, StopIteration, OverflowError),
)


def workbook_sheets(raw: bytes, name: str, wanted: str | Sequence[str] | None) -> list[Sheet]:
    """Those that are `wanted`, or else all that are not hidden."""
    from python_calamine import CalamineWorkbook

    with _refusing_damage(name), ZipFile(io.BytesIO(raw)) as archive:
        _check_archive(archive, name)
        survey = WorkbookSurvey(archive, name)
        titles = _choose(survey, name, wanted)
        names = [name if len(survey.paths) == 1 else f"{name}, sheet {title!r}" for title in titles]
        specials = [survey.sheet(*pair) for pair in zip(titles, names, strict=True)]
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if not titles:
        raise InputError(f"{name} has no visible sheet. Name one with `sheet`.")
    notes = [f"hidden sheet {title!r} skipped" for title in survey.hidden if not wanted]
    return [
        Sheet(
            label, _lines(book, title, label, special), [*notes], title, from_1904=survey.from_1904
        )
        for title, label, special in zip(titles, names, specials, strict=True)
    ]


def _check_archive(archive: ZipFile, name: str) -> None:
    parts = {part.lower().replace("\\", "/") for part in archive.namelist()}
    if "xl/workbook.xml" not in parts:
        for part, what in _OTHER_ARCHIVES.items():
            if part in parts:
                raise InputError(f"{name} is {what}. Save it as xlsx or CSV.")
        raise InputError(f"{name} is a zip archive, not a workbook. Unpack it, and give its table.")
    # An archive that understates these fails its checksums when it is surveyed.
    TABLES.check(f"{name}, unpacked,", bytes=sum(part.file_size for part in archive.infolist()))


def _choose(survey: WorkbookSurvey, name: str, wanted: str | Sequence[str] | None) -> list[str]:
    if not wanted:
        return [title for title in survey.paths if title not in survey.hidden]
    wanted = [wanted] if isinstance(wanted, str) else wanted
    keys = {str(title).strip().casefold() for title in wanted}
    if not (titles := [title for title in survey.paths if title.strip().casefold() in keys]):
        raise InputError(
            f"{name} has no sheet named {' or '.join(map(repr, wanted))}. Set `sheet` to one of "
            f"{', '.join(map(repr, survey.paths))}."
        )
    return titles


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in the reader's Rust is no `Exception`, and its class cannot be imported.
        if isinstance(error, (*_DAMAGE, CalamineError)) or type(error).__name__ == "PanicException":
            raise InputError(
                f"{name} is a damaged workbook or archive ({error}). Fetch it again, or open it "
                "and save it as xlsx or CSV."
            ) from None
        raise


def _lines(
    book: "CalamineWorkbook", title: str, name: str, special: dict[int, dict[int, str]]
) -> Iterator[Line]:
    with _refusing_damage(name):
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    # A formula with no result may lie beyond the last value.
    width = max(len(rows[0]) if rows else 0, *(max(cells) + 1 for cells in special.values()), 0)
    texts: dict[float, str] = {}
    for number in range(max(len(rows), max(special, default=-1) + 1)):
        values = rows[number] if number < len(rows) else []
        cells = [
            texts.get(value) or texts.setdefault(value, cell_text(value))
            if type(value) is float
            else cell_text(value)
            for value in values
        ]
        cells += [""] * (width - len(cells))
        for column, how in special.get(number, {}).items():
            cells[column] = _as_shown(cells[column], how)
        yield f"row {number + 1}", cells


def _as_shown(text: str, how: str) -> str:
    if how not in (TIMES_100, "%", "bp"):
        return how
    try:
        value = Decimal(text)
    except ArithmeticError:
        return text
    if how != TIMES_100:
        return text + how
    return typed_number(str(float(value * 100))) + "%"
