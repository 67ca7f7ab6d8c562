"""Prices and sampling errors of many claims on many dates, from one pass over the scenarios.

Each block of scenarios gives two products with the claims. One adds to their regression on the
instruments, for which float32 is enough. The other is their weighted sum: the sums add up to the
prices, and their residuals measure the sampling error. Being measured on `BLOCKS` residuals, an
error is itself uncertain by about 5%.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax.core._linalg import eigen
from entrojax.core._precision import epsilon, matmul
from entrojax.core._problem import Optimum, PerInstrument, Problem, Scaling
from entrojax.core._quantities import beyond_quotes
from entrojax.core._response import Claims
from entrojax.core._tracing import finite_or_zero

BLOCKS = 250
"""The number of scenarios must be a multiple of this."""

_RESOLVED = 1e-6  # By float32.


class Estimate(NamedTuple):
    """Both fields are linear in the claims."""

    price: Float[Array, " claims"]
    shares: Float[Array, "groups claims"]
    """Independent parts of the sampling error: influences, summed over groups of scenarios."""


class Basis(NamedTuple):
    """What every date shares."""

    prior: Float[Array, "blocks rows"]
    rows: Float[Array, "blocks rows 1+instruments"]
    """Standardised."""
    holdings: Float[Array, "1+instruments portfolios"]
    """Portfolios of the instruments, on which the regression is well conditioned."""


def basis_of(problem: Problem, scaling: Scaling) -> Basis:
    """From many dates' problem, whose instruments are each open or not on every date alike."""
    quoted = jnp.pad((problem.bid == problem.ask).any(axis=0), (1, 0), constant_values=True)
    rows = jnp.where(quoted[None, :], scaling.rows(problem.payoffs), 0)
    ridge = jnp.diag(scaling.variances(finite_or_zero(problem.noise).max(axis=0)))
    hessian = matmul(rows.T * problem.probabilities[None, :], rows) + ridge
    holdings = _inverse_root(hessian, epsilon(hessian) ** 0.8)
    return Basis(_in_blocks(problem.probabilities), _in_blocks(rows), holdings)


def estimate(
    basis: Basis, problem: Problem, optimum: Optimum, claims: Claims
) -> tuple[Estimate, PerInstrument, Float[Array, ""]]:
    """Of one date, with its residuals and effective scenarios. Scenarios must be independent."""
    divergence, size = problem.finite_divergence, basis.rows.shape[-1]

    def add(gram: Array, block: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        prior, rows, payoffs = block
        score = divergence.origin + matmul(rows, optimum.dual)
        weights = prior * divergence.ratio(score)
        curvatures = (prior * divergence.curvature(score)).astype(jnp.float32)
        portfolios = matmul(rows, basis.holdings).T.astype(jnp.float32)
        both = jnp.concatenate([portfolios.T, payoffs.astype(jnp.float32)], axis=1)
        gram += matmul(portfolios * curvatures[None, :], both)
        return gram, (matmul(weights, rows), matmul(weights, payoffs), (weights**2).sum())

    nothing = jnp.zeros((size, size + claims.shape[1]), jnp.float32)
    gram, (row_sums, claim_sums, squares) = lax.scan(
        add, nothing, (basis.prior, basis.rows, _in_blocks(claims))
    )
    total, gram = row_sums[:, 0].sum(), gram.astype(claims.dtype)
    variance = optimum.scaling.variances(problem.noise)
    ridge = matmul(basis.holdings.T * variance[None, :], basis.holdings)
    root = _inverse_root(gram[:, :size] + ridge, _RESOLVED)
    coefficients = matmul(matmul(basis.holdings, root), matmul(root.T, gram[:, size:]))
    left = claim_sums - matmul(row_sums, coefficients)
    shares = left - basis.prior.sum(axis=1, keepdims=True) * left.sum(axis=0, keepdims=True)
    prices = row_sums[:, 1:].sum(axis=0) / total * optimum.scaling.scale
    found = Estimate(claim_sums.sum(axis=0) / total, shares / total)
    return found, beyond_quotes(problem, optimum.scaling, prices), total**2 / squares.sum()


def _in_blocks(array: Array) -> Array:
    return array.reshape(BLOCKS, -1, *array.shape[1:])


def _inverse_root(symmetric: Array, least: float) -> Array:
    """Directions with less than this share of the largest eigenvalue are left out."""
    values, vectors = eigen(symmetric)
    return vectors * jnp.where(values > least * values[-1], 1 / jnp.sqrt(values), 0)[None, :]
