"""From the rows of a trade file to contracts."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import pandas as pd

from entrojax._errors import InputError, listing
from entrojax.contracts._caps import Strike
from entrojax.contracts._contract import Contract
from entrojax.contracts._indices import CMS, index_label
from entrojax.contracts._range_accrual import RangeAccrual
from entrojax.contracts._schedule import Schedule
from entrojax.contracts._times import SAME_TIME, When, tenor_label, when_label
from entrojax.contracts._trades import Cap, DigitalCap, DigitalFloor, Floor, Swap, Swaption
from entrojax.io.conventions._convention import Convention
from entrojax.io.markets._book import BookRow
from entrojax.products.shared.book._fixings import FixingTable

_CAPS = {"cap": Cap, "floor": Floor, "digital_cap": DigitalCap, "digital_floor": DigitalFloor}


class Trades(NamedTuple):
    contracts: list[Contract]
    places: list[str]
    """For messages."""
    relative: list[bool]
    """Whether each strike is, so far, only its offset from the money."""
    table: pd.DataFrame
    """What describes each, from its `id` on."""
    rows: Sequence[BookRow] = ()
    past: FixingTable | None = None
    """What they were made from, if that was a table."""


def given_trades(names: Sequence[str], contracts: list[Contract]) -> Trades:
    table = pd.DataFrame({"id": names, "type": [each._label for each in contracts]})
    return Trades(contracts, [f"`trades`, {name!r}" for name in names], [False] * len(names), table)


def trades_of(
    rows: Sequence[BookRow], convention: Convention | None, past: FixingTable, notes: list[str]
) -> Trades:
    schedules, contracts = cache(partial(date_terms, convention, past.today)), []
    for row in rows:
        try:
            dates = schedules(row.period, row.fixed_period)
            contracts.append(contract_of(in_years(row, past), dates, past, past))
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None
    pairs = list(zip(rows, contracts, strict=True))
    cases = {
        "{} has no payout, so it pays at 100% a year: its notional times each accrual.": [
            row.payout is None and not isinstance(each, Cap | Floor | Swap | Swaption)
            for row, each in pairs
        ],
        "{} is taken not to have been exercised on the dates that are past.": [
            bool(row.exercise and each._flows) and _has_begun(row, past) for row, each in pairs
        ],
    }
    for words, which in cases.items():
        if any(which):
            notes.append(
                words.format(listing([x.name for x, on in zip(rows, which, strict=True) if on]))
            )
    table = pd.DataFrame(
        {
            "id": row.name,
            "type": row.kind,
            "index": index_label(row.index) if row.index else None,
            "notional": row.notionals[0],
            "start": None if row.start is None else when_label(row.start),
            "end": when_label(row.end),
        }
        for row in rows
    )
    relative = [bool(row.strike and row.strike.relative) for row in rows]
    return Trades(contracts, [row.place for row in rows], relative, table, rows, past)


def in_years(row: BookRow, past: FixingTable) -> BookRow:
    """With no convention, dates become years that count by months."""
    days = {"start": row.start, "end": row.end} if past.dates is None else {}
    years = {name: past.years_to(x) for name, x in days.items() if isinstance(x, datetime.date)}
    return row._replace(**years)  # pyright: ignore[reportArgumentType]


def contract_of(
    row: BookRow, dates: dict[str, Any], past: FixingTable, fixings: FixingTable
) -> Contract:
    """The row is `in_years` from the day of `past`. That of the `fixings` may be a later one."""
    strike = row.strike or Strike(0.0, relative=False)
    if strike.relative and _has_begun(row, past):
        raise InputError(
            f"It has begun, so {strike} is not its strike. Give the rate that was dealt."
        )
    start, payer = row.start, row.kind.startswith("payer")
    terms = dates | {"end": row.end, "end_notional": row.end_notional}
    terms["notional"] = row.notionals if row.notionals[1:] else row.notionals[0]
    if row.kind.endswith("swaption"):
        assert start is not None
        return Swaption(
            expiry=start, strike=strike.offset, payer=payer, exercise=row.exercise, **terms
        )
    if start is None and _is_past(row.end, past):
        start = _a_period_before(terms["end"])
    index = CMS(row.index[0], less=row.index[1] if row.index[1:] else None) if row.index else None
    terms |= {"index": index, "fixing": fixings}
    terms |= {} if start is None else {"start": start}
    terms |= {} if row.payout is None else {"payout": row.payout}
    if row.kind == "range_accrual":
        return RangeAccrual(lower=row.lower, upper=row.upper, **terms)
    if row.kind in _CAPS:
        return _CAPS[row.kind](strike=strike.offset, **terms)
    return Swap(strike=strike.offset, payer=payer, **terms)


def _a_period_before(end: When) -> When:
    """For a trade that has ended, whose start no longer matters."""
    return end - datetime.timedelta(91) if isinstance(end, datetime.date) else end - 0.25


def _is_past(when: When, past: FixingTable) -> bool:
    return (past.years_to(when) if isinstance(when, datetime.date) else when) < SAME_TIME


def _has_begun(row: BookRow, past: FixingTable) -> bool:
    start = row.start or 0.0
    return (past.years_to(start) if isinstance(start, datetime.date) else start) < -SAME_TIME


def date_terms(
    convention: Convention | None,
    today: datetime.date | None,
    period: float | None,
    fixed_period: float | None,
) -> dict[str, float | Schedule]:
    """As keywords of a contract."""
    given = {"period": period, "fixed_period": fixed_period}
    periods = {name: years for name, years in given.items() if years is not None}
    if convention is None or today is None:
        return {**periods}
    own = replace(convention, **{name: tenor_label(years) for name, years in periods.items()})
    if not convention.overnight and period and tenor_label(period) != convention.period:
        raise InputError(
            f"Its period is {own.period}, but the curve projects {convention.name}. Price it "
            "apart, with the curve and the `convention` of its own rate."
        )
    return {"schedule": own.schedule(today)}
