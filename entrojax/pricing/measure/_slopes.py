"""Derivatives of prices in a market's inputs, through the scale and the weights.

The engine says how prices answer any change in its problem, in `Response`. That makes each price's
derivative the derivative of one sum over the paths, which autodiff takes a block at a time. No
derivative of the payoffs is ever held, and the solver is not run again.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import in_batches, matmul, nan_unless
from entrojax.core import Fit, Status, responder, unpack
from entrojax.pricing.measure._claims import RateClaims
from entrojax.pricing.measure._exercise import ExerciseRule
from entrojax.pricing.measure._setting import PerQuote, Setting
from entrojax.pricing.measure._simulation import Block, Knots, simulate

Inputs = Float[Array, " inputs"]
Market = Callable[[Inputs, PerQuote], Setting]
"""From changes of the curves' inputs and of the quotes. Make it a pytree, so that it compiles once."""
_TANGENTS = 6  # At once. More leave the cache.


class Valued(NamedTuple):
    """Claims under a measure."""

    fit: Fit
    knots: Knots
    slack: PerQuote
    claims: RateClaims
    rules: ExerciseRule | None
    payoffs: Float[Array, "scenarios claims"]


@eqx.filter_jit
def price_slopes(
    valued: Valued, market: Market, inputs: int, *, total: bool
) -> tuple[Float[Array, "claims inputs"], Float[Array, "claims quotes"]]:
    """Of each claim, in forward mode; or of their `total` alone, in one reverse pass."""
    fit, knots, slack, claims, rules, payoffs = valued
    still, unmoved = jnp.zeros(inputs, knots.dtype), jnp.zeros_like(slack)
    summed = (lambda x: x.sum(axis=-1, keepdims=True)) if total else (lambda x: x)
    response, multipliers = responder(*unpack(fit))(summed(payoffs)), fit.multipliers

    def through_paths(change: Inputs, knots: Knots) -> Float[Array, " claims"]:
        setting = market(change, unmoved)
        paths, instruments = replace(setting.paths, knots=knots), setting.instruments

        def sums(block: Block, given: tuple[Array, Array, ExerciseRule | None]) -> Array:
            weights, to_score, rule = given
            columns = instruments.payoffs(block.seen[:2])
            direct = summed(matmul(claims.payoffs(block.seen[2:], rule), weights))
            tilted = matmul(matmul(multipliers, columns), to_score)
            return direct + tilted - matmul(response.hedge, matmul(columns, weights))

        given = paths.by_block(fit.weights), paths.by_block(response.to_score), rules
        return simulate(paths, [*instruments.grids, *claims.grids], sums, given).sum(axis=0)

    def through_quotes(change: Inputs, bumps: PerQuote) -> Float[Array, " claims"]:
        setting = market(change, bumps)
        quotes = setting.quotes(slack)
        # A noisy quote is met short of its edge, by its variance times its multiplier.
        edge = jnp.where(multipliers >= 0, *map(jnp.asarray, (quotes.bid, quotes.ask)))
        met = edge - jnp.asarray(quotes.noise) ** 2 * multipliers
        return matmul(response.hedge, met) + matmul(to_knots, setting.knots())

    jacobians = _reverse if total else _forward
    direct, to_knots = jacobians(through_paths, still, knots)
    indirect, to_quotes = jacobians(through_quotes, still, unmoved)
    solved = fit.status == Status.SOLVED
    return nan_unless(solved, direct + indirect), nan_unless(solved, to_quotes)


def _reverse(function: Callable[[Array, Array], Array], *at: Array) -> tuple[Array, Array]:
    first, second = jax.grad(lambda *x: function(*x)[0], (0, 1))(*at)
    return first[None], second[None]


def _forward(function: Callable[[Array, Array], Array], *at: Array) -> tuple[Array, Array]:
    """An argument at a time, so that what does not depend on it has no derivative to carry."""

    def in_one(of: Callable[[Array], Array], point: Array) -> Array:
        if not len(point):
            return jnp.zeros((*jax.eval_shape(of, point).shape, 0), point.dtype)
        along = jax.vmap(lambda tangent: jax.jvp(of, (point,), (tangent,))[1])
        return in_batches(along, jnp.eye(len(point), dtype=point.dtype), _TANGENTS).T

    return in_one(lambda x: function(x, at[1]), at[0]), in_one(lambda x: function(at[0], x), at[1])
