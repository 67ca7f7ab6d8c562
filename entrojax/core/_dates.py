"""Solve many dates on one grid, a group of neighbours at a time.

The most typical open date of a group is solved alone and becomes the anchor from which the others
take shared steps. Those that are left over choose a new anchor, until none is open.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import run_if, select
from entrojax.core._anchor import anchor_at
from entrojax.core._dual import Dual, Survey, standardise, survey_payoffs
from entrojax.core._problem import Optimum, PerInstrument, Problem, Settings, Sides, Status
from entrojax.core._shared_steps import TILE, shared_pass, solve_near
from entrojax.core._solver import minimise

_LARGEST_GROUP = 256
_GROUP_ENTRIES = 2**23  # Of the factors that a group holds.
_FEWEST_SHARING = 3  # Fewer dates are solved sooner one by one.
_MOST_ANCHORS = 3  # That one date tries.


class _Verdicts(NamedTuple):
    dual: Float[Array, "dates 1+instruments"]
    status: Int[Array, " dates"]
    steps: Int[Array, " dates"]
    arbitrage: Float[Array, "dates instruments"]
    effective: Float[Array, " dates"]


class _Group(NamedTuple):
    verdicts: _Verdicts
    open: Bool[Array, " dates"]
    anchors_tried: Int[Array, ""]
    start: PerInstrument
    """The multipliers of the last date that was solved alone."""


def minimise_dates(problem: Problem, settings: Settings) -> tuple[Optimum, Float[Array, " dates"]]:
    """Each date's optimum and effective scenarios. Not differentiable."""
    problem = jax.tree.map(lax.optimization_barrier, problem)  # As in `minimise`.
    survey = survey_payoffs(problem)
    scaling = survey.scaling(-jnp.inf, jnp.inf)

    def dual_of(quotes: Sides) -> Dual:
        return standardise(problem.quoted(quotes), survey, settings.tolerance, scaling)

    def solve_group(start: PerInstrument, quotes: Sides) -> tuple[PerInstrument, _Verdicts]:
        valid = jax.vmap(lambda own: problem.quoted(own).valid_apart_from_payoffs())(quotes)
        first = _Group(_invalid(quotes[0]), valid & survey.finite, jnp.int32(0), start)
        group = lax.while_loop(
            lambda group: group.open.any(),
            lambda group: _from_next_anchor(problem, settings, survey, dual_of, quotes, group),
            first,
        )
        return group.start, group.verdicts

    dates, instruments = problem.bid.shape
    size = _group_size(dates, instruments)
    groups = -(-dates // size)

    def grouped(side: Array) -> Array:
        padded = jnp.pad(side, ((0, groups * size - dates), (0, 0)), constant_values=jnp.nan)
        return padded.reshape(groups, size, instruments)

    cold = jnp.zeros_like(scaling.scale)
    _, verdicts = lax.scan(solve_group, cold, jax.tree.map(grouped, problem.quotes))
    dual, status, steps, arbitrage, effective = (
        x.reshape(groups * size, *x.shape[2:])[:dates] for x in verdicts
    )
    return Optimum(dual, scaling, status, steps, arbitrage), effective


def _group_size(dates: int, instruments: int) -> int:
    most = min(_LARGEST_GROUP, max(_GROUP_ENTRIES // (1 + instruments) ** 2, 1))
    size = -(-dates // -(-dates // most))
    return size if size <= TILE else -(-size // TILE) * TILE


def _invalid(bid: Float[Array, "dates instruments"]) -> _Verdicts:
    dates, instruments = bid.shape
    return _Verdicts(
        dual=jnp.zeros((dates, 1 + instruments), bid.dtype),
        status=jnp.full(dates, Status.INVALID_INPUT, jnp.int32),
        steps=jnp.zeros(dates, jnp.int32),
        arbitrage=jnp.zeros_like(bid),
        effective=jnp.zeros(dates, bid.dtype),
    )


def _from_next_anchor(
    problem: Problem,
    settings: Settings,
    survey: Survey,
    dual_of: Callable[[Sides], Dual],
    quotes: Sides,
    group: _Group,
) -> _Group:
    date = _most_typical(survey, quotes, group.open)
    own: Sides = jax.tree.map(lambda x: x[date], quotes)
    alone = minimise(problem.quoted(own), replace(settings, start=group.start), survey)

    # Only the multipliers are kept, so it is they that must reprice the quotes. The weights are
    # normalised when they are made again, which leaves the first residual out.
    dual = dual_of(own)
    multipliers = alone.dual[1:] / alone.scaling.scale
    point = alone.dual.at[1:].set(multipliers * dual.scaling.scale)
    (moments,), (effective,) = shared_pass(dual, point[None, :], point.dtype)
    solved = alone.solved & (dual.residuals(point, moments) <= dual.tolerance)[1:].all()
    status = jnp.where(alone.solved & ~solved, jnp.int32(Status.STALLED), alone.status)
    steps = group.verdicts.steps[date] + alone.steps
    verdict = _Verdicts(jnp.where(solved, point, 0), status, steps, alone.arbitrage, effective)
    group = group._replace(
        verdicts=jax.tree.map(lambda x, new: x.at[date].set(new), group.verdicts, verdict),
        open=group.open.at[date].set(False),
        start=jnp.where(solved, multipliers, group.start),
    )

    # Rounding can part the solver's running scores from its multipliers. Shared steps mend that.
    unpolished = alone.solved & ~solved

    def share() -> _Group:
        wanted = group.open.at[date].set(unpolished)
        anchor = anchor_at(dual, point, alone.score, moments)
        near = solve_near(anchor, dual_of, quotes, wanted, settings.max_steps)
        before = group.verdicts._replace(steps=group.verdicts.steps + near.steps)
        status = jnp.full_like(before.status, Status.SOLVED)
        found = before._replace(dual=near.point, status=status, effective=near.effective)
        verdicts = jax.vmap(select)(near.solved, found, before)
        return _Group(verdicts, group.open & ~near.solved, group.anchors_tried + 1, group.start)

    worthwhile = (group.open.sum() >= _FEWEST_SHARING) & (group.anchors_tried < _MOST_ANCHORS)
    return run_if(unpolished | (solved & worthwhile), share, group)


def _most_typical(survey: Survey, quotes: Sides, among: Bool[Array, " dates"]) -> Int[Array, ""]:
    """The date nearest the median, which no wild quote can move far."""
    bid, ask, _ = quotes
    prices = jnp.where(among[:, None], survey.centre[None, :].clip(bid, ask), jnp.nan)
    median = jnp.sort(prices, axis=0)[(among.sum() - 1) // 2]
    spread = survey.scaling(-jnp.inf, jnp.inf).scale
    distance = (abs(prices - median[None, :]) / spread[None, :]).sum(axis=1)
    return jnp.argmin(jnp.where(among, jnp.nan_to_num(distance), jnp.inf))
