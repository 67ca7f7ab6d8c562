"""A sheet's header, and then its rows of data in rectangular blocks."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from entrojax._errors import InputError
from entrojax.io.tables._footnotes import find_notes, is_comment
from entrojax.io.tables._kinds import CellKind, cell_kind
from entrojax.io.tables._outline import find_body, find_header
from entrojax.io.tables._sheet import Limits, Line, Sheet

_HEAD_ROWS, _HEAD_CELLS = 300, 300_000  # The header must be within them.
_TAIL_ROWS = 100  # And a note within these.
_DECIMALS = re.compile(r"[^.,]*\d[.,](\d+)\s*")


class Blocks:
    """With `market`, rows of units and totals are set aside; in payoffs they may be scenarios."""

    def __init__(self, sheet: Sheet, limits: Limits, *, market: bool) -> None:
        self.sheet, self._limits, self._market = sheet, limits, market
        lines = self._filled_lines()
        head, cells = [], 0
        for line in islice(lines, _HEAD_ROWS):
            limits.check(sheet.name, columns=len(line[1]))
            head.append(line)
            if (cells := cells + len(line[1])) > _HEAD_CELLS and len(head) > 1:
                break
        rows = [row for _, row in head]
        self._body = find_body(rows)
        header, start = find_header(rows, self._body, stacked=market)
        self._header_label, self.header = head[header] if head else ("", [])
        self.above, self.under = rows[:header], rows[header + 1 : start]
        """The rows above the header, and those between it and the data."""
        self.below: list[str] = []
        """Known once the last block has been read."""
        body, data = self._body, rows[start:]
        self.has_values = body is not None and any(map(body.holds, data))
        """Whether there are numbers or dates under a header, as there are not on a cover sheet."""
        self._lines = chain(head[start:], lines)
        self._named = max(
            (at + 1 for at, cell in enumerate(self.header) if cell.strip()), default=0
        )
        if titles := len(self.above) + len(self.under):
            sheet.notes.append(f"header on {self._header_label}, with {_count(titles)} of titles")

    def read(self, cells: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The labels of the rows, and about this many cells. There is at least one block."""
        self._refuse_no_header()
        width, total = len(self.header), 0
        size, lines = max(cells // width, 1), self._data_lines()
        waiting = list(islice(lines, size + _TAIL_ROWS))
        while True:
            if following := list(islice(lines, size)):
                block, waiting = waiting[:size], waiting[size:] + following
            else:
                block = self._without_notes(waiting)
            total += len(block)
            self._limits.check(self.sheet.name, rows=total, columns=width)
            last = None if following or self.below or not block else block[-1]
            rows = [line[1] if len(line[1]) == width else self._fit(line, last) for line in block]
            if last and self.sheet.unfinished:
                self._check_ending(last[0], [row[-1] for row in rows[-_TAIL_ROWS:]])
            labels = np.array([label for label, _ in block], object)
            yield labels, np.array(rows, object).reshape(-1, width)
            if not following:
                return

    def _filled_lines(self) -> Iterator[Line]:
        """Parquet stores a repeated text once, so only here is its full size known."""
        size = 0
        for line in self.sheet.lines:
            if (size := size + len(text := "".join(line[1]))) > self._limits.bytes:
                self._limits.check(f"{self.sheet.name}, unpacked,", bytes=size)
            if text.strip():
                yield line

    def _refuse_no_header(self) -> None:
        body, header = self._body, self.header
        if not header:
            raise InputError(f"{self.sheet.name} is empty. Give a header and at least one row.")
        if body and body.holds(header) and body.resembles(header) and not body.has_words(header):
            key = header[body.key].strip() if body.key < len(header) else ""
            if body.keyed and cell_kind(key) in (CellKind.DATE, CellKind.TENOR):
                raise InputError(
                    f"{self.sheet.name} starts with data ({key!r} on {self._header_label}). Put a "
                    "header above it that names the columns."
                )

    def _data_lines(self) -> Iterator[Line]:
        """Joining files repeats their header."""
        repeats = comments = 0
        is_data = self._body is not None and self._body.holds(self.header)
        for line in self._lines:
            if line[1] == self.header and not is_data:
                repeats += 1
            elif is_comment(line[1]):
                comments += 1
            else:
                yield line
        for count, what in ((repeats, "that repeat the header"), (comments, "of comments")):
            if count:
                self.sheet.notes.append(f"skipped {_count(count)} {what}")

    def _without_notes(self, lines: list[Line]) -> list[Line]:
        first = find_notes([row for _, row in lines], self._body, summaries=self._market)
        if notes := lines[first:]:
            self.below = [", ".join(filter(None, map(str.strip, row))) for _, row in notes]
            self.sheet.notes.append(
                f"skipped {_count(len(notes))} under the data, from {notes[0][0]} "
                f"({self.below[0][:40]!r})"
            )
        return lines[:first]

    def _fit(self, line: Line, last: Line | None) -> list[str]:
        """A row may differ from the header only by empty cells, or be a holiday's date alone."""
        (label, row), width = line, len(self.header)
        holiday = len(row) == 1 and line is not last and cell_kind(row[0]) is CellKind.DATE
        if (len(row) >= self._named or holiday) and not "".join(row[width:]).strip():
            return row[:width] + [""] * (width - len(row))
        remedy = "Correct the row, and give an empty cell for each missing value."
        if len(row) > width and self.sheet.delimiter == ",":
            remedy = "Correct the row; a number or a name with a comma needs quotation marks."
        elif len(row) < width and line is last:
            remedy = "The file may have been cut short: fetch it again, or correct the row."
        raise InputError(
            f"{self.sheet.name}, {label} has {len(row)} cells, but the header on "
            f"{self._header_label} has {width}. {remedy}"
        )

    def _check_ending(self, label: str, column: list[str]) -> None:
        """A file that was cut within its last cell shows it only by that cell's length."""
        *before, last = (cell.strip() for cell in column)
        before = [
            cell for cell in before if cell_kind(cell) not in (CellKind.BLANK, CellKind.MISSING)
        ]
        if not before or cell_kind(last) is CellKind.TEXT or last.isalpha() or last == ".":
            return
        decimals = [match[1] if (match := _DECIMALS.fullmatch(cell)) else "" for cell in before]
        own = len(match[1]) if (match := _DECIMALS.fullmatch(last)) else 0
        lengths = set(map(len, decimals))
        padded = len(before) > 4 and len(lengths) == 1 and any(d.endswith("0") for d in decimals)
        if padded and cell_kind(last) is CellKind.NUMBER and own < min(lengths):
            raise InputError(
                f"{self.sheet.name}, {label} ends in {last!r}, with fewer decimals than the rows "
                "above, so the file may have been cut short. Fetch it again, or end the line with "
                "a line break if it is right."
            )
        if len(last) < min(map(len, before[-5:])) and column[-2].strip():
            self.sheet.notes.append(f"{label}, which has no line ending, taken as complete")


def _count(lines: int) -> str:
    return f"{lines:,} row{'s' * (lines != 1)}"
