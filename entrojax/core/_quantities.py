"""What follows from one date's solution. After a failure each is a finite stand-in."""

from collections.abc import Callable
from functools import cache

import jax.numpy as jnp
from jaxtyping import Array

from entrojax._numerics import finite_or_zero, matmul
from entrojax.core._passes import rows_summed
from entrojax.core._problem import Problem, Scaling, Solution, calibrated_weights
from entrojax.core._regression import Claims
from entrojax.core._response import response_of, sampling_error

Quantity = Callable[..., Array]


def multipliers(_: Problem, solution: Solution) -> Array:
    return solution.dual[1:] / solution.scaling.scale


def positions(problem: Problem, solution: Solution) -> Array:
    # Risk tolerance is proportional to ratio^γ, and at the riskless wealth it is that one's mean.
    shape = problem.finite_divergence
    tolerances = calibrated_weights(problem, solution) * shape.base(solution.score)
    mean = jnp.where(solution.solved, problem.shards.sum(tolerances.sum()), 1)
    return -multipliers(problem, solution) / mean


def residuals(problem: Problem, solution: Solution) -> Array:
    weights = calibrated_weights(problem, solution)
    # A payoff that does not vary has no gain, and its price is its centre.
    means = rows_summed(problem.payoffs, solution.scaling, weights[:, None])[1:, 0]
    prices = problem.shards.sum(means) * solution.scaling.scale
    return beyond_quotes(problem, solution.scaling, prices)


def beyond_quotes(problem: Problem, scaling: Scaling, prices: Array) -> Array:
    """`prices` are measured from the scaling's centre."""
    bid, ask = problem.bid - scaling.centre, problem.ask - scaling.centre
    return prices - jnp.where(prices <= bid, bid, jnp.where(prices > ask, ask, prices))


def divergence(problem: Problem, solution: Solution) -> Array:
    costs = problem.finite_divergence.cost(solution.score, problem.normalised_prior)
    return problem.shards.sum(costs.sum())


def total_divergence(problem: Problem, solution: Solution) -> Array:
    # A noisy quote is missed by its variance times its multiplier.
    misses = finite_or_zero(problem.noise) * multipliers(problem, solution)
    return divergence(problem, solution) + (misses**2).sum() / 2


def effective_scenarios(problem: Problem, solution: Solution) -> Array:
    squares = problem.shards.sum((calibrated_weights(problem, solution) ** 2).sum())
    return 1 / jnp.where(solution.solved, squares, 1)


def price(problem: Problem, solution: Solution, claims: Claims) -> Array:
    return problem.shards.sum(matmul(calibrated_weights(problem, solution), claims))


def hedge(problem: Problem, solution: Solution, claims: Claims) -> Array:
    return response_of(problem, solution, claims).hedge


def std_error(problem: Problem, solution: Solution, claims: Claims) -> Array:
    return response_of(problem, solution, claims).std_error


@cache  # One function for each size, so that it compiles once.
def grouped_error(group: int) -> Quantity:
    def error(problem: Problem, solution: Solution, claims: Claims) -> Array:
        return sampling_error(response_of(problem, solution, claims).influence, group)

    return error
