"""Densities against prices and closed forms, and positions against an investor's own optimum."""

import numpy as np
import pytest
from markets import TENORS
from numpy.testing import assert_allclose
from runs import HISTORY, SMALL, premium
from scipy.optimize import minimize
from scipy.stats import norm

from entrojax.market import DiscountCurve
from entrojax.models.history._prior import as_paths, plain_forwards
from entrojax.products.caps._formulation import CapMethod
from entrojax.products.caps.premium._densities import read_measure, smoothed

CURVE = DiscountCurve.from_par_rates(list(TENORS.values()), HISTORY.iloc[-1] / 100)
DISCOUNTS = np.asarray(CURVE.discount(np.arange(1, 9) / 4))
FORWARDS = plain_forwards(0, SMALL["scenarios"], 7, (-0.02, 0.12))


def test_a_tilted_normal_has_the_shifted_density():
    rates = norm.ppf((np.arange(50_000) + 0.5) / 50_000, 0.03, 0.01)
    weights = np.exp(50 * rates)
    found = smoothed(rates, np.full(len(rates), 1 / len(rates)), weights / weights.sum())
    assert_allclose(found.prior, norm.pdf(found.rate, 0.03, 0.01), atol=0.4)
    assert_allclose(found.calibrated, norm.pdf(found.rate, 0.035, 0.01), atol=0.4)


@pytest.mark.parametrize("formulation", ["joint", "terminal", "forward"])
def test_a_density_has_unit_mass_and_the_forward_rate_as_its_mean(formulation):
    method = CapMethod(formulation, True, 1, 0.0)
    rate, prior, calibrated = read_measure(method, as_paths(FORWARDS), DISCOUNTS, [2, 6]).densities
    assert_allclose(np.trapezoid([prior, calibrated], rate[None]), 1, atol=1e-4)
    forwards = 4 * (DISCOUNTS[:-1] / DISCOUNTS[1:] - 1)
    assert_allclose(np.trapezoid(rate * calibrated, rate), forwards[[2, 6]], atol=1e-5)
    assert_allclose(np.trapezoid(rate * prior, rate), 0.05, atol=2e-3)


@pytest.mark.parametrize("gamma", [-1.0, -0.25])
def test_positions_are_what_a_crra_investor_would_hold(gamma):
    method, aversion = CapMethod("joint", True, 4, 0.0, gamma), -1 / gamma
    held = read_measure(method, as_paths(FORWARDS), DISCOUNTS, [2]).positions
    # Each FRA's gain at the terminal date, in today's money.
    to_end = np.vstack([np.exp(FORWARDS / 4)[::-1].cumprod(axis=0)[::-1], np.ones(4000)])
    start, end = (np.rint(4 * years).astype(int) - 1 for years in (held.start, held.end))
    price = DISCOUNTS[start] - DISCOUNTS[end]
    gains = DISCOUNTS[-1] * (to_end[start] - to_end[end]).T - price

    def loss(holdings):
        if (wealth := 1 + gains @ holdings).min() <= 0:
            return np.inf
        utility = np.log(wealth) if aversion == 1 else wealth ** (1 - aversion) / (1 - aversion)
        return -utility.mean()

    best = minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-15})
    assert_allclose(-gamma * held.position, best.x, rtol=1e-4)
    assert_allclose(held.fitted_rate, held.rate, atol=1e-10)


def test_the_tables_are_of_the_last_date_unless_one_is_named():
    result = premium()
    densities, positions = result.densities(), result.positions("2024-03-01")
    assert set(densities["date"]) == {HISTORY.index[-1]}
    assert set(densities["maturity"]) == {1, 2}
    assert_allclose(densities["premium"], densities["calibrated"] - densities["prior"])
    assert list(zip(positions["start"], positions["end"], strict=True)) == [(0.25, 1), (1, 2)]
    # The same weights as the run's, though found again in other units.
    day = result.dates.set_index("date").loc["2024-03-01"]
    curve = DiscountCurve.from_par_rates(list(TENORS.values()), HISTORY.loc["2024-03-01"] / 100)
    annuity = (positions["end"] - positions["start"]) * curve.discount(positions["end"].to_numpy())
    misses = abs(positions["fitted_rate"] - positions["rate"]) * annuity
    assert_allclose(misses.max(), day["repricing_error"], rtol=1e-4)
