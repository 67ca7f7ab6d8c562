"""Text in any encoding, as UTF-8."""

import codecs
import re
from contextlib import suppress

from entrojax._errors import InputError
from entrojax.io.tables._marks import MINUSES

# UTF-32's mark begins as UTF-16's does.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BY_ZEROS = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
_WESTERN = ("cp1252", "mac_roman", "cp850", "iso8859_15", "cp1250")
_OTHERS = ("cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256")
_BESIDE_DIGITS = re.compile(rf"(?<!\w)[{MINUSES}－\xa0€£¥]\d|\d[\xa0€](?![^\W\d])")
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 2**16  # Bytes.


def as_utf8(raw: bytes, name: str, notes: list[str]) -> bytes:
    """With no byte-order mark, not even those that joining files leaves inside."""
    if encoding := _wide_encoding(raw):
        try:
            raw = raw.decode(encoding).encode()
        except UnicodeDecodeError:
            raise InputError(
                f"{name} is not a text file, or is {encoding.upper()} that was cut short. Save it "
                "again as CSV, in UTF-8."
            ) from None
        notes.append(f"{encoding[:6].upper()} text")
    if len(_CONTROLS.findall(raw, 0, _SAMPLE)) > 2 + min(len(raw), _SAMPLE) / 50:
        raise InputError(f"{name} is not a text file, xlsx or Parquet. Save it as one of them.")
    if (zero := raw.find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, zero) + 1
        raise InputError(
            f"{name}, line {line} has a zero byte, so it is not a text file or is damaged. Fetch "
            "it again, or remove the byte."
        )
    if not raw.isascii():
        raw = raw.removeprefix(codecs.BOM_UTF8)
        if not _decodes(raw, "utf-8"):
            encoding = _code_page(raw)
            raw = raw.decode(encoding).encode()
            notes.append(f"text in the code page {encoding}, inferred")
        raw = raw.replace(codecs.BOM_UTF8, b"")
        for ending in "\x85\u2028\u2029":
            raw = raw.replace(ending.encode(), b"\n")
    return raw.removesuffix(b"\x1a")  # DOS ends a file so.


def _wide_encoding(raw: bytes) -> str | None:
    """Without a mark, ASCII characters show it by where their zero bytes fall."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    lanes = (raw[start:_SAMPLE:4] for start in range(4))
    return _BY_ZEROS.get("".join("0" if 2 * lane.count(0) > len(lane) else "x" for lane in lanes))


def _decodes(raw: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    with suppress(UnicodeDecodeError):
        for start in range(0, len(raw), _SAMPLE):
            decoder.decode(raw[start : start + _SAMPLE])
        decoder.decode(b"", final=True)
        return True
    return False


def _code_page(raw: bytes) -> str:
    """The one that makes signs and spaces of most bytes beside digits; else the likeliest.

    Digits are ASCII in all of them, so a wrong choice can spoil a name but not change a number.
    """
    lines = (line for line in raw.splitlines() if not line.isascii())
    sample = b"\n".join(line[:1000] for line, _ in zip(lines, range(200), strict=False))
    pages = [*_WESTERN, *_OTHERS]
    if re.search(rb"[\x80-\xff]{4}", sample):  # Whole words, so not the Latin alphabet.
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=list(_OTHERS)).best():
            pages.insert(0, best.encoding)
    pages.sort(key=lambda page: -len(_BESIDE_DIGITS.findall(sample.decode(page, "replace"))))
    return next(page for page in pages if _decodes(raw, page))
