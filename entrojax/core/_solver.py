"""Minimise the dual, and give a verdict.

The solver works in rounds. A round factorises the Hessian and then takes steps: one for Newton;
several for L-BFGS, which uses the factor as its preconditioner and folds each new curvature pair
into it. L-BFGS takes the cheapest factor that will do: sampled while far from the optimum, then
float32, and full precision only if float32 left a direction unresolved.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import by_platform, epsilon, matmul, on_cpu, run_if
from entrojax.core._arbitrage import find_arbitrage
from entrojax.core._curvature import (
    SAMPLE_ROWS,
    Square,
    fold_in,
    gram,
    inverse_of,
    refined_root,
    rough_gram,
    rounding_of,
    sampled_gram,
    shifted_root,
)
from entrojax.core._direction import first_ridge, search_direction
from entrojax.core._dual import Dual, Survey, standardise, survey_payoffs
from entrojax.core._full_steps import full_steps
from entrojax.core._line_search import Iterate, advance, cold_start, warm_start
from entrojax.core._problem import (
    Coordinates,
    PerInstrument,
    Problem,
    Settings,
    Solution,
    SolverName,
    Status,
)

_LBFGS_MEMORY = 8  # Also the length of a round: by then a new factor is the better buy.
_SAMPLED_ROUND = 2
_MOST_SAMPLED_STEPS = 8
_FAR = 0.02  # In spreads; about the sampling error of the sampled Hessian.
_STEP_ERROR = 1e-3  # A Newton step needs the Hessian to only this relative accuracy.
_POOR_STEP = 0.1  # A step this much shorter than the model's shows that the model is stale.
_RESOLVED = 30  # Roundings. A float32 Hessian with a smaller pivot has lost a direction.
_EVEN = 0.2  # With a smaller share of effective scenarios, a sample misses those that count.
_SINGLE_EPSILON = 2.0**-23


class _Round(NamedTuple):
    root: Square
    sampled: Bool[Array, ""]
    resolved: Bool[Array, ""]


class _State(NamedTuple):
    iterate: Iterate
    error: Float[Array, ""]
    """The largest residual."""
    converged: Bool[Array, ""]
    ridge: Float[Array, ""]
    steps: Int[Array, ""]
    going: Bool[Array, ""]
    round: _Round
    left: Int[Array, ""]
    """Steps until the round ends."""
    error_before: Float[Array, ""]
    """As the round began."""
    may_sample: Bool[Array, ""]
    needs_precision: Bool[Array, ""]
    arbitrage: PerInstrument


def minimise(problem: Problem, settings: Settings, survey: Survey | None = None) -> Solution:
    """Solve one problem. Not differentiable; `_implicit.solve` wraps it."""
    # If a caller's `jit` closes over the arrays, XLA would otherwise spend seconds folding them.
    problem = jax.tree.map(lax.optimization_barrier, problem)
    survey = survey or survey_payoffs(problem)
    dual = standardise(problem, survey, settings.tolerance)
    valid = problem.valid_apart_from_payoffs() & survey.finite

    start = cold_start(dual) if settings.start is None else warm_start(dual, settings.start)
    start, steps = by_platform(
        start,
        cpu=lambda start: (start, jnp.int32(0)),
        default=lambda start: full_steps(dual, start, valid, settings.max_steps),
    )
    error, converged, _ = _errors(dual, start, jnp.zeros_like(dual.lower))
    no, unset = jnp.asarray(False), jnp.zeros((len(dual.lower),) * 2, error.dtype)
    first = _State(
        iterate=start,
        error=error,
        converged=converged,
        ridge=first_ridge(dual.lower),
        steps=steps,
        going=valid & ~converged & (steps < settings.max_steps),
        round=_Round(unset, no, no),
        left=jnp.int32(0),
        error_before=error,
        may_sample=jnp.asarray(len(dual.payoffs) > SAMPLE_ROWS),
        needs_precision=no,
        arbitrage=jnp.zeros_like(problem.bid),
    )
    last = lax.while_loop(lambda state: state.going, partial(_step, problem, settings, dual), first)
    return _verdict(problem, dual, last, valid)


def _is_newton(problem: Problem, method: SolverName) -> bool | Bool[Array, ""]:
    """It takes fewer steps, and wins wherever a Hessian costs little more than a gradient."""
    if method != "auto":
        return method == "newton"
    return len(problem.payoffs) <= SAMPLE_ROWS or ~on_cpu()


def _step(problem: Problem, settings: Settings, dual: Dual, state: _State) -> _State:
    here, newton = state.iterate, _is_newton(problem, settings.method)
    if newton is True:
        fresh = precise = jnp.asarray(True)
        own = _new_round(dual, state, True)
    else:
        fresh, precise = newton | (state.left == 0), newton | state.needs_precision
        wanted = newton | (fresh & state.going)
        own = run_if(wanted, lambda: _new_round(dual, state, precise), state.round)

    direction = search_direction(dual, here.point, here.moments, own.root, state.ridge)
    # A sample misses rare payoffs, and a poor step is the sign of it. Taking that step would wipe
    # out the few scenarios that pay, which are slow to revive.
    there, length = advance(dual, here, direction, state.ridge, _POOR_STEP * own.sampled)
    held_back = state.ridge * abs(direction)
    error, converged, most_held = _errors(dual, there, held_back)
    poor, steps = length < _POOR_STEP, state.steps + 1

    # The ridge is relaxed only when it is what holds a residual above tolerance, as happens with
    # nearly redundant constraints.
    curvature = matmul(own.root, direction) ** 2 + dual.variance * direction**2
    dominant = (held_back * abs(direction) - curvature / 10).sum() > 0
    binding = most_held > jnp.where(dominant, 0, error / 10)
    relaxed = jnp.maximum(state.ridge / 100, epsilon(error) ** 1.5)

    left = jnp.where(fresh, jnp.where(own.sampled, _SAMPLED_ROUND, _LBFGS_MEMORY), state.left)
    over = poor | newton | (steps >= settings.max_steps) | (own.sampled & (error < _FAR))
    left = jnp.where(over, 0, left - 1).astype(steps.dtype)
    error_before = jnp.where(fresh, state.error, state.error_before)

    def arbitrage() -> PerInstrument:
        candidates = -jnp.stack([there.point[1:], direction[1:]]) / dual.scaling.scale[None, :]
        return find_arbitrage(problem, candidates)

    # An unbounded dual runs off along an arbitrage, and its residual stops falling.
    slow = state.going & (left == 0) & ~(error < error_before / 4) & ~converged
    found = run_if(slow, arbitrage, state.arbitrage)
    # Only a step from a fresh factor, at its best, is evidence that no progress is left.
    stuck = (length == 0) & fresh & precise
    if newton is not True:
        folded = fold_in(own.root, there.point - here.point, there.moments - here.moments)
        own = own._replace(root=jnp.where(newton, own.root, folded))
    return _State(
        iterate=there,
        error=error,
        converged=converged,
        ridge=jnp.where(binding & ~poor, relaxed, state.ridge),
        steps=steps,
        going=~converged & ~found.any() & ~stuck & (steps < settings.max_steps),
        round=own,
        left=left,
        error_before=error_before,
        may_sample=state.may_sample & ~poor,
        needs_precision=precise | ~own.resolved | ((length == 0) & ~own.sampled),
        arbitrage=found,
    )


def _errors(dual: Dual, iterate: Iterate, held_back: Coordinates) -> tuple[Array, Array, Array]:
    """The largest residual, whether all will do, and the most that the ridge holds one back by."""
    residuals = dual.residuals(iterate.point, iterate.moments)
    residuals = jnp.where(jnp.isnan(residuals), jnp.inf, residuals)
    held_back = jnp.where(held_back > dual.tolerance / 2, held_back, 0)
    unmet = (~(residuals <= dual.tolerance)).astype(residuals.dtype)
    error, any_unmet, most_held = jnp.stack([residuals, unmet, held_back]).max(axis=1)
    return error, any_unmet == 0, most_held


def _new_round(dual: Dual, state: _State, precise: bool | Bool[Array, ""]) -> _Round:
    curvatures = dual.curvatures(state.iterate.score)
    of_all = partial(gram, dual.payoffs, dual.scaling, curvatures, dual.shards)
    sampled = cheap = jnp.logical_not(precise)
    if precise is True:
        hessian = of_all()
    else:
        squares = dual.total(state.iterate.weights**2) * len(curvatures)
        even = squares * dual.shards.scenario_shares < 1 / _EVEN
        far = (state.error > _FAR) & (state.steps < _MOST_SAMPLED_STEPS)
        sampled = cheap & far & even & state.may_sample
        hessian = run_if(sampled, lambda: sampled_gram(dual, curvatures), state.round.root)
        hessian = run_if(cheap & ~sampled, lambda: rough_gram(dual, curvatures), hessian)
        hessian = run_if(~cheap, of_all, hessian)

    rounding = rounding_of(hessian, jnp.where(cheap, _SINGLE_EPSILON, epsilon(hessian)))
    # A sample may miss the few rows that tell two payoffs apart, so allow for one of them.
    root, pivot = shifted_root(hessian, jnp.where(sampled, 1 / len(curvatures), rounding))

    def refine() -> Square:
        return refined_root(
            inverse_of(root), root, lambda inverse: of_all(lambda rows: matmul(rows, inverse))
        )

    root = run_if(~cheap & (pivot * _STEP_ERROR < rounding), refine, root)
    return _Round(root, sampled, sampled | (pivot > _RESOLVED * rounding))


def _verdict(problem: Problem, dual: Dual, state: _State, valid: Bool[Array, ""]) -> Solution:
    solved = valid & state.converged
    status = jnp.select(
        [~valid, solved, state.arbitrage.any()],
        [jnp.int32(s) for s in (Status.INVALID_INPUT, Status.SOLVED, Status.INFEASIBLE)],
        jnp.int32(Status.STALLED),
    )
    return Solution(
        dual=jnp.where(solved, state.iterate.point, 0),
        score=jnp.where(
            solved, problem.usable(state.iterate.score), problem.finite_divergence.origin
        ),
        scaling=dual.scaling,
        status=status,
        steps=state.steps,
        arbitrage=state.arbitrage,
    )
