"""Passes over the scenarios that serve many dates at once, from their multipliers alone."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, DTypeLike, Float

from entrojax._numerics import epsilon, matmul
from entrojax.core._divergence import Divergence
from entrojax.core._dual import Dual
from entrojax.core._passes import BLOCK_ROWS, Window, sweep
from entrojax.core._prior import Prior

Points = Float[Array, "dates 1+instruments"]
LogPriors = Float[Array, "dates scenarios"] | None
"""With None, all dates have the grid's."""
_ULPS = 4  # By which two programs may round one score apart.


class Appraisal(NamedTuple):
    effective: Float[Array, " dates"]
    fragility: Float[Array, " dates"]
    """By how much the rounding of the scores could move a residual."""


class _ScoredRows(NamedTuple):
    divergence: Divergence
    rows: Float[Array, "block 1+instruments"]
    scores: Float[Array, "block dates"]
    prior: Prior


def moments_at(grid: Dual, points: Points, log_priors: LogPriors, dtype: DTypeLike) -> Points:
    """Each block of rows is worked out in `dtype`."""

    def moments(block: _ScoredRows) -> Array:
        weights = block.divergence.ratio(block.scores, block.prior)
        return jnp.einsum("kd,ki->di", weights, block.rows, precision="highest")

    return _summed(moments, jnp.zeros_like(points), grid, points, log_priors, dtype)


def appraise(grid: Dual, points: Points, log_priors: LogPriors) -> Appraisal:
    """Of multipliers whose weights sum to one."""
    # A score rounds as its origin and its terms do.
    sizes = abs(grid.divergence.origin) + jnp.linalg.norm(points, axis=1)
    ulp, columns = _ULPS * epsilon(points) * sizes, points.shape[1]

    def squares(block: _ScoredRows) -> Array:
        lengths = matmul(block.rows**2, jnp.full(columns, 1 / columns, points.dtype)).clip(1)
        # Just past each score, so as to see a weight that is zero but for rounding.
        scores = block.scores + jnp.outer(jnp.sqrt(lengths), ulp)
        weights = block.divergence.ratio(scores, block.prior)
        curvatures = block.divergence.curvature(scores, block.prior)
        # Beyond a pole the weight is infinite, and has no slope.
        curvatures = jnp.where(weights < jnp.inf, curvatures, jnp.inf)
        return jnp.stack([matmul(lengths**0, weights**2), matmul(lengths**2, curvatures**2)])

    nothing = jnp.zeros_like(points, shape=(2, len(points)))
    weights, swings = _summed(squares, nothing, grid, points, log_priors, points.dtype)
    return Appraisal(1 / weights, ulp * jnp.sqrt(swings))


def _summed(
    part: Callable[[_ScoredRows], Array],
    nothing: Array,
    grid: Dual,
    points: Points,
    log_priors: LogPriors,
    dtype: DTypeLike,
) -> Array:
    divergence, columns = jax.tree.map(lambda x: x.astype(dtype), (grid.divergence, points.T))
    every = grid.prior.logarithms[None] if log_priors is None else log_priors

    def visit(window: Window, total: Array) -> Array:
        logs = lax.dynamic_slice_in_dim(every, window.start, len(window.fresh), axis=1).T
        logs = jnp.where(window.fresh[:, None], logs, -jnp.inf).astype(dtype)
        # A row outside every prior is emptied, since it may be too large to multiply.
        rows = grid.scaling.rows(window.of(grid.payoffs))
        rows = jnp.where(window.of(grid.possible)[:, None], rows, 0).astype(dtype)
        block = _ScoredRows(
            divergence, rows, divergence.origin + matmul(rows, columns), Prior(log=logs)
        )
        return total + part(block).astype(total.dtype)

    width = 4 * sum(points.shape)
    return grid.shards.sum(sweep(grid.payoffs, BLOCK_ROWS, visit, nothing, width))
