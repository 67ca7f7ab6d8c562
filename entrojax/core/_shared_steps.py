"""Quasi-Newton steps for many dates at once, each pass over the scenarios serving all of them.

These steps only ever say "solved", and only on a checked residual. A date that stops making
progress drops out at once, and is left to the one-date solver and its verdict. On a CPU all dates
first come near with float32 passes, at half the price.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float, Int

from entrojax._numerics import matmul, on_cpu, run_if, select
from entrojax.core._anchor import Anchor, anchor_at, hessian_near, safe_length
from entrojax.core._bounds import Bounds
from entrojax.core._curvature import Square
from entrojax.core._direction import first_ridge, model_minimum
from entrojax.core._divergence import RelativeEntropy
from entrojax.core._dual import Dual
from entrojax.core._due import for_due, in_tiles
from entrojax.core._line_search import slope_at_start
from entrojax.core._problem import Coordinates
from entrojax.core._shared_passes import LogPriors, Points, moments_at

_MOST_STEPS = 60
_FIRST_ROUNDS, _LATER_ROUNDS = 1, 20  # From the anchor at the prior, and from each one after it.
_PATIENCE = 6  # Steps that a date may take without halving its residual.
_REFRESH_MOVE = 0.2  # A move of the scores by this much, on average, makes a Hessian stale.
_OVERSHOOT = 0.5  # The slope at the end of a step may be this share of the one at its start.
_BACKTRACK = 4.0
_NEAR = 3e-5  # In spreads; well above the rounding of a float32 pass.
_MARGIN = 0.75  # Of the tolerance. The rest is left for the rounding of the scores.
_SHORT_STEP = 0.02  # In the units of `_REFRESH_MOVE`. No weight explodes in so short a one.


class Descent(NamedTuple):
    """One date's. A group has the dates in front."""

    point: Coordinates
    moments: Coordinates
    move: Coordinates
    """The last that was kept; and `response` is its change of the moments."""
    response: Coordinates
    rough: Bool[Array, ""]
    """Whether the moments are from a float32 pass."""
    stale: Float[Array, ""]
    length: Float[Array, ""]
    best_error: Float[Array, ""]
    idle: Int[Array, ""]
    steps: Int[Array, ""]
    solved: Bool[Array, ""]
    active: Bool[Array, ""]


class _Rounds(NamedTuple):
    group: Descent
    hessians: Float[Array, "dates 1+instruments 1+instruments"]
    taken: Int[Array, ""]


def descend_together(
    grid: Dual,
    bounds: Bounds,
    log_priors: LogPriors,
    prior_moments: Points,
    wanted: Bool[Array, " dates"],
    max_steps: Int[ArrayLike, ""],
) -> Descent:
    """Take the `wanted` dates from their priors as far as they go."""
    most_steps = jnp.minimum(max_steps, _MOST_STEPS)

    def from_new_anchor(before: _Rounds) -> _Rounds:
        last = before.taken + jnp.where(before.taken == 0, _FIRST_ROUNDS, _LATER_ROUNDS)
        return lax.while_loop(
            lambda now: now.group.active.any() & (now.taken < last),
            partial(one_round, anchor_at(grid, _centre(before.group))),
            before,
        )

    def one_round(anchor: Anchor, before: _Rounds) -> _Rounds:
        group, hessians, rounds = before
        far = group.active & (group.best_error > _NEAR) & anchor.single_resolves
        rough = on_cpu() & far.any()
        due = jnp.where(rough, far, group.active)
        logs = None if log_priors is None else log_priors[:, anchor.chosen]
        propose = partial(_propose, grid, anchor, grid.prior.logarithms[anchor.chosen])
        hessians, moves = for_due(propose, due, (hessians, group.move), (group, bounds, logs))

        def trials(dtype: DTypeLike) -> Points:
            given = group.point + moves, log_priors
            return in_tiles(
                lambda own: moments_at(grid, own[0], own[1], dtype), due, group.moments, given
            )

        found = lax.cond(rough, partial(trials, jnp.float32), partial(trials, moves.dtype))
        judge = partial(_after_trial, grid, rough, most_steps)
        after = jax.vmap(judge)(bounds, group, moves, found)
        return _Rounds(jax.vmap(select)(due, after, group), hessians, rounds + 1)

    def start(own: Bounds, moments: Coordinates, active: Bool[Array, ""]) -> Descent:
        point, zero, none = jnp.zeros_like(moments), jnp.zeros_like(moments[0]), jnp.int32(0)
        return Descent(
            point=point,
            moments=moments,
            move=point,
            response=point,
            rough=jnp.asarray(False),
            stale=zero + jnp.inf,
            length=zero + 1,
            best_error=own.residuals(point, moments).max(),
            idle=none,
            steps=none,
            solved=jnp.asarray(False),
            active=active & (most_steps > 0),
        )

    group = jax.vmap(start)(bounds, prior_moments, wanted)
    hessians = jnp.zeros_like(group.point, shape=(*group.point.shape, group.point.shape[1]))
    first = _Rounds(group, hessians, jnp.int32(0))
    return lax.while_loop(lambda now: now.group.active.any(), from_new_anchor, first).group


def _centre(group: Descent) -> Coordinates:
    """The mean of the dates that are still going, but for any that are running off."""
    sizes = jnp.where(group.active, abs(group.point).sum(axis=1), jnp.inf)
    median = jnp.sort(sizes)[(group.active.sum() - 1) // 2]
    usual = (group.solved | group.active) & (abs(group.point).sum(axis=1) <= 3 * median)
    return matmul(usual.astype(sizes.dtype), group.point) / usual.sum()


def _propose(
    grid: Dual,
    anchor: Anchor,
    shared_log_prior: Float[Array, " sample"],
    before: tuple[Square, Coordinates],
    given: tuple[Descent, Bounds, Float[Array, " sample"] | None],
) -> tuple[Square, Coordinates]:
    """One date's Hessian, brought up to date, and its next move."""
    (hessian, _), (date, bounds, log_prior) = before, given
    log_prior = shared_log_prior if log_prior is None else log_prior
    hessian = run_if(
        date.active & (date.stale > _REFRESH_MOVE),
        lambda: hessian_near(grid, anchor, date.point, log_prior),
        _folded_in(hessian, date.move, date.response),
    )
    direction = model_minimum(bounds, date.point, date.moments, hessian, first_ridge(date.point))
    stiffness = matmul(bounds.variance * direction, direction)
    long = date.active & (matmul(matmul(hessian, direction), direction) > _SHORT_STEP**2)
    safest = partial(safe_length, grid, anchor, date.point, log_prior, direction, stiffness)
    safe = run_if(long, safest, jnp.ones_like(stiffness))
    return hessian, date.length * safe * direction


def _folded_in(hessian: Square, move: Coordinates, response: Coordinates) -> Square:
    """The BFGS update."""
    image = matmul(hessian, move)
    seen, expected = matmul(move, response), matmul(move, image)
    sound = (seen > 0) & (expected > 0)
    more, less = (
        jnp.where(sound, x * lax.rsqrt(size), 0)
        for x, size in ((response, seen), (image, expected))
    )
    return hessian + jnp.outer(more, more) - jnp.outer(less, less)


def _after_trial(
    grid: Dual,
    rough: Bool[Array, ""],
    most_steps: Int[Array, ""],
    bounds: Bounds,
    date: Descent,
    move: Coordinates,
    found: Coordinates,
) -> Descent:
    """Keep the trial unless it overshot."""
    first_slope = slope_at_start(bounds, date.point, date.moments, move)
    if isinstance(grid.divergence, RelativeEntropy):  # Its weights are normalised with no pass.
        total = found[0]
        move, found = move.at[0].add(-jnp.log(total)), found / total
    point, response = date.point + move, found - date.moments
    last_slope = first_slope + matmul(response + bounds.variance * move, move)
    residuals = bounds.residuals(point, found)
    solved, error = (residuals <= _MARGIN * bounds.tolerance).all() & ~rough, residuals.max()
    # So near, a difference from a float32 pass is mostly its rounding.
    blurred = date.rough & (date.best_error < _NEAR / 3) & (error < _NEAR)
    kept = solved | blurred | (last_slope <= -_OVERSHOOT * first_slope)
    improved = kept & (error < date.best_error / 2)
    idle, steps = jnp.where(improved, 0, date.idle + 1), date.steps + 1
    travelled = jnp.where(kept, jnp.sqrt(abs(matmul(move, response))), 0)
    return Descent(
        point=jnp.where(kept, point, date.point),
        moments=jnp.where(kept, found, date.moments),
        move=jnp.where(kept & ~blurred, move, 0),
        response=jnp.where(kept, response, 0),
        rough=jnp.where(kept, rough, date.rough),
        stale=jnp.where(date.stale > _REFRESH_MOVE, 0, date.stale) + travelled,
        length=jnp.where(kept, jnp.minimum(date.length * _BACKTRACK, 1), date.length / _BACKTRACK),
        best_error=jnp.where(improved, error, date.best_error),
        idle=idle,
        steps=steps,
        solved=solved,
        active=~solved & (idle < _PATIENCE) & (steps < most_steps),
    )
