"""Solves with the dual's Hessian at the optimum, which are weighted regressions on the quotes."""

import math
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from entrojax._numerics import finite_or_zero, for_each, matmul, varying_like
from entrojax.core._curvature import Square
from entrojax.core._passes import rows_summed, rows_times
from entrojax.core._problem import Problem, Solution
from entrojax.core._shared_regression import MOST_COLUMNS, solve_together
from entrojax.core._whitening import Columns, Hessian, whitening_of

Claims = Float[Array, "scenarios claims"]
FEWEST_SHARING = 3
"""Fewer dates are done sooner one by one."""


class Regression(eqx.Module):
    """Regression on the binding instruments with weights `p φ*″`, differentiable in turn.

    Noisy quotes act as ridge penalties. Redundant instruments share their coefficient, as in a
    minimum-norm solution.
    """

    hessian: Hessian
    factor: Square | None = None
    """With none, each solve finds its own way, and under `vmap` dates on one grid share theirs."""

    @property
    def curvatures(self) -> Float[Array, " scenarios"]:
        return self.hessian.curvatures

    @property
    def whitening(self) -> Square:
        return whitening_of(lax.stop_gradient(self.hessian)) if self.factor is None else self.factor

    def factorised(self) -> "Regression":
        """For many solves."""
        return replace(self, factor=self.whitening)

    def solve(self, right: Columns) -> Columns:
        """The inverse Hessian times `right`; zero in the rows of slack quotes."""
        # JAX's solve needs every device to have its own copy of everything. Acting on the mean of
        # the copies keeps both maps symmetric, which derivatives beyond the first rely on.
        right, hessian, factor = varying_like((right, self.hessian, self.factor), self.curvatures)
        own, mean = Regression(hessian), hessian.shards.mean

        def hessian_times(x: Array) -> Array:
            return own._moments(own.predict(mean(x))) + hessian.variance[:, None] * mean(x)

        def inverse_times(_: object, x: Array) -> Array:
            if factor is not None:
                return _whitened_twice(factor, mean(x))
            return _inverse_times(lax.stop_gradient(hessian), varying_like(mean(x), x))

        return mean(lax.custom_linear_solve(hessian_times, right, inverse_times, symmetric=True))

    def explain(self, claims: Claims) -> tuple[Columns, Claims]:
        """The coefficients, and what they leave."""
        coefficients = self.solve(self._moments(claims))
        return coefficients, claims - self.predict(coefficients)

    def predict(self, coefficients: Columns) -> Claims:
        return rows_times(self.hessian.payoffs, self.hessian.scaling, coefficients)

    def _moments(self, claims: Claims) -> Columns:
        own, weighted = self.hessian, self.curvatures[:, None] * claims
        return own.shards.sum(rows_summed(own.payoffs, own.scaling, weighted))


def regression_at(problem: Problem, solution: Solution) -> Regression:
    curvatures = jnp.where(solution.solved, problem.curvatures(solution.score), 0)
    variance = solution.scaling.variances(finite_or_zero(problem.noise))
    exact = jnp.pad(problem.bid == problem.ask, (1, 0), constant_values=True)
    binding = solution.solved & (exact | (solution.dual != 0))
    return Regression(
        Hessian(problem.payoffs, solution.scaling, curvatures, variance, binding, problem.shards)
    )


def _whitened_twice(whitening: Square, right: Columns) -> Columns:
    return matmul(whitening, matmul(whitening.T, right))


def _directly(hessian: Hessian, right: Columns) -> Columns:
    return _whitened_twice(whitening_of(hessian), right)


_inverse_times = custom_vmap(_directly)


@_inverse_times.def_vmap
def _inverse_times_batch(size: int, batched: list, hessian: Hessian, right: Columns) -> tuple:
    own = batched[0]
    if not any(jax.tree.leaves(own)):  # One Hessian, and so only more columns.
        columns = _inverse_times(hessian, jnp.moveaxis(right, 0, 1).reshape(right.shape[1], -1))
        return jnp.moveaxis(columns.reshape(right.shape[1], size, -1), 1, 0), True
    apart = any(jax.tree.leaves((own.payoffs, own.scaling)))
    if apart or size < FEWEST_SHARING or right.shape[-1] > MOST_COLUMNS:
        stacks, shared = eqx.partition((hessian, right), tuple(batched))
        each = 2 * math.prod(hessian.payoffs.shape[-2:])
        return for_each(
            lambda x: _directly(*eqx.combine(x, shared)), stacks, numbers_each=each
        ), True
    dated = jax.tree.map(
        lambda mapped, x: x if mapped else jnp.broadcast_to(x, (size, *x.shape)),
        (own.by_date, batched[1]),
        (hessian.by_date, right),
    )
    return solve_together(hessian.on(dated[0]), dated[1], _directly), True
