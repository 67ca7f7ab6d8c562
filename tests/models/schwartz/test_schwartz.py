import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import entrojax as ej
from entrojax.models import Schwartz97
from entrojax.products.futures._model import example_model

GUIDE = {"spot": 80.0, "convenience_yield": 0.05, "rate": 0.03, "spot_vol": 0.3, "kappa": 1.5}
GUIDE |= {"alpha": 0.05, "yield_vol": 0.4, "rho": 0.6, "risk_price": 0.04}
SPREAD = (0.75, 16 / 12, 1.0)


def covariance(terms, expiry, first, second):
    """Of two log futures, by integrating their instantaneous volatilities."""
    roots, weights = np.polynomial.legendre.leggauss(60)
    times, spot = expiry * (roots + 1) / 2, terms["spot_vol"]
    a, b = (
        -terms["yield_vol"] * np.expm1(-terms["kappa"] * (end - times)) / terms["kappa"]
        for end in (first, second)
    )
    return expiry / 2 * weights @ (spot**2 - terms["rho"] * spot * (a + b) + a * b)


def test_the_published_future_and_call():
    model = Schwartz97(**GUIDE)
    assert model.futures(2) == pytest.approx(77.53741, abs=5e-6)
    assert model.call(1, 2, 85) == pytest.approx(4.650935, abs=5e-7)
    parity = np.exp(-0.03) * (model.futures(2) - 85)
    assert model.call(1, 2, 85) - model.put(1, 2, 85) == pytest.approx(float(parity), abs=1e-12)
    assert model.futures_vol(2, 1) ** 2 == pytest.approx(covariance(GUIDE, 1, 2, 2), rel=1e-12)
    assert model.futures_vol(2) ** 2 == pytest.approx(covariance(GUIDE, 1e-7, 2, 2) / 1e-7)


def test_the_reports_spread_and_its_greeks_beside_bumps():
    model = example_model().dynamics
    found = model.spread_greeks(*SPREAD, np.array([0.0, -50]), futures=(legs := _legs(model)))
    np.testing.assert_allclose(found.price, [40.578964, 66.674331], atol=5e-7, rtol=0)
    np.testing.assert_allclose(found.delta[0], [0.374293, -0.366919], atol=5e-7, rtol=0)

    def slope(field, futures=0, **shifts):
        up, down = (
            Schwartz97(
                **vars(model)
                | {name: getattr(model, name) + sign * x for name, x in shifts.items()}
            ).spread_greeks(*SPREAD, np.array([0.0, -50]), futures=legs + sign * futures)
            for sign in (1, -1)
        )
        return (getattr(up, field) - getattr(down, field)) / 2e-5

    for leg, bump in enumerate(1e-5 * np.eye(2)):
        np.testing.assert_allclose(slope("price", bump), found.delta[:, leg], rtol=1e-5)
        np.testing.assert_allclose(slope("delta", bump), found.gamma[:, leg], rtol=1e-4)
    for name, vega in zip(("spot_vol", "yield_vol", "rho"), found[3:], strict=True):
        np.testing.assert_allclose(slope("price", **{name: 1e-5}), vega, atol=1e-4)


def _legs(model):
    return np.array([model.futures(years) for years in SPREAD[1:]])


def test_random_spreads_match_a_fine_integral_and_parity():
    random, count = np.random.default_rng(0), 40
    terms = GUIDE | {"rho": np.tanh(random.normal(0, 2, count))}
    for name, low, high in (("spot_vol", -2, 0), ("yield_vol", -2, 0), ("kappa", -4, 0.5)):
        terms[name] = 10 ** random.uniform(low, high, count)
    expiry = 10 ** random.uniform(-2, 0.3, count)
    ends, futures = expiry + random.uniform(0.02, 1, (2, count)), random.uniform(70, 90, (2, count))
    strikes = futures[0] - futures[1] + random.normal(0, 3, count) * expiry**0.5
    model = Schwartz97(**terms)
    calls, puts = (
        price(expiry, *ends, strikes, futures=futures) * np.exp(0.03 * expiry)
        for price in (model.spread_call, model.spread_put)
    )
    np.testing.assert_allclose(calls - puts, futures[0] - futures[1] - strikes, atol=1e-7)
    shocks, step = np.linspace(-11, 13, 100_001, retstep=True)
    for at in range(count):
        own, (far, near) = {k: np.broadcast_to(x, count)[at] for k, x in terms.items()}, ends[:, at]
        a, b, c = (covariance(own, expiry[at], *x) for x in ((far, far), (near, near), (far, near)))
        beta, rest = c / b**0.5, (a - c * c / b) ** 0.5
        long = futures[0, at] * np.exp(beta * shocks - beta**2 / 2)
        struck = futures[1, at] * np.exp(b**0.5 * shocks - b / 2) + strikes[at]
        d = np.log(long / struck.clip(1e-200)) / rest
        values = long * special.ndtr(d + rest / 2) - struck * special.ndtr(d - rest / 2)
        assert calls[at] == pytest.approx(step * stats.norm.pdf(shocks) @ values, abs=1e-7)


def test_kappa_may_vanish_and_every_parameter_has_its_slope():
    walk = Schwartz97(**GUIDE | {"kappa": 0.0})
    exact = 80 * np.exp(-0.02 * 2 + (0.04 - 0.072) * 2**2 / 2 + 0.16 * 2**3 / 6)
    assert walk.futures(2) == pytest.approx(exact, rel=1e-14)
    price = jax.jit(jax.value_and_grad(lambda terms: Schwartz97(**terms).call(1, 2, 85)))
    for kappa in (1e-6, 1.5):
        terms = GUIDE | {"kappa": kappa}
        for name, slope in price(terms)[1].items():
            up, down = (price(terms | {name: terms[name] + x})[0] for x in (1e-6, -1e-6))
            assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-6, abs=1e-7)


def test_simulation_is_exact_over_long_steps_under_both_measures():
    model, times = Schwartz97(**GUIDE), np.array([0.25, 1.0])
    paths = model.simulate(jax.random.key(0), 200_000, times)
    then = Schwartz97(**GUIDE | {name: x[:, 1] for name, x in paths._asdict().items()})
    long, short = (np.asarray(then.futures(years)) for years in (1, 0.25))
    claims = np.exp(-0.03) * np.stack([long, (long - 85).clip(0), (long - short + 2).clip(0)])
    exact = (
        np.exp(-0.03) * model.futures(2),
        model.call(1, 2, 85),
        model.spread_call(1, 2, 1.25, -2),
    )
    assert (abs(claims.mean(axis=1) - np.array(exact)) < 4 * stats.sem(claims, axis=1)).all()
    # In the real world the yield starts at its level, and stays there on average.
    spot, held = map(np.asarray, model.simulate(jax.random.key(0), 200_000, times, mu=0.2))
    assert held[:, 1].mean() == pytest.approx(0.05, abs=0.002)
    assert np.log(spot[:, 1] / 80).mean() == pytest.approx(0.2 - 0.05 - 0.045, abs=0.002)


def test_a_bad_member_of_a_batch_is_nan_and_spoils_no_gradient():
    def total(rhos):
        prices = jax.vmap(lambda rho: Schwartz97(**GUIDE | {"rho": rho}).futures(2))(rhos)
        return jnp.nansum(prices), prices

    slopes, prices = jax.jit(jax.grad(total, has_aux=True))(jnp.array([0.6, 1.5]))
    assert np.isnan(prices[1]) and prices[0] == pytest.approx(77.53741)
    assert np.isfinite(slopes).all() and slopes[0] < 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Schwartz97(**GUIDE | {"spot": -37.63}), "`spot` is not positive"),
        (lambda: Schwartz97(**GUIDE | {"spot_vol": 30}), "30% as 0.3"),
        (lambda: Schwartz97(**GUIDE).call(2, 1, 85), "matures before"),
        (lambda: Schwartz97(**GUIDE).spread_call(1, 2, 0.5, 0), "matures before"),
        (lambda: Schwartz97(**GUIDE).spread_call(*SPREAD, 0, futures=80), "a pair"),
        (lambda: Schwartz97(**GUIDE).spread_call(*SPREAD, 0, futures=jnp.array(80)), "a pair"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()
