"""Pandas input whose labels show another order is refused, and never matched by position."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import dated_prices, random_market

import entrojax as ej

MARKET = random_market(1, instruments=6)
INDEXES = {
    "counted": None,
    "dated": pd.date_range("2020-01-01", periods=60),
    "odd": range(1, 120, 2),
}


def labelled(name):
    index = INDEXES[name]
    payoffs = pd.DataFrame(MARKET.payoffs, index)
    return payoffs, pd.Series(MARKET.prior, index), pd.Series(MARKET.claim, index)


@pytest.mark.parametrize("index", INDEXES)
def test_the_same_order_is_taken_and_another_is_refused(index):
    payoffs, prior, claim = labelled(index)
    fit = ej.calibrate(payoffs, MARKET.prices, prior)
    assert_allclose(fit.price(claim), ej.calibrate(*MARKET[:3]).price(MARKET.claim))
    fits = ej.calibrate_many(payoffs, dated_prices(MARKET), prior)
    calls = [
        lambda: ej.calibrate(payoffs, MARKET.prices, prior[::-1]),
        lambda: ej.calibrate(payoffs, MARKET.prices, log_prior=np.log(prior)[::-1]),
        lambda: ej.calibrate(payoffs[::-1], MARKET.prices, prior),
        lambda: ej.calibrate_many(payoffs, dated_prices(MARKET), prior[::-1]),
        lambda: ej.calibrate(MARKET.payoffs, MARKET.prices, prior).price(claim[::-1]),
        lambda: fit.hedge(claim.to_frame()[::-1]),
        lambda: fits.price(claim[::-1]),
        lambda: fits[0].quantile(claim[::-1], 0.5),
        lambda: ej.price_table(fit, {"mine": claim[::-1]}),
        lambda: ej.model_risk(fit, claim[::-1]),
    ]
    for call in calls:
        with pytest.raises(ej.InputError, match=r"label .* in place 0.*reindex.*to_numpy"):
            call()


def test_labels_that_say_nothing_of_the_order_are_matched_by_position():
    dated, counted = labelled("dated"), labelled("counted")
    expected = ej.calibrate(*MARKET[:3]).price(MARKET.claim)
    assert_allclose(ej.calibrate(counted[0], MARKET.prices, dated[1]).price(counted[2]), expected)
    with pytest.raises(ej.InputError, match="label 1 in place 0"):
        ej.calibrate(dated[0], MARKET.prices, labelled("odd")[1])


def test_a_table_of_priors_must_have_the_dates_of_the_quotes():
    quotes = pd.DataFrame(dated_prices(MARKET), pd.date_range("2024-01-01", periods=40))
    priors = pd.DataFrame(np.ones((40, 60)), quotes.index)
    with pytest.raises(ej.InputError, match=r"prior.loc\[quotes.index\]"):
        ej.calibrate_many(MARKET.payoffs, quotes, priors[::-1])
