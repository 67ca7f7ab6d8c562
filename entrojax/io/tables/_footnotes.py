"""Rows among and under the data that are not data. One that may hold a value is never such."""

import re
from collections.abc import Sequence

from entrojax.io.tables._date_spellings import MONTHS
from entrojax.io.tables._kinds import VALUES, CellKind
from entrojax.io.tables._marks import in_ascii
from entrojax.io.tables._outline import Body, Row, has_values, kinds_of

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
