"""Swaps and basis swaps of one netting set: a row a trade, with what it pays and receives."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError, counted
from entrojax.contracts._times import Day, When
from entrojax.io.markets._trade_columns import find_columns, term_of
from entrojax.io.markets._trade_rows import TradeRows
from entrojax.io.tables._amounts import refuse_cells
from entrojax.io.tables._cells import parse_decimal, parse_tenor
from entrojax.io.tables._table import Table

_NEEDED = ("notional", "maturity", "pay", "receive")
_OPTIONAL = ("id", "start", "fixed_period", "pay_fixing", "receive_fixing")
_TERMS = {name: name for name in (*_NEEDED, *_OPTIONAL)} | {"end": "maturity"}
_REMEDIES = {
    "side": "Say under pay and receive what you pay and receive",
    "size": "Give each trade one whole notional",
    "spread": "Write a spread in its leg, like 3M+15bp",
    "frequency": "Write a floating leg like 3M, give a fixed leg's period under fixed_period",
    "option": "Keep only swaps and basis swaps, with their rates under pay and receive",
    "convention": "Set `days_per_year` and `coupons_per_year` for all trades",
    "fixing": "Give it under pay_fixing or receive_fixing",
}
_OPTION = re.compile(r"\b(?:cap|floor|collar)s?\b|swaption|option|digital|accrual", re.IGNORECASE)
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
    rows = TradeRows.of(table, find_columns(table, _TERMS, _NEEDED, _REMEDIES))
    _refuse_options(rows.table)
    notionals, (starts, ends) = rows.amounts("notional"), rows.times("start", "maturity")
    trades = []
    for row, name in enumerate(rows.names):
        if len(notionals[row]) > 1:
            raise rows.error(row, "notional", "has steps. Give each step as a trade of its own.")
        if not notionals[row] or notionals[row][0] <= 0:
            fault = "is not a positive amount. For the other side of a trade, swap pay and receive."
            raise rows.error(row, "notional", fault)
        start = _years(rows, row, "start", starts[row], today)
        if (end := _years(rows, row, "maturity", ends[row], today)) <= 0:
            fault = "is not a time to come. Correct it, or remove the trade."
            raise rows.error(row, "maturity", fault)
        pay, receive, place = (
            _side(rows, row, "pay"),
            _side(rows, row, "receive"),
            rows.table.place(row),
        )
        if pay.rate is None and receive.rate is None:
            raise InputError(f"{place}: only one side can be par. Give the other's rate.")
        period = rows.parse(row, "fixed_period", parse_tenor)
        trades.append(Trade(name, notionals[row][0], start, end, pay, receive, period, place))
    table.note(counted(len(trades), "trade"))
    return trades


def _refuse_options(table: Table) -> None:
    """A column of types is not read, so it must not name what has no place in a netting set."""
    for column in (at for at, title in enumerate(table.header) if term_of(title) == "type"):
        options = np.array([bool(_OPTION.search(cell)) for cell in table.cells[:, column]])
        refuse_cells(table, [column], options, "is not a swap. Remove the trade.")


def _side(rows: TradeRows, row: int, term: str) -> Side:
    if (side := rows.parse(row, term, _parse_side)) is None:
        raise rows.error(row, term, "leg is missing. Write it like 2.5%, par, 6M or 3M+15bp.")
    return side._replace(fixing=rows.parse(row, f"{term}_fixing", parse_decimal))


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


def _years(rows: TradeRows, row: int, term: str, when: When | None, today: Day) -> float:
    """Zero where blank. Dates count whole months first, so that a leg's periods stay whole."""
    if not isinstance(when, datetime.date):
        return when or 0.0
    if today is None:
        raise rows.error(row, term, "is a date. Give `date`.")
    return float(
        years_by_months(np.array(when, "datetime64[D]")) - years_by_months(np.array(today))
    )


def years_by_months(dates: np.ndarray) -> np.ndarray:
    """Years since 1970, by 30/360, with the last day of any month as its 30th."""
    days = dates.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    is_last = (days + np.timedelta64(1, "D")).astype("datetime64[M]") > months
    day = np.where(is_last, 29, (days - months).astype(int))
    return (months.astype(int) + day / 30) / 12
