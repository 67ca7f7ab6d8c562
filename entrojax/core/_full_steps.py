"""Plain Newton steps, which a GPU takes before the solver's own.

There a small operation costs as much as a pass over the scenarios, and a step that needs no search
and no kinks has a quarter as many. They go on only while each is plainly good, and give no verdict.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int

from entrojax._numerics import cholesky, matmul, select, solve_with_root
from entrojax.core._curvature import gram
from entrojax.core._direction import first_ridge
from entrojax.core._dual import Dual
from entrojax.core._line_search import Iterate, with_unit_total

_SLOPE_LEFT = 0.3  # The slope at the end of a step may be this share of the one at its start.
_Carry = tuple[Iterate, Int[Array, ""], Bool[Array, ""]]


def full_steps(
    dual: Dual, start: Iterate, valid: Bool[Array, ""], max_steps: Int[ArrayLike, ""]
) -> tuple[Iterate, Int[Array, ""]]:
    """Where they lead, and how many they were. There are none unless every quote is one price."""
    diagonal = jnp.diag(dual.variance + first_ridge(start.point))

    def gradient_at(iterate: Iterate) -> Array:
        return iterate.moments + dual.variance * iterate.point - dual.lower

    def is_unfinished(iterate: Iterate, steps: Array) -> Bool[Array, ""]:
        return ~dual.converged(iterate.point, iterate.moments) & (steps < max_steps)

    def step(carry: _Carry) -> _Carry:
        here, steps, _ = carry
        hessian = gram(dual.payoffs, dual.scaling, dual.curvatures(here.score), dual.shards)
        move = -solve_with_root(cholesky(hessian + diagonal), gradient_at(here))
        score = here.score + dual.scores(move)
        weights = dual.weights(score)
        there = with_unit_total(
            dual, Iterate(here.point + move, score, weights, dual.moments(weights))
        )
        first, last = matmul(jnp.stack([gradient_at(here), gradient_at(there)]), move)
        good = abs(last) < -_SLOPE_LEFT * first
        return select(good, there, here), steps + good, good & is_unfinished(there, steps + 1)

    none = jnp.int32(0)
    first = start, none, valid & dual.exact.all() & is_unfinished(start, none)
    return lax.while_loop(lambda carry: carry[2], step, first)[:2]
