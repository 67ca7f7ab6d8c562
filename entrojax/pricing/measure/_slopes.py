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
from jaxtyping import Array, Float, PyTree

from entrojax._numerics import in_batches, matmul, nan_unless
from entrojax.core import Fit, Status, responder, unpack
from entrojax.pricing.measure._claims import RateClaims
from entrojax.pricing.measure._exercise import ExerciseRule
from entrojax.pricing.measure._paths import CurvePaths, Knots, on_cores
from entrojax.pricing.measure._setting import PerQuote, Setting
from entrojax.pricing.measure._simulation import Block, simulate

Inputs = Float[Array, " inputs"]
Market = Callable[[Inputs, PerQuote], Setting]
"""From changes of the curves' inputs and of the quotes. As a pytree it compiles once."""
_TANGENTS = 6  # At once. More leave the cache.


class ValuedClaims(NamedTuple):
    """Claims under a measure."""

    fit: Fit
    paths: CurvePaths
    slack: PerQuote
    claims: RateClaims
    rules: ExerciseRule | None
    payoffs: Float[Array, "scenarios claims"]


class _Terms(NamedTuple):
    market: Market
    still: Inputs
    knots: Knots
    slack: PerQuote
    claims: RateClaims
    multipliers: Float[Array, " columns"]
    hedge: Float[Array, "claims columns"]
    total: bool


def price_slopes(
    valued: ValuedClaims, market: Market, inputs: int, *, total: bool
) -> tuple[Float[Array, "claims inputs"], Float[Array, "claims quotes"]]:
    """Of each claim, in forward mode; or of their `total` alone, in one reverse pass."""
    fit, paths, slack, claims, rules, payoffs = valued
    count = payoffs.shape[1]
    room = claims.plain.book.contracts if isinstance(claims, RateClaims) else count
    payoffs = jnp.pad(payoffs, ((0, 0), (0, room - count)))  # The claims may be padded.
    weights, to_score, multipliers, hedge = _response(fit, paths, payoffs, total)
    terms = _Terms(
        market,
        jnp.zeros(inputs, slack.dtype),
        paths.knots,
        slack,
        claims,
        multipliers,
        hedge,
        total,
    )
    through_paths = on_cores(_through_paths, paths, (weights, to_score, rules), terms)
    to_inputs, to_quotes = _through_quotes(terms, fit.status, *through_paths)
    return to_inputs[:count], to_quotes[:count]


@eqx.filter_jit
def _response(fit: Fit, paths: CurvePaths, payoffs: Array, total: bool) -> tuple[Array, ...]:
    found = responder(*unpack(fit))(payoffs.sum(axis=1, keepdims=True) if total else payoffs)
    return paths.by_block(fit.weights), paths.by_block(found.to_score), fit.multipliers, found.hedge


def _through_paths(own: CurvePaths, given: PyTree, terms: _Terms) -> tuple[Array, Array]:
    """The slopes of these paths' share of the sum, in the inputs and in the knots."""
    claims = terms.claims

    def share(change: Inputs, knots: Knots) -> Float[Array, " claims"]:
        setting = terms.market(change, jnp.zeros_like(terms.slack))
        paths = replace(own, model=setting.paths.model, curves=setting.paths.curves, knots=knots)

        def sums(block: Block, given: tuple[Array, Array, ExerciseRule | None]) -> Array:
            weights, to_score, rule = given
            columns = setting.instruments.payoffs(block.seen[:2])
            direct = matmul(claims.payoffs(block.seen[2:], rule), weights)
            direct = direct.sum(keepdims=True) if terms.total else direct
            tilted = matmul(matmul(terms.multipliers, columns), to_score)
            return direct + tilted - matmul(terms.hedge, matmul(columns, weights))

        return simulate(paths, [*setting.instruments.grids, *claims.grids], sums, given).sum(axis=0)

    to_inputs, to_knots = (_reverse if terms.total else _forward)(share, terms.still, terms.knots)
    return to_inputs[None], to_knots[None]


@eqx.filter_jit
def _through_quotes(
    terms: _Terms, status: Array, direct: Array, to_knots: Array
) -> tuple[Array, Array]:
    def moved(change: Inputs, bumps: PerQuote) -> Float[Array, " claims"]:
        setting = terms.market(change, bumps)
        quotes = setting.quotes(terms.slack)
        # A noisy quote is met short of its edge, by its variance times its multiplier.
        edge = jnp.where(terms.multipliers >= 0, *map(jnp.asarray, (quotes.bid, quotes.ask)))
        met = edge - jnp.asarray(quotes.noise) ** 2 * terms.multipliers
        return matmul(terms.hedge, met) + matmul(to_knots.sum(axis=0), setting.knots())

    jacobians = _reverse if terms.total else _forward
    indirect, to_quotes = jacobians(moved, terms.still, jnp.zeros_like(terms.slack))
    solved = status == Status.SOLVED
    return nan_unless(solved, direct.sum(axis=0) + indirect), nan_unless(solved, to_quotes)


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
