"""Discount curves against QuantLib, their own inputs and finite differences."""

import jax
import numpy as np
import pytest
import QuantLib
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import entrojax as ej
from entrojax.market import DiscountCurve
from entrojax.market._bootstrap import curve_instruments, flat_forwards
from entrojax.products.curves._result import forward_rates

MONTHS = np.array([3, 6, 12, 24, 36, 60, 84, 120, 360])
TIMES = MONTHS / 12
RATES = np.array([4.3, 4.2, 4.0, 3.7, 3.65, 3.7, 3.8, 3.9, 3.8]) / 100


def quantlib_discounts(rates, coupons_per_year, times):
    """On a 30/360 calendar with no holidays, where a month is exactly a twelfth of a year."""
    today, basis = QuantLib.Date(15, 1, 2024), QuantLib.Thirty360(QuantLib.Thirty360.BondBasis)
    QuantLib.Settings.instance().evaluationDate = today
    calendar, roll, helpers = QuantLib.NullCalendar(), QuantLib.Unadjusted, []
    coupon = QuantLib.Period(12 // coupons_per_year, QuantLib.Months)
    index = QuantLib.IborIndex(
        "test", coupon, 0, QuantLib.USDCurrency(), calendar, roll, False, basis
    )
    for months, rate in zip(MONTHS.tolist(), rates.tolist(), strict=True):
        tenor = QuantLib.Period(months, QuantLib.Months)
        helpers.append(
            QuantLib.DepositRateHelper(rate, tenor, 0, calendar, roll, False, basis)
            if months < 12
            else QuantLib.SwapRateHelper(
                rate, tenor, calendar, coupons_per_year, roll, basis, index
            )
        )
    curve = QuantLib.PiecewiseNaturalLogCubicDiscount(today, helpers, basis)
    return [curve.discount(time) for time in times]


@pytest.mark.parametrize(("level", "coupons_per_year"), [(0, 2), (-0.045, 1)])
def test_a_par_curve_matches_quantlib(level, coupons_per_year):
    times = np.linspace(0, 30, 241)
    curve = DiscountCurve.from_par_rates(TIMES, RATES + level, coupons_per_year=coupons_per_year)
    expected = quantlib_discounts(RATES + level, coupons_per_year, times)
    assert_allclose(curve.discount(times), expected, rtol=1e-9)


def test_deposits_near_zero_reprice():
    times, rates = np.array([1 / 365, 1 / 12, 2 / 12, 3 / 12]), np.array([4e-4, 4e-5, 2e-4, 2e-4])
    curve = DiscountCurve.from_par_rates(times, rates)
    assert_allclose(curve.forward_rate(0, times), rates, rtol=0, atol=1e-12)


def test_forward_starting_instruments_reprice():
    curve = DiscountCurve.from_par_rates([0.5, 0.75, 3], [0.02, 0.03, 0.04], starts=[0, 0.5, 1])
    discounts = np.asarray(curve.discount(np.arange(1, 3.1, 0.5)))
    assert_allclose(curve.forward_rate(0.5, 0.75), 0.03)
    assert_allclose((discounts[0] - discounts[-1]) / (0.5 * discounts[1:].sum()), 0.04)


def test_zero_rates_and_discount_factors_give_one_curve():
    discounts, between = np.exp(-RATES * TIMES), np.linspace(0, 40, 9)
    curve = DiscountCurve.from_zero_rates(TIMES, RATES)
    assert_allclose(curve.discount(TIMES), discounts, rtol=1e-14)
    same = DiscountCurve.from_discounts(TIMES, discounts)
    assert_allclose(same.discount(between), curve.discount(between), rtol=1e-13)


def test_forwards_and_their_slopes_do_not_jump_at_the_inputs():
    curve = DiscountCurve.from_par_rates(TIMES, RATES)
    slope = jax.grad(curve.discount)
    for derivative in (jax.vmap(slope), jax.vmap(jax.grad(slope))):
        assert_allclose(derivative(TIMES - 1e-9), derivative(TIMES + 1e-9), atol=1e-8)


def test_derivatives_in_the_rates_match_bumps():
    def discount(rates):
        return DiscountCurve.from_par_rates(TIMES, rates).discount(8.3)

    bumps = 1e-6 * np.eye(len(RATES))
    bumped = jax.vmap(discount)
    expected = (bumped(RATES + bumps) - bumped(RATES - bumps)) / 2e-6
    assert_allclose(jax.jit(jax.grad(discount))(RATES), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("times", "rates", "words"),
    [
        ([1, 2, 3], [0.043, 4.3, 0.043], r"100% or more: entry \[1\].*decimals"),
        ([1, 2, 3], [0.04, np.nan, 0.04], "finite"),
        ([1, 3, 2], [0.04] * 3, "increasing"),
        ([1, 2, 3], [0.04] * 2, "shape"),
        ([1, 29, 30], [0.01, 0.01, 0.9], "No positive discount factors"),
    ],
)
def test_bad_rates_are_refused(times, rates, words):
    with pytest.raises(ej.InputError, match=words):
        DiscountCurve.from_par_rates(times, rates)


@pytest.mark.parametrize("level", [-0.05, 0, 0.3])
def test_flat_forwards_are_recovered_from_their_par_rates(level):
    forwards = RATES + level + np.random.default_rng(0).normal(0, 0.01, len(RATES))
    swaps, knots = curve_instruments("par", TIMES).swaps, np.append(0, TIMES)
    logs = -np.interp(swaps.times, knots, np.append(0, forwards * np.diff(knots)).cumsum())
    ends, found = flat_forwards(swaps, np.divide(*swaps.legs(*logs)))
    assert_allclose([ends, found], [TIMES, forwards], atol=1e-9)


def test_the_forward_rates_of_a_report_are_scipys_and_include_each_turn():
    curve = DiscountCurve.from_par_rates(TIMES, RATES)
    spline = CubicSpline(
        np.append(0, TIMES), np.log(curve.discount(np.append(0, TIMES))), bc_type="natural"
    )
    years, forwards = forward_rates(curve)
    assert_allclose(forwards, -spline(years, 1), atol=1e-12)
    turns = spline.derivative(2).roots(extrapolate=False)
    assert len(turns) > 3 and (abs(years[:, None] - turns).min(axis=0) < 1e-9).all()
