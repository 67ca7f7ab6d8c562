"""A file's format, told by its first bytes and never by its name."""

import re
import stat
from pathlib import Path

from entrojax._errors import InputError
from entrojax.io._inert import printable
from entrojax.io.tables._encoding import as_utf8
from entrojax.io.tables._limits import TABLES, Limits
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sheet import Sheet
from entrojax.io.tables._text import text_sheet
from entrojax.io.tables._typed import json_sheet, parquet_sheet
from entrojax.io.tables._workbook import workbook_sheets

_SAVE = "Save its table as CSV, xlsx or Parquet."
_REFUSED = {
    (b"%PDF-",): f"a PDF document. {_SAVE}",
    (b"\xd0\xcf\x11\xe0",): "an old xls workbook, or has a password. Save it as plain xlsx or CSV.",
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a"): (
        "compressed. Unpack it, and give its table."
    ),
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF89a"): "an image. Give a table as CSV, xlsx or Parquet.",
    (b"ARROW1", b"\x93NUMPY", b"\x89HDF", b"SQLite format"): f"in another binary format. {_SAVE}",
    (b"version https://git-lfs",): "a Git LFS pointer. Fetch the file that it stands for.",
}
_MARKUP = re.compile(rb"\s*<(?:[!?]|(?:html|head|body|table|div|meta|style)\b)", re.IGNORECASE)
_JSON = re.compile(rb'\s*(?:\[\s*[\[{\]]|\{\s*["}])')
_CHUNK = 2**16  # Bytes.


def open_sheets(path: Path, limits: Limits, reading: Reading) -> list[Sheet]:
    """Only a workbook can have other than one."""
    name, raw = printable(str(path)), _read_bytes(path, limits)
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return workbook_sheets(raw, name, reading.get("sheet"))
    if raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        return [parquet_sheet(raw, name, limits)]
    for starts, what in _REFUSED.items():
        if raw.startswith(starts):
            raise InputError(f"{name} is {what}")
    notes: list[str] = []
    raw = as_utf8(raw, name, notes)
    if _MARKUP.match(raw):
        raise InputError(f"{name} is a web page or XML, perhaps from a failed download. {_SAVE}")
    if _JSON.match(raw):
        TABLES.check(name, bytes=len(raw))
        return [json_sheet(raw, name, TABLES)]
    return [text_sheet(raw, name, limits, notes)]


def _read_bytes(path: Path, limits: Limits) -> bytes:
    """Once, since it may be a pipe."""
    try:
        about = path.stat()
        if stat.S_ISDIR(about.st_mode):
            raise InputError(f"Cannot read {path}: it is a directory. Name the files in it.")
        limits.check(str(path), bytes=about.st_size)
        with path.open("rb") as file:
            chunks, size = [], 0
            while chunk := file.read(max(about.st_size - size, _CHUNK)):
                chunks.append(chunk)
                limits.check(str(path), bytes=(size := size + len(chunk)))
            return b"".join(chunks)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None
