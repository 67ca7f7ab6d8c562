"""Dates that share passes, under `calibrate_many` or `vmap`, get what each would alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import CALL, T, dated_prices, mixed_quotes, random_market

import entrojax as ej
from entrojax.core import _dates, _implicit

pytestmark = pytest.mark.filterwarnings("ignore::entrojax.FewScenariosWarning")
MARKET = random_market(1, instruments=6)


def harsh_quotes(market):
    """Forty dates: far tilts, and quotes at, just inside and just outside a vertex or a face."""
    mean, rng = market.prior @ market.payoffs, np.random.default_rng(0)
    vertices = market.payoffs[(market.payoffs @ rng.normal(size=(6, 3))).argmax(axis=0)]
    idle = market.prior * (market.payoffs[:, 0] == 0)
    edges = [*vertices, idle @ market.payoffs / idle.sum()]
    near = [x + gap * (mean - x) for x in edges for gap in (1e-2, 1e-4, 1e-6, 0, -1e-6, -1e-2)]
    return np.vstack([dated_prices(market, 16, tilt=4), near])


@pytest.mark.parametrize("gamma", [0, -1, 2, -3])
def test_harsh_dates_get_the_same_verdicts_and_weights_that_meet_the_tolerance(gamma):
    payoffs, _, prior, _ = MARKET
    quotes, mean = harsh_quotes(MARKET), prior @ payoffs
    fits = ej.calibrate_many(payoffs, quotes, prior, gamma=gamma, throw=False)
    alone = [ej.calibrate(payoffs, own, prior, gamma=gamma, throw=False) for own in quotes]
    assert_array_equal(fits.status, [fit.status for fit in alone])
    solved = np.flatnonzero(fits.status == ej.Status.SOLVED)
    assert 16 < len(solved) < 36
    for date in solved:
        unit = np.maximum(prior @ abs(payoffs - mean), abs(quotes[date] - mean))
        assert (abs(fits[date].weights @ payoffs - quotes[date]) < 1.1e-10 * unit).all()
    assert_allclose(fits.price(payoffs)[solved], quotes[solved], atol=1e-9)


def test_with_no_room_for_extreme_weights_a_date_stalls_and_says_so(monkeypatch):
    monkeypatch.setattr(_dates, "_KEPT_SCORES", 3)
    quotes = 1 - np.array([[1e-5], [2e-5], [3e-5], [4e-5], [0.5]])
    with pytest.warns(ej.FailedDatesWarning, match="3 of 5.*fewer dates"):
        fits = ej.calibrate_many(T, quotes, gamma=-2)
    assert_allclose(fits.price(T)[np.array([0, 4])], quotes[[0, 4]], atol=1e-10)


@pytest.mark.parametrize(
    ("gamma", "mean", "words"),
    [
        (-1, 1.0, "edge.*rule out scenarios that hold 67%.*infinite divergence.*gamma = 0"),
        (-3, 1 - 1e-8, "on or very near the edge"),
    ],
)
def test_a_stall_at_the_edge_says_why(gamma, mean, words):
    with pytest.raises(ej.StalledError, match=words):
        ej.calibrate(T, [mean], gamma=gamma)
    assert_allclose(ej.calibrate(T, [1 - 1e-6], gamma=-1).price(T), 1 - 1e-6, atol=1e-10)


@pytest.mark.parametrize("gamma", [0, 1])
@pytest.mark.parametrize("redundant", [False, True])
def test_hedges_and_errors_are_each_dates_own(gamma, redundant):
    """Conjugate gradients serve most dates, and must leave the singular ones to a direct solve."""
    payoffs, _, prior, claim = MARKET
    quotes = np.vstack([harsh_quotes(MARKET)[:20], dated_prices(MARKET, 20)])
    if redundant:
        mixing = np.eye(6)
        mixing[:, 5] = [1, -2, 0, 0, 0, 0]
        payoffs, quotes = payoffs @ mixing, quotes @ mixing
    fits = ej.calibrate_many(payoffs, quotes, prior, gamma=gamma, throw=False)
    hedges, errors = fits.hedge(claim), fits.std_error(claim)
    for date in range(len(quotes)):
        assert_allclose(hedges[date], fits[date].hedge(claim), rtol=1e-6, atol=1e-7)
        assert_allclose(errors[date], fits[date].std_error(claim), rtol=1e-6, atol=1e-9)


def test_vmap_gives_each_members_price_and_gradient_even_twice_over(monkeypatch):
    monkeypatch.setattr(_implicit, "_WORTH_SHARING", 0)
    payoffs, _, prior, claim = MARKET
    prices = dated_prices(MARKET, 12)
    prices[4, 0] = -1

    def price(own):
        return ej.calibrate(payoffs, mixed_quotes(own), prior).price(claim)

    both = jax.value_and_grad(price)
    found = jax.jit(jax.vmap(jax.vmap(both)))(prices.reshape(3, 4, 6))
    expected = jax.jit(lambda: jax.lax.map(both, prices))()
    assert np.isnan(expected[1][4]).any() and np.isfinite(expected[1][5]).all()
    assert_allclose(found[0].ravel(), expected[0], atol=1e-9)
    assert_allclose(found[1].reshape(12, 6), expected[1], atol=1e-8)


@pytest.mark.parametrize("many", [False, True])
def test_masked_weights_keep_the_gradient_of_a_moving_claim_finite(many):
    means = np.array([[0.2], [1.5], [np.nan], [0.5]])

    def total(size, means):
        prior, claim = jnp.exp(size * T[:, 0] / 3), size * CALL

        def masked(fit):
            return jnp.where(fit.status == ej.Status.SOLVED, fit.weights, 0) ** 2 @ claim

        if many:
            return sum(map(masked, ej.calibrate_many(size * T, means, prior, throw=False)))
        return jax.vmap(lambda mean: masked(ej.calibrate(size * T, mean, prior)))(means).sum()

    slopes = jax.jit(jax.value_and_grad(total))
    up, down = (slopes(1 + step, means)[0] for step in (1e-5, -1e-5))
    assert_allclose(slopes(1.0, means)[1], (up - down) / 2e-5, rtol=1e-4)
