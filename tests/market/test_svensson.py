"""Svensson curves and their fits against QuantLib, SciPy, finite differences and published data."""

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import entrojax as ej
from entrojax.market import SvenssonCurve, fit_nelson_siegel, fit_svensson

TIMES = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
DATES = 8  # Every batch has one shape, so that one program serves.
RIDGE = 3e-4


def textbook(coefficients, decays, times=TIMES):
    x, y = times / decays[0], times / decays[-1]
    slope = (1 - np.exp(-x)) / x
    loadings = [x**0, slope, slope - np.exp(-x), (1 - np.exp(-y)) / y - np.exp(-y)]
    return np.dot(coefficients, loadings[: len(coefficients)])


def simulated(seed, noise=0.0):
    rng = np.random.default_rng(seed)
    coefficients = rng.uniform([0, -0.04, -0.05, -0.05], [0.07, 0.03, 0.05, 0.05], (DATES, 4))
    decays = np.exp(rng.uniform(np.log(0.3), np.log(12), (DATES, 2)))
    rates = np.array([textbook(*each) for each in zip(coefficients, decays, strict=True)])
    return coefficients, decays, rates + noise * rng.normal(size=rates.shape)


def scipy_cost(times, rates, humps, starts):
    """The root of the least penalised error from random starts, over all parameters at once."""

    def errors(x):
        misses = (textbook(x[:-humps], np.exp(x[-humps:]), times) - rates) / np.sqrt(len(times))
        return 1e4 * np.concatenate([misses, RIDGE * x[1:-humps]])

    low, high = ([side] * (2 + humps) + [np.log(end)] * humps for side, end in ((-9, 0.1), (9, 30)))
    best = np.inf
    for decays in np.random.default_rng(0).uniform(low[-1], high[-1], (starts, humps)):
        start = np.concatenate([np.zeros(2 + humps), decays])
        found = least_squares(errors, start, bounds=(low, high), x_scale="jac", max_nfev=60)
        if humps == 1 or abs(found.x[-1] - found.x[-2]) > np.log(1.1):
            best = min(best, np.linalg.norm(found.fun))
    return best


def own_cost(fit):
    penalty = (RIDGE * np.asarray(fit.curve.coefficients)[..., 1:]) ** 2
    return 1e4 * np.sqrt(np.asarray(fit.rms_error) ** 2 + penalty.sum(axis=-1))


def test_discounts_match_quantlib():
    coefficients, decays, _ = simulated(0)
    times = np.concatenate([[1e-4, 0.02], TIMES[2:]])  # The first two are within the series.
    found = SvenssonCurve(coefficients, decays).discount(times)
    for ours, betas, taus in zip(np.asarray(found), coefficients, decays, strict=True):
        today, parameters = QuantLib.Date(15, 1, 2024), QuantLib.Array([*betas, *(1 / taus)])
        theirs = QuantLib.FittedBondDiscountCurve(
            today, QuantLib.SvenssonFitting(), parameters, today + 20_000, QuantLib.Actual365Fixed()
        )
        assert_allclose(ours, [theirs.discount(time) for time in times], rtol=1e-12)


def test_the_short_rate_and_its_slope_are_the_limits():
    curve = SvenssonCurve([0.04, -0.02, 0.01, 0.03], [2.0, 5.0])
    rate, slope = jax.jit(jax.value_and_grad(lambda time: curve.zero_rate(time)))(0.0)
    assert_allclose([rate, slope], [0.02, (0.02 + 0.01) / 4 + 0.03 / 10])


def test_times_follow_the_batch_axes():
    curve = SvenssonCurve(np.zeros((3, 1, 4)), np.ones((5, 2)))
    assert jax.eval_shape(lambda: curve.discount(np.ones((2, 7)))).shape == (3, 5, 2, 7)


@pytest.mark.parametrize("seed", range(5))
def test_a_svensson_curve_is_recovered_between_its_tenors(seed):
    coefficients, decays, rates = simulated(seed)
    fit, between = fit_svensson(TIMES, rates), np.geomspace(0.3, 25, len(TIMES))
    assert (own_cost(fit) < 1e4 * RIDGE * np.linalg.norm(coefficients[:, 1:], axis=1) + 0.01).all()
    expected = SvenssonCurve(coefficients, decays).zero_rate(between)
    assert_allclose(fit.curve.zero_rate(between), expected, atol=1e-4)


@pytest.mark.parametrize(("fitter", "humps"), [(fit_nelson_siegel, 1), (fit_svensson, 2)])
def test_scipy_finds_nothing_better_from_many_starts(fitter, humps):
    rates = simulated(5, noise=3e-4)[2]
    fit = fitter(TIMES, rates)
    misses = np.asarray(fit.curve.zero_rate(TIMES)) - rates
    assert_allclose(fit.rms_error, np.sqrt((misses**2).mean(axis=1)))
    assert humps == 2 or not np.asarray(fit.curve.coefficients)[:, 3].any()
    theirs = [scipy_cost(TIMES, each, humps, starts=6 * humps) for each in rates[:4]]
    excess = own_cost(fit)[:4] - theirs
    assert excess.max() < 0.01
    assert abs(np.median(excess)) < 0.01  # SciPy may miss a minimum, but not most of them.


def test_awkward_curves_get_bounded_coefficients_and_distinct_decays():
    sparse = np.array([np.nan, np.nan, 1.0, 1.4, 1.7, 2.1, 2.4, 2.6, np.nan, 2.9]) / 100
    one_hump = textbook([0.04, -0.02, 0.03], [2.0])
    flat, line, zigzag = 0 * TIMES, TIMES / 1000, 0.03 + 1e-3 * (-1) ** np.arange(10)
    rates = np.array([sparse, one_hump, flat, flat - 0.005, line, -line, zigzag, 1e-3 / TIMES**0.5])
    fit = fit_svensson(TIMES, rates)
    coefficients, decays = np.asarray(fit.curve.coefficients), np.asarray(fit.curve.decays)
    assert abs(coefficients).max() < 0.5
    assert abs(coefficients[0]).max() < 0.05
    assert ((decays > 0.1) & (decays < 30)).all()
    assert (decays.max(axis=1) > 1.1 * decays.min(axis=1)).all()
    assert (np.delete(fit.rms_error, 6) < 1.5e-4).all()
    firmer = np.asarray(fit_svensson(TIMES, rates, ridge=0.003).curve.coefficients)
    assert abs(firmer).max() < abs(coefficients).max() / 2

    nudge = 1e-6 * np.random.default_rng(0).uniform(-1, 1, rates.shape)
    moved = np.asarray(fit_svensson(TIMES, rates + nudge).curve.zero_rate(TIMES))
    assert abs(moved - np.asarray(fit.curve.zero_rate(TIMES)))[np.isfinite(rates)].max() < 3e-6


def test_derivatives_match_bumps_and_a_bad_date_spoils_no_other():
    rates = simulated(6, noise=2e-4)[2]
    rates[1, 3], rates[2], rates[3, :5] = np.nan, 4.3, np.nan
    good = np.array([0, 1, 4, 5, 6, 7])
    rng = np.random.default_rng(0)
    mix, shift = rng.normal(size=(DATES, 7)), 1e-8 * rng.normal(size=rates.shape)
    stretch = 1e-6 * TIMES * rng.normal(size=len(TIMES))

    @jax.jit
    def summary(fit):
        parts = [100 * fit.curve.coefficients, fit.curve.decays, 1e4 * fit.rms_error[:, None]]
        return (jax.numpy.concatenate(parts, axis=1) * mix)[good].sum()

    def fitted(times, rates):
        fit = fit_svensson(times, rates, throw=False)
        return summary(fit), fit.rms_error

    (by_time, by_rate), errors = jax.grad(fitted, (0, 1), has_aux=True)(TIMES, rates)
    assert np.flatnonzero(np.isfinite(errors)).tolist() == good.tolist()
    for slope, later, higher in ((by_time, stretch, 0), (by_rate, 0, shift)):
        up, down = (
            summary(fit_svensson(TIMES + s * later, rates + s * higher, throw=False))
            for s in (1, -1)
        )
        assert_allclose((np.asarray(slope) * (later + higher)).sum(), (up - down) / 2, rtol=1e-4)


def changed(index, value):
    rates = np.full((DATES, len(TIMES)), 0.03)
    rates[index] = value
    return rates


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit_svensson(TIMES, changed((2, 4), 4.3)), r"100% or more: entry \[2, 4\].*decim"),
        (lambda: fit_svensson(TIMES, changed((2, 4), np.inf)), "100% or more"),
        (lambda: fit_svensson(TIMES, changed(np.s_[3, :5], np.nan)), r"than 6 rates: entry \[3\]"),
        (lambda: fit_nelson_siegel(TIMES, changed(np.s_[3, :7], np.nan)), "fewer than 4"),
        (lambda: fit_svensson(TIMES.clip(1), changed(0, 0)), "repeated"),
        (lambda: fit_svensson(12 * TIMES, changed(0, 0)), "in years"),
        (lambda: fit_svensson(TIMES, changed(0, 0).T), "shapes"),
        (lambda: fit_svensson(TIMES, changed(0, 0), ridge=0), "ridge"),
        (lambda: SvenssonCurve([0.04, 0, 0], [1.0, 2.0]), "shapes"),
        (lambda: SvenssonCurve([0.04, 0, 0, 0], [1.0, -999.99]), "not positive"),
        (lambda: SvenssonCurve([0.04, 0, 0, 0], [1.0, 2.0]).discount(-1.0), "negative"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()


@needs_data
def test_the_federal_reserves_parameters_give_its_yields_and_are_fitted_back():
    table = pd.read_csv(DATA / "as_published" / "feds200628.csv", skiprows=9)
    times, rates = np.arange(1.0, 31), table.filter(like="SVENY").to_numpy() / 100
    decays = table[["TAU1", "TAU2"]].replace(-999.99, 1.0)
    published = SvenssonCurve(table.filter(like="BETA").to_numpy() / 100, decays.to_numpy())
    assert np.nanmax(abs(published.zero_rate(times) - rates)) < 1e-6
    some = np.array([0, 1, 2, 3, 4, 5, 6, 9, 19, 29])
    rates = rates[np.isfinite(rates[:, 0])][:: len(rates) // DATES][:DATES]
    fit = fit_svensson(times[some], rates[:, some])
    assert np.nanmax(abs(fit.curve.zero_rate(times) - rates)) < 5e-5


@needs_data
def test_the_ecbs_curves_are_fitted_back():
    table = pd.read_csv(DATA / "history" / "eur_aaa_zero_2004-2024.csv", index_col=0)
    table = table[["3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y"]]
    for first in range(0, 600, 100):
        fit = fit_svensson(TIMES, table.to_numpy()[first::600][:DATES] / 100)
        assert np.max(np.asarray(fit.rms_error)) < 0.3e-4
        assert abs(np.asarray(fit.curve.coefficients)).max() < 0.2
