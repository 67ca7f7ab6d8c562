"""Prices on a measure with no quotes, against each model's own by other methods."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hull_white import KAPPA, SIGMA, Oracle, idealised_bermudan
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.contracts._indices import CMS
from entrojax.contracts._payoff import Payoff, Rate
from entrojax.contracts._range_accrual import RangeAccrual
from entrojax.contracts._steps import above
from entrojax.contracts._trades import Cap, DigitalCap, DigitalFloor, Floor, Swap, Swaption
from entrojax.market import DiscountCurve
from entrojax.models import CurveGenerator, HullWhite, LiborMarketModel, Lognormal, RationalModel

pytestmark = pytest.mark.heavy_arithmetic
KEY, SCENARIOS = jax.random.key(3), 20_000
CURVE = DiscountCurve.from_zero_rates([1, 3, 6, 12], [0.035, 0.033, 0.036, 0.04])
ORACLE = Oracle(CURVE.discount)
STEPS = np.repeat([3.0, 2.0, 1.0], 4)


def call(strike):
    return lambda rate, less=0: np.maximum(rate - less - strike, 0)


def in_range(start, end):
    """Each week of each quarter."""
    total = 0
    for time in start + (np.arange(52 * (end - start)) + 0.5) / 52:
        rate = ORACLE.swap_rate(time, paid := np.ceil(4 * time) / 4, 0.25)
        total += ORACLE.value(paid, (rate > 0.03) & (rate < 0.04)) / 52
    return total


def knock_in(early, late):
    return above(early, -0.5) * jnp.maximum(late - 0.04, 0)


CASES = {
    "spot cap": (Cap(end=5, strike=0.035), lambda: ORACLE.coupons(0.25, 5, call(0.035))),
    "cap between the quarters": (
        Cap(start=0.1, end=3.1, strike=0.04),
        lambda: ORACLE.coupons(0.1, 3.1, call(0.04)),
    ),
    "first caplet": (
        Cap(start=0.1, end=0.35, strike=0.036),
        lambda: ORACLE.coupons(0.1, 0.35, call(0.036)),
    ),
    "short, amortising floor": (
        Floor(start=1, end=4, strike=0.03, notional=[-3, -2, -1]),
        lambda: ORACLE.coupons(1, 4, lambda rate: np.maximum(0.03 - rate, 0), notional=-STEPS),
    ),
    "seasoned cap": (
        Cap(start=-1.2, end=1.8, strike=0.035, fixing=0.05),
        lambda: ORACLE.coupons(0.05, 1.8, call(0.035)) + ORACLE.discount(0.05) * 0.015 / 4,
    ),
    "swaption": (
        Swaption(expiry=2, tenor=3, strike=0.04),
        lambda: ORACLE.swaption(2, 0.04, np.ones(12)),
    ),
    "one-month swaption": (
        Swaption(expiry=1 / 12, tenor=5, strike=0.035, payer=False),
        lambda: ORACLE.swaption(1 / 12, 0.035, np.ones(20), -1),
    ),
    "short, amortising swaption": (
        Swaption(expiry=1.6, tenor=3, strike=0.035, notional=[-3, -2, -1]),
        lambda: -ORACLE.swaption(1.6, 0.035, STEPS),
    ),
    "digital": (
        DigitalCap(start=0.5, end=4, strike=0.045),
        lambda: ORACLE.coupons(0.5, 4, lambda rate: rate > 0.045),
    ),
    "CMS cap": (
        Cap(start=0.25, end=5, strike=0.0425, index=CMS(5)),
        lambda: ORACLE.coupons(0.25, 5, call(0.0425), [5]),
    ),
    "CMS digital": (
        DigitalFloor(start=1.1, end=3.1, strike=0.03, index=CMS(2), payout=0.02),
        lambda: ORACLE.coupons(1.1, 3.1, lambda rate: 0.02 * (rate < 0.03), [2]),
    ),
    "CMS spread": (
        Cap(start=1, end=3, strike=0.003, index=CMS(5, less=1)),
        lambda: ORACLE.coupons(1, 3, call(0.003), [5, 1]),
    ),
    "CMS swap": (
        Swap(start=1, end=5, strike=0.04, index=CMS(5)),
        lambda: ORACLE.coupons(1, 5, lambda rate: rate - 0.04, [5]),
    ),
    "range accrual": (RangeAccrual(start=1, end=3, lower=0.03, upper=0.04), lambda: in_range(1, 3)),
    "corridor": (
        RangeAccrual(start=1, end=3, upper=0.04, daily=False),
        lambda: ORACLE.coupons(1, 3, lambda rate: rate < 0.04),
    ),
    "custom": (
        Payoff(knock_in, rates={"early": Rate(start=1), "late": Rate(start=2, tenor=3)}, paid=4),
        lambda: ORACLE.value(4, call(0.04)(ORACLE.swap_rate(2, 4, 3))),
    ),
}
BERMUDANS = [(1, 10, 1, 0.038, False), (1, 6, 1, 0.045, True), (7 / 12, 55 / 12, 0.25, 0.035, True)]
PARITIES = [
    {"start": 0.1, "end": 4.1, "strike": 0.036},
    {"start": -0.2, "end": 2.8, "strike": 0.02, "fixing": 0.03, "notional": [3, 2, 1]},
    {"start": 1, "end": 3, "strike": 0.04, "index": CMS(2)},
]


@pytest.fixture(scope="module")
def priced():
    """In one call, so that it compiles once."""
    contracts = {name: case[0] for name, case in CASES.items()}
    for terms in BERMUDANS:
        names = "expiry", "end", "exercise", "strike", "payer"
        contracts[terms] = Swaption(**dict(zip(names, terms, strict=True)))
    for at, terms in enumerate(PARITIES):
        contracts |= {(kind, at): kind(**terms) for kind in (Cap, Floor, Swap)}
    contracts |= {kind: kind(**PARITIES[0]) for kind in (DigitalCap, DigitalFloor)}
    contracts["expired"] = Swaption(expiry=-0.5, tenor=2, strike=0.01)
    model = HullWhite(curve=CURVE, kappa=KAPPA, sigma=SIGMA)
    measure = ej.calibrate_rates(model, [], [], KEY, SCENARIOS)
    payoffs = measure.payoffs(list(contracts.values()))
    found = zip(
        *map(np.asarray, (measure.fit.price(payoffs), measure.fit.std_error(payoffs))), strict=True
    )
    return dict(zip(contracts, found, strict=True))


@pytest.mark.parametrize("name", CASES)
def test_hull_white_prices_are_within_their_sampling_errors(priced, name):
    (price, error), expected = priced[name], CASES[name][1]()
    assert 0 < error < 0.01 * abs(expected)
    assert abs(price - expected) < 3.7 * error  # Chance takes one of all these further once in 100.


@pytest.mark.parametrize("terms", BERMUDANS)
def test_bermudans_are_within_a_percent_of_finite_differences(priced, terms):
    assert_allclose(priced[terms][0], idealised_bermudan(CURVE.discount, *terms), rtol=0.01)


@pytest.mark.parametrize("at", range(len(PARITIES)))
def test_a_cap_less_its_floor_is_the_swap_exactly(priced, at):
    assert_allclose(priced[Cap, at][0] - priced[Floor, at][0], priced[Swap, at][0], atol=1e-14)


def test_swaps_and_sums_of_digitals_come_from_the_curve_exactly(priced):
    bonds = ORACLE.discount(0.1 + np.arange(17) / 4)
    annuity = bonds[1:].sum() / 4
    assert_allclose(priced[Swap, 0][0], bonds[0] - bonds[-1] - 0.036 * annuity, atol=1e-14)
    assert_allclose(priced[DigitalCap][0] + priced[DigitalFloor][0], annuity, rtol=1e-13)
    assert priced["expired"] == (0, 0)


def assert_agrees(model, contracts, expected):
    measure = ej.calibrate_rates(model, [], [], KEY, SCENARIOS)
    payoffs = measure.payoffs(contracts)
    price, error = measure.fit.price(payoffs), measure.fit.std_error(payoffs)
    assert (error < 0.03 * price).all() and (abs(price - np.array(expected)) < 3.5 * error).all()


@pytest.mark.exhaustive
def test_the_libor_market_model_gives_blacks_caplets():
    times = np.arange(8) / 2
    model = LiborMarketModel(
        forwards=0.03 + 0.004 * times,
        vols=0.35 - 0.03 * times,
        correlation=np.exp(-0.2 * abs(times[:, None] - times[None])),
        period=0.5,
    )
    caplets = [Cap(start=end - 0.5, end=end, strike=0.035, period=0.5) for end in (1.5, 4)]
    assert_agrees(model, caplets, model.caplet([1.5, 4], 0.035))


def test_the_rational_model_gives_its_own_prices_on_two_moving_curves():
    model = RationalModel(
        ois=CURVE,
        libor={0.25: DiscountCurve.from_zero_rates([1, 12], [0.04, 0.045])},
        driver=Lognormal(vol=0.2),
        loadings=([0, 2], [0.04, 0.03]),
        horizon=5,
        ois_driver=Lognormal(vol=0.3),
        ois_loading=lambda time: 0.5 * jnp.exp(-0.05 * time),
    )
    contracts = [Cap(end=4, strike=0.045), Swaption(expiry=1.9, tenor=3, strike=0.04, payer=False)]
    assert_agrees(model, contracts, [model.cap(4, 0.045), model.swaption(1.9, 3, 0.04)])
    with pytest.raises(ej.InputError, match=r"6Y cap depends on rates to 6 years.*ends at 5"):
        ej.calibrate_rates(model, [Cap(end=6, strike=0.04)], [0.02], KEY)


class TerminalHullWhite(CurveGenerator):
    """A user's own, under another numeraire: the twelve-year bond."""

    curve: DiscountCurve
    factors: ClassVar[int] = 1

    def start(self):
        return 0.0

    def step(self, state, time, span, normals):
        return state + jnp.sqrt(variance(time + span) - variance(time)) * normals[0]

    def bond(self, state, time, maturity):
        return self.deflated(state, time, maturity) / self.deflated(state, time, time)

    def numeraire(self, state, time):
        return 1 / self.deflated(state, time, time)

    def deflated(self, state, time, maturity):
        loading = (jnp.exp(-KAPPA * maturity) - jnp.exp(-KAPPA * 12)) / KAPPA
        return self.curve.discount(maturity) * jnp.exp(
            loading * (state - loading * variance(time) / 2)
        )


def variance(time):
    return SIGMA**2 * jnp.expm1(2 * KAPPA * time) / (2 * KAPPA)


def test_a_users_own_generator_with_any_numeraire_gives_the_same_prices():
    cases = [CASES[name] for name in ("cap between the quarters", "swaption")]
    assert_agrees(TerminalHullWhite(CURVE), [x for x, _ in cases], [value() for _, value in cases])
