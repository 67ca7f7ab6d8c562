"""200 trades on one measure, beside QuantLib's Hull–White. All of it is simulated.

A valuation is a whole `price_book`: reading its tables, scaling, simulating, calibrating, exercise,
prices, errors and the free gain.
"""

from collections.abc import Iterator
from functools import partial

import book_trades
from fresh import call_afresh, peak_gigabytes
from quantlib_book import can_price, value_and_bump
from tables import Row, Table
from timing import compare, once

import entrojax as ej


def measure(scenarios: int) -> Iterator[Table]:
    rows = {
        f"to {years} years, on {times}": call_afresh(_whole, years, times == "tenors", scenarios)
        for years in (10, 30)
        for times in ("tenors", "real dates")
    }
    yield Table("book", f"A book of 200 trades, {scenarios:,} scenarios", rows)
    title = (
        "Calibration, prices, and the total's deltas and vegas, of the trades that QuantLib can do"
    )
    yield Table("book_quantlib", title, _beside_quantlib(scenarios))


def _whole(years: int, on_tenors: bool, scenarios: int) -> Row:
    trades, market = book_trades.trades(years), book_trades.market(years)
    if on_tenors:
        trades, market = book_trades.on_tenors(trades), market | {"convention": None}
    value = partial(ej.price_book, trades, **market, scenarios=scenarios)
    first, peak = once(value).seconds, peak_gigabytes()
    seconds = sorted(once(value).seconds for _ in range(3))[1]
    row: Row = {"s": seconds, "first s": first, "peak GB": peak}
    if years > 10:
        return row
    risky = compare({"total": partial(value, risk="total")}, rounds=1, repeats=2)["total"]
    return row | {
        "risk, in valuations": risky.seconds / seconds - 1,
        "risk's compiling s": risky.compiling,
        "with risk, peak GB": peak_gigabytes(),
    }


def _beside_quantlib(scenarios: int) -> dict[str, Row]:
    trades = book_trades.trades(10)
    trades, market = trades[can_price(trades)], book_trades.market(10)
    ours = partial(ej.price_book, trades, **market, risk="total", scenarios=scenarios)
    found = compare(
        {"entrojax": ours}, {"QuantLib": partial(value_and_bump, trades)}, rounds=1, repeats=1
    )
    totals = {"entrojax": found["entrojax"].result.total, "QuantLib": found["QuantLib"].result}
    return {
        name: {
            "trades": len(trades),
            "s": each.seconds,
            "speed-up": found["QuantLib"].seconds / each.seconds,
            "total, m": totals[name] / 1e6,
        }
        for name, each in found.items()
    }
