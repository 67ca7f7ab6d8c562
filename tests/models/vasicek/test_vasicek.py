"""Vasicek's closed forms and paths, against QuantLib, quadrature, differences and each other."""

from decimal import Decimal, localcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib
from numpy.testing import assert_allclose
from scipy import integrate, stats

import entrojax as ej
from entrojax.models import Vasicek

TERMS = {"kappa": 0.065, "theta": 0.052, "sigma": 0.0175, "rate": 0.06}
PAYMENTS = 0.25 * np.arange(1, 41)


def model(**changes):
    return Vasicek(**TERMS | changes)


def swaption(point, payer=False):
    """Into ten years; `point` is the four parameters, the expiry and the strike."""
    return Vasicek(**dict(zip(TERMS, point, strict=False))).swaption(point[4], 10, point[5], payer)


@jax.jit
def derivatives(point, payer):
    """The gradient, the Hessian and the price."""

    def gradient(point):
        value, slopes = jax.value_and_grad(swaption)(point, payer)
        return slopes, (slopes, value)

    hessian, (slopes, value) = jax.jacfwd(gradient, has_aux=True)(point)
    return slopes, hessian, value


def price(point, payer):
    return derivatives(point, payer)[2]


def textbook(kappa, theta, sigma, time):
    """`A`, `B` and the variance of the rate, with digits enough to survive their cancellation."""
    with localcontext(prec=150):
        kappa, theta, sigma, time = map(Decimal, (kappa or 1e-30, theta, sigma, time))
        b = (1 - (-kappa * time).exp()) / kappa
        a = (theta - sigma**2 / (2 * kappa**2)) * (b - time) - sigma**2 * b**2 / (4 * kappa)
        return float(a), float(b), float(sigma**2 * (1 - (-2 * kappa * time).exp()) / (2 * kappa))


def by_quadrature(point, payer):
    kappa, theta, sigma, rate, expiry, strike = point
    a, b, _ = np.transpose([textbook(kappa, theta, sigma, time) for time in PAYMENTS])
    start_a, start_b, variance = textbook(kappa, theta, sigma, expiry)
    forward = theta + (rate - theta) * np.exp(-kappa * expiry) - (sigma * start_b) ** 2 / 2
    flows = 0.25 * strike + (PAYMENTS == 10)

    def payoff(score):
        swap = flows @ np.exp(a - b * (forward + variance**0.5 * score)) - 1
        return max(-swap if payer else swap, 0) * np.exp(-(score**2) / 2) / (2 * np.pi) ** 0.5

    mean = integrate.quad(payoff, -14, 14, epsabs=1e-14, epsrel=1e-13, limit=400)[0]
    return np.exp(start_a - start_b * rate) * mean


def test_the_known_swaption():
    assert model().swap_rate(5, 10) == pytest.approx(0.0487934176, abs=1e-10)
    point = np.array([*TERMS.values(), 5, 0.05])
    assert float(price(point, False)) == pytest.approx(0.0639212435, abs=1e-10)


def test_bonds_and_their_options_match_quantlib():
    oracle = QuantLib.Vasicek(0.06, 0.065, 0.052, 0.0175)
    times = np.array([0.01, 2, 7, 15.3, 15.5, 60])
    bonds = np.array([oracle.discountBond(0, time, 0.06) for time in times])
    assert_allclose(model().discount(times), bonds, rtol=1e-13)
    assert_allclose(model().zero_rate([0, *times]), [0.06, *-np.log(bonds) / times], rtol=1e-11)
    sides = QuantLib.Option.Call, QuantLib.Option.Put
    expected = [[oracle.discountBondOption(s, 0.7, 2, t) for t in times[1:]] for s in sides]
    found = model().bond_option(2, times[1:], 0.7, put=[[False], [True]])
    assert_allclose(found, expected, atol=1e-14)


def test_swaptions_match_quantlib_and_keep_parity():
    """QuantLib's Hull-White model on Vasicek's own curve is Vasicek's model."""
    oracle, today = QuantLib.Vasicek(0.06, 0.065, 0.052, 0.0175), QuantLib.Date(15, 1, 2030)
    days, calendar = QuantLib.Thirty360(QuantLib.Thirty360.BondBasis), QuantLib.NullCalendar()
    dates = [today + QuantLib.Period(6 * i, QuantLib.Months) for i in range(31)]
    bonds = [oracle.discountBond(0, i / 2, 0.06) for i in range(31)]
    curve = QuantLib.YieldTermStructureHandle(QuantLib.DiscountCurve(dates, bonds, days))
    half, fixed = QuantLib.Period("6M"), QuantLib.Unadjusted
    money = QuantLib.USDCurrency()
    index = QuantLib.IborIndex("", half, 0, money, calendar, fixed, False, days, curve)

    def expected(tenor, strike):
        paid = QuantLib.Schedule(dates[6 : 7 + 2 * tenor], calendar, fixed)
        swap = QuantLib.VanillaSwap(1, 1, paid, strike, days, paid, index, 0, days)
        option = QuantLib.Swaption(swap, QuantLib.EuropeanExercise(dates[6]))
        engine = QuantLib.JamshidianSwaptionEngine(QuantLib.HullWhite(curve, 0.065, 0.0175))
        option.setPricingEngine(engine)
        return option.NPV()

    tenors, strikes = np.array([[1], [12]]), np.array([0.01, 0.05, 0.09])
    payers, receivers = model().swaption(3, tenors, strikes, [[[True]], [[False]]], period=0.5)
    with QuantLib.SavedSettings() as _:
        QuantLib.Settings.instance().evaluationDate = today
        assert_allclose(payers, [[expected(t, k) for k in strikes] for t in (1, 12)], atol=3e-8)
    annuities, forwards = (
        np.asarray(method(3, tenors, period=0.5)) for method in (model().annuity, model().swap_rate)
    )
    assert_allclose(annuities[:, 0], [bonds[7] / 2 + bonds[8] / 2, sum(bonds[7:]) / 2], rtol=1e-13)
    assert_allclose(payers - receivers, annuities * (forwards - strikes), atol=1e-15)


def random_points(count):
    random = np.random.default_rng(0)
    kappas = [0, 1e-12, 1e-6, 1e-3, 0.1, 0.1999, 0.2, 1, 8]
    for kappa in np.resize(kappas, count):
        theta, rate, strike = random.uniform(-0.04, 0.08, 3)
        sigma, expiry = random.uniform(0.002, 0.03), random.choice([0.1, 1, 5, 20])
        yield np.array([kappa, theta, sigma, rate, expiry, strike]), random.random() < 0.5


EDGES = [
    (0, 0.05, 0, 0.06, 5, 0.05),
    (0.1, 0.05, 0.01, 0.06, 0, 0.07),
    (0.1, -0.01, 0.01, -0.005, 5, 0),
    (0, -0.01, 0.01, -0.005, 5, -0.012),
    (30, 0.05, 0.01, 0.06, 5, -0.5),  # No rate that floating point holds makes the swap fair.
    (0.1, 0.05, 1e-9, 0.06, 5, 0.9),
]
POINTS = [*random_points(27), *((np.array(p, float), s) for p in EDGES for s in (False, True))]


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_swaptions_are_the_integral_of_their_payoff():
    for point, payer in POINTS:
        expected = by_quadrature(point, payer)
        assert float(price(point, payer)) == pytest.approx(expected, rel=1e-9, abs=1e-11), point


def test_first_and_second_derivatives_match_differences():
    def slopes(function, point):
        """Forward differences of third order, since kappa, sigma and the expiry may be zero."""
        weights, steps = np.array([-11, 18, -9, 2]) / 6, np.diag([1e-5, *[2e-6] * 3, 1e-4, 2e-6])
        values = [[np.asarray(function(point + i * step)) for i in range(4)] for step in steps]
        return np.array([weights @ each / h for each, h in zip(values, steps.sum(0), strict=True)])

    for point, payer in POINTS:
        gradient, hessian, _ = map(np.asarray, derivatives(point, payer))
        first = slopes(lambda at, payer=payer: price(at, payer), point)
        second = slopes(lambda at, payer=payer: derivatives(at, payer)[0], point)
        assert_allclose(gradient, first, atol=1e-7 * (1 + abs(first).max()), equal_nan=False)
        assert_allclose(hessian, second, atol=1e-6 * (1 + abs(second).max()), equal_nan=False)


def test_float32_keeps_its_own_accuracy():
    both = jax.jit(jax.value_and_grad(swaption))
    for point, payer in POINTS:
        value, gradient = map(np.asarray, both(point.astype(np.float32), payer))
        expected = np.asarray(derivatives(point, payer)[0])
        assert value.dtype == gradient.dtype == np.float32
        assert value == pytest.approx(float(price(point, payer)), rel=1e-5, abs=1e-6)
        assert_allclose(gradient, expected, atol=2e-4 * (1 + abs(expected).max()))


def test_a_bad_entry_is_nan_under_jit_and_spoils_no_other():
    def first(kappa):
        sigmas, expiries = jnp.array([0.0175, np.nan, 0.0175, 0.0175]), jnp.array([1, 1, -1, 6])
        prices = model(kappa=kappa, sigma=sigmas).bond_option(expiries, 5, 0.8)
        return prices[0], prices

    slope, prices = jax.jit(jax.grad(first, has_aux=True))(0.065)
    assert np.isnan(prices).tolist() == [False, True, True, True]
    up, down = (
        QuantLib.Vasicek(0.06, 0.065 + h, 0.052, 0.0175).discountBondOption(1, 0.8, 1, 5)
        for h in (1e-5, -1e-5)
    )
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-6)


TIMES, SCENARIOS = np.array([0, 0.5, 5, 15]), 50_000


def assert_means(values, expected):
    errors = values.std(axis=0) / np.sqrt(len(values))
    assert (abs(values.mean(axis=0) - expected) <= 3.5 * errors + 1e-11).all()


@pytest.mark.parametrize(("kappa", "risk_price"), [(0.0, 0.0), (0.065, -0.15), (0.5, 0.15)])
def test_long_steps_reprice_bonds_and_swaptions(kappa, risk_price):
    world = model(kappa=kappa)
    paths = world.simulate(jax.random.key(0), SCENARIOS, TIMES, risk_price=risk_price)
    paths = jax.tree.map(np.asarray, paths)
    a, b, variance = np.transpose([textbook(kappa, 0.052, 0.0175, time) for time in TIMES])
    mean = 0.06 + (kappa * (0.052 - 0.06) + risk_price * 0.0175) * b
    scores = (paths.rates - mean)[:, 1:] / variance[1:] ** 0.5
    assert (stats.kstest(scores, "norm").pvalue > 0.001).all()
    weighted = paths.likelihood_ratio[:, None] * paths.deflators
    assert_means(weighted, np.exp(a - b * 0.06))

    then = model(kappa=kappa, rate=paths.rates[:, 2])
    payoff = np.asarray(then.annuity(0, 10)) * (0.05 - np.asarray(then.swap_rate(0, 10))).clip(0)
    expected = price(np.array([kappa, 0.052, 0.0175, 0.06, 5, 0.05]), False)
    assert_means(weighted[:, 2] * payoff, float(expected))


def test_paths_have_the_derivatives_of_the_bond_at_zero_kappa():
    def simulated(model):
        return model.simulate(jax.random.key(0), SCENARIOS, TIMES).deflators[:, 2].mean()

    found = jax.tree.leaves(jax.jit(jax.grad(simulated))(model(kappa=0)))
    bond, sigma = np.exp(-0.3 + 0.0175**2 * 125 / 6), 0.0175
    expected = bond * np.array([0.008 * 12.5 - sigma**2 * 625 / 8, 0, sigma * 125 / 3, -5])
    assert_allclose(found, expected, rtol=0.1, atol=1e-12)


KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: model(kappa=-0.1), "`kappa` is negative"),
        (lambda: model(theta=5.2), "`theta`.*0.043"),
        (lambda: model(sigma=-0.01), "`sigma`"),
        (lambda: model(rate=np.nan), "`rate`"),
        (lambda: model(rate="6%"), "real numbers"),
        (lambda: model(rate=[0, 0], theta=[0, 0, 0]), "broadcast"),
        (lambda: model().swaption(-1, 10, 0.05), "`expiry` is negative"),
        (lambda: model().swaption(5, 10, 5), "`strike`.*0.043"),
        (lambda: model().swaption(5, 10, 0.05, -1), "`payer`"),
        (lambda: model().swaption(5, 10.1, 0.05), "multiple of 0.25"),
        (lambda: model().annuity(5, 0), "`tenor` is too short"),
        (lambda: model().annuity(5, 10, period=4), "`period`"),
        (lambda: model().annuity([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: jax.jit(lambda tenor: model().annuity(1, tenor))(10), "fixes a schedule"),
        (lambda: model().bond_option(5, 2, 0.9), "matures before"),
        (lambda: model().bond_option(1, 2, 95), "`strike`.*per unit"),
        (lambda: model(kappa=0).discount(3650), "in years"),
        (lambda: model().simulate(0, 10, TIMES), "random key"),
        (lambda: model().simulate(KEY, 0, TIMES), "integer"),
        (lambda: model().simulate(KEY, 10, 5.0), "shape"),
        (lambda: model().simulate(KEY, 10, [0, 2, 2, 3]), r"entry \[2\]"),
        (lambda: model().simulate(KEY, 10, TIMES, risk_price=np.inf), "not finite"),
        (lambda: model(rate=[0, 0]).simulate(KEY, 10, TIMES), "one number"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()
