"""Quantiles and expected shortfall, against a normal law's and NumPy's."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import OUTCOMES, T, dated_prices, random_market
from scipy.stats import norm

import entrojax as ej

DRAWS = norm.ppf((np.random.default_rng(0).permutation(20_000) + 0.5) / 20_000)
LEVELS = np.array([0.01, 0.05, 0.5, 0.9])


def test_a_tilted_normal_has_its_closed_forms_and_their_slopes():
    """The weights shift its mean to the quote."""

    def tails(mean, size):
        fit = ej.calibrate(DRAWS[:, None], mean[None])
        return fit.quantile(size * DRAWS, LEVELS), fit.expected_shortfall(size * DRAWS, LEVELS)

    point = np.float64(-0.3), np.float64(2)
    standard = np.array([norm.ppf(LEVELS), -norm.pdf(norm.ppf(LEVELS)) / LEVELS]) - 0.3
    assert_allclose(tails(*point), 2 * standard, atol=0.02)
    to_mean, to_size = np.swapaxes(jax.jit(jax.jacrev(tails, (0, 1)))(*point), 0, 1)
    assert_allclose(to_mean, 2, rtol=0.05)
    assert_allclose(to_size, standard, atol=0.01)


def test_few_outcomes_give_the_exact_values():
    fit = ej.calibrate(T, [0.5], gamma=1)  # Weights of 1/12, 4/12 and 7/12.
    assert_allclose(fit.quantile(OUTCOMES, [0.05, 0.25, 0.5]), [-1, 0, 1], atol=1e-12)
    assert_allclose(fit.expected_shortfall(OUTCOMES, [0.05, 0.25, 1]), [-1, -1 / 3, 0.5])


def test_many_dates_and_claims_agree_with_numpy():
    market = random_market(1, instruments=6)
    claims = np.column_stack([market.claim - market.payoffs[:, 0], market.payoffs.sum(axis=1)])
    fits = ej.calibrate_many(market.payoffs, dated_prices(market), market.prior)
    found = fits.quantile(claims, LEVELS, smoothing=0)
    assert found.shape == (40, 2, 4)
    for date in (0, 23):
        weights = np.asarray(fits[date].weights)
        expected = np.quantile(claims, LEVELS, axis=0, weights=weights, method="inverted_cdf")
        assert_allclose(found[date], expected.T)


def test_bad_levels_are_refused_or_nan_and_so_is_a_failed_fit():
    fit = ej.calibrate(T, [0.5], gamma=1)
    with pytest.raises(ej.InputError, match=r"Write 5% as 0\.05"):
        fit.expected_shortfall(OUTCOMES, 5)
    with pytest.raises(ej.InputError, match="`smoothing` is 2"):
        fit.quantile(OUTCOMES, 0.5, smoothing=2)
    assert np.isnan(jax.jit(lambda level: fit.quantile(OUTCOMES, level))(1.5))
    assert np.isnan(
        ej.calibrate(T, [1.5], gamma=1, throw=False).quantile(OUTCOMES, [0.05, 0.25, 0.5])
    ).all()
