"""Derivatives of the solution, from its optimality conditions rather than from the iterations.

The rule is a forward one, linear in the tangents, and calls the solver again for its primal. JAX
therefore derives reverse mode and every higher order from it, with no host callback.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, PyTree

from entrojax._numerics import finite_or_zero, in_batches, matmul
from entrojax.core._dates import minimise_dates, slots_of
from entrojax.core._divergence import Scores
from entrojax.core._passes import dates_held, rows_summed, with_all_scores, with_scores
from entrojax.core._problem import (
    Coordinates,
    Dated,
    Optima,
    Problem,
    Settings,
    Solution,
)
from entrojax.core._regression import FEWEST_SHARING, regression_at
from entrojax.core._solver import minimise

_WORTH_SHARING = 2**17  # Payoffs of a whole batch. Fewer are not worth the time to compile.


@eqx.filter_custom_jvp
def solve(problem: Problem, settings: Settings) -> Solution:
    """The dual optimum, differentiable in everything that `problem` holds."""
    return _minimise(problem, settings)


@custom_vmap
def _minimise(problem: Problem, settings: Settings) -> Solution:
    return minimise(problem, settings)


@_minimise.def_vmap
def _minimise_batch(size: int, batched: list, problem: Problem, settings: Settings) -> tuple:
    """Members that differ only in their quotes and priors are dates on one grid."""
    own, options = batched
    apart = jax.tree.leaves((own.payoffs, own.divergence, options))
    small = size < FEWEST_SHARING or size * problem.payoffs.size < _WORTH_SHARING
    if any(apart) or settings.start is not None or small:
        axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(batched))
        found = jax.vmap(minimise, axes, axis_size=size)(problem, settings)
        return found, jax.tree.map(lambda _: True, found)

    def dated(mapped: bool, array: Array) -> Array:
        return array if mapped else jnp.broadcast_to(array, (size, *array.shape))

    priors = (problem.prior, problem.log_prior), (own.prior, own.log_prior)
    problem = problem.on(
        (
            jax.tree.map(dated, own.quotes, problem.quotes),
            jax.tree.map(dated, priors[1], priors[0]) if any(priors[1]) else None,
        )
    )
    optima, _ = minimise_dates(problem, settings, slots=size)
    found = with_all_scores(problem, optima)
    mapped = jax.tree.map(lambda _: True, found)
    return found, replace(mapped, scaling=jax.tree.map(lambda _: False, found.scaling))


@solve.def_jvp
def _solve_jvp(primals: tuple[Problem, Settings], tangents: tuple) -> tuple[Solution, Solution]:
    problem, settings = primals
    solution = solve(problem, settings)
    changes = optimum_change(problem, solution, tangents[0])
    unchanged = jax.tree.map(lambda _: None, solution)
    return solution, replace(unchanged, dual=changes[0], score=changes[1])


@eqx.filter_custom_jvp
def solve_dates(problem: Problem, settings: Settings) -> tuple[Optima, Array]:
    """Each date's dual optimum, differentiable likewise, and its effective scenarios, constant."""
    return minimise_dates(problem, settings, slots_of(problem))


@solve_dates.def_jvp
def _solve_dates_jvp(primals: tuple[Problem, Settings], tangents: tuple) -> Any:
    (problem, settings), tangent = primals, tangents[0]
    optima, effective = solve_dates(problem, settings)
    moves = tangent.quotes, (tangent.prior, tangent.log_prior) if problem.has_dated_prior else None

    def one_date(dated: Dated, moves: Dated, date: tuple[Array, ...]) -> Coordinates:
        own = problem.on(dated)
        return optimum_change(own, with_scores(own, optima.on(date)), tangent.on(moves))[0]

    dates, most = (problem.by_date, moves, optima.by_date), dates_held(len(problem.payoffs))
    change = in_batches(lambda batch: jax.vmap(one_date)(*batch), dates, most)
    return (optima, effective), (replace(jax.tree.map(lambda _: None, optima), dual=change), None)


def optimum_change(
    problem: Problem, solution: Solution, tangent: Problem
) -> tuple[Coordinates, Scores]:
    """How the dual and the scores move. A field of `tangent` is None if it does not."""
    regression = regression_at(problem, solution)
    scaling, dual = solution.scaling, solution.dual

    def at_fixed_dual(moved: Problem) -> tuple[Array, Array]:
        """The scores and the dual's gradient as the inputs move and the multipliers do not."""
        score = solution.score
        if tangent.payoffs is not None:
            shift = finite_or_zero(moved.payoffs) - finite_or_zero(problem.payoffs)
            score += matmul(shift, dual[1:] * scaling.gain)
        moments = rows_summed(moved.payoffs, scaling, moved.weights(score)[:, None])[:, 0]
        moments = problem.shards.sum(moments)
        edge = scaling.targets(jnp.where(dual[1:] >= 0, moved.bid, moved.ask))
        variance = scaling.variances(finite_or_zero(moved.noise))
        return score, moments - edge + variance * dual

    moving = jax.tree.map(lambda x: x is not None, tangent, is_leaf=_is_none)
    varied, fixed = eqx.partition(problem, moving)
    _, (score_change, imbalance) = jax.jvp(
        lambda varied: at_fixed_dual(eqx.combine(varied, fixed)), (varied,), (tangent,)
    )
    dual_change = -regression.solve(imbalance[:, None])
    return dual_change[:, 0], score_change + regression.predict(dual_change)[:, 0]


def _is_none(value: PyTree) -> bool:
    return value is None
