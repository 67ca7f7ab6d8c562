"""What every format is reduced to, before the header and the data are told apart."""

from collections.abc import Iterator
from typing import NamedTuple

Line = tuple[str, list[str]]
"""What to call a row in messages, and its cells as written."""


class Sheet(NamedTuple):
    name: str
    lines: Iterator[Line]
    """They may differ in length, and be blank."""
    notes: list[str]
    title: str | None = None
    """Its name within a workbook."""
    delimiter: str | None = None
    """Of text; a space if its columns are aligned."""
    unfinished: bool = False
    """Whether it is text whose last line has no ending, and so may have been cut."""
    from_1904: bool = False
    """Whether it is in a workbook that counts days from 1904."""
