"""Prices and sampling errors of many claims on many dates, from two products with the claims.

One sums them over groups of scenarios: the sums add up to the prices, and their residuals measure
the sampling error. The other gives the regression on the instruments behind those residuals, for
which float32 is enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import finite_or_zero, matmul
from entrojax.core._divergence import Divergence
from entrojax.core._narrow_dates import BLOCKS, Basis, in_blocks
from entrojax.core._passes import Window, sweep
from entrojax.core._problem import Coordinates, PerInstrument, Problem, Solution, calibrated_weights
from entrojax.core._quantities import beyond_quotes
from entrojax.core._regression import Claims, regression_at
from entrojax.core._response import group_sums

_ROWS = 2000
_REGRESSED = 200  # Effective scenarios for each coefficient. An error is then within about 2%.


class Estimate(NamedTuple):
    """Both fields are linear in the claims."""

    price: Float[Array, "*dates claims"]
    shares: Float[Array, "*dates groups claims"]
    """Independent parts of the sampling error: influences, summed over groups of scenarios."""


class _Sums(NamedTuple):
    rows: Float[Array, "*dates blocks 1+instruments"]
    claims: Float[Array, "*dates blocks claims"]
    effective: Float[Array, "*dates"]


def estimate(
    basis: Basis, problem: Problem, points: Float[Array, "dates 1+instruments"], claims: Claims
) -> tuple[Estimate, Float[Array, "dates instruments"], Float[Array, " dates"]]:
    """Of a tile of dates, with their residuals and effective scenarios.

    The scenarios must be independent. Being measured on `BLOCKS` groups, an error is itself
    uncertain by about 5%.
    """
    divergence, claims, size = problem.finite_divergence, in_blocks(claims), points.shape[1]
    sums = jax.vmap(lambda point: _block_sums(basis, divergence, point, claims))(points)
    blocks = jnp.minimum(jnp.ceil(BLOCKS * _REGRESSED * size / sums.effective), BLOCKS)

    def add(block: Array, grams: Array) -> Array:
        prior, rows, portfolios, own = (
            x[block] for x in (basis.prior, basis.rows, basis.portfolios, claims)
        )
        curvatures = prior[None, :] * divergence.curvature(
            divergence.origin + matmul(points, rows.T)
        )
        curvatures = jnp.where(block < blocks[:, None], curvatures, 0).astype(jnp.float32)
        both = jnp.concatenate([portfolios, own.astype(jnp.float32)], axis=1)
        return grams + matmul(curvatures[:, None, :] * portfolios.T[None], both)

    nothing = jnp.zeros((len(points), size, size + claims.shape[-1]), jnp.float32)
    grams = lax.fori_loop(0, jnp.nanmax(blocks).astype(int), add, nothing)

    def finish(
        own: Problem, sums: _Sums, gram: Array, share: Array
    ) -> tuple[Estimate, PerInstrument]:
        variance = share * basis.scaling.variances(own.noise)
        left = sums.claims - matmul(
            sums.rows, basis.solve(gram[:, :size], variance, gram[:, size:])
        )
        shares = left - basis.prior.sum(axis=1, keepdims=True) * left.sum(axis=0, keepdims=True)
        prices = sums.rows[:, 1:].sum(axis=0) * basis.scaling.scale
        return Estimate(sums.claims.sum(axis=0), shares), beyond_quotes(own, basis.scaling, prices)

    each = jax.vmap(lambda quotes, *rest: finish(problem.quoted(quotes), *rest))
    return *each(problem.quotes, sums, grams, blocks / BLOCKS), sums.effective


def estimator(problem: Problem, solution: Solution, group: int) -> Callable[[Claims], Estimate]:
    """For any number of claims under one set of weights. `group` is as in `sampling_error`."""
    regression, weights = regression_at(problem, solution), calibrated_weights(problem, solution)
    portfolios = regression.predict(regression.whitening)
    levers = (portfolios.T * regression.curvatures[None, :]).astype(jnp.float32)
    portfolio_sums = group_sums(weights[:, None] * portfolios, group)
    prior = group_sums(problem.probabilities[:, None], group)

    def of(claims: Claims) -> Estimate:
        sums = group_sums(weights[:, None] * claims, group)
        left = sums - matmul(portfolio_sums, matmul(levers, claims.astype(jnp.float32)))
        return Estimate(sums.sum(axis=0), left - prior * left.sum(axis=0, keepdims=True))

    return of


def grouped_estimate(problem: Problem, solution: Solution, group: int, *claims: Claims) -> Estimate:
    """As `estimator`, of these claims side by side, in one pass that copies none of them."""
    regression, weights = regression_at(problem, solution), calibrated_weights(problem, solution)
    count, columns = len(weights), sum(each.shape[1] for each in claims)
    size, coordinates = min(count, group * max(_ROWS // group, 1)), len(solution.dual)
    groups = jnp.arange(count) // group

    def add(window: Window, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = solution.scaling.rows(finite_or_zero(window.of(problem.payoffs)))
        own = jnp.concatenate([window.of(each) for each in claims], axis=1)
        levers = rows * window.once(window.of(regression.curvatures))[:, None]
        both = window.once(window.of(weights))[:, None] * jnp.concatenate([rows, own], axis=1)
        return sums[0] + matmul(levers.T, own), sums[1].at[window.of(groups)].add(both)

    moments = jnp.zeros((coordinates, columns), weights.dtype)
    sums = jnp.zeros((-(-count // group), coordinates + columns), weights.dtype)
    moments, sums = sweep(weights, size, add, (moments, sums))
    of_rows, of_claims = jnp.split(sums, [coordinates], axis=1)
    whitening, prior = regression.whitening, group_sums(problem.probabilities[:, None], group)
    left = of_claims - matmul(matmul(of_rows, whitening), matmul(whitening.T, moments))
    return Estimate(of_claims.sum(axis=0), left - prior * left.sum(axis=0, keepdims=True))


def _block_sums(basis: Basis, divergence: Divergence, point: Coordinates, claims: Array) -> _Sums:
    """With normalised weights."""

    def visit(block: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        prior, rows, own = block
        weights = prior * divergence.ratio(divergence.origin + matmul(rows, point))
        return matmul(weights, rows), matmul(weights, own), (weights**2).sum()

    rows, sums, squares = lax.map(visit, (basis.prior, basis.rows, claims))
    total = rows[:, 0].sum()
    return _Sums(rows / total, sums / total, total**2 / squares.sum())
