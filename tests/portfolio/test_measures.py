import cvxpy as cp
import jax
import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data
from portfolios import LAWS
from scipy.linalg import expm, sqrtm
from scipy.optimize import minimize
from scipy.stats import gaussian_kde
from scipy_portfolios import objective, slsqp

import entrojax as ej
from entrojax import portfolio as pf
from entrojax.portfolio._optimal import usual_starts

RANDOM = np.random.default_rng(0)
RETURNS = RANDOM.standard_t(5, (200, 5)) * [1, 2, 1.5, 3, 1] + RANDOM.normal(size=(200, 1))
RETURNS = RETURNS / 100 + np.linspace(0, 0.004, 5)
COVARIANCE, WEIGHTS = np.cov(RETURNS.T, ddof=0), np.array([0.3, 0.1, 0.25, 0.15, 0.2])
METHODS = ("kernel", "histogram", "kd")
OF_SCENARIOS = {
    "variance": pf.variance,
    "correlation": pf.intra_portfolio_correlation,
    "index": pf.diversification_index,
    "bets": pf.effective_bets,
    "torsion": lambda weights, **terms: pf.effective_bets(weights, method="torsion", **terms),
    "delta": pf.diversification_delta,
}


@pytest.mark.parametrize("method", METHODS)
def test_entropy_of_known_laws_at_any_scale(method):
    random = np.random.default_rng(1)
    samples = np.stack([draw(random, 20_000) for draw, _ in LAWS.values()], axis=1)
    true = np.array([value for _, value in LAWS.values()])
    for scale in (1e-200, 1.0, 1e200):
        found = pf.entropy(scale * (samples + 50), method)
        np.testing.assert_allclose(found, true + np.log(scale), atol=0.06, rtol=0)
    # These weights turn the standard normal into one of half its deviation.
    found = pf.entropy(samples, method, probabilities=np.exp(-1.5 * samples[:, 0] ** 2))
    assert float(found[0]) == pytest.approx(true[0] - np.log(2), abs=0.05)
    ticks = pf.entropy(samples.round(1), method)
    np.testing.assert_allclose(ticks, true, atol=0.1)


def test_kernel_is_scipys_density_integrated():
    sample, chances = RETURNS[:, 0], np.linspace(0, 1, 200)
    grid, step = np.linspace(-0.15, 0.15, 6001, retstep=True)
    density = gaussian_kde(sample, "silverman", chances)(grid).clip(1e-300)
    expected = -step * density @ np.log(density)
    assert float(pf.entropy(sample, probabilities=chances)) == pytest.approx(expected, abs=1e-4)


def test_closed_forms():
    even, alike = np.full(5, 0.2), 0.3 + 0.7 * np.eye(5)
    assert float(pf.weight_entropy([0.5, 0.5, 0, 0, 0])) == pytest.approx(2)
    assert float(pf.herfindahl(even)) == pytest.approx(0.2)
    assert float(pf.variance(WEIGHTS, returns=RETURNS)) == pytest.approx((RETURNS @ WEIGHTS).var())
    assert float(pf.intra_portfolio_correlation(even, 4 * alike)) == pytest.approx(0.24)
    assert float(pf.diversification_index(even, alike)) == pytest.approx(5 - 4 * 0.3)
    assert float(pf.effective_bets(even, alike)) == pytest.approx(1)
    assert float(pf.effective_bets(even, alike, method="torsion")) == pytest.approx(5)
    assert float(pf.effective_bets(WEIGHTS, np.diag(WEIGHTS**-2))) == pytest.approx(5)
    normal = np.random.default_rng(2).normal(size=(20_000, 4))
    assert float(pf.diversification_delta(np.full(4, 0.25), normal)) == pytest.approx(0.5, abs=0.01)


def test_torsion_is_the_least_tracking_error():
    deviations = np.sqrt(np.diag(COVARIANCE))
    root = sqrtm(COVARIANCE / np.outer(deviations, deviations))

    def turn(angles):
        skew = np.zeros((5, 5))
        skew[np.triu_indices(5, 1)] = angles
        return expm(skew - skew.T)

    best = minimize(lambda x: -(np.diag(turn(x) @ root) ** 2).sum(), np.zeros(10), tol=1e-12).x
    shares = (turn(best) @ root @ (deviations * WEIGHTS)) ** 2 / (WEIGHTS @ COVARIANCE @ WEIGHTS)
    found = pf.effective_bets(WEIGHTS, COVARIANCE, method="torsion")
    assert float(found) == pytest.approx(np.exp(-shares @ np.log(shares)), rel=1e-6)


@needs_data
def test_published_torsion():
    prices = pd.read_csv(DATA / "equity" / "eu_stock_markets.csv").to_numpy()
    found = pf.effective_bets([0.25] * 4, returns=np.diff(np.log(prices), axis=0), method="torsion")
    assert float(found) == pytest.approx(3.98055, abs=5e-6)


@pytest.mark.parametrize("name", OF_SCENARIOS)
def test_slopes_in_weights_and_probabilities(name):
    both = jax.jit(
        jax.value_and_grad(
            lambda x: OF_SCENARIOS[name](x[:5], returns=RETURNS, probabilities=x[5:])
        )
    )
    at, way = np.append(WEIGHTS, np.linspace(1, 2, 200)), np.random.default_rng(3).normal(size=205)
    for part in (way * (np.arange(205) < 5), way * (np.arange(205) >= 5)):
        difference = (both(at + 1e-6 * part)[0] - both(at - 1e-6 * part)[0]) / 2e-6
        assert float(both(at)[1] @ part) == pytest.approx(float(difference), rel=1e-5)


def test_batches_and_scenarios_of_no_probability():
    weights, kept = np.stack([WEIGHTS, WEIGHTS[::-1]]), np.arange(200) < 4
    found = pf.effective_bets(weights[:, None], np.stack([COVARIANCE, COVARIANCE[::-1, ::-1]]))
    np.testing.assert_allclose(found, found[::-1, ::-1])
    assert found[0, 0] == pytest.approx(float(pf.effective_bets(WEIGHTS, COVARIANCE)))
    short = pf.effective_bets(WEIGHTS, returns=RETURNS, probabilities=kept)
    assert (
        1 < float(short) == pytest.approx(float(pf.effective_bets(WEIGHTS, np.cov(RETURNS[:4].T))))
    )
    assert short <= 3
    sound = jax.jit(pf.effective_bets)(WEIGHTS, np.stack([COVARIANCE, -COVARIANCE]))
    assert np.isnan(sound).tolist() == [False, True]


@pytest.mark.parametrize("scales", [1, np.array([1e-3, 1, 30, 0.1, 1])])
def test_minimum_variance_and_its_frontier_match_cvxpy(scales):
    returns = RETURNS * scales
    means, root = returns.mean(axis=0), np.linalg.cholesky(np.cov(returns.T))
    aims = np.linspace(means.min(), means.max(), 4)
    found = [pf.optimal_weights(returns), *pf.optimal_weights(returns, mean=aims)]
    for weights, aim in zip(found, [None, *aims], strict=True):
        w = cp.Variable(5, nonneg=True)
        terms = [cp.sum(w) == 1] + ([] if aim is None else [(means - aim) @ w * 1e3 == 0])
        cp.Problem(cp.Minimize(cp.norm(1e3 * root.T @ w)), terms).solve(cp.CLARABEL)
        np.testing.assert_allclose(weights, w.value, atol=1e-4)
        assert aim is None or float(weights @ means) == pytest.approx(aim, abs=1e-12)


@pytest.mark.parametrize("measure", ["effective_bets", "diversification_delta"])
def test_optima_are_as_good_as_slsqps(measure):
    for seed in range(5):
        returns = RETURNS[np.random.default_rng(seed).integers(200, size=200)]
        found, function = (
            np.asarray(pf.optimal_weights(returns, measure)),
            objective(returns, measure),
        )
        assert function(found)[0] <= function(slsqp(function, usual_starts(16, 5)))[0] + 1e-7
        assert found.min() >= 0 and found.sum() == pytest.approx(1, abs=1e-14)


STILL = RETURNS * [1, 1, 0, 1, 1] + 0.1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pf.entropy(STILL[:, 2]), "constant"),
        (lambda: pf.entropy([1.0]), "two scenarios"),
        (lambda: pf.entropy([1.0, np.nan]), "not finite"),
        (lambda: pf.entropy(RETURNS, "knn"), "choose one of"),
        (lambda: pf.entropy(RETURNS[:, 0], probabilities=-np.ones(200)), "negative"),
        (lambda: pf.weight_entropy([1.5, -0.5]), "negative"),
        (lambda: pf.weight_entropy([60.0, 40.0]), "sum to one"),
        (lambda: pf.variance(WEIGHTS, RETURNS), "Pass scenarios as `returns`"),
        (lambda: pf.variance(WEIGHTS[:4], COVARIANCE), "same assets"),
        (lambda: pf.variance(WEIGHTS, 2 * np.eye(5) - 1), "semidefinite"),
        (lambda: pf.intra_portfolio_correlation(WEIGHTS, returns=STILL), "does not move"),
        (lambda: pf.effective_bets(0 * WEIGHTS, COVARIANCE), "no variance"),
        (lambda: pf.effective_bets(WEIGHTS, np.cov(RETURNS[:4].T), method="torsion"), "full rank"),
        (lambda: pf.variance(pd.Series(WEIGHTS)[::-1], pd.DataFrame(COVARIANCE)), "labelled"),
        (lambda: pf.optimal_weights(STILL), "constant"),
        (lambda: pf.optimal_weights(RETURNS, mean=np.full(4, 0.1)), "No long portfolio"),
        (lambda: jax.grad(lambda x: pf.optimal_weights(x)[0])(RETURNS), "no derivative"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()
