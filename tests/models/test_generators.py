"""What every generator does alike."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from rational_models import DRIVERS, model

import entrojax as ej
from entrojax.market import black_price
from entrojax.models import Bootstrap, Generator, LiborMarketModel, Schwartz97, Vasicek

KEY, COUNT, TIMES = jax.random.key(0), 2000, [0.5, 1.0]
HISTORY = 100 * np.exp(0.01 * np.random.default_rng(0).normal(size=(400, 2)).cumsum(axis=0))


class BlackScholes(Generator):
    vol: float
    rate: float

    def paths(self, normals, times):
        motion = jnp.cumsum(normals[..., 0] * np.sqrt(np.diff(times, prepend=0))[None], axis=1)
        spot = jnp.exp(self.vol * motion + (self.rate - self.vol**2 / 2) * times[None])
        return {"spot": spot}, jnp.exp(self.rate * times)


def vasicek():
    own = Vasicek(kappa=0.3, theta=0.05, sigma=0.02, rate=0.03)
    return own, "rate", lambda rate: 1.0, own.discount(1.0)


def schwartz():
    terms = {"spot": 80.0, "convenience_yield": 0.05, "rate": 0.03, "spot_vol": 0.3, "kappa": 1.5}
    own = Schwartz97(**terms, alpha=0.05, yield_vol=0.4, rho=0.6, risk_price=0.04)
    return own, "spot", lambda spot: (spot - 85).clip(0), own.call(1.0, 1.0, 85.0)


def libor():
    alike = 0.7 + 0.3 * np.eye(4)
    own = LiborMarketModel(
        forwards=[0.04, 0.05, 0.06, 0.05], vols=0.3, correlation=alike, period=0.5
    )
    return own, "rate", lambda rate: (rate - 0.06).clip(0) / (2 + rate), own.caplet(1.5, 0.06)


def rational(**terms):
    own = model(**terms)

    def caplet(libor_factor, ois_factor):
        paid = (own.forward_rate(1.0, libor_factor, ois_factor) - 0.03).clip(0) / 4
        return paid * own.discount(1.25, 1.0, ois_factor)

    return own, "libor_factor", caplet, lambda: own.swaption(1.0, 0.25, 0.03, payer=True)


def bootstrap():
    own = Bootstrap(history=HISTORY[:, 0], block=20, rate=0.02, scale=1.2)
    blocks = {size: (HISTORY[size:, 0] - HISTORY[:-size, 0]).mean() for size in (1, 6, 20)}
    drift = 1.2 * 2 * (6 * blocks[20] + blocks[6]) - 0.2 * 252 * blocks[1]
    return own, "level", lambda level: level, (HISTORY[-1, 0] + drift) * np.exp(-0.02)


def own_generator():
    price = black_price(np.exp(0.03), 1.0, 1.0, 0.2) * np.exp(-0.03)
    return BlackScholes(0.2, 0.03), "spot", lambda spot: (spot - 1).clip(0), price


HEAT = {"driver": DRIVERS["heat"], "ois_driver": DRIVERS["bridge"], "loadings": 1e-4}
# Each gives a generator, a state, and a payoff with its known price.
WORLDS = {
    "vasicek": vasicek,
    "schwartz": schwartz,
    "libor": libor,
    "bA": lambda: rational(driver=DRIVERS["nig"], ois_loading=0.3),
    "heat": lambda: rational(**HEAT, ois_loading=1e-4),
    "bootstrap": bootstrap,
    "own": own_generator,
}


@pytest.mark.parametrize("name", WORLDS)
def test_scenarios_give_the_known_price(name):
    generator, _, payoff, price = WORLDS[name]()
    world = generator.generate(KEY, COUNT, TIMES)
    values = np.asarray(world.discounted(payoff))
    assert world.numeraire.shape == (COUNT, 2) and float(world.prior.sum()) == pytest.approx(1)
    price = price() if callable(price) else price
    assert abs(values.mean() - price) < 3.5 * values.std() / COUNT**0.5 < 0.35 * price


@pytest.mark.parametrize("name", WORLDS)
def test_a_calibrated_prices_gradient_matches_differences(name):
    generator, state, *_ = WORLDS[name]()
    sample = np.asarray(generator.generate(KEY, COUNT, TIMES).states[state])
    centre, size = sample.mean(), sample.std()

    def price(generator):
        world = generator.generate(KEY, COUNT, TIMES)
        early, late = ((world.states[state] - centre) / size).T
        fit = world.calibrate([(early, 0.5), 1.0 * late], np.array([0.05, 0.1]))
        return fit.price(world.discounted(jnp.logaddexp(late, 0.5)))

    leaves, structure = jax.tree.flatten(generator)
    slopes, random = jax.tree.leaves(jax.grad(price)(generator)), np.random.default_rng(0)
    for at, (leaf, slope) in enumerate(zip(leaves, slopes, strict=True)):
        way = np.asarray(leaf) * random.uniform(0.5, 1.5, np.shape(leaf))
        if name == "libor" and way.ndim == 2:  # It must stay a correlation.
            way = (way + way.T) * (1 - np.eye(4))
        up, down = (
            price(structure.unflatten([*leaves[:at], leaf + step * way, *leaves[at + 1 :]]))
            for step in (1e-7, -1e-7)
        )
        expected = float(up - down) / 2e-7
        assert float((slope * way).sum()) == pytest.approx(expected, rel=1e-3, abs=1e-6), at
    assert sum(abs(np.asarray(slope)).max() > 1e-4 for slope in slopes) > 1


def test_sampling_errors_allow_for_the_draws():
    def run(key, draws):
        world = BlackScholes(0.2, 0.0).generate(key, COUNT, TIMES, draws=draws)
        fit = world.calibrate([(lambda spot: spot, 0.5)], [1.0])
        straddle = world.discounted(lambda spot: abs(spot - 1))
        return fit.price(straddle), fit.std_error(straddle)

    spreads = {}
    for draws in ("independent", "antithetic", "quasi"):
        prices, errors = np.array([run(key, draws) for key in jax.random.split(KEY, 80)]).T
        spreads[draws] = prices.std(ddof=1)
        assert errors.mean() == pytest.approx(spreads[draws], rel=0.22)
        assert abs(prices.mean() - 2 * black_price(1.0, 1.0, 1.0, 0.2)) < spreads[draws] / 2
    assert spreads["quasi"] < spreads["independent"] / 2


def test_blocks_as_long_as_the_horizon_are_rolling_windows():
    past = Bootstrap(history=HISTORY, start=[1.0, 2.0], changes="ratios", block=126)
    levels = np.asarray(past.generate(KEY, COUNT, [0, 0.5], draws="antithetic").states["level"])
    windows = HISTORY[126:] / HISTORY[:-126] * [1, 2]
    assert (levels[:, 0] == [1, 2]).all()
    gaps = abs(levels[:, 1, None] - windows).max(axis=2)
    assert gaps.min(axis=1).max() < 1e-12 and len(set(gaps.argmin(axis=1))) > 265


def test_a_float32_layer_trains_past_an_infeasible_example():
    """The second quote is beyond every scenario. The others imply a volatility of 30%."""
    quotes = jnp.array([[1, 0.1192], [1, 5.0], [1, 0.1192]], jnp.float32)

    class Layer(eqx.Module):
        log_vol: jax.Array

        def __call__(self, quoted):
            source = BlackScholes(jnp.exp(self.log_vol), jnp.float32(0))
            world = source.generate(KEY, COUNT, TIMES, draws="quasi")
            return world.calibrate([lambda spot: spot, lambda spot: (spot - 1).clip(0)], quoted)

    def loss(layer):
        fits = jax.vmap(layer)(quotes)
        solved = fits.status == ej.Status.SOLVED
        return jnp.where(solved, fits.divergence, 0).sum(), solved

    def step(state, _):
        slopes, solved = jax.grad(loss, has_aux=True)(state[0])
        updates, memory = optimiser.update(slopes, state[1])
        return (optax.apply_updates(state[0], updates), memory), solved

    with jax.enable_x64(False):
        layer, optimiser = Layer(jnp.log(jnp.float32(0.2))), optax.sgd(0.1)
        train = jax.jit(lambda layer: jax.lax.scan(step, (layer, optimiser.init(layer)), length=25))
        (layer, _), solved = train(layer)
    assert layer.log_vol.dtype == jnp.float32
    assert (np.asarray(solved) == [True, False, True]).all()
    assert np.exp(layer.log_vol) == pytest.approx(0.3, abs=0.003)


def test_a_bad_generator_in_a_batch_leaves_shared_gradients_finite():
    def total(theta):
        def price(sigma):
            world = Vasicek(kappa=0.3, theta=theta, sigma=sigma, rate=0.03).generate(KEY, 50, TIMES)
            return world.discounted(1.0).mean()

        prices = jax.vmap(price)(np.array([0.02, -0.02]))
        return jnp.where(jnp.isnan(prices), 0, prices).sum(), prices

    slope, prices = jax.jit(jax.grad(total, has_aux=True))(0.05)
    assert slope < 0 and np.isnan(prices).tolist() == [False, True]


def world():
    return BlackScholes(0.2, 0.03).generate(KEY, COUNT, TIMES)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: world().discounted(lambda price: price), "'price', which is no state"),
        (lambda: world().discounted(1.0, 0.75), "have 0.5, 1"),
        (lambda: world().discounted(np.ones(3)), "a row for each"),
        (lambda: world().calibrate({"a": 1.0, "b": 1.0}, pd.Series({"b": 1, "a": 1})), "labelled"),
        (lambda: BlackScholes(0.2, 0.0).generate(KEY, COUNT, [1, 0.5]), "no later"),
        (lambda: BlackScholes(0.2, 0.0).generate(KEY, COUNT, 1, draws="sobol"), "choose one"),
        (lambda: BlackScholes(0.2, 0.0).generate(KEY, 10**9, 1), "Ask for fewer"),
        (lambda: libor()[0].generate(KEY, COUNT, 0.7), "multiple of 0.5 years, from 0 to 1.5"),
        (lambda: Bootstrap(history=HISTORY - 100, changes="ratios"), "not positive"),
        (lambda: Bootstrap(history=HISTORY, block=400), "over 401 rows"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()


def test_a_matrix_of_payoffs_is_discounted_like_any_other_and_what_is_not_taken_is_named():
    model = ej.models.Vasicek(kappa=0.1, theta=0.03, sigma=0.01, rate=0.03)
    world = model.generate(jax.random.key(0), 1000, [1.0, 2.0])
    rate = np.asarray(world.states["rate"][:, -1])
    matrix = np.column_stack([np.ones_like(rate), np.maximum(rate - 0.03, 0)])
    quotes = np.asarray(world.prior @ world.discounted(matrix)) * [1, 1.05]
    np.testing.assert_allclose(
        world.calibrate(matrix, quotes).price(world.discounted(matrix)), quotes
    )
    cases = {
        r"has shape \(1000,\).*in a list": (rate, {}),
        r"has shape \(2, 1000\).*matrix \(1000, instruments\)": (matrix.T, {}),
        "is a function": (lambda rate: rate, {}),
        "`prior` cannot be given": (matrix, {"prior": np.ones(1000)}),
    }
    for words, (instruments, options) in cases.items():
        with pytest.raises(ej.InputError, match=words):
            world.calibrate(instruments, quotes, **options)
