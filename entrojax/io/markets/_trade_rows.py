"""What all trade files share: their rows, ids, amounts and times."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import T
from entrojax.contracts._times import When
from entrojax.io.markets._titles import few
from entrojax.io.markets._trade_columns import (
    CURRENCY,
    SCALES,
    Columns,
    term_of,
    title_scale,
)
from entrojax.io.tables._amounts import AmountReader, parse_amount
from entrojax.io.tables._cells import parse_years
from entrojax.io.tables._dates import is_day, read_maturities
from entrojax.io.tables._marks import LONGEST_VALUE, in_ascii, with_point
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._records import TOTAL, read_records
from entrojax.io.tables._sources import Source
from entrojax.io.tables._table import Table, fault_of, parse_cell

Cell = tuple[int, int]
"""A row and a column."""

_AMOUNT = re.compile(
    rf"(?P<sign>[+-]?) ?(?:{CURRENCY})? ?(?P<number>-?[\d.,][\d.,' ]*?(?:e[+-]?\d+)?-?) ?"
    rf"(?P<scale>{'|'.join(SCALES)})? ?(?:{CURRENCY})?"
)
_NOT_AN_AMOUNT = "is not an amount; write it like 10m, 1,000,000 or, in steps, 10m;8m;6m"
_CODES = {"$": "usd", "€": "eur", "£": "gbp", "¥": "jpy"}
_EARLIEST = datetime.date(1980, 1, 1)


def read_trade_table(source: Source, role: str, reading: Reading | None = None) -> Table:
    """As `read_table`, but ids stay as written, and no trade is taken for a title or a note."""

    def is_header(row: list[str]) -> bool:
        return len({term_of(title) for title in row} - {None}) > 2

    def is_term(title: str) -> bool:
        return term_of(title) not in (None, "id", "type")

    return read_records(source, role, reading or {}, is_header, is_term)


@dataclass(frozen=True)
class TradeRows:
    """A table without its totals. Its places name each trade's id."""

    table: Table
    columns: Columns
    names: list[str]

    @classmethod
    def of(cls, table: Table, columns: Columns) -> Self:
        table = _without_totals(table, columns)
        ids = table.cells[:, columns["id"][0]].tolist() if "id" in columns else []
        names = [name or str(row) for row, name in enumerate(ids or [""] * len(table.cells), 1)]
        _refuse_repeats(table, names)
        if ids and not all(ids):
            table.note("trades with no id named by their row number")
        labels = [f"{row} (trade {name!r})" for row, name in zip(table.rows, names, strict=True)]
        return cls(replace(table, rows=np.array(labels, object)), columns, names)

    def filled(self, row: int, term: str) -> int | None:
        """The column that gives a trade this term. Of `start` and `expiry`, either may."""
        cells = self.table.cells[row]
        first, *others = [at for at in self.columns.get(term, ()) if cells[at]] or [None]
        for other in others:
            if cells[other] != cells[first]:
                titles = " and ".join(repr(self.table.header[at or 0]) for at in (first, other))
                raise InputError(
                    f"{self.table.place(row)}: the columns {titles} both give its {term}, as "
                    f"{cells[first]!r} and {cells[other]!r}. Leave one of them blank."
                )
        return first

    def parse(self, row: int, term: str, parse: Callable[[str], T]) -> T | None:
        """None where blank."""
        column = self.filled(row, term)
        return None if column is None else parse_cell(self.table, row, column, parse)

    def error(self, row: int, term: str, fault: str) -> InputError:
        """`fault` follows the text of the cell, or "the <term>" if that is blank."""
        column = self.filled(row, term)
        what = f"the {term}" if column is None else repr(self.table.cells[row, column])
        return InputError(f"{self.table.place(row, column)}: {what} {fault}")

    def amounts(self, term: str) -> list[tuple[float, ...]]:
        """For each trade, the steps that ; or | set apart. There are none where it is blank."""
        self._refuse_two_currencies(term)
        plain: list[tuple[Cell, str, int, int]] = []
        written: list[tuple[Cell, str, int, int]] = []
        for cell in self._cells(term):
            text, scale = self.table.cells[cell], title_scale(self.table.header[cell[1]])
            # Tidying has respelled the plain numbers, so theirs may be another decimal mark.
            group = plain if with_point(text, ".") or with_point(text, ",") else written
            try:
                steps = re.split(r"[;|]", text.rstrip(";| "))
                group += [(cell, *_split_amount(step, scale)) for step in steps]
            except ValueError as error:
                raise InputError(f"{self.table.place(*cell)}: {fault_of(text, error)}.") from None
        found: list[tuple[float, ...]] = [()] * len(self.names)
        for group in filter(None, (plain, written)):
            cells, numbers, signs, powers = zip(*group, strict=True)
            stacked = _Stacked.of(self.table, cells, numbers)
            values = _read_numbers(stacked, powers)
            for (row, _), value, sign, power in zip(cells, values, signs, powers, strict=True):
                found[row] += (float(sign * Decimal(repr(value)).scaleb(power)),)
        return found

    def times(self, *terms: str) -> list[list[When | None]]:
        """By term and trade. The dates of all these terms settle each other's day and month."""
        found: dict[Cell, When | None] = {}
        dated: list[Cell] = []
        for cell in (cell for term in terms for cell in self._cells(term)):
            if is_day(text := self.table.cells[cell]):
                dated.append(cell)
            elif text.lower() != "spot":
                found[cell] = parse_cell(self.table, *cell, _parse_signed_years)
        if dated:
            stacked = _Stacked.of(self.table, dated, [self.table.cells[cell] for cell in dated])
            for cell, day in zip(
                dated, read_maturities(stacked, 0, series=False).tolist(), strict=True
            ):
                if day < _EARLIEST:
                    fault = f"reads as {day}, too early for a trade. Write it like 2055-06-17."
                    raise self.table.error(*cell, fault)
                found[cell] = day
        by_row = [{cell[0]: found.get(cell) for cell in self._cells(term)} for term in terms]
        return [[each.get(row) for row in range(len(self.names))] for each in by_row]

    def _refuse_two_currencies(self, term: str) -> None:
        seen: dict[str, str] = {}
        for row, column in self._cells(term):
            for sign in re.findall(CURRENCY, (text := self.table.cells[row, column]).lower()):
                seen.setdefault(_CODES.get(sign) or sign, text)
            if len(seen) > 1:
                first = next(iter(seen.values()))
                fault = f"is not in the currency of {first!r}. Give each currency its own file."
                raise self.error(row, term, fault)

    def _cells(self, term: str) -> list[Cell]:
        columns = (self.filled(row, term) for row in range(len(self.names)))
        return [(row, column) for row, column in enumerate(columns) if column is not None]


class _Stacked(Table):
    """Texts from any of a table's cells as one column, each still with its own place."""

    @classmethod
    def of(cls, table: Table, cells: Sequence[Cell], texts: Sequence[str]) -> Self:
        places = np.array([table.place(*cell) for cell in cells], object)
        column = np.array(texts, object)[:, None]
        return cls(**vars(replace(table, header=[""], cells=column, rows=places, units={})))

    def place(self, row: int, column: int | None = None) -> str:
        return self.rows[row]


def _without_totals(table: Table, columns: Columns) -> Table:
    """A row of totals has the word, and lacks most of what defines a trade."""
    defining = ("type", "end", "maturity", "strike", "payout", "pay", "receive")
    totals = np.zeros(len(table.cells), bool)
    for row, cells in enumerate(table.cells):
        if labels := [cell for cell in cells if TOTAL.search(cell)]:
            terms = [cells[at] for term in defining for at in columns.get(term, ())]
            filled = sum(bool(cell) and cell not in labels for cell in terms)
            # The word alone may stand beside a type or an average strike.
            totals[row] = filled <= any(TOTAL.fullmatch(cell.rstrip(":. ")) for cell in labels)
    if totals.all():
        raise InputError(f"{table.name} has totals but no trades. Give a row for each trade.")
    if totals.any():
        table.note(
            f"skipped the total{'s' * int(totals.sum() > 1)} on {few(table.rows[totals].tolist())}"
        )
    return table.take(~totals)


def _refuse_repeats(table: Table, names: list[str]) -> None:
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            raise InputError(
                f"{table.place(row)}: the id {name!r} is a duplicate of that on "
                f"{table.rows[first[name]]}. Give each trade its own id, or remove one."
            )


def parse_size(text: str) -> float:
    """One amount, like 10m or 250,000, with a decimal point."""
    number, sign, power = _split_amount(text, 0)
    return sign * parse_amount(number) * 10**power


def _split_amount(text: str, scale: int) -> tuple[str, int, int]:
    """Its number as written, its sign, and its power of ten, which is by default `scale`."""
    text = in_ascii(text).lower()
    bracketed = re.fullmatch(rf"(?:{CURRENCY})? ?\((.*)\)", text)
    text = bracketed[1].strip() if bracketed else text
    if len(text) > LONGEST_VALUE or not (parts := _AMOUNT.fullmatch(text)):
        raise ValueError(_NOT_AN_AMOUNT)
    number = parts["number"].strip("-")
    minuses = bool(bracketed) + (parts["sign"] == "-") + len(parts["number"]) - len(number)
    if minuses > 1 or not (with_point(number, ".") or with_point(number, ",")):
        raise ValueError(_NOT_AN_AMOUNT)
    return number, -1 if minuses else 1, SCALES.get(parts["scale"], scale)


def _read_numbers(stacked: Table, powers: Sequence[int]) -> list[float]:
    """Where nothing suggests decimal commas, 250,000 is thousands. 1,500m stays in doubt."""
    commas = [power for text, power in zip(stacked.cells[:, 0], powers, strict=True) if "," in text]
    reader = AmountReader()
    if (
        commas
        and not any(commas)
        and not stacked.decimal_comma
        and "decimal" not in stacked.reading
    ):
        stacked = replace(stacked, reading=Reading(**stacked.reading) | Reading(decimal="point"))
    values = reader.read(stacked, [0])[:, 0].tolist()
    if commas:
        stacked.note("commas between thousands" if reader.mark == "." else "decimal commas")
    return values


def _parse_signed_years(text: str) -> float:
    text = in_ascii(text)
    try:
        return -parse_years(text[1:]) if text[:1] == "-" else parse_years(text.removeprefix("+"))
    except ValueError:
        raise ValueError("is not a tenor or a date; write it like 5Y, -3M or 2030-06-17") from None
