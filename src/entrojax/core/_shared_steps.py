"""Quasi-Newton steps for many dates at once, each pass over the scenarios serving a tile of them.

These steps only ever say "solved", and only on a checked residual. A date that stops making
progress drops out at once, and is left to the one-date solver and its verdict.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax.core._anchor import Anchor, root_near
from entrojax.core._curvature import fold_in
from entrojax.core._direction import first_ridge, search_direction
from entrojax.core._dual import Dual
from entrojax.core._line_search import slope_at_start
from entrojax.core._passes import Window, sweep
from entrojax.core._precision import matmul
from entrojax.core._problem import Coordinates, Sides
from entrojax.core._tracing import run_if, select

TILE = 32
_BLOCK_ROWS = 4000
_MOST_STEPS = 60
_PATIENCE = 6  # Steps that a date may take without halving its residual.
_REFRESH_MOVE = 0.1  # A step that moves scores by this much, on average, makes the factor stale.
_OVERSHOOT = 0.5  # The slope at the end of a step may be this share of the one at its start.
_BACKTRACK = 4.0

Points = Float[Array, "dates 1+instruments"]


class Progress(NamedTuple):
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
) -> Progress:
    """Take the `wanted` dates from the anchor as far as they go. Their count is whole tiles."""
    size = min(TILE, len(wanted))
    most_steps = jnp.minimum(max_steps, _MOST_STEPS)

    def one_round(group: Progress) -> Progress:
        order = jnp.argsort(~group.active)

        def one_tile(tile: Array, group: Progress) -> Progress:
            dates = lax.dynamic_slice_in_dim(order, tile * size, size)
            before, own = jax.tree.map(lambda x: x[dates], (group, quotes))
            after = _step_tile(anchor, dual_of, own, before, most_steps)
            return jax.tree.map(lambda x, new: x.at[dates].set(new), group, after)

        return lax.fori_loop(0, -(-group.active.sum() // size), one_tile, group)

    def start(active: Bool[Array, ""]) -> Progress:
        zero, none = jnp.zeros_like(anchor.point[0]), jnp.int32(0)
        return Progress(
            point=anchor.point,
            moments=anchor.moments,
            root=anchor.root,
            stale=zero,
            length=zero + 1,
            best_error=zero + jnp.inf,
            idle=none,
            steps=none,
            effective=zero,
            solved=jnp.asarray(False),
            active=active & (most_steps > 0),
        )

    return lax.while_loop(lambda group: group.active.any(), one_round, jax.vmap(start)(wanted))


def shared_pass(dual: Dual, points: Points) -> tuple[Points, Float[Array, " dates"]]:
    """The moments and effective scenarios of each point, from its multipliers alone."""

    def visit(window: Window, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = dual.scaling.rows(window.of(dual.payoffs))
        prior = window.once(window.of(dual.prior))[:, None]
        score = dual.divergence.origin + matmul(rows, points.T)
        weights = jnp.where(prior > 0, prior * dual.divergence.ratio(score), 0)
        moments = jnp.einsum("kd,ki->di", weights, rows, precision="highest")
        return sums[0] + moments, sums[1] + (weights**2).sum(axis=0)

    nothing = jnp.zeros_like(points), jnp.zeros_like(points[:, 0])
    moments, squares = dual.shards.sum(sweep(dual.payoffs, _BLOCK_ROWS, visit, nothing))
    return moments, moments[:, 0] ** 2 / squares


def _step_tile(
    anchor: Anchor,
    dual_of: Callable[[Sides], Dual],
    quotes: Sides,
    tile: Progress,
    most_steps: Int[Array, ""],
) -> Progress:
    grid = dual_of(jax.tree.map(lambda x: x[0], quotes))

    def refreshed(date: Progress) -> Progress:
        def refresh() -> tuple[Array, Array]:
            return root_near(grid, anchor, date.point), jnp.zeros_like(date.stale)

        due = date.active & (date.stale > _REFRESH_MOVE)
        root, stale = run_if(due, refresh, (date.root, date.stale))
        return date._replace(root=root, stale=stale)

    def propose(quotes: Sides, date: Progress) -> Coordinates:
        ridge = first_ridge(date.point)
        direction = search_direction(dual_of(quotes), date.point, date.moments, date.root, ridge)
        return date.length * direction

    def judge(quotes: Sides, date: Progress, *trial: Array) -> Progress:
        after = _after_trial(dual_of(quotes), date, *trial)
        going = ~after.solved & (after.idle < _PATIENCE) & (after.steps < most_steps)
        return select(date.active, after._replace(active=going), date)

    # Dates that only fill the tile may be invalid, so they borrow the quotes of the first.
    quotes = jax.tree.map(lambda x: jnp.where(tile.active[:, None], x, x[:1]), quotes)
    tile = lax.map(refreshed, tile)
    moves = jax.vmap(propose)(quotes, tile)
    return jax.vmap(judge)(quotes, tile, moves, *shared_pass(grid, tile.point + moves))


def _after_trial(
    dual: Dual, date: Progress, move: Coordinates, moments: Coordinates, effective: Array
) -> Progress:
    """Keep the trial unless it overshot."""
    point, response = date.point + move, moments - date.moments
    first_slope = slope_at_start(dual, date.point, date.moments, move)
    last_slope = first_slope + ((response + dual.variance * move) * move).sum()
    solved = dual.converged(point, moments)
    kept = solved | (last_slope <= -_OVERSHOOT * first_slope)
    error = dual.residuals(point, moments).max()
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
        solved=solved,
    )
