"""The regressions of many dates on one grid, by conjugate gradients that share every pass.

The Hessian under the dates' mean weights preconditions them all, so none forms its own. A date is
left to a direct solve unless that Hessian is sound, and its own is provably not far below it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import epsilon, finite_or_zero, matmul, varying_like
from entrojax.core._curvature import gram, inverse_of, rounding_of, shifted_root, squared_lengths
from entrojax.core._due import in_tiles, one_by_one
from entrojax.core._passes import BLOCK_ROWS, Window, sweep
from entrojax.core._whitening import Columns, Hessian, face_of

MOST_COLUMNS = 3
"""Of each date. For more, its own Hessian is cheaper."""
_MOST_STEPS = 40
_FAINT = 1e-3  # Of the mean curvature. See `_resembles`.
_ACCURACY_POWER = 0.63  # Of epsilon: 1e-10 in float64, and 4e-5 in float32.

Dated = Float[Array, "dates 1+instruments claims"]


class _Conjugates(NamedTuple):
    solution: Dated
    residual: Dated
    direction: Dated
    size: Float[Array, "dates 1 claims"]
    """Of the residual, squared, as the preconditioner measures it."""
    steps: Int[Array, ""]


def solve_together(
    hessians: Hessian, right: Dated, directly: Callable[[Hessian, Columns], Columns]
) -> Dated:
    """The curvatures, variances and binding columns have the dates in front."""
    grid = hessians.payoffs, hessians.scaling
    totals = hessians.shards.sum(hessians.curvatures.sum(axis=1))
    shares = jnp.where(totals > 0, 1 / totals, 0) / jnp.maximum((totals > 0).sum(), 1)
    mean = matmul(shares, hessians.curvatures)
    products = gram(*grid, mean, hessians.shards)
    faces = jax.vmap(partial(face_of, scaling=hessians.scaling))(
        totals[:, None, None] * products[None], variance=hessians.variance, binding=hessians.binding
    )
    inverse = inverse_of(shifted_root(products, rounding_of(products))[0])
    leverage = mean * squared_lengths(*grid, inverse)
    fit = jax.vmap(lambda face: face.sound)(faces) & _resembles(hessians, totals, mean, leverage)

    whitening = faces.gains[..., None] * faces.inverse
    found, met = _conjugate_gradients(hessians, whitening, right, fit)
    # The NaN of a failed date's derivative must pass through, though none of its columns binds.
    found += 0 * right.sum(axis=1, keepdims=True)
    left = hessians.binding.any(axis=1) & ~met
    return one_by_one(
        lambda _, own: directly(hessians.on(own[0]), own[1]), left, found, (hessians.by_date, right)
    )


def _resembles(hessians: Hessian, totals: Array, mean: Array, leverage: Array) -> Array:
    """Whether the rows that each date has made faint hold under half of any direction.

    Its Hessian is then at least `_FAINT / 2` of the mean's, so a small residual is a small error.
    """
    faint = hessians.curvatures < _FAINT * jnp.outer(totals, mean)
    return hessians.shards.sum(matmul(faint.astype(mean.dtype), leverage)) < 0.5


def _conjugate_gradients(
    hessians: Hessian, whitening: Array, right: Dated, wanted: Bool[Array, " dates"]
) -> tuple[Dated, Bool[Array, " dates"]]:
    """And which dates converged."""
    # Each column is solved in units of its own size, whose square might otherwise overflow.
    right = jnp.where(hessians.binding[..., None], right, 0)
    units = abs(right).max(axis=1, keepdims=True)
    right = right / jnp.where(units > 0, units, 1)

    def preconditioned(residual: Dated) -> tuple[Dated, Array]:
        half = matmul(whitening.swapaxes(1, 2), residual)
        return matmul(whitening, half), (half**2).sum(axis=1, keepdims=True)

    direction, first = preconditioned(right)
    goal = epsilon(right) ** (2 * _ACCURACY_POWER) * first

    def going(state: _Conjugates) -> Bool[Array, "dates 1 claims"]:
        return wanted[:, None, None] & (state.size > goal)

    def step(state: _Conjugates) -> _Conjugates:
        on, given = going(state), (hessians.curvatures, state.direction)
        image = in_tiles(partial(_gram_times, hessians), on.any(axis=(1, 2)), right, given)
        image = jnp.where(on, image + hessians.variance[..., None] * state.direction, 0)
        length = jnp.where(on, state.size / (state.direction * image).sum(1, keepdims=True), 0)
        residual = state.residual - length * image
        descent, size = preconditioned(residual)
        direction = descent + jnp.where(on, size / state.size, 0) * state.direction
        solution = state.solution + length * state.direction
        return _Conjugates(solution, residual, direction, size, state.steps + 1)

    last = lax.while_loop(
        lambda state: going(state).any() & (state.steps < _MOST_STEPS),
        step,
        _Conjugates(jnp.zeros_like(right), right, direction, first, jnp.int32(0)),
    )
    return units * last.solution, wanted & (last.size <= goal).all(axis=(1, 2))


def _gram_times(hessians: Hessian, given: tuple[Array, Dated]) -> Dated:
    """One pass, for these curvatures and vectors."""
    curvatures, vectors = given
    dates, size, claims = vectors.shape
    columns = jnp.moveaxis(vectors, 1, 0).reshape(size, dates * claims)

    def visit(window: Window, total: Array) -> Array:
        rows = hessians.scaling.rows(finite_or_zero(window.of(hessians.payoffs)))
        own = lax.dynamic_slice_in_dim(curvatures, window.start, len(rows), axis=1).T
        own = jnp.repeat(jnp.where(window.fresh[:, None], own, 0), claims, axis=1)
        return total + jnp.einsum(
            "kd,ki->di", own * matmul(rows, columns), rows, precision="highest"
        )

    nothing = jnp.zeros_like(columns.T)
    total = sweep(hessians.payoffs, BLOCK_ROWS, visit, nothing, width=2 * sum(columns.shape))
    total = varying_like(hessians.shards.sum(total), vectors)
    return total.reshape(dates, claims, size).swapaxes(1, 2)
