"""Prices, sampling errors, volatilities and hedges of calls and puts on calibrated returns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from entrojax._numerics import matmul
from entrojax.core import Problem, Solution, calibrated_weights, responder, sampling_error, unpack
from entrojax.market._option_chain import OptionMarket
from entrojax.market._options import black_vol
from entrojax.models.history._returns import MOST_ERAS
from entrojax.products.options._fit import OptionFit

PerStrike = Float[np.ndarray, " strikes"]

_BATCH = 16  # Strikes whose payoffs are held at once.


class OptionValues(NamedTuple):
    """Prices are paid today, in the asset's units."""

    call: PerStrike
    put: PerStrike
    std_error: PerStrike
    """Of either price, over histories as long as this one."""
    black_vol: PerStrike
    call_forwards: PerStrike
    """The forwards to sell against a long call. A put needs one fewer."""
    hedge: Float[np.ndarray, "strikes quotes"]
    """The quoted options to sell against either."""


def value_options(calibrated: OptionFit, market: OptionMarket, strikes: PerStrike) -> OptionValues:
    """The side out of the money is summed, and the other follows from parity, so that is exact."""
    fit, prices, era = calibrated
    sign = np.where(strikes < market.forward, -1.0, 1.0)
    batches = _sum_payoffs(*unpack(fit), prices, era, _batched(strikes), _batched(sign))
    value, hedge, by_era = (
        market.discount * np.concatenate(np.asarray(part))[: len(strikes)] for part in batches
    )
    swap = market.discount * (market.forward - strikes)
    return OptionValues(
        call=value + np.maximum(swap, 0),
        put=value + np.maximum(-swap, 0),
        std_error=np.asarray(_sampling_error(by_era.T[: era.max() + 1], 1)),
        black_vol=implied_vols(market, strikes, value),
        call_forwards=hedge[:, 0] + (sign < 0),
        hedge=hedge[:, 1 : 1 + len(market.quotes.strike)],
    )


def implied_vols(market: OptionMarket, strikes: PerStrike, time_value: PerStrike) -> PerStrike:
    """Black's, from today's price less intrinsic value. NaN where no positive one exists."""
    pairs = zip(_batched(strikes), _batched(time_value / market.discount), strict=True)
    vols = [_black_vol(market.forward, strike, market.years, value) for strike, value in pairs]
    vol = np.array(vols).ravel()[: len(strikes)]
    return np.where(vol > 0, vol, np.nan)


def _batched(values: PerStrike) -> Float[np.ndarray, "batches batch"]:
    return np.pad(values, (0, -len(values) % _BATCH), constant_values=1).reshape(-1, _BATCH)


_sampling_error = jax.jit(sampling_error, static_argnums=1)


@jax.jit
def _black_vol(forward: float, strike: PerStrike, years: float, value: PerStrike) -> Array:
    return black_vol(forward, strike, years, value, put=strike < forward, throw=False)


@jax.jit
def _sum_payoffs(
    problem: Problem,
    solution: Solution,
    prices: Float[np.ndarray, " scenarios"],
    era: Int[np.ndarray, " scenarios"],
    strikes: Float[np.ndarray, "batches batch"],
    signs: Float[np.ndarray, "batches batch"],
) -> tuple[Array, Array, Array]:
    """For each undiscounted payoff: its mean, its hedge, and each era's influence."""
    weights, respond = calibrated_weights(problem, solution), responder(problem, solution)

    def batch(terms: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        strike, sign = terms
        claims = jnp.maximum(sign[None, :] * (prices[:, None] - strike[None, :]), 0)
        response = respond(claims)
        influence = jax.ops.segment_sum(response.influence, era, MOST_ERAS).T
        return matmul(weights, claims), response.hedge, influence

    return lax.map(batch, (strikes, signs))
