"""Real S&P 500 options of 19 April 2013. Large chains compile slowly; the benchmark fits those."""

import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from spx import DATE, DAYS

import entrojax as ej
from entrojax.io.markets._option_quotes import read_option_quotes
from entrojax.io.tables._sources import read_sheets
from entrojax.market._option_chain import OptionMarket, parity_forward, static_arbitrage
from entrojax.products.options import _pricing

pytestmark = needs_data
HISTORY, CHAIN = DATA / "equity" / "sp500_index.csv", DATA / "equity" / f"spx_options_{DATE}.csv"


def test_the_published_chain_loads_and_has_a_forward_free_of_arbitrage():
    today = np.datetime64(DATE)
    quotes, notes = read_option_quotes(
        read_sheets(CHAIN, "quotes"), today, today + np.timedelta64(DAYS, "D")
    )
    assert_allclose(quotes.ask[quotes.put], pd.read_csv(CHAIN)["ask.p"])
    assert "impvol.c" in " ".join(notes)
    forward, _, high = parity_forward(quotes, 1.0)
    assert abs(forward - 1548.2) < 1
    market = OptionMarket(1555.25, forward, 1.0, DAYS / 365, quotes)
    assert static_arbitrage(market) is None
    assert static_arbitrage(market._replace(forward=high + 0.1)) is not None


def test_a_few_quotes_place_most_of_the_strikes_between_them():
    chain, sides = pd.read_csv(CHAIN, index_col="strike"), ["bid", "ask"]
    puts, calls = (chain[[f"bid.{k}", f"ask.{k}"]].set_axis(sides, axis=1) for k in "pc")
    outside = pd.concat(
        [puts.loc[1200:1545].assign(type="p"), calls.loc[1550:1700].assign(type="c")]
    )
    fitted = outside.loc[[1200, 1325, 1425, 1500, 1560, 1625, 1700]]
    rest = outside.drop(fitted.index)
    terms = {"date": DATE, "expiry": DAYS, "forward": 1548.2, "scenarios": 4096}

    def share(**options):
        prices = ej.price_options(HISTORY, strikes=rest.index.to_numpy(), **terms, **options).prices
        found = np.where(rest["type"] == "p", prices["put_price"], prices["call_price"])
        return np.mean((rest["bid"] <= found) & (found <= rest["ask"]))

    assert share(quotes=fitted) > 0.5 > 0.2 > share()


@pytest.mark.exhaustive
def test_a_fit_of_the_quotes_that_bind_is_the_fit_of_the_whole_chain(monkeypatch):
    def price():
        return ej.price_options(HISTORY, date=DATE, expiry=DAYS, quotes=CHAIN)

    some = price()
    monkeypatch.setattr(_pricing, "_widened", lambda chosen, *_: np.ones_like(chosen))
    whole = price()
    assert len(whole.quotes) > 2 * _pricing._WIDE
    assert_allclose(some.prices["call_price"], whole.prices["call_price"], atol=1e-7)
    assert_allclose(some.prices["std_error"], whole.prices["std_error"], atol=1e-6)
    assert_allclose(some.effective_scenarios, whole.effective_scenarios)
