"""Small problems whose weights are known in closed form or published."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import CALL, METHODS, OUTCOMES, T

import entrojax as ej

ENTROPY_WEIGHTS = [0.116204, 0.267592, 0.616204]
REDUNDANT = np.stack([OUTCOMES, CALL, np.maximum(-OUTCOMES, 0), np.maximum(OUTCOMES - 5, 0)], 1)


@pytest.fixture(params=METHODS)
def calibrate(request):
    return lambda *args, **options: ej.calibrate(*args, method=request.param, **options)


@pytest.mark.parametrize(
    ("gamma", "weights"),
    [
        (0, ENTROPY_WEIGHTS),
        (1e-9, ENTROPY_WEIGHTS),
        (-2, [0.147985, 0.204030, 0.647985]),
        (-1, [0.137146, 0.225708, 0.637146]),
        (-1 + 1e-9, [0.137146, 0.225708, 0.637146]),
        (-0.5, [0.128284, 0.243433, 0.628284]),
        (1, [1 / 12, 4 / 12, 7 / 12]),
    ],
)
def test_three_outcomes_with_mean_one_half(calibrate, gamma, weights):
    fit = calibrate(T, [0.5], gamma=gamma)
    assert fit.status == ej.Status.SOLVED
    assert_allclose(fit.weights, weights, atol=1e-6)
    assert_allclose(fit.effective_scenarios, 1 / np.square(weights).sum(), rtol=1e-5)
    assert_array_equal(fit.arbitrage, [0])


@pytest.mark.parametrize("gamma", [1, 2])
def test_positive_gamma_gives_a_zero_weight_and_no_negative_one(calibrate, gamma):
    weights = calibrate(T, [0.8], gamma=gamma).weights
    assert weights[0] == 0
    assert_allclose(weights, [0, 0.2, 0.8], atol=1e-9)


def test_jaynes_die(calibrate):
    weights = calibrate(np.arange(1, 7)[:, None], [4.5]).weights
    assert_allclose(weights, [0.05435, 0.07877, 0.11416, 0.16545, 0.23977, 0.34749], atol=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6, 1e-150, 1e150])
def test_units_do_not_matter(calibrate, unit):
    assert_allclose(calibrate(T * unit, [0.5 * unit]).weights, ENTROPY_WEIGHTS, atol=1e-6)


def test_a_level_that_dwarfs_the_spread(calibrate):
    fit = calibrate(100 + 1e-6 * T, [100 + 0.5e-6])
    assert_allclose(fit.weights, ENTROPY_WEIGHTS, atol=1e-6)


def test_a_mean_at_the_edge_solves_with_a_warning(calibrate):
    with pytest.warns(ej.FewScenariosWarning, match="Only 1 effective scenario is left"):
        fit = calibrate(T, [0.999999])
    assert_allclose(fit.price(OUTCOMES), 0.999999, atol=1e-10)


def test_a_mean_out_of_range_is_infeasible_with_its_arbitrage(calibrate):
    with pytest.raises(ej.InfeasibleError, match=r"quote 0 is 1\.5.* from -1 to 1") as caught:
        calibrate(T, [1.5])
    fit = caught.value.fit
    assert fit.status == ej.Status.INFEASIBLE
    assert ((T - 1.5) @ fit.arbitrage > 0).all()
    assert np.isnan([fit.price(CALL), *fit.hedge(CALL), fit.std_error(CALL), *fit.weights]).all()


def test_quotes_that_contradict_each_other_are_both_named(calibrate):
    payoffs, quotes = np.stack([OUTCOMES, OUTCOMES**2], 1), np.array([0.5, 0.4])
    fit = calibrate(payoffs, quotes, labels=["mean", "variance"], throw=False)
    assert fit.status == ej.Status.INFEASIBLE
    assert "of mean" in fit.message
    assert "of variance" in fit.message
    assert ((payoffs - quotes) @ fit.arbitrage > 0).all()


@pytest.mark.parametrize("gamma", [0, -1, 1])
def test_a_zero_prior_gets_no_weight(calibrate, gamma):
    prior = jnp.array([0, 0.5, 0.5])
    assert_allclose(calibrate(T, [0.75], prior, gamma=gamma).weights, [0, 0.25, 0.75], atol=1e-9)

    def price(payoffs, quotes, prior):
        return calibrate(payoffs, quotes, prior, gamma=gamma).price(CALL)

    gradients = jax.grad(price, (0, 1, 2))(jnp.asarray(T), jnp.array([0.75]), prior)
    assert all(np.isfinite(gradient).all() for gradient in gradients)
    assert_allclose(gradients[1], [1])
    assert calibrate(T, [-0.2], prior, gamma=gamma, throw=False).status == ej.Status.INFEASIBLE


def test_redundant_quotes_solve_if_they_agree(calibrate):
    assert_allclose(calibrate(REDUNDANT, [0.5, 0.6, 0.1, 0]).weights, [0.1, 0.3, 0.6], atol=1e-9)


def test_redundant_quotes_are_infeasible_if_they_disagree(calibrate):
    quotes = np.array([0.5, 0.6, 0.15, 0])
    fit = calibrate(REDUNDANT, quotes, throw=False)
    assert fit.status == ej.Status.INFEASIBLE
    assert ((REDUNDANT - quotes) @ fit.arbitrage > 0).all()


def test_a_binding_bid_acts_as_an_exact_quote(calibrate):
    assert_allclose(calibrate(T, ej.Quotes([0.5], [0.7])).weights, ENTROPY_WEIGHTS, atol=1e-6)


def test_a_slack_spread_leaves_the_prior_and_a_zero_hedge(calibrate):
    fit = calibrate(T, ej.Quotes([-0.1], [0.2]))
    assert_allclose(fit.weights, [1 / 3] * 3)
    assert_array_equal([*fit.hedge(CALL), *fit.multipliers, *fit.residuals], 0)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_price_delta_and_gamma_in_every_order_of_modes(outer, inner):
    def price(mean):
        return ej.calibrate(T, mean[None]).price(CALL)

    at = jnp.array(0.0)
    assert_allclose([price(at), inner(price)(at), outer(inner(price))(at)], [1 / 3, 0.5, 0.25])


def test_a_repeated_quote_shares_its_delta(calibrate):
    twice = np.hstack([T, T])
    deltas = jax.grad(lambda quotes: calibrate(twice, quotes).price(CALL))(jnp.zeros(2))
    assert_allclose(deltas, [0.25, 0.25])
    assert_allclose(calibrate(twice, [0, 0]).hedge(CALL), deltas)


def test_failures_in_a_batch_touch_no_other_member(calibrate):
    def price(mean):
        fit = calibrate(T, mean[None])
        return fit.price(CALL), fit.status

    both = jax.value_and_grad(price, has_aux=True)
    (prices, statuses), deltas = jax.jit(jax.vmap(both))(jnp.array([0.2, 1.5, np.nan, 0.5]))
    solved = ej.Status.SOLVED
    assert statuses.tolist() == [solved, ej.Status.INFEASIBLE, ej.Status.INVALID_INPUT, solved]
    assert np.isnan([prices[1:3], deltas[1:3]]).all()
    for index, mean in ((0, 0.2), (3, 0.5)):
        (alone, _), delta = both(jnp.array(mean))
        assert_allclose([prices[index], deltas[index]], [alone, delta], rtol=1e-12)


def test_float64_input_is_refused_while_x64_is_off():
    with jax.enable_x64(False), pytest.raises(ej.InputError, match=r"enable_x64\(\)"):
        ej.calibrate(100 + 1e-6 * T, np.array([100.0]))
