"""Curves and caps on real dates, beside QuantLib's instruments."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql
from quantlib_markets import CLOCK, INDICES, RATES, TENORS, Market

import entrojax as ej
from entrojax.market import atm_strike, cap_price, cap_vol

OVERNIGHT_RATES = RATES - 0.003
AGREE = 1e-10
# An ordinary day, a spot date at a month's end, and one that a holiday in New York alone moves.
DATES = ["2025-03-10", "2024-02-27", "2024-07-02"]


def both(name, date):
    """The convention, its curve and discount curve, and QuantLib's market."""
    convention = ej.Convention.load(name)
    discount = theirs = None
    if convention.discounting:
        discount = convention.discounting.curve(date, TENORS, OVERNIGHT_RATES)
        theirs = Market("eur-estr", date, OVERNIGHT_RATES).curve
    curve = convention.curve(date, TENORS, RATES, discount=discount)
    return convention, curve, discount, Market(name, date, discount=theirs)


@pytest.mark.parametrize("date", DATES)
@pytest.mark.parametrize("name", INDICES)
def test_curves_and_caps_agree(name, date):
    convention, curve, discount, market = both(name, date)
    times = np.linspace(0, 11, 45)
    assert curve.discount(times) == pytest.approx(
        list(map(market.curve.discount, times)), abs=AGREE
    )

    maturities = ["1Y", "5Y", "10Y"]
    caps = convention.cap(date, maturities)
    legs = [market.leg(market.schedule(tenor), market.overnight) for tenor in maturities]
    for model, vol, shift, floor in (("black", 0.2, 0.02, False), ("normal", 0.009, 0.0, True)):
        terms = {"model": model, "shift": shift, "floor": floor}
        prices = cap_price(curve, caps, 0.039, vol, discount=discount, **terms)
        expected = [market.price(leg, 0.039, vol, **terms) for leg in legs]
        assert prices == pytest.approx(expected, abs=AGREE)


@pytest.mark.parametrize(
    ("stub", "rule", "odd"),
    [
        ("short-front", ql.DateGeneration.Backward, {}),
        ("short-back", ql.DateGeneration.Forward, {}),
        ("long-front", ql.DateGeneration.Backward, {"second": ql.Date(12, 11, 2026)}),
        ("long-back", ql.DateGeneration.Forward, {"next_to_last": ql.Date(12, 3, 2028)}),
    ],
)
def test_a_forward_starting_cap_with_a_stub_and_a_notional_agrees(stub, rule, odd):
    convention, curve, discount, market = both("eur-euribor-6m", DATES[0])
    leg = market.leg(market.schedule("44M", "1Y", rule, **odd), True, 25e6)
    terms = {"forward_start": "1Y", "stub": stub}

    cap = convention.cap(DATES[0], "44M", notional=25e6, **terms)
    price = cap_price(curve, cap, 0.035, 0.008, model="normal", discount=discount)

    assert price == pytest.approx(market.price(leg, 0.035, 0.008, "normal"), abs=25e6 * AGREE)
    assert cap_vol(curve, cap, 0.035, price, model="normal", discount=discount) == pytest.approx(
        0.008
    )
    fair = ql.Cap(leg, [0.035]).atmRate(market.discount.currentLink())
    assert atm_strike(curve, cap, discount=discount) == pytest.approx(fair, abs=AGREE)
    coupons = [ql.as_floating_rate_coupon(coupon) for coupon in leg]
    table = convention.caplets(DATES[0], "44M", **terms)
    assert list(table["fixing_date"].dt.date) == [c.fixingDate().to_date() for c in coupons]
    assert list(table["accrual"]) == [coupon.accrualPeriod() for coupon in coupons]


@pytest.mark.parametrize(("name", "first"), [("usd-libor-3m", True), ("usd-sofr", False)])
def test_the_first_caplet_can_go_against_the_habit(name, first):
    convention, curve, _, market = both(name, DATES[0])
    cap = convention.cap(DATES[0], "2Y", first_caplet=first)
    expected = market.price(market.leg(market.schedule("2Y"), first), 0.03, 0.3, "black")
    assert cap_price(curve, cap, 0.03, 0.3, model="black") == pytest.approx(expected, abs=AGREE)


def test_sonia_stays_on_month_ends_from_a_spot_date_that_is_today():
    _, curve, _, market = both("gbp-sonia", "2025-02-28")
    times = np.linspace(0, 11, 45)
    assert curve.discount(times) == pytest.approx(
        list(map(market.curve.discount, times)), abs=AGREE
    )


def test_a_decaying_volatility_is_that_of_quantlibs_compounded_coupon():
    convention, curve, _, market = both("usd-sofr", DATES[0])
    vols = ql.ConstantOptionletVolatility(
        market.today, market.calendar, ql.Following, 0.01, CLOCK, ql.Normal
    )
    pricer = ql.BlackCompoundingOvernightIndexedCouponPricer(
        ql.OptionletVolatilityStructureHandle(vols)
    )
    expected = 0.0
    for flow in market.leg(market.schedule("2Y"), True):
        plain = ql.as_overnight_indexed_coupon(flow)
        floored = ql.CappedFlooredOvernightIndexedCoupon(plain, ql.nullDouble(), 0.04)
        floored.setPricer(pricer)
        expected += (floored.amount() - plain.amount()) * market.curve.discount(plain.date())

    cap = replace(convention, vol_decay=True).cap(DATES[0], "2Y")
    price = cap_price(curve, cap, 0.04, 0.01, model="normal", floor=True)
    assert price == pytest.approx(expected, abs=AGREE)


def test_fras_and_a_convention_of_ones_own_agree():
    ql.Settings.instance().evaluationDate = today = ql.Date(17, 4, 2025)
    sydney, roll, days = ql.Australia(), ql.Following, ql.Actual365Fixed()
    index = ql.IborIndex("own", ql.Period("6M"), 1, ql.AUDCurrency(), sydney, roll, False, days)
    thirty = ql.Thirty360(ql.Thirty360.European)
    helpers = [
        ql.DepositRateHelper(0.04, ql.Period("1W"), 1, sydney, roll, False, days),
        ql.FraRateHelper(
            0.038, 3, 9, 1, sydney, roll, False, days, ql.Pillar.MaturityDate, ql.Date(), False
        ),
        ql.SwapRateHelper(0.037, ql.Period("3Y"), sydney, ql.Annual, roll, thirty, index),
    ]
    theirs = ql.PiecewiseNaturalLogCubicDiscount(today, helpers, CLOCK)
    own = ej.Convention(
        calendar="australia",
        period="6m",
        day_count="Act/365F",
        fixed_period="1Y",
        fixed_day_count="30E/360",
        spot_lag=1,
        roll="Following",
    )
    curve = own.curve("2025-04-17", ["1W", "9M", 3], [0.04, 0.038, 0.037], starts=[0, "3M", 0])
    times = np.linspace(0, 3, 13)
    assert curve.discount(times) == pytest.approx(list(map(theirs.discount, times)), abs=AGREE)


def test_deltas_to_both_curves_under_jit_match_quantlib_bumped():
    date, convention = DATES[0], ej.Convention.load("eur-euribor-3m")

    def ours(rates, cap):
        discount = convention.discounting.curve(date, TENORS, rates[1])
        curve = convention.curve(date, TENORS, rates[0], discount=discount)
        return cap_price(curve, cap, 0.035, 0.008, model="normal", discount=discount)

    def theirs(rates):
        market = Market(convention.name, date, rates[0], Market("eur-estr", date, rates[1]).curve)
        return market.price(market.leg(market.schedule("5Y"), False), 0.035, 0.008, "normal")

    rates = np.stack([RATES, OVERNIGHT_RATES])
    slopes = np.asarray(jax.jit(jax.grad(ours))(rates, convention.cap(date, "5Y")))
    for curve in range(2):
        bump = np.zeros_like(rates)
        bump[curve] = 1e-5 * np.random.default_rng(curve).normal(size=len(TENORS))
        change = (theirs(rates + bump) - theirs(rates - bump)) / 2
        assert (slopes * bump).sum() == pytest.approx(change, rel=1e-4)
