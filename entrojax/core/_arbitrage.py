"""Proof that no weights reprice the quotes: a portfolio that gains in every possible scenario."""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import epsilon, matmul, run_if
from entrojax.core._dual import ROUNDING_ULPS
from entrojax.core._passes import PerScenario, absolute_payoff, portfolio_payoff
from entrojax.core._problem import PerInstrument, Problem


def find_arbitrage(
    problem: Problem, candidates: Float[Array, "candidates instruments"]
) -> PerInstrument:
    """The first candidate portfolio that is an arbitrage, with largest holding ±1; else zeros.

    A noisy quote, or an open side, can always be met and so is left out of every candidate.
    """
    tradable = (problem.noise == 0)[None, :] & jnp.isfinite(_trade_prices(problem, candidates))
    holdings = jnp.where(tradable, candidates, 0)
    holdings /= abs(holdings).max(axis=1, keepdims=True, initial=0)
    proved = lax.map(partial(sure_gain, problem), holdings) > 0
    return jnp.where(proved.any(), holdings[jnp.argmax(proved)], 0)


def sure_gain(problem: Problem, holdings: PerInstrument) -> Float[Array, ""]:
    """The least gain over the possible scenarios, buying at the ask and selling at the bid.

    A positive value is net of a bound on rounding error, and so is a proof.
    """
    prices = jnp.where(holdings != 0, _trade_prices(problem, holdings[None, :])[0], 0)
    gains = portfolio_payoff(problem.payoffs, holdings) - matmul(prices, holdings)

    def least(values: PerScenario) -> Float[Array, ""]:
        # XLA's minimum may skip NaN, which would pass a broken candidate off as a proof.
        values = jnp.where(jnp.isfinite(values), values, -jnp.inf)
        return problem.shards.min(values.min(where=problem.prior > 0, initial=jnp.inf))

    def net_of_rounding() -> Float[Array, ""]:
        sizes = absolute_payoff(problem.payoffs, holdings) + matmul(abs(prices), abs(holdings))
        return least(gains - (ROUNDING_ULPS + len(holdings)) * epsilon(holdings) * sizes)

    gross = least(gains)
    return run_if(gross > 0, net_of_rounding, gross)


def _trade_prices(
    problem: Problem, holdings: Float[Array, "candidates instruments"]
) -> Float[Array, "candidates instruments"]:
    return jnp.where(holdings > 0, problem.ask[None, :], problem.bid[None, :])
