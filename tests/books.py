"""Small books on a made-up market, and the same dates and fixings in QuantLib."""

import io

import numpy as np
import pandas as pd
import QuantLib as ql
from quantlib_markets import RATES, TENORS

import entrojax as ej

TODAY = "2025-03-10"
DAYS = pd.bdate_range("2023-01-01", "2025-03-07")
FIXINGS = pd.DataFrame(
    {"date": DAYS, "rate (%)": (4.4 + 0.3 * np.sin(np.arange(len(DAYS)) / 9)).round(3)}
)


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str, keep_default_na=False)


def curve(rates=RATES):
    return pd.DataFrame({"tenor": TENORS, "par_rate": [f"{100 * rate:.8f}%" for rate in rates]})


def marks(trades, **options):
    usual = {"curve": curve(), "date": TODAY, "model": "hull-white", "scenarios": 20_000}
    return ej.price_book(table(trades), **usual | options)


def dates(market, start, end, period):
    first, last = map(ql.DateParser.parseISO, (start, end))
    roll, rule = ql.ModifiedFollowing, ql.DateGeneration.Backward
    return ql.Schedule(first, last, ql.Period(period), market.calendar, roll, roll, rule, False)


def with_fixings(market):
    """But for a term rate of the day itself, which QuantLib would put into its curve's swaps."""
    market.index.clearFixings()
    until = (market.today + int(market.overnight)).ISO()
    for day, rate in FIXINGS[FIXINGS.date < until].itertuples(index=False):
        if market.index.isValidFixingDate(day := ql.Date(day.day, day.month, day.year)):
            market.index.addFixing(day, rate / 100)
    return market


def value(market, leg):
    return ql.CashFlows.npv(leg, market.discount, False)
