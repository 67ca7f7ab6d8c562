"""Derivatives of the solution, from its optimality conditions rather than from the iterations.

The rule is a forward one, linear in the tangents, and calls the solver again for its primal. JAX
therefore derives reverse mode and every higher order from it, with no host callback.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from entrojax._numerics import finite_or_zero, matmul
from entrojax.core._dates import minimise_dates
from entrojax.core._divergence import Scores
from entrojax.core._passes import rows_summed, with_scores
from entrojax.core._problem import Coordinates, Optimum, Problem, Settings, Sides, Solution
from entrojax.core._response import regression_at
from entrojax.core._solver import minimise


@eqx.filter_custom_jvp
def solve(problem: Problem, settings: Settings) -> Solution:
    """The dual optimum, differentiable in everything that `problem` holds."""
    return minimise(problem, settings)


@solve.def_jvp
def _solve_jvp(primals: tuple[Problem, Settings], tangents: tuple) -> tuple[Solution, Solution]:
    problem, settings = primals
    solution = solve(problem, settings)
    changes = _optimum_change(problem, solution, tangents[0])
    unchanged = jax.tree.map(lambda _: None, solution)
    return solution, replace(unchanged, dual=changes[0], score=changes[1])


@eqx.filter_custom_jvp
def solve_dates(problem: Problem, settings: Settings) -> tuple[Optimum, Array]:
    """Each date's dual optimum, differentiable likewise, and its effective scenarios, constant."""
    return minimise_dates(problem, settings)


@solve_dates.def_jvp
def _solve_dates_jvp(primals: tuple[Problem, Settings], tangents: tuple) -> Any:
    problem, settings = primals
    optima, effective = solve_dates(problem, settings)

    @jax.checkpoint  # Reverse mode would otherwise keep every date's scores.
    def one_date(given: tuple[Sides, Sides, tuple[Array, ...]]) -> Coordinates:
        quotes, moves, date = given
        solution = with_scores(problem, optima.on(date))
        return _optimum_change(problem.quoted(quotes), solution, tangents[0].quoted(moves))[0]

    change = lax.map(one_date, (problem.quotes, tangents[0].quotes, optima.by_date))
    return (optima, effective), (replace(jax.tree.map(lambda _: None, optima), dual=change), None)


def _optimum_change(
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
