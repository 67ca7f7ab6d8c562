"""Implicit derivatives against finite differences, regressions and each other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import CALL, T, mixed_quotes, random_market

import entrojax as ej
from entrojax.core._curvature import gram
from entrojax.core._dual import standardise, survey_payoffs
from entrojax.core._inputs import build_problem

GAMMAS = [0, -1, 0.5]


def moved_price(move):
    """The price as payoffs, quotes, noise and prior move in random directions, and gamma too."""
    payoffs, prices, prior, claim = random_market(2, instruments=6)
    rng = np.random.default_rng(0)
    shift, quotes = move[1] * rng.normal(size=6) / 10, mixed_quotes(prices)
    fit = ej.calibrate(
        payoffs + move[0] * rng.normal(size=payoffs.shape) / 5,
        ej.Quotes(quotes.bid + shift, quotes.ask + shift, quotes.noise * (1 + move[2])),
        prior * jnp.exp(move[3] * rng.normal(size=len(prior))),
        gamma=move[4],
        tolerance=1e-13,
    )
    return fit.price(claim)


def central_differences(function, size, step=1e-5, at=0):
    moves = step * np.eye(size)
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


def test_first_and_second_derivatives_in_every_input_and_both_modes():
    points = np.outer(GAMMAS, np.eye(5)[4])
    price, gradient = jax.jit(moved_price), jax.jit(jax.grad(moved_price))
    forward = jax.jit(jax.vmap(jax.jacfwd(jax.jacfwd(moved_price))))(points)
    reverse = jax.jit(jax.jacrev(jax.jacrev(moved_price)))
    for point, hessian in zip(points, forward, strict=True):
        expected = central_differences(price, 5, at=point)
        assert (abs(expected) > 1e-5).all()
        assert_allclose(gradient(point), expected, atol=1e-7)
        assert_allclose(hessian, central_differences(gradient, 5, at=point), atol=1e-6)
        assert_allclose(reverse(point), hessian, atol=1e-10)


def mixed_fit(shift, gamma):
    payoffs, prices, prior, claim = random_market(3, instruments=6)
    quotes = mixed_quotes(prices)
    moved = ej.Quotes(quotes.bid + shift, quotes.ask + shift, quotes.noise)
    fit = ej.calibrate(payoffs, moved, prior, gamma=gamma, tolerance=1e-13)
    return fit.price(claim), fit.hedge(claim)


@pytest.mark.parametrize("gamma", [-1, 1])
def test_hedge_is_the_gradient_for_every_kind_of_quote(gamma):
    gradient, hedge = jax.grad(mixed_fit, has_aux=True)(jnp.zeros(6), gamma)
    assert_allclose(hedge, gradient, atol=1e-10)
    assert_allclose(hedge, central_differences(lambda s: mixed_fit(s, gamma)[0], 6), atol=1e-6)


@pytest.mark.parametrize("scenarios", [60, 20_000])
def test_at_gamma_zero_hedges_are_regression_betas(scenarios):
    payoffs, prices, prior, claim = random_market(4, scenarios)
    fit = ej.calibrate(payoffs, prices, prior)
    root = np.sqrt(np.asarray(fit.weights))
    design = np.column_stack([np.ones(scenarios), payoffs])
    betas = np.linalg.lstsq(root[:, None] * design, root * claim)[0][1:]
    gradient = jax.grad(lambda quotes: ej.calibrate(payoffs, quotes, prior).price(claim))(prices)
    assert_allclose(fit.hedge(claim), betas, rtol=0, atol=1e-8)
    assert_allclose(gradient, betas, rtol=0, atol=1e-8)


def test_a_quoted_instrument_is_its_own_hedge_and_has_no_sampling_error():
    payoffs, prices, prior, _ = random_market(4)
    fit = ej.calibrate(payoffs, prices, prior, gamma=-1)
    assert_allclose(fit.hedge(payoffs), np.eye(5), atol=1e-10)
    assert_allclose(fit.std_error(payoffs), 0, atol=1e-12)


@pytest.mark.parametrize("gamma", GAMMAS)
def test_multipliers_are_the_slope_of_the_divergence(gamma):
    payoffs, prices, prior, _ = random_market(5)

    def fit(shift):
        return ej.calibrate(payoffs, prices + shift, prior, gamma=gamma, tolerance=1e-13)

    slope = central_differences(lambda shift: fit(shift).divergence, 5, 1e-6)
    assert_allclose(fit(0).multipliers, slope, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("gamma", [0, -2, -1, 0.05, 1])
def test_the_assembled_hessian_is_that_of_the_dual(gamma):
    payoffs, prices, prior, _ = random_market(6, 5000)
    problem = build_problem(payoffs, prices, prior, gamma)
    dual = jax.jit(lambda: standardise(problem, survey_payoffs(problem), 1e-10))()
    point = jnp.linspace(-0.01, 0.01, 6)

    def scores(point):
        return dual.scores(point) + dual.divergence.origin

    expected = jax.jit(jax.hessian(lambda point: dual.value(point, scores(point))))(point)
    assembled = jax.jit(
        lambda: gram(dual.payoffs, dual.scaling, dual.curvatures(scores(point)), dual.shards)
    )()
    assert_allclose(assembled, expected, rtol=1e-10)


def test_a_masked_failure_leaves_shared_gradients_finite():
    def loss(scale, means):
        fits = jax.vmap(lambda mean: ej.calibrate(scale * T, mean[None]))(means)
        return jnp.where(fits.status == ej.Status.SOLVED, fits.price(CALL), 0).sum()

    gradient = jax.jit(jax.grad(loss))
    alone = gradient(1.0, jnp.array([0.2, 0.2, 0.2])) / 3
    assert alone != 0
    assert_allclose(gradient(1.0, jnp.array([0.2, 1.5, np.nan])), alone)


def test_a_fit_is_a_pytree_that_scan_can_carry():
    def day(multipliers, mean):
        fit = ej.calibrate(T, mean[None], warm_start=multipliers)
        return fit.multipliers, fit

    means = jnp.array([0.1, 2.0, 0.3])
    _, fits = jax.lax.scan(day, jnp.zeros(1), means)
    assert_allclose(fits.price(T)[:, 0], [0.1, np.nan, 0.3])
    assert "quote 0 is 2," in jax.tree.map(lambda x: x[1], fits).message


def test_an_error_raised_under_grad_carries_a_fit_that_can_be_used():
    payoffs = jnp.array([[0.0], [1.0], [2.0]])
    with pytest.raises(ej.InfeasibleError) as raised:
        jax.grad(lambda scale: ej.calibrate(scale * payoffs, jnp.array([3.0])).divergence)(1.0)
    assert raised.value.fit.arbitrage[0] < 0  # Sell what costs more than it can pay.
    assert "arbitrage" in raised.value.fit.message
