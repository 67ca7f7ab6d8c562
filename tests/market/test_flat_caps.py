"""Caps at a flat volatility against QuantLib's cap engines and known values."""

import jax
import numpy as np
import pytest
import QuantLib
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.market import DiscountCurve, atm_strike, cap_price, cap_vol

# Periods of 91 days on an Actual/364 basis accrue exactly a quarter.
TODAY, BASIS = QuantLib.Date(15, 1, 2024), QuantLib.Actual364()
QUARTER = QuantLib.Period(13, QuantLib.Weeks)


@pytest.fixture(scope="module")
def curve():
    return DiscountCurve.from_zero_rates([0.5, 2, 5, 10], [-0.004, 0.001, 0.012, 0.02])


def quantlib_cap(curve, years, strike, vol, model, floor):
    """The price and the at-the-money strike."""
    QuantLib.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + 91 * quarter for quarter in range(4 * years + 1)]
    discounts = curve.discount(np.arange(len(dates)) / 4).tolist()
    handle = QuantLib.YieldTermStructureHandle(QuantLib.DiscountCurve(dates, discounts, BASIS))
    terms = (QuantLib.EURCurrency(), QuantLib.NullCalendar(), QuantLib.Unadjusted, False, BASIS)
    index = QuantLib.IborIndex("test", QUARTER, 0, *terms, handle)
    leg = QuantLib.IborLeg([1.0], QuantLib.Schedule(dates[1:]), index, BASIS, QuantLib.Unadjusted)
    cap = (QuantLib.Floor if floor else QuantLib.Cap)(leg, [strike])
    quote = QuantLib.QuoteHandle(QuantLib.SimpleQuote(vol))
    if model == "black":
        cap.setPricingEngine(QuantLib.BlackCapFloorEngine(handle, quote, BASIS, 0.03))
    else:
        flat = QuantLib.ConstantOptionletVolatility(
            TODAY, *terms[1:3], quote, BASIS, QuantLib.Normal
        )
        vols = QuantLib.OptionletVolatilityStructureHandle(flat)
        cap.setPricingEngine(QuantLib.BachelierCapFloorEngine(handle, vols))
    return cap.NPV(), cap.atmRate(handle.currentLink())


@pytest.mark.parametrize(("model", "vol"), [("black", 0.2), ("normal", 0.007)])
@pytest.mark.parametrize("floor", [False, True])
def test_prices_match_quantlib_and_invert(curve, model, vol, floor):
    years, strikes = np.array([[1], [4], [10]]), np.array([-0.005, 0, 0.02])
    expected = np.array(
        [[quantlib_cap(curve, int(y), k, vol, model, floor) for k in strikes] for (y,) in years]
    )
    terms = {"model": model, "shift": 0.03, "floor": floor}
    assert_allclose(cap_price(curve, years, strikes, vol, **terms), expected[..., 0], rtol=1e-9)
    assert_allclose(cap_vol(curve, years, strikes, expected[..., 0], **terms), vol, rtol=1e-6)
    assert_allclose(atm_strike(curve, years), expected[:, :1, 1], rtol=1e-10)


@pytest.mark.parametrize(("first_caplet", "price"), [(False, 0.00482404), (True, 0.00972600)])
def test_a_semiannual_cap_with_and_without_its_first_caplet(first_caplet, price):
    flat = DiscountCurve.from_par_rates([0.5, 1], [0.04, 0.04])
    found = cap_price(flat, 1, 0.03, 0.2, model="black", period=0.5, first_caplet=first_caplet)
    assert_allclose(found, price, atol=5e-9)


def test_a_flat_volatility_is_differentiable_in_curve_and_price():
    def vol(inputs):
        curve = DiscountCurve.from_zero_rates([1, 5], inputs[:2])
        return cap_vol(curve, 5, 0.03, inputs[2], model="normal")

    at, bumps = np.array([0.03, 0.035, 0.04]), 1e-7 * np.eye(3)
    expected = [(vol(at + bump) - vol(at - bump)) / 2e-7 for bump in bumps]
    assert_allclose(jax.jit(jax.grad(vol))(at), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("maturity", "model", "words"),
    [(1.1, "normal", "whole number"), (0.25, "normal", "no caplet"), (1, "black", "shift")],
)
def test_bad_caps_are_refused(curve, maturity, model, words):
    with pytest.raises(ej.InputError, match=words):
        cap_price(curve, maturity, 0.01, 0.01, model=model)
