"""Quasi-Newton steps for many dates at once, each pass over the scenarios serving a tile of them.

These steps only ever say "solved", and only on a checked residual. A date that stops making
progress drops out at once, and is left to the one-date solver and its verdict. All dates first come
near with float32 passes, at half the price, and then finish in full precision.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float, Int

from entrojax._numerics import matmul, run_if, select
from entrojax.core._anchor import Anchor, root_near
from entrojax.core._curvature import fold_in
from entrojax.core._direction import first_ridge, search_direction
from entrojax.core._dual import Dual
from entrojax.core._line_search import slope_at_start
from entrojax.core._passes import Window, sweep
from entrojax.core._problem import Coordinates, Sides

TILE = 32
_BLOCK_ROWS = 4000
_MOST_STEPS = 60
_PATIENCE = 6  # Steps that a date may take without halving its residual.
_REFRESH_MOVE = 0.1  # A step that moves scores by this much, on average, makes the factor stale.
_OVERSHOOT = 0.5  # The slope at the end of a step may be this share of the one at its start.
_BACKTRACK = 4.0
_NEAR = 3e-4  # In spreads; well above the rounding of a float32 pass.

Points = Float[Array, "dates 1+instruments"]


class _Descent(NamedTuple):
    """One date's; a tile or a group has the dates in front."""

    point: Coordinates
    moments: Coordinates
    root: Float[Array, "1+instruments 1+instruments"]
    stale: Float[Array, ""]
    length: Float[Array, ""]
    best_error: Float[Array, ""]
    idle: Int[Array, ""]
    steps: Int[Array, ""]
    effective: Float[Array, ""]
    solved: Bool[Array, ""]
    active: Bool[Array, ""]


def solve_near(
    anchor: Anchor,
    dual_of: Callable[[Sides], Dual],
    quotes: Sides,
    wanted: Bool[Array, " dates"],
    max_steps: Int[ArrayLike, ""],
) -> _Descent:
    """Take the `wanted` dates from the anchor as far as they go. Their count is whole tiles."""
    size = min(TILE, len(wanted))
    most_steps = jnp.minimum(max_steps, _MOST_STEPS)

    def one_round(group: _Descent) -> _Descent:
        far = group.active & (group.best_error > _NEAR) & anchor.single_resolves
        rough = far.any()
        due = jnp.where(rough, far, group.active)
        order = jnp.argsort(~due)

        def one_tile(tile: Array, group: _Descent) -> _Descent:
            dates = lax.dynamic_slice_in_dim(order, tile * size, size)
            before, own, moving = jax.tree.map(lambda x: x[dates], (group, quotes, due))
            after = _step_tile(anchor, dual_of, own, before, moving, rough, most_steps)
            return jax.tree.map(lambda x, new: x.at[dates].set(new), group, after)

        return lax.fori_loop(0, -(-due.sum() // size), one_tile, group)

    def start(quotes: Sides, active: Bool[Array, ""]) -> _Descent:
        zero, none = jnp.zeros_like(anchor.point[0]), jnp.int32(0)
        return _Descent(
            point=anchor.point,
            moments=anchor.moments,
            root=anchor.root,
            stale=zero,
            length=zero + 1,
            best_error=dual_of(quotes).residuals(anchor.point, anchor.moments).max(),
            idle=none,
            steps=none,
            effective=zero,
            solved=jnp.asarray(False),
            active=active & (most_steps > 0),
        )

    first = jax.vmap(start)(quotes, wanted)
    return lax.while_loop(lambda group: group.active.any(), one_round, first)


def shared_pass(
    dual: Dual, points: Points, dtype: DTypeLike
) -> tuple[Points, Float[Array, " dates"]]:
    """The moments and effective scenarios of each point, from its multipliers alone.

    Each block of rows is worked out in `dtype`.
    """
    divergence, columns = jax.tree.map(lambda x: x.astype(dtype), (dual.divergence, points.T))

    def visit(window: Window, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        prior = window.once(window.of(dual.prior))[:, None]
        # A row outside the prior is emptied, or its ratio might be infinite.
        rows = jnp.where(prior > 0, dual.scaling.rows(window.of(dual.payoffs)), 0)
        rows = rows.astype(dtype)
        weights = prior.astype(dtype) * divergence.ratio(divergence.origin + matmul(rows, columns))
        moments = jnp.einsum("kd,ki->di", weights, rows, precision="highest")
        squares = (weights**2).sum(axis=0)
        return sums[0] + moments.astype(points.dtype), sums[1] + squares.astype(points.dtype)

    nothing = jnp.zeros_like(points), jnp.zeros_like(points[:, 0])
    moments, squares = dual.shards.sum(sweep(dual.payoffs, _BLOCK_ROWS, visit, nothing))
    return moments, moments[:, 0] ** 2 / squares


def _step_tile(
    anchor: Anchor,
    dual_of: Callable[[Sides], Dual],
    quotes: Sides,
    tile: _Descent,
    moving: Bool[Array, " dates"],
    rough: Bool[Array, ""],
    most_steps: Int[Array, ""],
) -> _Descent:
    grid = dual_of(jax.tree.map(lambda x: x[0], quotes))

    def refreshed(date: _Descent, moves: Array) -> _Descent:
        def refresh() -> tuple[Array, Array]:
            return root_near(grid, anchor, date.point), jnp.zeros_like(date.stale)

        due = moves & (date.stale > _REFRESH_MOVE)
        root, stale = run_if(due, refresh, (date.root, date.stale))
        return date._replace(root=root, stale=stale)

    def propose(quotes: Sides, date: _Descent) -> Coordinates:
        ridge = first_ridge(date.point)
        direction = search_direction(dual_of(quotes), date.point, date.moments, date.root, ridge)
        return date.length * direction

    def judge(quotes: Sides, date: _Descent, move: Array, found: tuple[Array, Array]) -> _Descent:
        after = _after_trial(dual_of(quotes), date, move, *found, rough)
        going = ~after.solved & (after.idle < _PATIENCE) & (after.steps < most_steps)
        return after._replace(active=going)

    # Dates that only fill the tile may be invalid, so they borrow the quotes of the first.
    quotes = jax.tree.map(lambda x: jnp.where(moving[:, None], x, x[:1]), quotes)
    tile = lax.map(lambda each: refreshed(*each), (tile, moving))
    moves = jax.vmap(propose)(quotes, tile)
    trials = tile.point + moves
    found = lax.cond(
        rough,
        lambda: shared_pass(grid, trials, jnp.float32),
        lambda: shared_pass(grid, trials, trials.dtype),
    )
    return jax.vmap(select)(moving, jax.vmap(judge)(quotes, tile, moves, found), tile)


def _after_trial(
    dual: Dual,
    date: _Descent,
    move: Coordinates,
    moments: Coordinates,
    effective: Array,
    rough: Bool[Array, ""],
) -> _Descent:
    """Keep the trial unless it overshot."""
    point, response = date.point + move, moments - date.moments
    first_slope = slope_at_start(dual, date.point, date.moments, move)
    last_slope = first_slope + ((response + dual.variance * move) * move).sum()
    converged, error = dual.converged(point, moments), dual.residuals(point, moments).max()
    kept = converged | (last_slope <= -_OVERSHOOT * first_slope)
    improved = kept & (error < date.best_error / 2)
    return date._replace(
        point=jnp.where(kept, point, date.point),
        moments=jnp.where(kept, moments, date.moments),
        root=jnp.where(kept, fold_in(date.root, move, response), date.root),
        stale=date.stale + jnp.where(kept, jnp.sqrt(abs(matmul(move, response))), 0),
        length=jnp.where(kept, jnp.minimum(date.length * _BACKTRACK, 1), date.length / _BACKTRACK),
        best_error=jnp.where(improved, error, date.best_error),
        idle=jnp.where(improved, 0, date.idle + 1),
        steps=date.steps + 1,
        effective=effective,
        solved=converged & ~rough,
    )
