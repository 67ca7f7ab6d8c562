"""Proof that no weights reprice the quotes: a portfolio that gains in every possible scenario."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax.core._dual import ROUNDING_ULPS
from entrojax.core._precision import epsilon, matmul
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
    proved = jax.vmap(sure_gain, (None, 0))(problem, holdings) > 0
    return jnp.where(proved.any(), holdings[jnp.argmax(proved)], 0)


def sure_gain(problem: Problem, holdings: PerInstrument) -> Float[Array, ""]:
    """The least gain over the possible scenarios, buying at the ask and selling at the bid.

    It is net of a bound on rounding error, so a positive value is a proof.
    """
    prices = jnp.where(holdings != 0, _trade_prices(problem, holdings[None, :])[0], 0)
    gains = matmul(problem.payoffs, holdings) - matmul(prices, holdings)
    sizes = (abs(problem.payoffs) * abs(holdings)[None, :]).sum(axis=1)
    sizes += matmul(abs(prices), abs(holdings))
    rounding = (ROUNDING_ULPS + len(holdings)) * epsilon(holdings) * sizes
    # XLA's minimum may skip NaN, which would pass a broken candidate off as a proof.
    net = jnp.where(jnp.isfinite(gains - rounding), gains - rounding, -jnp.inf)
    return net.min(where=problem.prior > 0, initial=jnp.inf)


def _trade_prices(
    problem: Problem, holdings: Float[Array, "candidates instruments"]
) -> Float[Array, "candidates instruments"]:
    return jnp.where(holdings > 0, problem.ask[None, :], problem.bid[None, :])
