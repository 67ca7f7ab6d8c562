"""`std_error` against the spread of prices over independent samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import truncnorm

import entrojax as ej

SEEDS, SCENARIOS = 800, 2000  # The spread itself is then known to 2.5%.


@pytest.mark.parametrize(
    ("gamma", "quotes", "importance"),
    [
        (0, [0.2, 0.55], 0.0),
        (-1, [0.1, 0.45], 0.0),
        (1, [0.2, 0.55], 0.0),
        (0, [0.2, 0.55], 0.6),
        (0, ej.Quotes([0.2, -1.0], [0.3, 2.0]), 0.0),
        (0, ej.Quotes([0.2, 0.55], [0.2, 0.55], 0.5), 0.0),
    ],
    ids=["entropy", "likelihood", "chi-square", "weighted prior", "bid-ask", "noisy"],
)
def test_it_matches_the_spread_over_seeds(gamma, quotes, importance):
    prices, errors = [], []
    for asset in truncnorm(-3, 3, importance).rvs((SEEDS, SCENARIOS), random_state=0):
        payoffs = np.stack([asset, np.maximum(asset, 0)], axis=1)
        fit = ej.calibrate(payoffs, quotes, np.exp(-importance * asset), gamma=gamma)
        claim = np.maximum(asset - 0.7, 0)
        prices.append(fit.price(claim))
        errors.append(fit.std_error(claim))
    assert_allclose(np.mean(errors), np.std(prices), rtol=0.08)
