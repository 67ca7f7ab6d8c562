"""Swaps and basis swaps of one netting set: a row a trade, with what it pays and receives."""

import re
from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError
from entrojax.io.markets._titles import counted
from entrojax.io.tables._amounts import AmountReader, refuse_cells
from entrojax.io.tables._cells import parse_decimal, parse_tenor, parse_years
from entrojax.io.tables._dates import is_date, read_dates
from entrojax.io.tables._table import Table, parse_cell

_NEEDED = ("notional", "maturity", "pay", "receive")
_OPTIONAL = ("id", "start", "fixed_period", "pay_fixing", "receive_fixing")
_FLOATING = re.compile(r"(?:[a-z]+ ?)?(\d+ ?m)(?: ?[a-z]*bor)? ?(?:([+-]) ?(.+))?")


class Side(NamedTuple):
    libor: float | None
    """Its period in years, or None for a fixed rate."""
    rate: float | None
    """The fixed rate or the spread, or None for whichever makes the trade worth nothing."""
    fixing: float | None = None


class Trade(NamedTuple):
    name: str
    notional: float
    start: float
    maturity: float
    pay: Side
    receive: Side
    fixed_period: float | None
    place: str


def read_trades(table: Table, today: np.datetime64 | None) -> list[Trade]:
    """Times are years from today."""
    table.require_columns(_NEEDED, _OPTIONAL)
    at = {name: table.column(name) for name in (*_NEEDED, *_OPTIONAL)}
    at = {name: column for name, column in at.items() if column is not None}
    notionals = AmountReader().read(table, [at["notional"]])
    fault = "is not a positive notional. For the other side of a trade, swap pay and receive."
    refuse_cells(table, [at["notional"]], ~(notionals > 0), fault)
    ends = _years(table, at["maturity"], today)
    fault = "is not a time to come. Correct it, or remove the trade."
    refuse_cells(table, [at["maturity"]], ~(ends[:, None] > 0), fault)
    starts = np.nan_to_num(_years(table, at["start"], today)) if "start" in at else 0 * ends

    def cell(row: int, name: str) -> str:
        return table.cells[row, at[name]] if name in at else ""

    def side(row: int, name: str) -> Side:
        found, title = parse_cell(table, row, at[name], _parse_side), f"{name}_fixing"
        fixing = parse_cell(table, row, at[title], parse_decimal) if cell(row, title) else None
        return found._replace(fixing=fixing)

    trades = []
    for row, terms in enumerate(np.stack([notionals[:, 0], starts, ends], axis=1).tolist()):
        pay, receive, period = side(row, "pay"), side(row, "receive"), None
        if pay.rate is None and receive.rate is None:
            raise InputError(
                f"{table.place(row)}: only one side can be par. Give the other's rate."
            )
        if cell(row, "fixed_period"):
            period = parse_cell(table, row, at["fixed_period"], parse_tenor)
        name = cell(row, "id") or str(row + 1)
        trades.append(
            Trade(name, terms[0], terms[1], terms[2], pay, receive, period, table.place(row))
        )
    table.note(counted(len(trades), "trade"))
    return trades


def _parse_side(text: str) -> Side:
    libor, sign = None, "+"
    if match := _FLOATING.fullmatch(text := text.lower().replace("−", "-")):
        libor, sign, text = parse_tenor(match[1]), match[2] or "+", match[3] or "0"
    if text == "par":
        return Side(libor, None)
    if not re.match(r"[+-]?[\d.,]+ ?(?:%|bps?|e-?\d+)?$", text):
        raise ValueError("is not a leg; write it like 2.5%, par, 6M, 3M+15bp or 3M+par")
    # A bare spread such as 0.15 is far more likely a percentage than a decimal.
    rate = parse_decimal(text, largest_bare=0.02) if libor else parse_decimal(text)
    return Side(libor, -rate if sign == "-" else rate)


def _years(table: Table, column: int, today: np.datetime64 | None) -> np.ndarray:
    """NaN where blank. Dates count whole months first, so that a leg's periods stay whole."""
    texts = table.cells[:, column]
    years, dated = np.full(len(texts), np.nan), np.array([is_date(text) for text in texts], bool)
    for row in np.flatnonzero(~dated & (texts != "")).tolist():
        years[row] = parse_cell(table, row, column, _signed_years)
    if dated.any():
        if today is None:
            raise InputError(f"{table.place(int(dated.argmax()), column)} is a date. Give `date`.")
        years[dated] = _months(read_dates(table.take(dated), column)) - _months(np.array(today))
    return years


def _signed_years(text: str) -> float:
    return -parse_years(text[1:]) if text[:1] in ("-", "−") else parse_years(text)


def _months(dates: np.ndarray) -> np.ndarray:
    """In years, by 30/360, with the last day of any month as its 30th."""
    days = dates.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    is_last = (days + np.timedelta64(1, "D")).astype("datetime64[M]") > months
    day = np.where(is_last, 29, (days - months).astype(int))
    return (months.astype(int) + day / 30) / 12
