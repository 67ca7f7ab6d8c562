"""How the prices of claims answer a small change in the quotes, the payoffs or the sample.

That takes a solve with the dual's Hessian at the optimum, which is a weighted regression.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import deviation, epsilon, finite_or_zero, matmul, singular, varying_like
from entrojax.core._curvature import Square, precise_root
from entrojax.core._passes import Payoffs, rows_summed, rows_times
from entrojax.core._problem import Coordinates, Problem, Scaling, Solution, calibrated_weights
from entrojax.core._shards import Shards

Claims = Float[Array, "scenarios claims"]


class Regression(eqx.Module):
    """Regression on the binding instruments with weights `p φ*″`, differentiable in turn.

    Noisy quotes act as ridge penalties. Redundant instruments share their coefficient, as in a
    minimum-norm solution.
    """

    payoffs: Payoffs
    scaling: Scaling
    curvatures: Float[Array, " scenarios"]
    variance: Coordinates
    whitening: Square
    shards: Shards = eqx.field(static=True)

    def solve(self, right: Float[Array, "1+instruments claims"]) -> Array:
        """The inverse Hessian times `right`; zero in the rows of slack quotes."""

        # JAX's solve needs every device to have its own copy of everything. Acting on the mean of
        # the copies keeps both maps symmetric, which derivatives beyond the first rely on.
        shared = right, self.scaling, self.variance, self.whitening
        right, scaling, variance, whitening = varying_like(shared, self.curvatures)
        own, mean = replace(self, scaling=scaling), self.shards.mean

        def hessian_times(x: Array) -> Array:
            return own._moments(own.predict(mean(x))) + variance[:, None] * mean(x)

        def inverse_times(_: object, x: Array) -> Array:
            return matmul(whitening, matmul(whitening.T, mean(x)))

        return mean(lax.custom_linear_solve(hessian_times, right, inverse_times, symmetric=True))

    def explain(self, claims: Float[Array, "scenarios claims"]) -> tuple[Array, Array]:
        """Coefficients (1 + instruments, claims), and what they leave (scenarios, claims)."""
        coefficients = self.solve(self._moments(claims))
        return coefficients, claims - self.predict(coefficients)

    def predict(self, coefficients: Float[Array, "1+instruments claims"]) -> Array:
        """The fitted values, (scenarios, claims)."""
        return rows_times(self.payoffs, self.scaling, coefficients)

    def _moments(self, claims: Float[Array, "scenarios claims"]) -> Array:
        weighted = self.curvatures[:, None] * claims
        return self.shards.sum(rows_summed(self.payoffs, self.scaling, weighted))


class Response(NamedTuple):
    hedge: Float[Array, "claims instruments"]
    std_error: Float[Array, " claims"]
    influence: Claims
    """d price / d log prior_k: each scenario's share of the sampling error."""
    to_score: Claims
    """d price / d score_k. A change `dX` of the instruments' payoffs moves prices by
    `to_scoreᵀ dX multipliers − hedge (weights dX)`, which lets a caller who knows the structure of
    `dX` find many sensitivities without forming it."""


def responder(problem: Problem, solution: Solution) -> Callable[[Claims], Response]:
    """Factorise the Hessian once, for any number of batches of claims."""
    weights, regression = calibrated_weights(problem, solution), regression_at(problem, solution)

    def mean(claims: Claims) -> Float[Array, "1 claims"]:
        return problem.shards.sum(matmul(weights, claims))[None, :]

    def respond(claims: Claims) -> Response:
        coefficients, unexplained = regression.explain(claims - mean(claims))
        # The prior is renormalised as it moves.
        influence = weights[:, None] * unexplained
        influence -= problem.probabilities[:, None] * mean(unexplained)
        return Response(
            hedge=coefficients[1:].T / solution.scaling.scale[None, :],
            std_error=deviation(problem.shards.sum((influence**2).sum(axis=0))),
            influence=influence,
            to_score=regression.curvatures[:, None] * unexplained,
        )

    return respond


def sampling_error(influence: Claims, group: int) -> Float[Array, " claims"]:
    """If scenarios depend on each other only within consecutive groups of this size."""
    sums = group_sums(influence, group)
    # The sums add up to zero, which takes one degree of freedom.
    return deviation((sums**2).sum(axis=0) * len(sums) / (len(sums) - 1))


def group_sums(influence: Claims, group: int) -> Float[Array, "groups claims"]:
    padded = jnp.pad(influence, ((0, -len(influence) % group), (0, 0)))
    return padded.reshape(-1, group, influence.shape[1]).sum(axis=1)


def regression_at(problem: Problem, solution: Solution) -> Regression:
    scaling = solution.scaling
    curvatures = problem.probabilities * problem.finite_divergence.curvature(solution.score)
    curvatures = jnp.where(solution.solved, curvatures, 0)
    variance = scaling.variances(finite_or_zero(problem.noise))
    whitening = _whitening(*lax.stop_gradient((problem, solution, curvatures, variance)))
    return Regression(problem.payoffs, scaling, curvatures, variance, whitening, problem.shards)


def _whitening(problem: Problem, solution: Solution, curvatures: Array, variance: Array) -> Square:
    """`W` such that `W Wᵀ` inverts the Hessian on the binding, independent directions."""
    scaling, shards = solution.scaling, problem.shards
    exact = jnp.pad(problem.bid == problem.ask, (1, 0), constant_values=True)
    binding = solution.solved & (exact | (solution.dual != 0))
    root = precise_root(
        problem.payoffs, scaling, curvatures, shards, error=epsilon(curvatures) ** 0.6
    )
    stacked = jnp.where(binding[None, :], jnp.concatenate([root, jnp.diag(jnp.sqrt(variance))]), 0)

    norms = jnp.linalg.norm(stacked, axis=0)
    gains = jnp.where(norms > 0, 1 / norms, 0)
    values, vectors = singular(stacked * gains[None, :])
    # A direction is redundant if it is lost in the rounding of the payoffs that make it up.
    length = jnp.sqrt(shards.sum(curvatures.sum()))
    level = jnp.pad(abs(scaling.centre) * scaling.gain, (1, 0)) * gains * length
    rounding = epsilon(values) ** 0.6 + 4 * epsilon(values) * matmul(abs(vectors), level)
    return gains[:, None] * vectors.T * jnp.where(values > rounding, 1 / values, 0)[None, :]
