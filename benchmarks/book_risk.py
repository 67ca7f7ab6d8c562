"""A range beside a solve; and the ranges, Greeks and explain of 200 trades. All is simulated."""

import datetime
from collections.abc import Callable, Iterator
from functools import partial

import book_trades
import pandas as pd
from fresh import call_afresh, peak_gigabytes
from tables import Row, Table
from timing import compare, once

import entrojax as ej
from entrojax.contracts import Cap


def measure(scenarios: int) -> Iterator[Table]:
    yield Table("ranges", "One claim's low and high price", _beside_a_solve(scenarios))
    rows = {name: call_afresh(_whole, name, scenarios) for name in ("ranges", "Greeks", "explain")}
    yield Table("book_risk", f"200 trades to ten years, {scenarios:,} scenarios", rows)


def _beside_a_solve(scenarios: int) -> dict[str, Row]:
    """On the book's own problem, for a cap out of the money."""
    trades, market, rows = book_trades.trades(10)[:1], book_trades.market(10), {}
    for size in (scenarios // 5, scenarios):
        measure = ej.price_book(trades, **market, scenarios=size).measure
        problem, claim = measure.fit._problem, measure.payoffs(Cap(end=5, strike=0.055))
        solve = partial(ej.calibrate, problem.payoffs, ej.Quotes(*problem.quotes), problem.prior)
        calls = {x: partial(measure.fit.price_range, claim, x) for x in (0.001, 0.01, 0.1)}
        found = compare({"solve": solve} | calls, rounds=2, repeats=2)
        rows["{:,} × {}".format(*problem.payoffs.shape)] = {"solve, s": found["solve"].seconds} | {
            f"solves at {excess}": found[excess].seconds / found["solve"].seconds
            for excess in calls
        }
    return rows


def _whole(name: str, scenarios: int) -> Row:
    trades, market = book_trades.trades(10), book_trades.market(10) | {"scenarios": scenarios}
    value = partial(ej.price_book, trades, **market)
    call: Callable[[], object] = {
        "ranges": partial(value, model_risk=True),
        "Greeks": partial(value, greeks=True),
        "explain": partial(ej.explain_book, trades, **market | _next_day(market)),
    }[name]
    first, peak = once(call).seconds, peak_gigabytes()
    seconds, valuation = once(call).seconds, min(once(value).seconds for _ in range(2))
    return {"s": seconds, "valuations": seconds / valuation, "first s": first, "peak GB": peak}


def _next_day(market: dict) -> dict:
    """Rates rise by up to 8 bp, and volatilities by 2%."""
    today, history = book_trades.TODAY, market["history"]
    tomorrow = today + datetime.timedelta(1)
    rates = book_trades.par_rates() + 8e-4 / (1 + pd.Series(book_trades.TENORS) / 10)
    quotes = [
        own.assign(normal_vol=[f"{1.02 * float(x[:-2])}bp" for x in own["normal_vol"]])
        for own in market["quotes"]
    ]
    return {
        "since": today,
        "date": tomorrow,
        "history": pd.concat([history, history[-1:].shift(freq="B") + 0.05]),
        "since_curve": market["curve"],
        "curve": market["curve"].assign(par_rate=[f"{100 * x}%" for x in rates]),
        "since_quotes": market["quotes"],
        "quotes": quotes,
        "fixings": pd.concat(
            [market["fixings"], pd.DataFrame({"date": [pd.Timestamp(today)], "rate": "4.3%"})]
        ),
    }
