"""Minimise the dual, and give a verdict.

The solver works in rounds. A round factorises the Hessian and then takes steps: one for Newton;
several for L-BFGS, which uses the factor as its preconditioner and folds each new curvature pair
into it. L-BFGS takes the cheapest factor that will do: sampled while far from the optimum, then
float32, and full precision only if float32 left a direction unresolved.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import epsilon, matmul, run_if, select
from entrojax.core._arbitrage import find_arbitrage
from entrojax.core._curvature import (
    SAMPLE_ROWS,
    Square,
    fold_in,
    precise_root,
    rough_root,
    sampled_root,
)
from entrojax.core._direction import first_ridge, search_direction
from entrojax.core._dual import Dual, Survey, standardise, survey_payoffs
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
_FAR = 0.03  # In spreads; about the sampling error of the sampled Hessian.
_STEP_ERROR = 1e-3  # A Newton step needs the Hessian to only this relative accuracy.
_POOR_STEP = 0.1  # A step this much shorter than the model's shows that the model is stale.


class _State(NamedTuple):
    iterate: Iterate
    direction: Coordinates
    ridge: Float[Array, ""]
    steps: Int[Array, ""]
    stuck: Bool[Array, ""]
    may_sample: Bool[Array, ""]
    needs_precision: Bool[Array, ""]
    arbitrage: PerInstrument


def minimise(problem: Problem, settings: Settings, survey: Survey | None = None) -> Solution:
    """Solve one problem. Not differentiable; `_implicit.solve` wraps it."""
    # If a caller's `jit` closes over the arrays, XLA would otherwise spend seconds folding them.
    problem = jax.tree.map(lax.optimization_barrier, problem)
    survey = survey or survey_payoffs(problem)
    dual = standardise(problem, survey, settings.tolerance)
    scaling = dual.scaling
    valid = problem.valid_apart_from_payoffs() & survey.finite
    method = _fastest(problem) if settings.method == "auto" else settings.method

    def unfinished(state: _State) -> Bool[Array, ""]:
        decided = _converged(dual, state.iterate) | state.arbitrage.any()
        return valid & ~decided & ~state.stuck & (state.steps < settings.max_steps)

    def one_round(state: _State) -> _State:
        error_before, precise = _error(dual, state.iterate), state.needs_precision
        root, sampled, state = _factor(dual, state, method, unfinished(state))
        length = jnp.where(sampled, _SAMPLED_ROUND, _LBFGS_MEMORY if method == "lbfgs" else 1)

        def go_on(carry: tuple[_State, Square, Array]) -> Bool[Array, ""]:
            return unfinished(carry[0]) & (carry[2] > 0)

        def one_step(carry: tuple[_State, Square, Array]) -> tuple[_State, Square, Array]:
            state, root, left = carry
            after, step = _step(dual, state, root)
            # A sample misses rare payoffs, and a poor step is the sign of it. Taking that step
            # would wipe out the few scenarios that pay, which are slow to revive.
            misled = sampled & (step < _POOR_STEP)
            after = after._replace(iterate=select(misled, state.iterate, after.iterate))
            if method == "lbfgs":
                here, there = state.iterate, after.iterate
                root = fold_in(root, there.point - here.point, there.moments - here.moments)
            # Only a step from a fresh factor, at its best, is evidence that no progress is left.
            stuck = (step == 0) & (left == length) & precise
            after = after._replace(
                stuck=stuck,
                may_sample=state.may_sample & (step >= _POOR_STEP),
                needs_precision=state.needs_precision | (step == 0),
            )
            return after, root, jnp.where(step < _POOR_STEP, 0, left - 1)

        state, _, _ = lax.while_loop(go_on, one_step, (state, root, length))

        # An unbounded dual runs off along an arbitrage, and its residual stops falling.
        slow = ~(_error(dual, state.iterate) < error_before / 4) & ~_converged(dual, state.iterate)
        candidates = -jnp.stack([state.iterate.point[1:], state.direction[1:]])
        candidates /= scaling.scale[None, :]
        found = run_if(slow & valid, lambda: find_arbitrage(problem, candidates), state.arbitrage)
        return state._replace(arbitrage=found)

    first = _State(
        iterate=cold_start(dual) if settings.start is None else warm_start(dual, settings.start),
        direction=jnp.zeros_like(dual.lower),
        ridge=first_ridge(dual.lower),
        steps=jnp.int32(0),
        stuck=jnp.asarray(False),
        may_sample=jnp.asarray(len(dual.prior) > SAMPLE_ROWS),
        needs_precision=jnp.asarray(method == "newton"),
        arbitrage=jnp.zeros_like(problem.bid),
    )
    return _verdict(problem, dual, lax.while_loop(unfinished, one_round, first), valid)


def _fastest(problem: Problem) -> SolverName:
    """Newton takes fewer steps, and wins when a Hessian costs little more than a gradient."""
    return "lbfgs" if problem.payoffs.shape[0] > 2 * SAMPLE_ROWS else "newton"


def _error(dual: Dual, iterate: Iterate) -> Float[Array, ""]:
    return dual.residuals(iterate.point, iterate.moments).max()


def _converged(dual: Dual, iterate: Iterate) -> Bool[Array, ""]:
    return dual.converged(iterate.point, iterate.moments)


def _factor(
    dual: Dual, state: _State, method: SolverName, wanted: Bool[Array, ""]
) -> tuple[Square, Bool[Array, ""], _State]:
    """A root of the Hessian, and whether it comes from a sample."""
    curvatures = dual.curvatures(state.iterate.score)

    def precise() -> Square:
        return precise_root(dual.payoffs, dual.scaling, curvatures, dual.shards, error=_STEP_ERROR)

    if method == "newton":
        return precise(), jnp.asarray(False), state

    cheap = wanted & ~state.needs_precision
    far = (_error(dual, state.iterate) > _FAR) & (state.steps < _MOST_SAMPLED_STEPS)
    sampled = cheap & far & state.may_sample
    root = jnp.eye(len(dual.lower), dtype=curvatures.dtype)
    root = run_if(sampled, lambda: sampled_root(dual, curvatures), root)
    root, resolved = run_if(
        cheap & ~sampled, lambda: rough_root(dual, curvatures), (root, jnp.asarray(True))
    )
    root = run_if(wanted & ~cheap, precise, root)
    return root, sampled, state._replace(needs_precision=state.needs_precision | ~resolved)


def _step(dual: Dual, state: _State, root: Square) -> tuple[_State, Float[Array, ""]]:
    here = state.iterate
    direction = search_direction(dual, here.point, here.moments, root, state.ridge)
    there, length = advance(dual, here, direction, state.ridge)

    # The ridge is relaxed only when it is what holds a residual above tolerance, as happens with
    # nearly redundant constraints.
    held_back = state.ridge * abs(direction)
    curvature = (matmul(root, direction) ** 2 + dual.variance * direction**2).sum()
    dominant = matmul(held_back, abs(direction)) > curvature / 10
    floor = jnp.where(dominant, 0, _error(dual, there) / 10)
    binding = (held_back > jnp.maximum(dual.tolerance / 2, floor)).any()
    relaxed = jnp.maximum(state.ridge / 100, epsilon(root) ** 1.5)
    ridge = jnp.where(binding & (length > _POOR_STEP), relaxed, state.ridge)
    after = state._replace(iterate=there, direction=direction, ridge=ridge, steps=state.steps + 1)
    return after, length


def _verdict(problem: Problem, dual: Dual, state: _State, valid: Bool[Array, ""]) -> Solution:
    solved = valid & _converged(dual, state.iterate)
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
