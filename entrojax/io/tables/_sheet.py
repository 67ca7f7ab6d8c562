"""What every format is reduced to before its header is found, and how large that may be."""

from collections.abc import Iterator
from typing import NamedTuple

from entrojax._errors import InputError

Line = tuple[str, list[str]]
"""What to call a row in messages, and its cells as written."""


class Limits(NamedTuple):
    bytes: int
    """Of the file, and of its contents once unpacked."""
    rows: int
    columns: int
    cells: int

    def check(
        self, name: str, *, bytes: int = 0, rows: int = 0, columns: int = 0, cells: int = 0
    ) -> None:
        sizes = (bytes, rows, columns, max(cells, rows * columns))
        for what, size, limit in zip(self._fields, sizes, self, strict=True):
            if size > limit:
                raise InputError(
                    f"{name} is too large: it has {size:,} {what} or more, and the limit is "
                    f"{limit:,}. Keep only the rows and columns that you need."
                )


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


TABLES = Limits(bytes=250_000_000, rows=4_000_000, columns=5_000, cells=20_000_000)
"""Of what is held whole as text: market files, DataFrames and every workbook."""


PAYOFF_TABLES = Limits(bytes=4_000_000_000, rows=20_000_000, columns=100_000, cells=250_000_000)
"""Of tables of payoffs, which become numbers block by block."""
