"""Real S&P 500 options of 19 April 2013."""

import numpy as np
import pandas as pd
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from spx import DATE, DAYS, Chain

import entrojax as ej

pytestmark = needs_data
HISTORY = DATA / "equity" / "sp500_index.csv"


def test_the_published_chain_loads_and_every_quote_is_met():
    path = DATA / "equity" / f"spx_options_{DATE}.csv"
    result = ej.price_options(HISTORY, date=DATE, expiry=DAYS, quotes=path, scenarios=8000)
    chain, prices = pd.read_csv(path), result.prices
    for kind in ("call", "put"):
        bid, ask = chain[f"bid.{kind[0]}"], chain[f"ask.{kind[0]}"]
        assert prices[f"{kind}_price"].between(bid - 1e-7, ask + 1e-7).all()
    assert abs(prices["forward"][0] - 1548.2) < 1
    assert "impvol.c" in " ".join(result.notes)


def test_every_fifth_strike_places_most_of_the_rest():
    chain = Chain(DATA, 1)
    assert chain.shares(chain.result.prices["call_price"].to_numpy())["out of the money"] > 80


def test_chi_square_weights_are_linear_in_the_price():
    closes = pd.read_csv(HISTORY, index_col=0)["SP500"]
    closes = closes.set_axis(pd.bdate_range(end=DATE, periods=len(closes)))
    ends = 100 * closes.to_numpy()[5:] / closes.to_numpy()[:-5]
    weights = (1 + (100 - ends.mean()) * (ends - ends.mean()) / ends.var()) / len(ends)
    result = ej.price_options(closes, expiry="1W", spot=100, strikes="atm", gamma=1)
    assert_allclose(result.prices["call_price"], weights @ np.maximum(ends - 100, 0), rtol=1e-8)
