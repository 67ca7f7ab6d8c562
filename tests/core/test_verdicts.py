"""Every verdict is checked from outside: SOLVED by its weights, INFEASIBLE by its arbitrage."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import CALL, METHODS, T, mixed_quotes, random_market

import entrojax as ej
from entrojax.core._arbitrage import sure_gain
from entrojax.core._inputs import build_problem

pytestmark = pytest.mark.filterwarnings("ignore::entrojax.FewScenariosWarning")


def awkward_market(seed, scenarios):
    """Badly scaled, with zeros in the prior and columns that are redundant or nearly so."""
    rng = np.random.default_rng(seed)
    payoffs = random_market(seed, scenarios, 8).payoffs
    payoffs[:, 6] = payoffs[:, 0] - 2 * payoffs[:, 1] + 3
    payoffs[:, 7] = payoffs[:, 2] + 10.0 ** -rng.integers(1, 6) * rng.standard_normal(scenarios)
    prior = rng.uniform(size=scenarios) * (rng.uniform(size=scenarios) > 0.2)
    weights = prior * np.exp(rng.uniform(0, 2) * np.tanh(payoffs[:, :3] @ rng.normal(size=3)))
    payoffs *= 10.0 ** rng.integers(-6, 7, 8)
    return payoffs, weights @ payoffs / weights.sum(), prior


def assert_reprices(fit, payoffs, prices, prior):
    assert fit.status == ej.Status.SOLVED
    weights = np.asarray(fit.weights)
    assert (weights >= 0).all()
    assert (weights[prior == 0] == 0).all()
    assert_allclose(weights.sum(), 1, atol=1e-13)
    assert (abs(weights @ payoffs - prices) <= 1e-9 * payoffs.std(axis=0)).all()


@pytest.mark.parametrize(
    ("method", "scenarios"), [("newton", 300), ("lbfgs", 300), ("auto", 10_000)]
)
@pytest.mark.parametrize("gamma", [0, -1, 1])
def test_awkward_feasible_problems_solve(method, scenarios, gamma):
    for seed in range(25):
        payoffs, prices, prior = awkward_market(seed, scenarios)
        fit = ej.calibrate(payoffs, prices, prior, gamma=gamma, method=method)
        assert_reprices(fit, payoffs, prices, prior)


@pytest.mark.parametrize(("method", "scenarios"), [("newton", 300), ("auto", 10_000)])
@pytest.mark.parametrize("gamma", [0, -1, 1])
def test_a_hidden_arbitrage_is_proved(method, scenarios, gamma):
    for seed in range(25):
        payoffs, prices, prior = awkward_market(seed, scenarios)
        spread = payoffs.std(axis=0)
        portfolio = np.random.default_rng(seed).normal(size=8) / spread
        shortfall = ((payoffs - prices) @ portfolio).min()
        prices += (shortfall - 0.01) * portfolio * spread**2 / (portfolio**2 @ spread**2)
        fit = ej.calibrate(payoffs, prices, prior, gamma=gamma, method=method, throw=False)
        assert fit.status == ej.Status.INFEASIBLE
        assert ((payoffs - prices)[prior > 0] @ np.asarray(fit.arbitrage) > 0).all()


def test_rows_count_once_when_blocks_overlap():
    payoffs, prices, prior, _ = random_market(0, 100_003, 8)
    assert_reprices(ej.calibrate(payoffs, prices, prior), payoffs, prices, prior)


def test_an_arbitrage_buys_at_the_ask_and_sells_at_the_bid():
    payoffs = np.hstack([T, T])
    overlapping = ej.calibrate(payoffs, ej.Quotes([0.1, 0.25], [0.3, 0.4]))
    assert_allclose(overlapping.price(payoffs), 0.25)
    apart = ej.calibrate(payoffs, ej.Quotes([-np.inf, 0.35], [0.3, np.inf]), throw=False)
    assert apart.status == ej.Status.INFEASIBLE
    assert apart.arbitrage[0] > 0 > apart.arbitrage[1]
    assert ((payoffs - np.array([0.3, 0.35])) @ apart.arbitrage > 0).all()


def test_the_message_leaves_out_quotes_that_play_no_part():
    payoffs, prices, *_ = random_market(0)
    payoffs, prices = np.hstack([payoffs, payoffs[:, :1]]), np.append(prices, prices[0] + 0.01)
    with pytest.raises(ej.InfeasibleError) as caught:
        ej.calibrate(payoffs, prices, labels=["first", "b", "c", "d", "e", "twin"])
    message = str(caught.value)
    assert "of first" in message
    assert "of twin" in message
    assert not any(f"of {name}," in message or f"of {name}." in message for name in "bcde")


def test_nan_holdings_prove_nothing():
    """XLA's minimum skips NaN in a long array, which once made this gain infinite."""
    payoffs, prices, *_ = random_market(0, 100_000, 2)
    problem = build_problem(payoffs, prices, None, 0)
    assert not sure_gain(problem, jnp.array([np.nan, 1])) > 0


def test_a_noisy_quote_is_never_infeasible():
    fit = ej.calibrate(T, ej.Quotes(1.5, 1.5, 0.5))
    assert_allclose(fit.residuals, -(0.5**2) * fit.multipliers)
    assert_allclose(fit.price(T), 1.5 + fit.residuals)


def test_running_out_of_steps_is_a_stall_and_gives_no_price():
    with pytest.raises(ej.StalledError, match="max_steps") as caught:
        ej.calibrate(T, [0.9], max_steps=1)
    assert caught.value.fit.status == ej.Status.STALLED
    assert np.isnan(caught.value.fit.price(CALL))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gamma", [0, -1, 2])
def test_a_warm_start_saves_steps_and_keeps_the_answer(method, gamma):
    payoffs, prices, prior, _ = random_market(1, instruments=6)

    def solve(prices, start=None):
        quotes = mixed_quotes(prices)
        return ej.calibrate(payoffs, quotes, prior, gamma=gamma, method=method, warm_start=start)

    cold = solve(prices)
    warm = solve(prices, solve(prices * 1.0001))
    assert warm.steps < cold.steps
    for fit in (warm, solve(prices, np.full(6, np.nan)), solve(prices, np.full(6, -1e6))):
        assert_allclose(fit.weights, cold.weights, atol=1e-9)


def test_few_effective_scenarios_warn_and_many_do_not(recwarn):
    draws = np.random.default_rng(0).standard_normal((10_000, 1))
    ej.calibrate(draws, [1.0])
    assert not recwarn
    with pytest.warns(ej.FewScenariosWarning, match="left of 10,000"):
        ej.calibrate(draws, [2.7])


def test_no_instruments_leave_the_prior():
    fit = ej.calibrate(np.zeros((3, 0)), np.zeros(0), [1, 1, 2])
    assert_allclose(fit.weights, [0.25, 0.25, 0.5])
