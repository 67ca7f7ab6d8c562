"""Which rows are titles, which is the header, and where the data begin.

The first column of values is the key: it holds dates, tenors or strikes on the rows of data, and
a word in the header. Any doubtful row is left among the data, where a parser will name it.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from entrojax.io.tables._kinds import VALUES, CellKind, cell_kind
from entrojax.io.tables._marks import in_ascii, split_unit, unit_alone

Row = list[str]

_MOST_CELLS = 100  # Of a row, that are looked at.
_MOST_SETTINGS = 2
_KEY_TITLE = re.compile(
    r"(?:\w+[ _])?(?:dates?|datum|period|tenors?|maturit(?:y|ies)|expir(?:y|ies|ation)|strikes?)"
    r"(?: ?[/\\].*)?|time|day|term|years?|months?|name|instrument|scenario|label"
)


def kinds_of(row: Row) -> dict[int, CellKind]:
    """Of the first cells that are filled, by column."""
    filled = ((column, cell) for column, cell in enumerate(row) if cell and not cell.isspace())
    return {column: cell_kind(cell) for column, cell in islice(filled, _MOST_CELLS)}


def has_values(row: Row) -> bool:
    return any(kind in VALUES for kind in kinds_of(row).values())


def _names_a_key(row: Row) -> bool:
    words = (row[at] for at, kind in kinds_of(row).items() if kind is CellKind.TEXT)
    titles = (split_unit(in_ascii(word))[0] for word in words)
    return any(_KEY_TITLE.fullmatch(title.lower().strip("#: ")) for title in titles)


class Body(NamedTuple):
    """What the rows of data look like."""

    key: int
    kinds: dict[int, CellKind]
    """The usual kind of each column that is ever filled."""

    @property
    def dated(self) -> bool:
        return self.kinds[self.key] is CellKind.DATE

    @property
    def keyed(self) -> bool:
        """Whether rows begin with the key, and not with a name."""
        return self.key == min(self.kinds)

    def holds(self, row: Row) -> bool:
        kinds = kinds_of(row)
        key = kinds.get(self.key, CellKind.BLANK)
        if _names_a_key([row[at] for at in kinds if self.kinds.get(at) in VALUES]):
            return False
        if key in VALUES:
            return key is CellKind.NUMBER or (key is CellKind.DATE) == self.dated
        if key is CellKind.TEXT or self.has_words(row):
            return False
        return key is CellKind.MISSING or (not self.keyed and has_values(row))

    def has_words(self, row: Row) -> bool:
        """Where values belong."""
        kinds = kinds_of(row).items()
        return any(kind is CellKind.TEXT and self.kinds.get(at) in VALUES for at, kind in kinds)

    def resembles(self, row: Row) -> bool:
        """Whether half its cells are values of the usual kind, whatever its key."""
        kinds = {at: kind for at, kind in kinds_of(row).items() if self.kinds.get(at) in VALUES}
        alike = sum(kind in (self.kinds[at], CellKind.MISSING) for at, kind in kinds.items())
        return 0 < len(kinds) <= 2 * alike

    def titled(self, row: Row) -> int:
        """How many of the columns it could name."""
        return sum(at < len(row) and bool(row[at].strip()) for at in self.kinds)

    def spanned_by(self, row: Row) -> bool:
        """Whether it is wide enough for a header, and is not a title alone in the first column."""
        titled = self.titled(row)
        alone = titled == 1 and len(self.kinds) > 1 and min(self.kinds) in kinds_of(row)
        return 2 * titled >= len(self.kinds) and not alone

    def named_by(self, row: Row) -> bool:
        """Whether it has a title of its own for every column, but perhaps the first."""
        titles = [row[at].strip() if at < len(row) else "" for at in sorted(self.kinds)]
        return all(titles[1:]) and len(set(titles)) == len(titles)


def find_body(rows: Sequence[Row]) -> Body | None:
    """From the rows that agree on where their first value is. None if there are no values."""
    groups: dict[tuple[int, bool], list[dict[int, CellKind]]] = defaultdict(list)
    for kinds in map(kinds_of, reversed(rows)):  # In a tie, data come after titles.
        if (key := next((at for at, kind in kinds.items() if kind in VALUES), None)) is not None:
            groups[key, kinds[key] is CellKind.DATE].append(kinds)
    if not groups:
        return None

    def weight(place: tuple[int, bool]) -> tuple[int, bool]:
        group = groups[place]
        values = sum(kind is not CellKind.TEXT for kinds in group for kind in kinds.values())
        return values + len(group), place[1]

    key, dated = max(groups, key=weight)
    counts: dict[int, Counter[CellKind]] = defaultdict(Counter)
    for kinds in groups[key, dated]:
        for column, kind in kinds.items():
            counts[column][CellKind.NUMBER if kind is CellKind.MISSING else kind] += 1
    return Body(key, {column: count.most_common(1)[0][0] for column, count in counts.items()})


def find_header(rows: Sequence[Row], body: Body | None, *, stacked: bool) -> tuple[int, int]:
    """The header, and the first row of data. Only if `stacked` may a full row lie between them."""
    if body is None:
        widths = [len(kinds_of(row)) for row in rows]
        header = widths.index(max(widths)) if rows else 0
        return header, header + 1
    header = None
    for at, row in enumerate(rows):
        if not body.holds(row):
            header = at if body.spanned_by(row) else header
        elif (len(kinds_of(row)) > 1 or len(body.kinds) == 1) and not body.has_words(row):
            if header is not None:
                found = _step_back(rows, body, header, at, stacked)
                if (
                    not stacked
                    or _names_a_key(rows[found[0]])
                    or not _header_follows(rows, body, at)
                ):
                    return found
                continue
            if body.keyed and body.spanned_by(row):
                break
    # The header itself looks like data, as when its titles are all numbers.
    most = max(len(body.kinds) - 1, min(len(body.kinds), 2))
    header = next((at for at, row in enumerate(rows) if body.titled(row) >= most), 0)
    if (first := next((at for at in range(header) if body.holds(rows[at])), None)) is not None:
        header = max(first - 1, 0)  # No row that may be data is taken for a title.
    return header, header + 1


def _header_follows(rows: Sequence[Row], body: Body, start: int) -> bool:
    """Then the row or two of values before it are settings, like "Shift,3%", and not data."""
    values = 0
    for row, following in pairwise(rows[start:]):
        if body.holds(row):
            values += 1
        elif _names_a_key(row) and body.named_by(row) and body.holds(following):
            return True
        if values > _MOST_SETTINGS:
            break
    return False


def _step_back(
    rows: Sequence[Row], body: Body, header: int, start: int, stacked: bool
) -> tuple[int, int]:
    """The last full row before sound data may be faulty data, or units under the real header."""
    between = range(header + 1, start)
    start = next((at for at in between if not stacked or not _is_label(rows[at])), start)
    while not _names_a_key(row := rows[header]):
        before = next((at for at in range(header)[::-1] if body.spanned_by(rows[at])), None)
        if before is None:
            break
        above, words = rows[before], not has_values(row)
        full, keys = body.named_by(above), _names_a_key(above)
        alike = body.resembles(above) and body.titled(above) >= body.titled(row)
        strict = (keys or not stacked) and before == header - 1
        if stacked and words and body.keyed and before == header - 1:
            if not (any(map(unit_alone, row)) or (full and (keys or not body.named_by(row)))):
                break
        elif (body.resembles(row) and (full or alike)) or (full and words and strict):
            start = before + 1
        else:
            break
        header = before
    return header, start


def _is_label(row: Row) -> bool:
    kinds = kinds_of(row)
    return set(kinds.values()) == {CellKind.TEXT} and not any(
        re.search(r"\d", row[at]) for at in kinds
    )
