"""A book of caps, swaps and swaptions: a row a trade."""

import datetime
import re
from typing import Literal, NamedTuple, get_args

from entrojax._errors import counted
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import When
from entrojax.io.markets._titles import compact
from entrojax.io.markets._trade_columns import find_columns
from entrojax.io.markets._trade_rows import TradeRows
from entrojax.io.tables._cells import parse_decimal, parse_index, parse_strike, parse_tenor
from entrojax.io.tables._marks import in_ascii
from entrojax.io.tables._table import Table

TradeType = Literal[
    "cap",
    "floor",
    "digital_cap",
    "digital_floor",
    "range_accrual",
    "payer_swap",
    "receiver_swap",
    "payer_swaption",
    "receiver_swaption",
]

_TYPES: dict[str, TradeType] = {compact(kind): kind for kind in get_args(TradeType)}
_SWAPTIONS = ("payer_swaption", "receiver_swaption")
_NEEDED = ("type", "notional", "end")
_OPTIONAL = (
    *("id", "start", "strike", "exercise", "index", "lower", "upper", "payout", "end_notional"),
    *("period", "fixed_period"),
)
_TERMS = {name: name for name in (*_NEEDED, *_OPTIONAL)} | {"expiry": "start"}
_ONLY_FOR = {
    "exercise": (_SWAPTIONS, "swaptions"),
    "index": (set(_TYPES.values()) - set(_SWAPTIONS), "trades other than swaptions"),
    "lower": (("range_accrual",), "range accruals"),
    "upper": (("range_accrual",), "range accruals"),
    "payout": (("digital_cap", "digital_floor", "range_accrual"), "digitals and range accruals"),
    "fixed_period": (("payer_swap", "receiver_swap", *_SWAPTIONS), "swaps and swaptions"),
}
_REMEDIES = {
    "side": "Give a short trade a negative notional, say payer or receiver in the type",
    "size": "Put the whole amount in notional, with steps like 10m;8m;6m if it amortises",
    "spread": "Take a spread over the index off the strike",
    "frequency": "Give tenors like 6M under period, fixed_period or exercise",
    "option": "Give each option its own row, with a type, a strike and any exercise",
    "convention": "Set `convention` for the whole book",
    "fixing": "Give past rates in `fixings`",
}
_WIDEST_OFFSET = 0.1


class BookRow(NamedTuple):
    """Rates are decimals, and tenors years. A term that the row leaves blank is None."""

    name: str
    kind: TradeType
    notionals: tuple[float, ...]
    """Negative if short. Several are the steps of an amortising schedule."""
    end_notional: float | None
    """Of a trade that amortises in a straight line."""
    start: When | None
    end: When
    strike: Strike | None
    """None for a range accrual."""
    exercise: float | None
    """The time between a Bermudan swaption's exercise dates."""
    index: tuple[float, ...]  # pyright: ignore[reportIncompatibleMethodOverride]
    """The tenor of a CMS rate, or those of a CMS spread; () is the floating rate."""
    lower: float | None
    upper: float | None
    payout: float | None
    """The rate a year that a digital or a range accrual pays."""
    period: float | None
    fixed_period: float | None
    place: str
    """For messages."""


def read_book(table: Table) -> list[BookRow]:
    """`table` is best from `read_trade_table`, which keeps ids as written."""
    rows = TradeRows.of(table, find_columns(table, _TERMS, _NEEDED, _REMEDIES))
    kinds: list[TradeType] = [_kind(rows, row) for row in range(len(rows.names))]
    notionals, finals = rows.amounts("notional"), rows.amounts("end_notional")
    starts, ends = rows.times("start", "end")
    book = []
    for row, kind in enumerate(kinds):
        _check_notionals(rows, row, notionals[row], finals[row])
        end = _checked_end(rows, row, kind, starts[row], ends[row])
        strike, payout = _strike_and_payout(rows, row, kind)
        lower, upper = _range(rows, row) if kind == "range_accrual" else (None, None)
        book.append(
            BookRow(
                name=rows.names[row],
                kind=kind,
                notionals=notionals[row],
                end_notional=finals[row][0] if finals[row] else None,
                start=starts[row],
                end=end,
                strike=strike,
                exercise=rows.parse(row, "exercise", _parse_exercise),
                index=rows.parse(row, "index", parse_index) or (),
                lower=lower,
                upper=upper,
                payout=payout,
                period=rows.parse(row, "period", parse_tenor),
                fixed_period=rows.parse(row, "fixed_period", parse_tenor),
                place=rows.table.place(row),
            )
        )
    table.note(counted(len(book), "trade"))
    return book


def _kind(rows: TradeRows, row: int) -> TradeType:
    text = rows.table.cells[row, rows.columns["type"][0]]
    # A sign may mean a short trade, so only what joins words is passed over.
    if (kind := _TYPES.get(re.sub(r"(?<=\w)[\s_-]+(?=\w)", "", in_ascii(text).lower()))) is None:
        fault = "is an unknown type" if text else "is missing"
        raise rows.error(row, "type", f"{fault}. Choose from {', '.join(_TYPES.values())}.")
    for term, (kinds, words) in _ONLY_FOR.items():
        if kind not in kinds and rows.filled(row, term) is not None:
            fault = (
                f"is only for {words}, and this is a {kind}. Leave it blank, or change the type."
            )
            raise rows.error(row, term, fault)
    return kind


def _check_notionals(
    rows: TradeRows, row: int, steps: tuple[float, ...], final: tuple[float, ...]
) -> None:
    if not any(steps):
        fault = "is zero" if steps else "is missing"
        raise rows.error(row, "notional", f"{fault}. Give an amount like 10m, or remove the trade.")
    if min(steps) < 0 < max(steps):
        fault = "changes sign. Give every step of a short trade a minus sign."
        raise rows.error(row, "notional", fault)
    if final and len(steps + final) > 2:
        fault = "cannot go with steps. Give steps in notional alone, or one amount in each column."
        raise rows.error(row, "end_notional", fault)
    if final and final[0] * steps[0] < 0:
        fault = "and the notional differ in sign. Give both a minus sign if the trade is short."
        raise rows.error(row, "end_notional", fault)


def _checked_end(
    rows: TradeRows, row: int, kind: TradeType, start: When | None, end: When | None
) -> When:
    if end is None:
        fault = "is not an end" if rows.filled(row, "end") is not None else "is missing"
        raise rows.error(row, "end", f"{fault}. Give a tenor like 5Y, or a date.")
    if start is None and kind in _SWAPTIONS:
        fault = "gives the swaption no expiry. Give a tenor like 1Y, or a date."
        raise rows.error(row, "start", fault)
    # A date and a tenor can be compared only once the pricing date is known.
    if isinstance(end, datetime.date):
        if isinstance(start, datetime.date) and end <= start:
            raise rows.error(row, "end", f"is not after the start, {start}. Correct one of them.")
    elif isinstance(start, float) and end <= start:
        fault = "is not after the start. Both count from today, so 5Y into 2Y ends at 7Y."
        raise rows.error(row, "end", fault)
    return end


def _strike_and_payout(
    rows: TradeRows, row: int, kind: TradeType
) -> tuple[Strike | None, float | None]:
    strike = rows.parse(row, "strike", _parse_strike)
    payout = rows.parse(row, "payout", parse_decimal)
    if kind != "range_accrual":
        if strike is None:
            raise rows.error(row, "strike", "is missing. Give one like 4% or atm, under 'strike'.")
        return strike, payout
    if strike is None:
        if payout is None:
            raise rows.error(row, "strike", "is missing. Give the coupon that accrues, like 5%.")
        return None, payout
    if strike.relative:
        raise rows.error(row, "strike", "is no coupon for a range accrual. Give a rate like 5%.")
    if payout is not None and abs(payout - strike.offset) > 1e-12:
        fault = "differs from the strike, and both are a range accrual's coupon. Leave one blank."
        raise rows.error(row, "payout", fault)
    return None, strike.offset


def _range(rows: TradeRows, row: int) -> tuple[float | None, float | None]:
    lower, upper = (rows.parse(row, term, parse_decimal) for term in ("lower", "upper"))
    if lower is None and upper is None:
        raise rows.error(row, "range", "is missing. Give a rate under 'lower', 'upper' or both.")
    if lower is not None and upper is not None and lower >= upper:
        raise rows.error(row, "upper", "is not above the lower bound. Correct one of them.")
    return lower, upper


def _parse_strike(text: str) -> Strike:
    strike = parse_strike(re.sub(r"(?i)^par\b", "atm", text))
    # Under a title in percent, atm+50 is still likely to mean basis points.
    if strike.relative and abs(strike.offset) > _WIDEST_OFFSET:
        raise ValueError("is over 10% from the money; give its unit, as in atm+50bp")
    return strike


def _parse_exercise(text: str) -> float:
    try:
        return parse_tenor(text)
    except ValueError:
        raise ValueError(
            "is not the time between exercise dates; write it like 1Y, or leave it blank for a "
            "European swaption"
        ) from None
