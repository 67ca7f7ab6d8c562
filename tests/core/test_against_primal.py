"""The dual solver against CVXPY's solution of the primal problem."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from primal import solve_primal
from problems import METHODS, mixed_quotes, random_market

import entrojax as ej


@pytest.mark.filterwarnings("ignore::UserWarning:cvxpy")
@pytest.mark.parametrize("gamma", [-2, -1, -0.5, 0, 0.5, 1, 3])
@pytest.mark.parametrize("mixed", [False, True], ids=["exact", "mixed"])
def test_random_problems(gamma, mixed):
    for seed in range(4):
        payoffs, prices, prior, _ = random_market(seed, instruments=6)
        quotes = mixed_quotes(prices) if mixed else ej.Quotes(prices, prices, np.zeros(6))
        weights, divergence = solve_primal(payoffs, quotes, prior, gamma)
        for method in METHODS:
            fit = ej.calibrate(payoffs, quotes, prior, gamma=gamma, method=method)
            assert_allclose(fit.weights, weights, atol=2e-5)
            assert_allclose(fit.divergence, divergence, atol=2e-5)
