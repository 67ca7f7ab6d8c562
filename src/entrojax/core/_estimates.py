"""Prices and sampling errors of many claims on many dates, from two products with the claims.

One gives their regression on the instruments, for which float32 is enough. The other sums them over
blocks of scenarios: the sums add up to the prices, and their residuals measure the sampling error.
Being measured on `BLOCKS` residuals, an error is itself uncertain by about 5%.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax.core._linalg import eigen
from entrojax.core._passes import Window, sweep
from entrojax.core._precision import epsilon, matmul
from entrojax.core._problem import Problem, Scaling, Solution, calibrated_weights
from entrojax.core._response import Claims
from entrojax.core._tracing import finite_or_zero

BLOCKS = 250
"""The number of scenarios must be a multiple of this."""

_PRODUCT_ROWS = 2000
_RESOLVED = 1e-6  # By float32.


class Estimate(NamedTuple):
    """Both fields are linear in the claims."""

    price: Float[Array, " claims"]
    shares: Float[Array, "groups claims"]
    """Independent parts of the sampling error: influences, summed over groups of scenarios."""


class Basis(NamedTuple):
    """Portfolios of the instruments, for which the regression is well conditioned."""

    rows: Float[Array, "scenarios portfolios"]
    holdings: Float[Array, "1+instruments portfolios"]


def basis_of(problem: Problem, scaling: Scaling) -> Basis:
    """From many dates' problem, whose instruments are each open or not on every date alike."""
    quoted = jnp.pad((problem.bid == problem.ask).any(axis=0), (1, 0), constant_values=True)
    rows = jnp.where(quoted[None, :], scaling.rows(problem.payoffs), 0)
    ridge = jnp.diag(scaling.variances(finite_or_zero(problem.noise).max(axis=0)))
    hessian = matmul(rows.T * problem.probabilities[None, :], rows) + ridge
    holdings = _inverse_root(hessian, epsilon(hessian) ** 0.8)
    return Basis(matmul(rows, holdings), holdings)


def estimate(basis: Basis, problem: Problem, solution: Solution, claims: Claims) -> Estimate:
    """Of one date. Scenarios must be independent."""
    weights = calibrated_weights(problem, solution).reshape(BLOCKS, -1)
    row_sums, claim_sums = (
        jnp.einsum("bk,bki->bi", weights, x.reshape(*weights.shape, -1), precision="highest")
        for x in (basis.rows, claims)
    )
    left = claim_sums - matmul(row_sums, _coefficients(basis, problem, solution, claims))
    prior = problem.probabilities.reshape(BLOCKS, -1).sum(axis=1)
    shares = left - prior[:, None] * left.sum(axis=0, keepdims=True)
    return Estimate(claim_sums.sum(axis=0), shares)


def _coefficients(basis: Basis, problem: Problem, solution: Solution, claims: Claims) -> Array:
    curvatures = problem.probabilities * problem.finite_divergence.curvature(solution.score)
    size = basis.rows.shape[1]

    def add(window: Window, total: Array) -> Array:
        block = jnp.concatenate([window.of(basis.rows), window.of(claims)], axis=1)
        block = block.astype(jnp.float32)
        shares = window.once(window.of(curvatures)).astype(jnp.float32)
        return total + matmul(block[:, :size].T * shares[None, :], block).astype(total.dtype)

    sums = sweep(claims, _PRODUCT_ROWS, add, jnp.zeros((size, size + claims.shape[1])))
    variance = solution.scaling.variances(problem.noise)
    ridge = matmul(basis.holdings.T * variance[None, :], basis.holdings)
    root = _inverse_root(sums[:, :size] + ridge, _RESOLVED)
    return matmul(root, matmul(root.T, sums[:, size:]))


def _inverse_root(symmetric: Array, least: float) -> Array:
    """Directions with less than this share of the largest eigenvalue are left out."""
    values, vectors = eigen(symmetric)
    return vectors * jnp.where(values > least * values[-1], 1 / jnp.sqrt(values), 0)[None, :]
