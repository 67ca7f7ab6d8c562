"""Trading gains as quotes, on a simulated Heston model whose quotes are far from its own."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.core._result import instrument_names
from entrojax.market import black_price
from entrojax.models import Generator, Scenarios

COUNT, TIMES, RATE, STRIKES = 4000, [0.25, 0.5, 0.75, 1.0], 0.03, np.array([0.85, 1.0, 1.15])
INSTRUMENTS = {
    "spot": lambda spot: spot,
    "call": lambda spot: (spot[:, None] - STRIKES[None]).clip(0),
}
CALLS = np.exp(-RATE) * black_price(np.exp(RATE), STRIKES, 1.0, np.array([0.26, 0.23, 0.2]))
QUOTES = np.append(1, CALLS)


class Heston(Generator):
    vol_of_vol: float
    factors = 2

    def paths(self, normals, times):
        def step(state, given):
            (spot, variance), ((own, other), years) = state, given
            root, shock = jnp.sqrt(variance * years), -0.7 * own + 0.51**0.5 * other
            spot *= jnp.exp(RATE * years + root * own - root**2 / 2)
            variance += 1.5 * (0.04 - variance) * years + self.vol_of_vol * root * shock
            return (spot, abs(variance)), (spot, abs(variance))

        today = jnp.ones(len(normals)), jnp.full(len(normals), 0.04)
        steps = jnp.moveaxis(normals, 0, -1), np.diff(times, prepend=0)
        spot, variance = jax.lax.scan(step, today, steps)[1]
        return {"spot": spot.T, "variance": variance.T}, np.exp(RATE * times)


def generate(vol_of_vol=0.3):
    return Heston(vol_of_vol).generate(jax.random.key(0), COUNT, TIMES, draws="antithetic")


@pytest.fixture(scope="module")
def world():
    return jax.jit(generate)()


@pytest.fixture(scope="module")
def loose(world):
    return world.calibrate(INSTRUMENTS, QUOTES)


@pytest.fixture(scope="module")
def fit(world):
    return world.calibrate(INSTRUMENTS, QUOTES, martingales=["spot"], given=["spot", "variance"])


def drift_after_a_fall(world, fit):
    """A year, from 6M to 1Y, among the lowest fifth of spots."""
    spot, weights = np.asarray(world.states["spot"]), np.asarray(fit.weights)
    low = spot[:, 1] < np.quantile(spot[:, 1], 0.2)
    return 2 * np.log(weights[low] @ spot[low, 3] / (weights[low] @ spot[low, 1])) - RATE


def test_quotes_alone_leave_a_drift_that_is_flagged_and_gains_remove_it(world, loose, fit):
    assert drift_after_a_fall(world, loose) < -0.07
    assert abs(drift_after_a_fall(world, fit)) < 0.025  # Its sampling error is about 0.01.
    before, after = world.free_gain(loose, "spot"), world.free_gain(fit, "spot")
    assert before.significant
    assert before.score > 8
    assert "more than chance" in repr(before)
    assert not after.significant
    assert abs(fit.residuals).max() < 1e-10


def test_the_worst_gain_is_that_of_its_rule_with_the_error_of_the_pairs(world, loose):
    found = world.free_gain(loose, "spot")
    assert found.rule == "spot in every period, long if spot is a deviation or more below its mean"
    spot = np.asarray(world.states["spot"])
    held = (spot < (spot.mean(axis=0) - spot.std(axis=0)))[:, :-1]
    gains = (held * np.diff(spot / np.asarray(world.numeraire))).sum(axis=1)
    weights = np.asarray(loose.weights)
    assert_allclose(found.gain, weights @ gains)

    last = spot[:, -1]
    hedges = np.column_stack([np.ones(COUNT), last, INSTRUMENTS["call"](last)])
    root = np.sqrt(weights)
    left = gains - hedges @ np.linalg.lstsq(root[:, None] * hedges, root * gains)[0]
    pairs = (weights * left).reshape(-1, 2).sum(axis=1)
    assert_allclose(found.std_error, np.sqrt(len(pairs)) * pairs.std(ddof=1))
    assert_allclose(found.score, abs(found.gain) / found.std_error)


def test_every_way_to_name_a_process_and_a_quote_gives_the_same_fit(world, fit):
    names = ["spot", "call[0]", "call[1]", "call[2]", "gain of spot from 0.25 to 0.5"]
    assert list(instrument_names(fit))[:5] == names
    assert instrument_names(fit)[-1] == "gain of spot from 0.75 to 1 × u(variance)^3"
    both = jnp.stack([world.states["spot"], world.states["variance"]], axis=2)
    for quotes, martingales, given in (
        (pd.Series(QUOTES, names[:4]), "spot", None),
        (ej.Quotes(QUOTES, QUOTES), {"share": lambda spot: spot}, both),
    ):
        other = world.calibrate(INSTRUMENTS, quotes, martingales=martingales, given=given)
        assert_allclose(other.weights, fit.weights, rtol=1e-8)


def test_spreads_and_noise_loosen_the_quotes_and_not_the_gains(world):
    quotes = ej.Quotes(QUOTES - 1e-3, QUOTES + 1e-3, 1e-3)
    fit = world.calibrate(list(INSTRUMENTS.values()), quotes, martingales="spot", labels=[*"abcd"])
    assert abs(fit.residuals[:4]).max() > 1e-6
    assert abs(fit.residuals[4:]).max() < 1e-10
    assert instrument_names(fit)[3] == "d"


def test_a_riskless_asset_and_a_constant_state_constrain_nothing(world, loose):
    level = jnp.full_like(world.numeraire, 0.1)
    bank = 0.3 * world.numeraire
    fit = world.calibrate(INSTRUMENTS, QUOTES, martingales=bank, given=[level, "spot"])
    assert_allclose(fit.weights, loose.weights, rtol=1e-8)
    assert world.free_gain(loose, bank).score == 0


def test_derivatives_in_the_model_and_the_quotes_match_bumps_under_jit_and_vmap(world, fit):
    def claim(world):
        return world.discounted(world.states["spot"].max(axis=1))

    def price(point):
        world = generate(point[0])
        return world.calibrate(INSTRUMENTS, point[1:], martingales="spot").price(claim(world))

    point, bumps = np.append(0.3, QUOTES), 1e-7 * np.eye(5)
    points = np.vstack([point, point + bumps, point - bumps])
    prices, slopes = jax.jit(jax.vmap(jax.value_and_grad(price)))(points)
    assert_allclose(slopes[0], (prices[1:6] - prices[6:]) / 2e-7, rtol=1e-4)
    assert_allclose(fit.hedge(claim(world))[:4], slopes[0, 1:])


def test_a_failed_fit_is_not_passed(world):
    found = world.free_gain(world.calibrate(INSTRUMENTS, -QUOTES, throw=False), "spot")
    assert np.isnan(found.gain)
    assert found.significant
    assert "failed" in repr(found)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"martingales": "stock"}, "'stock', which is no state. Choose from spot, variance"),
        ({"martingales": []}, "`martingales` is empty"),
        ({"martingales": "spot", "given": np.ones(COUNT)}, r"given\[0\] .* shape \(4000,\)"),
        ({"given": "spot"}, "only with `martingales`"),
        ({"martingales": "spot", "quotes": QUOTES[:3]}, r"must be \(4,\)"),
        ({"martingales": "spot", "labels": ["a"]}, "1 `labels` for 4"),
    ],
)
def test_bad_input_names_its_cause(world, options, words):
    with pytest.raises(ej.InputError, match=words):
        world.calibrate(INSTRUMENTS, **{"quotes": QUOTES} | options)


def test_one_time_and_another_worlds_fit_are_refused(fit):
    ones = np.ones((10, 1))
    small = Scenarios({"spot": ones}, ones, ones[:, 0] / 10, (1.0,), 1)
    with pytest.raises(ej.InputError, match=r"only one\. Add to `times`"):
        small.calibrate([1.0], 1.0, martingales="spot")
    with pytest.raises(ej.InputError, match="these 10 scenarios"):
        small.free_gain(fit, "spot")
