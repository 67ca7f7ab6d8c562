"""`fit_vasicek` against statsmodels, on simulated histories."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import entrojax as ej
from entrojax.models import fit_vasicek

TENORS, DATES = np.array([0.25, 2, 10]), 300
TIMES = np.random.default_rng(0).choice([1, 3, 7, 30], DATES).cumsum() / 365.25


def textbook(kappa, theta, sigma, risk_price):
    """The levels and loadings of the rates, and each step's shift, persistence and variance."""
    b = -np.expm1(-kappa * TENORS) / kappa
    a = (theta - sigma**2 / (2 * kappa**2)) * (b - TENORS) - sigma**2 * b**2 / (4 * kappa)
    kept = np.exp(-kappa * np.diff(TIMES, prepend=-np.inf))
    shift = (theta + risk_price * sigma / kappa) * (1 - kept)
    return -a / TENORS, b / TENORS, shift, kept, sigma**2 * (1 - kept**2) / (2 * kappa)


def history(seed=0, kappa=0.3, theta=0.04, noise=5e-4):
    """With a sigma of 0.01 and a price of risk of −0.3; some cells and whole dates are missing."""
    random, short = np.random.default_rng(seed), [0.0]
    level, loadings, *steps = textbook(kappa, theta, 0.01, -0.3)
    for shift, kept, variance in zip(*steps, strict=True):
        short.append(random.normal(shift + kept * short[-1], variance**0.5))
    rates = level + np.outer(short[1:], loadings) + noise * random.normal(size=(DATES, 3))
    rates[random.random(rates.shape) < 0.1] = rates[[0, 50, 51]] = np.nan
    return rates


def by_statsmodels(point, rates):
    level, loadings, shift, kept, variance = textbook(*point[:4])
    oracle = KalmanFilter(3, 1, selection=[[1]], tolerance=0)
    # In percent, since statsmodels takes a variance below 1e-12 for zero.
    oracle.bind(100 * rates)
    oracle["obs_intercept"], oracle["design"] = 100 * level[:, None], 100 * loadings[:, None]
    oracle["obs_cov"] = np.eye(3) * (100 * point[4:]) ** 2
    oracle["state_intercept"] = np.roll(shift, -1)[None]
    oracle["transition"], oracle["state_cov"] = np.roll([kept, variance], -1, 1)[:, None, None]
    oracle.initialize_known(shift[:1], variance[:1, None])
    return oracle.filter()


def listed(model, risk_price, noise):
    return np.array([model["kappa"], model["theta"], model["sigma"], risk_price, *noise])


def estimates_and_errors(fit):
    errors = fit.std_errors
    return (
        listed(vars(fit.model), fit.risk_price, fit.noise),
        listed(errors, errors["risk_price"], errors["noise"]),
    )


def test_the_fit_is_the_maximum_of_statsmodels_likelihood():
    rates = history()
    fit = jax.device_get(fit_vasicek(TENORS, rates, times=TIMES))
    point, errors = (values[:5] for values in estimates_and_errors(fit))
    expected = by_statsmodels(point, rates)
    rescaled = expected.llf + np.isfinite(rates).sum() * np.log(100)
    assert fit.status == ej.Status.SOLVED
    assert fit.log_likelihood == pytest.approx(rescaled, abs=1e-7)
    assert_allclose(fit.short_rates, expected.filtered_state[0], atol=1e-12)
    level, loadings, *_ = textbook(*point[:4])
    assert_allclose(fit.residuals, rates - level - np.outer(fit.short_rates, loadings), atol=1e-12)
    assert fit.model.rate == fit.short_rates[-1]
    assert fit.std_errors["rate"] ** 2 == pytest.approx(expected.filtered_state_cov[0, 0, -1])

    def in_errors(move):
        return by_statsmodels(point + move * errors, rates).llf

    assert_allclose(approx_fprime(np.zeros(5), in_errors, 1e-3, centered=True), 0, atol=1e-3)
    covariance = np.linalg.inv(-approx_hess(np.zeros(5), in_errors, 2e-3))
    assert_allclose(covariance.diagonal(), 1, rtol=2e-3)


def test_estimates_miss_the_truth_by_about_their_standard_errors():
    scores = []
    for seed, kappa in enumerate(np.geomspace(0.02, 2, 16)):
        fit = jax.device_get(fit_vasicek(TENORS, history(seed, kappa), times=TIMES))
        point, errors = estimates_and_errors(fit)
        scores.append((point - [kappa, 0.04, 0.01, -0.3, *[5e-4] * 3]) / errors)
    assert_allclose(np.sqrt(np.square(scores).mean(axis=0)), 1, atol=0.5)


@pytest.mark.exhaustive
def test_a_float32_batch_finds_the_exact_tenor_and_isolates_a_bad_history():
    def fit(rates):
        tenors, times = TENORS.astype(np.float32), TIMES.astype(np.float32)
        return fit_vasicek(tenors, rates, times=times, noise="each", kappa=0.3, risk_price=-0.3)

    good = history(noise=np.array([2e-3, 0, 1e-3]))
    fits = jax.device_get(jax.jit(jax.vmap(fit))(np.float32([good, 100 * good])))
    assert fits.status.tolist() == [ej.Status.SOLVED, ej.Status.INVALID_INPUT]
    assert all(np.isnan(leaf[1]).all() for leaf in jax.tree.leaves(fits)[:-1])
    point, errors = estimates_and_errors(jax.tree.map(lambda leaf: leaf[0], fits))
    assert point.dtype == np.float32
    assert (errors == 0).tolist() == [True, False, False, True, False, False, False]
    assert (abs(point - np.float32([0.3, 0.04, 0.01, -0.3, 2e-3, 0, 1e-3])) <= 3.5 * errors).all()
    slopes = approx_fprime(
        np.zeros(7), lambda move: by_statsmodels(point + move * errors, good).llf, 1e-3
    )
    assert_allclose(slopes, 0, atol=0.1)


def without_reversion():
    """Long rates move more than short ones, and the curve slopes up."""
    random = np.random.default_rng(0)
    walk = 0.001 * random.normal(size=DATES).cumsum()
    return np.outer(walk, [0.8, 0.9, 1.2]) + 0.002 * TENORS + 1e-4 * random.normal(size=(DATES, 3))


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        (history(noise=0), "exactly.*noise=0.0001"),
        (without_reversion(), "no reversion.*kappa=0.03"),
        (np.random.default_rng(0).normal(0.03, 0.001, (DATES, 3)), "more than their noise"),
    ],
)
def test_a_failed_fit_says_why(rates, words):
    with pytest.raises(ej.StalledError, match=words) as raised:
        fit_vasicek(TENORS, rates, times=TIMES)
    assert raised.value.fit.status == ej.Status.STALLED
    assert np.isnan(raised.value.fit.model.kappa)


def test_without_throw_a_failure_is_a_status():
    assert (
        fit_vasicek(TENORS, history(), times=-TIMES, throw=False).status == ej.Status.INVALID_INPUT
    )
    assert (
        fit_vasicek(TENORS, without_reversion(), times=TIMES, throw=False).status
        == ej.Status.STALLED
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"zero_rates": 100 * history()}, "0.043"),
        ({"zero_rates": history().T}, "shapes"),
        ({"zero_rates": np.where(TIMES[:, None] < TIMES[5], history(), np.nan)}, "Fewer than 10"),
        ({"zero_rates": history() * [1, np.nan, np.nan]}, "risk_price=0"),
        ({"zero_rates": history() * [1, 1, np.nan], "noise": "each"}, "tenor 10.*Leave it out"),
        ({"tenors": [3, 24, 120]}, "tenor 120.*in years"),
        ({"times": TIMES[::-1]}, "oldest date first"),
        ({"times": 365.25 * TIMES}, "in years"),
        ({"noise": 0}, "singular"),
        ({"noise": 5}, "0.0005"),
        ({"noise": [0.001, 0.001]}, "one a tenor"),
        ({"noise": "all"}, "shared"),
        ({"kappa": 0}, "not positive"),
        ({"risk_price": [0, 0]}, "one number"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(ej.InputError, match=words):
        fit_vasicek(**{"tenors": TENORS, "zero_rates": history(), "times": TIMES} | changes)
