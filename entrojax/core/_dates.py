"""Solve many dates on one grid, a group of neighbours at a time.

A group takes shared steps. Each date that those leave over is then solved alone, from its prior,
and so gets the very verdict that `calibrate` gives it.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, Int

from entrojax._numerics import for_each, varying_like
from entrojax.core._bounds import Bounds
from entrojax.core._dual import Dual, Survey, even_spread, standardise, survey_payoffs
from entrojax.core._due import in_tiles
from entrojax.core._problem import (
    Coordinates,
    Dated,
    Optima,
    Problem,
    Settings,
    Solution,
    Status,
    status_of,
)
from entrojax.core._quantities import effective_scenarios
from entrojax.core._shared_passes import Appraisal, Points, appraise, moments_at
from entrojax.core._shared_steps import descend_together
from entrojax.core._solver import minimise

_LARGEST_GROUP = 256
_GROUP_ENTRIES = 2**23  # Of the Hessians that a group holds; and an eighth of its dated priors.
_LEAST_SPREAD = 1e-4  # Of a payoff's spread under equal weights, as a unit for any date's quotes.
_KEPT_SCORES = 2**23


class _Verdicts(NamedTuple):
    dual: Points
    status: Int[Array, " dates"]
    steps: Int[Array, " dates"]
    arbitrage: Float[Array, "dates instruments"]
    slot: Int[Array, " dates"]
    effective: Float[Array, " dates"]


class _Store(NamedTuple):
    """The scores of dates whose weights are too extreme to be made again from their multipliers."""

    scores: Float[Array, "slots scenarios"]
    used: Int[Array, ""]


def slots_of(problem: Problem) -> int:
    """For how many dates there is room to keep the scores."""
    return min(len(problem.bid), max(_KEPT_SCORES // len(problem.payoffs), 1))


def minimise_dates(
    problem: Problem, settings: Settings, slots: int
) -> tuple[Optima, Float[Array, " dates"]]:
    """Each date's optimum and effective scenarios. Not differentiable.

    Under `vmap` the members go in turn, since each already fills a device.
    """
    return sequential_vmap(partial(_minimise_dates, slots=slots))(problem, settings)


def _minimise_dates(problem: Problem, settings: Settings, slots: int) -> tuple[Optima, Array]:
    problem = jax.tree.map(lax.optimization_barrier, problem)  # As in `minimise`.
    common = _with_mean_prior(problem)
    survey = survey_payoffs(common)
    floor = _LEAST_SPREAD * even_spread(common, survey.centre)
    scaling = survey._replace(spread=jnp.maximum(survey.spread, floor)).scaling(-jnp.inf, jnp.inf)

    def solve_group(store: _Store, dated: Dated) -> tuple[_Store, _Verdicts]:
        group = problem.on(dated)
        grid = standardise(_with_mean_prior(group, local=True), survey, settings.tolerance, scaling)
        return _solve_group(group, settings, survey, grid, store)

    dates, size = len(problem.bid), _group_size(problem)
    groups = -(-dates // size)

    def grouped(by_date: Array) -> Array:
        padded = jnp.pad(by_date, ((0, groups * size - dates), (0, 0)), constant_values=jnp.nan)
        return padded.reshape(groups, size, by_date.shape[1])

    scores = varying_like(jnp.zeros((slots, len(common.prior)), floor.dtype), common.prior)
    first = _Store(scores, jnp.int32(0))
    store, verdicts = lax.scan(solve_group, first, jax.tree.map(grouped, problem.by_date))
    dual, status, steps, arbitrage, slot, effective = (
        x.reshape(groups * size, *x.shape[2:])[:dates] for x in verdicts
    )
    return Optima(dual, scaling, status, steps, arbitrage, slot, store.scores), effective


def _with_mean_prior(problem: Problem, *, local: bool = False) -> Problem:
    """One date with open quotes, whose prior covers every date's. `local` is of this device's."""
    wide = jnp.full_like(problem.bid[0], jnp.inf)
    one = problem.quoted((-wide, wide, jnp.zeros_like(wide)))
    if not problem.has_dated_prior:
        return one
    # The floor keeps a scenario whose every probability underflows.
    floor = jnp.finfo(wide.dtype).tiny ** 0.5 * (problem.prior > 0).any(axis=0)
    mean = problem.probabilities.sum(axis=0) + floor
    return replace(one, prior=mean if local else problem.shards.sum_dates(mean), log_prior=None)


def _group_size(problem: Problem) -> int:
    (dates, instruments), entries = (
        problem.bid.shape,
        problem.has_dated_prior * len(problem.payoffs),
    )
    most = min(_LARGEST_GROUP, max(_GROUP_ENTRIES // max((1 + instruments) ** 2, entries // 8), 1))
    return -(-dates // -(-dates // most))


def _solve_group(
    group: Problem, settings: Settings, survey: Survey, grid: Dual, store: _Store
) -> tuple[_Store, _Verdicts]:
    """`survey` is of the grid, under a prior that all dates share."""

    def survey_of(own: Problem) -> Survey:
        return survey_payoffs(own) if group.has_dated_prior else survey

    def prepared(dated: Dated) -> tuple[Bounds, Array, Array, Array | None]:
        found = survey_of(own := group.on(dated))
        dual = standardise(own, found, settings.tolerance, grid.scaling)
        bounds = Bounds(dual.lower, dual.upper, dual.variance, dual.tolerance)
        valid = own.valid_apart_from_payoffs() & found.finite
        return (
            bounds,
            dual.prior_moments,
            valid,
            dual.prior.logarithms if group.has_dated_prior else None,
        )

    if group.has_dated_prior:
        each = for_each(prepared, group.by_date, numbers_each=8 * len(group.payoffs))
    else:
        each = jax.vmap(prepared)(group.by_date)
    bounds, moments, valid, log_priors = each
    near = descend_together(grid, bounds, log_priors, moments, valid, settings.max_steps)
    unknown = Appraisal(near.stale, near.stale)
    seen = in_tiles(
        lambda own: appraise(grid, *own), near.solved, unknown, (near.point, log_priors)
    )
    solved = near.solved & jax.vmap(_is_met)(bounds, near.point, near.moments, seen.fragility)

    def alone(carry: tuple[Array, _Store, _Verdicts]) -> tuple[Array, _Store, _Verdicts]:
        open_, store, verdicts = carry
        date = jnp.argmax(open_)
        dated, own, logs = jax.tree.map(lambda x: x[date], (group.by_date, bounds, log_priors))
        problem = group.on(dated)
        found = minimise(problem, settings, survey_of(problem))
        store, verdict = _recorded(problem, found, grid, own, logs, store)
        verdict = verdict._replace(steps=near.steps[date] + verdict.steps)
        verdicts = jax.tree.map(lambda x, new: x.at[date].set(new), verdicts, verdict)
        return open_.at[date].set(False), store, verdicts

    first = _Verdicts(
        dual=jnp.where(solved[:, None], near.point, 0),
        status=status_of(valid, solved),
        steps=near.steps,
        arbitrage=jnp.zeros_like(group.bid),
        slot=jnp.full_like(near.steps, -1),
        effective=seen.effective,
    )
    return lax.while_loop(lambda carry: carry[0].any(), alone, (valid & ~solved, store, first))[1:]


def _recorded(
    problem: Problem,
    found: Solution,
    grid: Dual,
    bounds: Bounds,
    log_prior: Float[Array, " scenarios"] | None,
    store: _Store,
) -> tuple[_Store, _Verdicts]:
    """One date's solution in the grid's units, with its scores kept if it needs them."""
    point = found.dual.at[1:].multiply(grid.scaling.scale / found.scaling.scale)
    given = point[None], None if log_prior is None else log_prior[None]
    (moments,), (fragility,) = moments_at(grid, *given, point.dtype), appraise(grid, *given)[1]
    room = store.used < len(store.scores)
    kept = found.solved & room & ~_is_met(bounds, point, moments, fragility)
    # With no room left, multipliers that meet the quotes as they are rounded here must do.
    solved = found.solved & (room | bounds.converged(point, moments))
    slot = jnp.where(kept, store.used, -1)
    if len(store.scores):
        row = jnp.where(kept, found.score, store.scores[slot])
        store = _Store(store.scores.at[slot].set(row), store.used + kept)
    return store, _Verdicts(
        dual=jnp.where(solved, point, 0),
        status=jnp.where(found.solved & ~solved, jnp.int32(Status.STALLED), found.status),
        steps=found.steps,
        arbitrage=found.arbitrage,
        slot=slot,
        effective=effective_scenarios(problem, found),
    )


def _is_met(bounds: Bounds, point: Coordinates, moments: Coordinates, fragility: Array) -> Array:
    """Whether these multipliers meet the quotes, however their scores are rounded."""
    return (bounds.residuals(point, moments) + fragility <= bounds.tolerance).all()
