"""The LIBOR market model against QuantLib and its own martingales, and the engine's exact case."""

import jax
import numpy as np
import pytest
import QuantLib
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.models import LiborMarketModel

pytestmark = pytest.mark.heavy_arithmetic

# Long periods, high rates and high volatilities, so that a wrong drift shows.
PERIOD, SCENARIOS, STRIKE = 0.5, 100_000, 0.1
ENDS = PERIOD * np.arange(1, 9)
FORWARDS, VOLS = np.linspace(0.08, 0.12, 8), np.linspace(0.4, 0.25, 8)
CORRELATION = np.exp(-0.2 * abs(ENDS[:, None] - ENDS))
DISCOUNTS = np.cumprod(1 / (1 + PERIOD * FORWARDS))
TERMS = {"forwards": FORWARDS, "vols": VOLS, "correlation": CORRELATION, "period": PERIOD}


def model(**changes):
    return LiborMarketModel(**TERMS | changes)


def simulated(model, scenarios=SCENARIOS, **options):
    return jax.tree.map(np.asarray, model.simulate(jax.random.key(0), scenarios, **options))


def caplets(paths):
    return PERIOD * paths.deflators * (paths.rates - STRIKE).clip(0)


def assert_means(values, expected):
    errors = values.std(axis=0) / np.sqrt(len(values))
    assert (abs(values.mean(axis=0) - expected) <= 3.5 * errors + 1e-11).all()


@pytest.mark.parametrize("side", [QuantLib.Option.Call, QuantLib.Option.Put])
def test_caplets_match_quantlib(side):
    terms = zip(FORWARDS, VOLS * np.sqrt(ENDS - PERIOD), PERIOD * DISCOUNTS, strict=True)
    expected = [QuantLib.blackFormula(side, STRIKE, *each) for each in terms]
    found = model().caplet(ENDS, STRIKE, floor=side == QuantLib.Option.Put)
    assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({}, {"risk_price": -0.3}),
        ({"correlation": np.cos(0.5 * (ENDS[:, None] - ENDS))}, {"risk_price": 0.3}),
        ({"correlation": None}, {"maturity": 3, "steps_per_period": 2, "risk_price": 0.3}),
    ],
    ids=["terminal", "real world", "rank two", "one factor to an earlier date"],
)
def test_scenarios_reprice_bonds_fras_and_caplets(changes, options):
    paths = simulated(model(**changes), **options)
    count, ratio = round(options.get("maturity", 4) / PERIOD), paths.likelihood_ratio[:, None]
    assert_means(ratio * paths.deflators, DISCOUNTS[:count])
    assert_means(ratio * paths.deflators * (paths.rates - FORWARDS[:count]), 0)
    assert_means(ratio * caplets(paths), np.asarray(model().caplet(ENDS, STRIKE))[:count])
    drift = options.get("risk_price", 0) * VOLS[count - 1] * (ENDS[count - 1] - PERIOD)
    assert_means(paths.rates[:, -1], FORWARDS[count - 1] * np.exp(drift))


def test_fixings_are_correlated_for_as_long_as_both_move():
    found = np.corrcoef(np.log(simulated(model(vols=0.01)).rates[:, 1:]).T)
    expiry = ENDS[:-1]
    overlap = np.sqrt(np.minimum.outer(expiry, expiry) / np.maximum.outer(expiry, expiry))
    assert_allclose(found, CORRELATION[1:, 1:] * overlap, atol=0.012)


@pytest.mark.parametrize(
    ("gamma", "risk_price", "exact"),
    [(-1.0, 0.25, True), (-0.5, 0.25, False), (1.0, 0.25, False), (-1.0, 0.125, False)],
)
def test_empirical_likelihood_alone_recovers_black_and_girsanov(gamma, risk_price, exact):
    """The lemma needs both γ = −1 and a price of risk equal to the last rate's volatility."""
    paths = simulated(model(), risk_price=risk_price)
    fit = ej.calibrate(paths.rates[:, -1:], FORWARDS[-1:], gamma=gamma)
    payoff, black = caplets(paths)[:, -1], np.asarray(model().caplet(ENDS, STRIKE))[-1]
    price_miss = abs(float(fit.price(payoff)) - black) / float(fit.std_error(payoff))
    density_miss = abs(SCENARIOS * np.asarray(fit.weights) - paths.likelihood_ratio).mean()
    if exact:
        assert price_miss < 3
        assert density_miss < 0.003
    else:
        assert price_miss > 6
        assert density_miss > 0.02


def test_simulated_vegas_are_blacks_and_a_bad_model_spoils_no_other():
    def prices(vols, level):
        own = model(forwards=level * FORWARDS, vols=vols, correlation=None)
        return caplets(own.simulate(jax.random.key(0), SCENARIOS // 2))[:, -2].mean()

    def first(vols):
        both = jax.vmap(prices, (None, 0))(vols, np.array([1.0, np.nan]))
        return both[0], both

    vegas, both = jax.jit(jax.grad(first, has_aux=True))(VOLS)
    assert np.isnan(both).tolist() == [False, True]
    up, down = (np.asarray(model(vols=VOLS + h).caplet(ENDS, STRIKE))[-2] for h in (1e-6, -1e-6))
    expected = (up - down) / 2e-6 * (np.arange(8) == 6)
    assert_allclose(vegas, expected, atol=0.03 * expected.max())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: model(forwards=FORWARDS - 0.085), r"entry \[0\].*positive"),
        (lambda: model(forwards=100 * FORWARDS), "0.043"),
        (lambda: model(vols=20), "0.2"),
        (lambda: model(vols=VOLS[1:]), "shapes"),
        (lambda: model(correlation=0.9), r"must be \(8, 8\)"),
        (lambda: model(correlation=0.04 * CORRELATION), "diagonal"),
        (lambda: model(correlation=np.tril(CORRELATION)), "symmetric"),
        (lambda: model(correlation=1.5 * np.eye(8) - 0.5), "semidefinite: eigenvalue -2.5"),
        (lambda: model(period=0), "period"),
        (lambda: model().caplet(4.5, STRIKE), "too long.* to 4"),
        (lambda: model().simulate(0, 10), "random key"),
        (lambda: simulated(model(), 1e5), "integer"),
        (lambda: simulated(model(), maturity=1.2), "multiple of 0.5"),
        (lambda: simulated(model(), risk_price=np.nan), "not finite"),
        (lambda: simulated(model(), risk_price=VOLS), "one number"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()
