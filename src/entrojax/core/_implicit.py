"""Derivatives of the solution, from its optimality conditions rather than from the iterations.

The rule is a forward one, linear in the tangents, and calls the solver again for its primal. JAX
therefore derives reverse mode and every higher order from it, with no host callback.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from entrojax.core._passes import rows_summed
from entrojax.core._precision import matmul
from entrojax.core._problem import Problem, Settings, Solution
from entrojax.core._regression import regression_at
from entrojax.core._solver import minimise
from entrojax.core._tracing import finite_or_zero


@eqx.filter_custom_jvp
def solve(problem: Problem, settings: Settings) -> Solution:
    """The dual optimum, differentiable in everything that `problem` holds."""
    return minimise(problem, settings)


@solve.def_jvp
def _solve_jvp(primals: tuple[Problem, Settings], tangents: Any) -> tuple[Solution, Solution]:
    problem, settings = primals
    solution = solve(problem, settings)
    regression = regression_at(problem, solution)
    scaling, dual = solution.scaling, solution.dual

    def at_fixed_dual(moved: Problem) -> tuple[Array, Array]:
        """The scores and the dual's gradient as the inputs move and the multipliers do not."""
        score = solution.score
        if tangents[0].payoffs is not None:
            shift = finite_or_zero(moved.payoffs) - finite_or_zero(problem.payoffs)
            score += matmul(shift, dual[1:] * scaling.gain)
        moments = rows_summed(moved.payoffs, scaling, moved.weights(score)[:, None])[:, 0]
        edge = scaling.targets(jnp.where(dual[1:] >= 0, moved.bid, moved.ask))
        variance = scaling.variances(finite_or_zero(moved.noise))
        return score, moments - edge + variance * dual

    moving = jax.tree.map(lambda x: x is not None, tangents[0], is_leaf=_is_none)
    varied, fixed = eqx.partition(problem, moving)
    _, (score_change, imbalance) = jax.jvp(
        lambda varied: at_fixed_dual(eqx.combine(varied, fixed)), (varied,), (tangents[0],)
    )
    dual_change = -regression.solve(imbalance[:, None])
    changes = dual_change[:, 0], score_change + regression.predict(dual_change)[:, 0]

    unchanged = jax.tree.map(lambda _: None, solution)
    return solution, eqx.tree_at(lambda s: (s.dual, s.score), unchanged, changes, is_leaf=_is_none)


def _is_none(value: Any) -> bool:
    return value is None
