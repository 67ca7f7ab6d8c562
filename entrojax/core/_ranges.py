"""The range of a claim's price, and its derivatives.

A bound is the least value of a ratio, so its slope is that ratio's at fixed multipliers. The
multipliers move as in a calibration that quotes the claim at its bound, which gives every order.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import epsilon, finite_or_zero, for_each, in_batches, matmul, nan_unless
from entrojax.core._extremes import Extreme, highest, origin_of
from entrojax.core._implicit import optimum_change
from entrojax.core._passes import rows_times
from entrojax.core._problem import Problem, Scaling, Solution, calibrated_weights
from entrojax.core._regression import Claims

USUAL_EXCESS = 0.01
"""The relative entropy of a normal law whose volatility is a tenth off."""
CLAIMS_TOGETHER = 8
_LEAST_SPREAD = 1e-4  # Of a claim's spread under equal weights, which no small prior hides.
_SIDES = [-1, 1]
_Standard = Float[Array, "claims scenarios"]
_Given = tuple[Problem, Float[Array, " scenarios"], Float[Array, ""]]
"""With one claim, and the excess."""


def price_range(
    problem: Problem, solution: Solution, claims: Claims, excess: Array
) -> Float[Array, "claims 2"]:
    """The lowest and the highest; NaN where the search fails."""
    if not claims.shape[1]:
        return jnp.zeros((0, 2), claims.dtype)
    shards, possible = problem.shards, problem.normalised_prior.possible
    prices = shards.sum(matmul(calibrated_weights(problem, solution), claims))
    centre = lax.stop_gradient(prices)
    gaps = jnp.where(possible[:, None], claims - centre[None], 0)
    even = shards.sum(abs(gaps).sum(axis=0)) / shards.sum(possible.sum())
    spread = shards.sum(matmul(problem.probabilities, abs(gaps)))
    spread = lax.stop_gradient(jnp.maximum(spread, _LEAST_SPREAD * even))
    # The sum behind a price rounds, so a constant claim does not equal its price.
    ends = [
        shards.max(x.max(axis=0, where=possible[:, None], initial=-jnp.inf))
        for x in lax.stop_gradient((gaps, -gaps))
    ]
    free = (ends[0] + ends[1] > 8 * epsilon(centre) * abs(centre)) & (excess > 0)
    spread = jnp.where(free, spread, 1)
    standard, room = (
        jnp.where(free[None], gaps / spread[None], 0).T,
        jnp.where(excess > 0, excess, 1),
    )
    found = _extremes(problem, solution, standard, room)
    reach = nan_unless(found.found, found.price) * jnp.array([_SIDES], claims.dtype)
    bounds = centre[:, None] + spread[:, None] * reach
    return nan_unless(excess >= 0, jnp.where(free[:, None], bounds, prices[:, None]))


@eqx.filter_custom_jvp
def _extremes(problem: Problem, fit: Solution, claims: _Standard, excess: Array) -> Extreme:
    """Of each claim times each of `_SIDES`."""
    origin = origin_of(problem, fit)

    def batch(own: _Standard) -> Extreme:
        signed = jnp.stack([side * own for side in _SIDES], axis=1).reshape(2 * len(own), -1)
        found = highest(origin, signed, excess)
        return jax.tree.map(lambda x: x.reshape(len(own), 2, *x.shape[1:]), found)

    return in_batches(batch, claims, CLAIMS_TOGETHER)


@_extremes.def_jvp
def _extremes_jvp(primals: tuple, tangents: tuple) -> tuple[Extreme, Extreme]:
    (problem, fit, claims, excess), found = primals, _extremes(*primals)
    move, claim_moves, more = jax.tree.map(
        lambda x, move: jnp.zeros_like(x) if move is None else move,
        (problem, claims, excess),
        (tangents[0], *tangents[2:]),
    )

    def both(found: Extreme, claim: Array, claim_move: Array) -> tuple[Array, Array]:
        def one(own: Extreme, side: Array) -> tuple[Array, Array]:
            given, moves = (problem, side * claim, excess), (move, side * claim_move, more)
            return _change(fit, own, given, moves)

        return for_each(one, found, jnp.array(_SIDES, claim.dtype))

    each = 8 * problem.payoffs.size
    changes = for_each(jax.checkpoint(both), found, claims, claim_moves, numbers_each=each)
    return found, Extreme(changes[0], changes[1], None)  # pyright: ignore[reportArgumentType]


def _change(fit: Solution, found: Extreme, given: _Given, moves: _Given) -> tuple[Array, Array]:
    """Of one bound's price and multipliers."""
    (problem, claim, _), tilt = given, found.point[:-1] - fit.dual
    score = rows_times(problem.payoffs, fit.scaling, tilt[:, None])[:, 0] + found.point[-1] * claim
    score, theta = problem.usable(fit.score + score), found.point[-1]
    theta = jnp.where(theta > 0, theta, 1)

    def bound(moved: Problem, own: Array, excess: Array) -> Array:
        def dual_value(point: Array, score: Array) -> Array:
            shift = finite_or_zero(moved.payoffs) - finite_or_zero(problem.payoffs)
            score += matmul(shift, point[1:] * fit.scaling.gain)
            smooth = moved.finite_divergence.conjugate(score, moved.normalised_prior).sum()
            edge = jnp.where(point[1:] > 0, moved.bid, moved.ask)
            edge = fit.scaling.targets(jnp.where(point[1:] != 0, edge, 0))
            variance = fit.scaling.variances(finite_or_zero(moved.noise))
            return moved.shards.sum(smooth) + matmul(point, variance * point / 2 - edge)

        there = dual_value(found.point[:-1], score + theta * (own - claim))
        return (excess + there - dual_value(fit.dual, fit.score)) / theta

    _, rise = jax.jvp(bound, given, moves)
    quoted, move = jax.jvp(_with_quote, (*given[:2], found.price), (*moves[:2], rise))
    scaling = jax.tree.map(jnp.append, fit.scaling, Scaling(*map(jnp.asarray, (0, 1, True))))
    solution = replace(fit, dual=found.point, score=score, scaling=scaling)
    return rise, optimum_change(quoted, solution, move)[0]


def _with_quote(problem: Problem, claim: Array, price: Array) -> Problem:
    sides = jax.tree.map(jnp.append, problem.quotes, (price, price, jnp.zeros_like(price)))
    return replace(problem.quoted(sides), payoffs=jnp.column_stack([problem.payoffs, claim]))
