"""Black and Bachelier against QuantLib and known values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.market import bachelier_price, bachelier_vol, black_price, black_vol
from entrojax.market._strip import Strip, strip_price


@pytest.fixture(scope="module")
def options():
    rng = np.random.default_rng(0)
    forward, strike = rng.uniform(-0.01, 0.06, (2, 200))
    return (
        forward,
        strike,
        rng.uniform(0.5, 30, 200),
        rng.uniform(0.5, 3, 200),
        rng.random(200) < 0.5,
    )


def side(put):
    return QuantLib.Option.Put if put else QuantLib.Option.Call


def test_shifted_black_matches_quantlib_and_inverts(options):
    forward, strike, expiry, size, put = options
    vol = 0.4 * size
    expected = [
        QuantLib.blackFormula(side(p), k, f, v * t**0.5, 1.0, 0.03)
        for f, k, t, v, p in zip(forward, strike, expiry, vol, put, strict=True)
    ]
    assert_allclose(black_price(forward, strike, expiry, vol, shift=0.03, put=put), expected, 1e-9)
    assert_allclose(black_vol(forward, strike, expiry, expected, shift=0.03, put=put), vol, 1e-6)


def test_bachelier_matches_quantlib_and_inverts(options):
    forward, strike, expiry, size, put = options
    vol = 0.02 * size
    expected = [
        QuantLib.bachelierBlackFormula(side(p), k, f, v * t**0.5)
        for f, k, t, v, p in zip(forward, strike, expiry, vol, put, strict=True)
    ]
    assert_allclose(bachelier_price(forward, strike, expiry, vol, put=put), expected, 1e-9)
    assert_allclose(bachelier_vol(forward, strike, expiry, expected, put=put), vol, 1e-6)


@pytest.mark.parametrize("strike", [0.02, 0.03, 0.045])
def test_greeks_match_quantlib(strike):
    payoff = QuantLib.PlainVanillaPayoff(QuantLib.Option.Call, strike)
    oracle = QuantLib.BlackCalculator(payoff, 0.03, 0.3 * 2**0.5)
    delta, vega = jax.grad(black_price, (0, 3))(0.03, strike, 2.0, 0.3)
    gamma = jax.grad(jax.grad(black_price))(0.03, strike, 2.0, 0.3)
    assert_allclose([delta, vega], [oracle.deltaForward(), oracle.vega(2.0)], rtol=1e-10)
    assert_allclose(gamma, oracle.gammaForward(), rtol=1e-9)
    assert_allclose(jax.grad(black_vol, 3)(0.03, strike, 2.0, oracle.value()), 1 / vega, rtol=1e-9)


def test_negative_rates():
    assert_allclose(bachelier_price(-0.004, -0.002, 1, 0.006), 0.00152541669, atol=1e-11)
    assert_allclose(black_price(-0.004, -0.002, 1, 0.3, shift=0.02), 0.00117987510, atol=1e-11)
    with pytest.raises(ej.InputError, match="shift"):
        black_price(-0.004, -0.002, 1, 0.3)


@pytest.mark.parametrize("price", [black_price, bachelier_price])
@pytest.mark.parametrize(("expiry", "vol"), [(1.0, 0.0), (0.0, 0.2), (0.0, 0.0)])
def test_no_volatility_or_no_time_leaves_intrinsic_value(price, expiry, vol):
    value, gradient = jax.value_and_grad(price, (0, 1, 2, 3))(0.05, 0.03, expiry, vol)
    assert_allclose([value, *gradient], [0.02, 1, -1, 0, 0])


def test_a_tiny_price_far_from_the_money_inverts():
    assert_allclose(black_vol(100, 200, 0.25, 4.0829666e-12), 0.2, rtol=1e-7)


def test_a_price_below_intrinsic_value_fails_alone():
    prices = jnp.array([41.0, 39.9, 45.0])
    with pytest.raises(ej.InputError, match=r"below intrinsic value: entry \[1\] \([^;]*\)\. "):
        black_vol(100, 60, 1, prices)
    for vols in (
        black_vol(100, 60, 1, prices, throw=False),
        jax.jit(black_vol)(100, 60, 1, prices),
    ):
        assert np.isnan(vols).tolist() == [False, True, False]
        assert_allclose(black_price(100, 60, 1, vols[::2]), prices[::2])


def test_a_volatility_lost_in_rounding_comes_back_as_zero():
    assert bachelier_vol(-0.003, -0.013, 0.02, bachelier_price(-0.003, -0.013, 0.02, 2e-5)) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: black_vol(0.03, 0.02, 1, 0.031), "above what any volatility"),
        (lambda: bachelier_price(0.03, 0.02, 1, -0.01), "negative"),
        (lambda: bachelier_price(0.03, 0.02, -1, 0.01), "expiry is negative"),
        (lambda: bachelier_price(np.zeros(2), np.zeros(3), 1, 0.01), "broadcast"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()


def test_a_strips_slopes_in_log_volatility_are_those_of_autodiff(options):
    forward, strike, expiry, annuity, put = (x.reshape(40, 5) for x in options)
    lognormal = np.broadcast_to(np.arange(40)[:, None] < 20, put.shape)
    expiry = np.where(np.arange(5) == 0, 0, expiry)
    strip = Strip(lognormal, forward + 0.02, strike + 0.02, expiry, annuity, 1.0 - 2 * put)
    logs = np.log(np.where(lognormal[:, 0], 0.3, 0.008))
    first = jax.grad(lambda logs: strip_price(strip, jnp.exp(logs)).sum())
    expected = jax.jit(lambda x: jax.jvp(first, (x,), (np.ones(40),)))(logs)
    assert_allclose(jax.jit(Strip.in_log_vol)(strip, np.exp(logs)[:, None]), expected, rtol=1e-8)
