"""Quantiles and expected shortfall under the weights, as means over a part of the sorted claims."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import matmul, nan_unless
from entrojax.core._problem import Problem, Solution, calibrated_weights
from entrojax.core._regression import Claims

Levels = Float[Array, "*levels"]
ByLevel = Float[Array, "claims *levels"]


def quantile(
    problem: Problem, solution: Solution, claims: Claims, levels: Levels, smoothing: Array
) -> ByLevel:
    def reached(below: Array, level: Array) -> Array:
        width = smoothing * level * (1 - level)
        share = ((below - level) / jnp.where(width > 0, width, 1)).clip(-1, 1)
        return jnp.where(width > 0, 0.5 + share * (0.75 - share**2 / 4), below >= level)

    valid = (levels > 0) & (levels < 1) & (smoothing >= 0) & (smoothing <= 1)
    return _sorted_mean(problem, solution, claims, levels, valid, reached)


def expected_shortfall(
    problem: Problem, solution: Solution, claims: Claims, levels: Levels
) -> ByLevel:
    def reached(below: Array, level: Array) -> Array:
        return jnp.where(below < level, below / level, 1)

    return _sorted_mean(problem, solution, claims, levels, (levels > 0) & (levels <= 1), reached)


def _sorted_mean(
    problem: Problem,
    solution: Solution,
    claims: Claims,
    levels: Levels,
    valid: Array,
    reached: Callable[[Array, Array], Array],
) -> ByLevel:
    """`reached` is the share of the mean that lies within the lowest outcomes of so much weight."""
    shards = problem.shards
    weights, claims = shards.all_scenarios((calibrated_weights(problem, solution), claims))

    def of_claim(claim: Array) -> Array:
        order = jnp.argsort(claim)
        below = jnp.cumsum(jnp.pad(weights[order], (1, 0)))
        below /= below[-1]
        shares = jax.vmap(lambda level: jnp.diff(reached(below, level)))
        found = matmul(shares(jnp.where(valid, levels, 0.5).ravel()), claim[order])
        return nan_unless(valid, found.reshape(levels.shape))

    return shards.mean(jax.vmap(of_claim, 1)(claims))
