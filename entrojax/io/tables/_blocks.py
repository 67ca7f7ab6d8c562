"""A sheet's header, and then its rows of data in rectangular blocks, without any footnotes."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from entrojax._errors import InputError, counted
from entrojax.io.tables._kinds import MONTHS, VALUES, CellKind, cell_kind
from entrojax.io.tables._marks import in_ascii
from entrojax.io.tables._outline import Body, Row, find_body, find_header, has_values, kinds_of
from entrojax.io.tables._sheet import Limits, Line, Sheet

_HEAD_ROWS, _HEAD_CELLS = 300, 300_000  # The header must be within them.
_TAIL_ROWS = 100  # And a note within these.
_DECIMALS = re.compile(r"[^.,]*\d[.,](\d+)\s*")
_OPENING = re.compile(
    r"©|\(c\)|(?:(?:data )?(?:sources?|as of)|notes?|footnotes?|quelle|legend"
    r"|disclaimer|copyright|all rights|generated|downloaded|exported|retrieved|created|prepared"
    r"|printed|(?:last )?updated|end of|page \d+)\b"
)
_SIGN = re.compile(r"[*†]|```|#\w*\s|//")
_LABEL = re.compile(r"[^\W\d][^:=]{0,40}(?::|\s=\s)")
_SUMMARY = re.compile(
    r"(?:grand )?totals?|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|std ?(?:dev)?"
)
_WORDS = re.compile(r"[^\W\d_]{2,}")
_SENTENCE = 4  # Words; fewer may be an instrument's name.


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
        if titles := len(self.above) + len(self.under):
            sheet.notes.append(
                f"header on {self._header_label}, with {counted(titles, 'row')} of titles"
            )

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
                self.sheet.notes.append(f"skipped {counted(count, 'row')} {what}")

    def _without_notes(self, lines: list[Line]) -> list[Line]:
        first = find_notes([row for _, row in lines], self._body, summaries=self._market)
        if notes := lines[first:]:
            self.below = [", ".join(filter(None, map(str.strip, row))) for _, row in notes]
            self.sheet.notes.append(
                f"skipped {counted(len(notes), 'row')} under the data, from {notes[0][0]} "
                f"({self.below[0][:40]!r})"
            )
        return lines[:first]

    def _fit(self, line: Line, last: Line | None) -> list[str]:
        """A row may differ from the header only by empty cells, or be a holiday's date alone."""
        row = line[1]
        if len(row) == 1 and line is not last and cell_kind(row[0]) is CellKind.DATE:
            return row + [""] * (len(self.header) - 1)
        return fitted(self.sheet, (self._header_label, self.header), line, line is last)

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


def fitted(sheet: Sheet, header: Line, line: Line, last: bool) -> Row:
    """As wide as the header, from which it may differ only by empty cells."""
    (label, row), width = line, len(header[1])
    if not "".join(header[1][len(row) :] + row[width:]).strip():
        return row[:width] + [""] * (width - len(row))
    remedy = "Correct the row, and give an empty cell for each missing value."
    if len(row) > width and sheet.delimiter == ",":
        remedy = "Correct the row; a number or a name with a comma needs quotation marks."
    elif len(row) < width and last:
        remedy = "The file may have been cut short: fetch it again, or correct the row."
    raise InputError(
        f"{sheet.name}, {label} has {len(row)} cells, but the header on {header[0]} has {width}. "
        f"{remedy}"
    )


def opens_a_note(cell: str) -> bool:
    """As "Source: desk" and "* indicative" do."""
    text = in_ascii(cell).lower()
    return " " in text and any(start.match(text) for start in (_OPENING, _SIGN, _LABEL))


def is_comment(row: Row) -> bool:
    """Or a rule drawn across the table."""
    return row[0].startswith(("# ", "----", "====")) and not "".join(row[1:]).strip(" -=")


def find_notes(rows: Sequence[Row], body: Body | None, *, summaries: bool) -> int:
    """Where the notes begin among the last rows, or else how many rows there are."""
    first = len(rows)
    if body is None:
        return first
    for at in reversed(range(len(rows))):
        if (summaries and _is_summary(rows[at], body)) or _is_note(rows[at], body):
            first = at
        elif has_values(rows[at]) or not body.keyed or body.holds(rows[at]):
            break
    return first


def _is_summary(row: Row, body: Body) -> bool:
    """The word stands for a key. In a column of names, "average" may be an instrument."""
    kinds = kinds_of(row)
    first = min(kinds)
    keyless = first == body.key or (body.dated and body.key not in kinds)
    return keyless and bool(_SUMMARY.fullmatch(in_ascii(row[first]).lower().rstrip(":.")))


def _is_note(row: Row, body: Body) -> bool:
    kinds = kinds_of(row)
    (start, kind), *rest = kinds.items()
    first = in_ascii(row[start]).lower()
    if kind is CellKind.MISSING:  # A legend: "ND,No data".
        return body.keyed and len(rest) == 1 and len(_WORDS.findall(row[rest[0][0]])) > 1
    if kind is not CellKind.TEXT or re.match(r"\W*\d+[-/.]\d", first):
        return False
    words = len(_WORDS.findall(first))
    # A name may be any word, and so may open as a note does.
    opens = bool(_OPENING.match(first)) and (body.keyed or ":" in first or len(first.split()) > 2)
    if not (values := {at: kind for at, kind in rest if kind is not CellKind.TEXT}):
        return opens or _is_prose(row, body, first)

    # A comma in a note makes a cell of a year, a count or a date: "Retrieved 5 January, 2024".
    for at, kind in values.items():
        whole = in_ascii(row[at]).removesuffix(".").isdigit()
        if not (whole or (kind is CellKind.DATE and body.kinds.get(at) is not kind)):
            return False
    if opens:
        return len(values) < 3 or not body.spanned_by(row)
    in_place = any(body.kinds.get(at) in VALUES for at in values)
    sentence = words >= _SENTENCE or first.endswith(":")
    return len(values) == 1 and sentence and (body.keyed or not in_place)


def _is_prose(row: Row, body: Body, first: str) -> bool:
    """Of a row with only text. The better its key is known, the less it takes."""
    cells = [_WORDS.findall(cell) for cell in row]
    words, longest = [word.lower() for cell in cells for word in cell], max(map(len, cells))
    if _SIGN.match(first) or _LABEL.match(first) or longest >= _SENTENCE:
        return True
    if not body.keyed:
        return len(body.kinds) > 2 and longest > 1
    if any(word in MONTHS for word in words) and len(words) < 3:  # It may be a date, cut short.
        return False
    if first[0].isdigit():
        return len(words) > 1
    if body.kinds[body.key] is not CellKind.NUMBER:
        return bool(words)
    return longest > 1 or (len(body.kinds) > 1 and len(words) == 1 and len(words[0]) > 4)
