"""`std_error` against the spread of prices over independent samples."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import truncnorm

import entrojax as ej

pytestmark = pytest.mark.heavy_arithmetic

SEEDS, SCENARIOS = 800, 2000  # The spread itself is then known to 2.5%.


@partial(jax.jit, static_argnames="gamma")
def prices_and_errors(samples, quotes, importance, gamma):
    def one_sample(asset):
        payoffs = jnp.stack([asset, jnp.maximum(asset, 0)], axis=1)
        fit = ej.calibrate(payoffs, quotes, jnp.exp(-importance * asset), gamma=gamma)
        claim = jnp.maximum(asset - 0.7, 0)
        return fit.price(claim), fit.std_error(claim)

    return jax.lax.map(one_sample, samples)


@pytest.mark.parametrize(
    ("gamma", "bid", "ask", "noise", "importance"),
    [
        (0, [0.2, 0.55], [0.2, 0.55], 0.0, 0.0),
        (-1, [0.1, 0.45], [0.1, 0.45], 0.0, 0.0),
        (1, [0.2, 0.55], [0.2, 0.55], 0.0, 0.0),
        (0, [0.2, 0.55], [0.2, 0.55], 0.0, 0.6),
        (0, [0.2, -1.0], [0.3, 2.0], 0.0, 0.0),
        (0, [0.2, 0.55], [0.2, 0.55], 0.5, 0.0),
    ],
    ids=["entropy", "likelihood", "chi-square", "weighted prior", "bid-ask", "noisy"],
)
def test_it_matches_the_spread_over_seeds(gamma, bid, ask, noise, importance):
    samples = truncnorm(-3, 3, importance).rvs((SEEDS, SCENARIOS), random_state=0)
    quotes = ej.Quotes(np.array(bid), np.array(ask), noise)
    prices, errors = prices_and_errors(samples, quotes, importance, gamma)
    assert np.isfinite([prices, errors]).all()  # Under `jit`, a failure is NaN.
    assert_allclose(np.mean(errors), np.std(prices), rtol=0.08)
