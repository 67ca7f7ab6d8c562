"""The Kalman filter against statsmodels and a published likelihood, and the maximiser."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from entrojax._numerics._kalman import StateSpace, kalman_filter
from entrojax._numerics._likelihood import maximise, standard_errors

DATES, SERIES, STATES = 30, 5, 3


def random_case(seed):
    """Everything changes with the date; two series are exact, and cells and rows are missing."""
    random = np.random.default_rng(seed)
    roots = random.normal(size=(DATES, STATES, STATES))
    model = StateSpace(
        shift=random.normal(size=(DATES, STATES)),
        transition=0.5 * random.normal(size=(DATES, STATES, STATES)),
        covariance=roots @ roots.mT + 0.1 * np.eye(STATES),
        level=random.normal(size=(DATES, SERIES)),
        loadings=random.normal(size=(DATES, SERIES, STATES)),
        error_variance=np.array([[0.3, 0, 1e-6, 0, 2]]),
    )
    observed = np.where(random.random((DATES, SERIES)) < 0.3, np.nan, 3 * model.level)
    observed[[seed, 9, 10, -1]] = np.nan
    return model, observed


def by_statsmodels(model, observed):
    def by_date(array, ahead=0):
        return np.moveaxis(np.roll(array, -ahead, axis=0), 0, -1).copy()

    oracle = KalmanFilter(SERIES, STATES, selection=np.eye(STATES), tolerance=0)
    oracle.bind(observed.copy())
    oracle["state_intercept"], oracle["transition"], oracle["state_cov"] = (
        by_date(part, ahead=1) for part in model[:3]
    )
    oracle["obs_intercept"], oracle["design"] = by_date(model.level), by_date(model.loadings)
    oracle["obs_cov"] = np.diag(model.error_variance[0])
    oracle.initialize_known(model.shift[0], model.covariance[0])
    return oracle.filter()


@jax.jit
def filtered_and_slope(model, observed, direction):
    def total(model):
        filtered = kalman_filter(model, observed)
        return filtered.log_likelihoods.sum(), filtered

    gradient, filtered = jax.grad(total, has_aux=True)(model)
    return filtered, sum(jax.tree.leaves(jax.tree.map(jnp.vdot, gradient, direction)))


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_and_its_gradient_match_statsmodels(seed):
    (model, observed), (direction, _) = random_case(seed), random_case(seed + 4)
    found, slope = jax.device_get(filtered_and_slope(model, observed, direction))
    expected = by_statsmodels(model, observed)
    assert_allclose(found.log_likelihoods, expected.llf_obs, rtol=1e-9, atol=1e-10)
    assert_allclose(found.states, expected.filtered_state.T, atol=1e-9)
    assert_allclose(found.covariances, expected.filtered_state_cov.T, atol=1e-9)
    fitted = model.level + np.einsum("tsk,kt->ts", model.loadings, expected.filtered_state)
    assert_allclose(found.residuals, observed - fitted, atol=1e-9)

    up, down = (
        by_statsmodels(jax.tree.map(lambda x, d, h=h: x + h * d, model, direction), observed).llf
        for h in (1e-6, -1e-6)
    )
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6)


def test_more_exact_observations_than_states_have_no_likelihood():
    model, observed = random_case(0)
    model = model._replace(error_variance=np.zeros((1, SERIES)))
    observed[1:, 2:], observed[5] = np.nan, 1
    found, _ = filtered_and_slope(model, observed, model)
    assert np.isnan(found.log_likelihoods).tolist().index(True) == 5


@needs_data
def test_the_published_likelihood_of_schwartz_and_smith():
    prices = pd.read_csv(DATA / "futures" / "wti_weekly_1990-1995.csv", index_col=0).to_numpy()[
        :, -5:
    ]
    kappa, step, maturities = 1.49, 5 / 265, np.array([1, 5, 9, 13, 17]) / 12

    def covariance(time):
        cross = 0.3 * 0.286 * 0.145 * -np.expm1(-kappa * time) / kappa
        short = 0.286**2 * -np.expm1(-2 * kappa * time) / (2 * kappa)
        return np.array([[0.145**2 * time, cross], [cross, short]])

    level = 0.0115 * maturities + 0.157 * np.expm1(-kappa * maturities) / kappa
    level += covariance(maturities).sum(axis=(0, 1)) / 2
    transition = np.diag([1, np.exp(-kappa * step)])
    shifts = np.tile([-0.0125 * step, 0], (len(prices), 1))
    shocks = np.tile(covariance(step), (len(prices), 1, 1))
    shifts[0, 0] += np.log(22.89)
    shocks[0] += 100 * transition**2
    loadings = np.column_stack([np.ones(5), np.exp(-kappa * maturities)])
    errors = np.array([[0.042, 0.006, 0.003, 0, 0.004]]) ** 2
    model = StateSpace(shifts, transition[None], shocks, level[None], loadings[None], errors)
    found = jax.jit(kalman_filter)(model, np.log(prices))
    assert np.sum(found.log_likelihoods) == pytest.approx(4018.63, abs=0.005)


def normal(free, sample):
    scores = (sample - free["mean"]) * jnp.exp(-free["log_deviation"])
    return -(scores**2 / 2 + free["log_deviation"]).sum()


def test_a_normal_sample_has_its_textbook_estimates_errors_and_derivatives():
    def results(sample):
        starts = {"mean": jnp.array([np.nan, 30]), "log_deviation": jnp.array([0.0, -3])}
        maximum = maximise(normal, starts, sample)
        errors = standard_errors(lambda x: [x["mean"], jnp.exp(x["log_deviation"])], maximum)
        values = jnp.stack([maximum.parameters["mean"], *errors])
        return values, (values, maximum.found)

    sample = np.random.default_rng(0).normal(3, 2, 50)
    slopes, (values, found) = jax.jit(jax.jacrev(results, has_aux=True))(sample)
    mean, spread = sample.mean(), sample.std()
    assert found
    assert_allclose(values, [mean, spread / 50**0.5, spread / 100**0.5], rtol=1e-4)
    widening = (sample - mean) / (50 * spread)
    expected = [np.full(50, 1 / 50), widening / 50**0.5, widening / 100**0.5]
    assert_allclose(slopes, expected, atol=1e-6)


def test_only_the_highest_strict_maximum_is_found():
    def height(at, shape):
        (x, y), (peaks, curl, cliff, plateau) = at, shape
        along = peaks * (0.1 * x - (x**2 - 1) ** 2) + cliff * jnp.maximum(-x - 1.5, 0) ** 5
        return along - curl * (y - x) ** 2 - plateau * jnp.exp(-y)

    climb = jax.jit(lambda shape: maximise(height, jnp.array([[-2.0, 0], [0.5, 0]]), shape))
    two_peaks = climb(np.array([1.0, 1, 0, 0]))
    assert two_peaks.found
    assert_allclose(two_peaks.parameters, np.roots([-4, 0, 4, 0.1]).max(), atol=1e-4)
    faults = {
        "ridge": [0.0, 1, 0, 0],
        "saddle": [1.0, -1, 0, 0],
        "unbounded beside a peak": [1.0, 1, 1000, 0],
        "plateau": [1.0, 0, 0, 1],
    }
    assert [name for name, shape in faults.items() if climb(np.array(shape)).found] == []
