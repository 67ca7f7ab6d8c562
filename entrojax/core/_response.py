"""How the prices of claims answer a small change in the quotes, the payoffs or the sample.

That takes a solve with the dual's Hessian at the optimum, which is a weighted regression.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import deviation, matmul
from entrojax.core._curvature import Square
from entrojax.core._problem import Problem, Solution, calibrated_weights
from entrojax.core._regression import Claims, Regression, regression_at


class Response(NamedTuple):
    hedge: Float[Array, "claims instruments"]
    std_error: Float[Array, " claims"]
    influence: Claims
    """d price / d log prior_k: each scenario's share of the sampling error."""
    to_score: Claims
    """d price / d score_k. A change `dX` of the instruments' payoffs moves prices by
    `to_scoreᵀ dX multipliers − hedge (weights dX)`, which lets a caller who knows the structure of
    `dX` find many sensitivities without forming it."""


def responder(
    problem: Problem, solution: Solution, whitening: Square | None = None
) -> Callable[[Claims], Response]:
    """Factorise the Hessian once, for any number of batches of claims, unless that is given."""
    regression = replace(regression_at(problem, solution), factor=whitening).factorised()
    return partial(_respond, regression, problem, solution)


def response_of(problem: Problem, solution: Solution, claims: Claims) -> Response:
    return _respond(regression_at(problem, solution), problem, solution, claims)


def _respond(
    regression: Regression, problem: Problem, solution: Solution, claims: Claims
) -> Response:
    weights = calibrated_weights(problem, solution)

    def mean(claims: Claims) -> Float[Array, "1 claims"]:
        return problem.shards.sum(matmul(weights, claims))[None, :]

    coefficients, unexplained = regression.explain(claims - mean(claims))
    # The prior is renormalised as it moves.
    influence = weights[:, None] * unexplained
    influence -= problem.probabilities[:, None] * mean(unexplained)
    return Response(
        hedge=coefficients[1:].T / solution.scaling.scale[None, :],
        std_error=deviation(
            problem.shards.sum(jnp.einsum("kc,kc->c", influence, influence, precision="highest"))
        ),
        influence=influence,
        to_score=regression.curvatures[:, None] * unexplained,
    )


def sampling_error(influence: Claims, group: int) -> Float[Array, " claims"]:
    """If scenarios depend on each other only within consecutive groups of this size."""
    sums = group_sums(influence, group)
    # The sums add up to zero, which takes one degree of freedom.
    return deviation((sums**2).sum(axis=0) * len(sums) / (len(sums) - 1))


def group_sums(influence: Claims, group: int) -> Float[Array, "groups claims"]:
    padded = jnp.pad(influence, ((0, -len(influence) % group), (0, 0)))
    return padded.reshape(-1, group, influence.shape[1]).sum(axis=1)
