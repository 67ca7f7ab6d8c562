"""Claims given as a function of their terms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import dated_prices, random_market

import entrojax as ej

MARKET = random_market(1, instruments=6)
STRIKES = np.linspace(0, 2, 70)
CALLS = np.maximum(MARKET.claim[:, None] - STRIKES, 0)


def call(strike):
    return jnp.maximum(MARKET.claim - strike, 0)


@pytest.fixture(scope="module")
def fit():
    return ej.calibrate(*MARKET[:3])


def test_prices_and_hedges_are_those_of_the_array(fit):
    assert_allclose(fit.price(call, over=STRIKES), np.asarray(fit.weights) @ CALLS, atol=1e-14)
    assert_allclose(fit.hedge(call, over=STRIKES), fit.hedge(CALLS), atol=1e-12)


def test_dates_come_before_claims():
    fits = ej.calibrate_many(MARKET.payoffs, dated_prices(MARKET), MARKET.prior)
    expected = np.stack([each.weights for each in fits]) @ CALLS
    assert_allclose(fits.price(call, over=STRIKES), expected, atol=1e-12)


def test_terms_may_be_several_whole_numbers_or_differentiated(fit):
    payoffs, columns = jnp.asarray(MARKET.payoffs), [4, 0, 2]

    def total(sizes):
        terms = {"column": columns, "size": sizes}
        return fit.price(lambda term: term["size"] * payoffs[:, term["column"]], over=terms).sum()

    assert_allclose(jax.grad(total)(jnp.ones(3)), MARKET.prices[columns], atol=1e-9)


def test_a_table_names_the_terms_and_one_may_be_infinite(fit):
    book = pd.DataFrame({"strike": STRIKES[:2], "cap": [np.inf, 0.5]})
    prices = fit.price(lambda term: jnp.minimum(call(term["strike"]), term["cap"]), over=book)
    assert_allclose(prices, np.asarray(fit.weights) @ np.minimum(CALLS[:, :2], [np.inf, 0.5]))


@pytest.mark.parametrize(
    ("payoff", "over", "message"),
    [
        (call, None, "goes with"),
        (CALLS, STRIKES, "goes with"),
        (call, 1.0, "one entry per claim"),
        (call, (STRIKES, STRIKES[1:]), "one entry per claim"),
        (call, [np.inf, np.nan], r"over\[1\]"),
        (lambda strike: np.maximum(MARKET.claim, strike), STRIKES, "jax.numpy in place of NumPy"),
        (lambda strike: call(strike)[1:], STRIKES, "one value per scenario"),
    ],
)
def test_misuse_is_explained(fit, payoff, over, message):
    with pytest.raises(ej.InputError, match=message):
        fit.price(payoff, over=over)
