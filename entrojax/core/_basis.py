"""A grid laid out for passes that serve a tile of dates. Its quotes are each exact or open."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from entrojax._numerics import cholesky, eigen, epsilon, matmul, solve_with_root
from entrojax.core._dual import Survey, survey_payoffs
from entrojax.core._problem import Coordinates, Problem, Scaling

BLOCKS = 250
"""The number of scenarios must be a multiple of this."""

_RESOLVED = 1e-6  # By float32.


class Basis(NamedTuple):
    survey: Survey
    prior: Float[Array, "blocks rows"]
    rows: Float[Array, "blocks rows 1+instruments"]
    """Standardised, and zero for an open instrument."""
    holdings: Float[Array, "1+instruments portfolios"]
    """Portfolios of the instruments whose Hessian is conditioned well enough for float32."""
    portfolios: Float[Array, "blocks rows portfolios"]
    """Their payoffs, in float32."""

    @property
    def scaling(self) -> Scaling:
        return self.survey.scaling(-jnp.inf, jnp.inf)

    def solve(self, gram: Array, variance: Coordinates, right: Array) -> Array:
        """`(gram + the quotes' variance)⁻¹ right`, from the portfolios to the instruments."""
        hessian = gram.astype(variance.dtype) + matmul(
            self.holdings.T * variance[None], self.holdings
        )
        hessian += _RESOLVED * jnp.diag(jnp.diag(hessian) + _RESOLVED * hessian.max())
        return matmul(
            self.holdings, solve_with_root(cholesky(hessian), right.astype(variance.dtype))
        )


def basis_of(problem: Problem, quoted: Bool[Array, " instruments"]) -> Basis:
    """Of the problem's quotes only the noise counts, and only its rough size."""
    survey, prior = survey_payoffs(problem), problem.probabilities
    scaling, used = survey.scaling(-jnp.inf, jnp.inf), jnp.pad(quoted, (1, 0), constant_values=True)
    rows = jnp.where(used[None, :], scaling.rows(problem.payoffs), 0)
    ridge = jnp.diag(used * scaling.variances(problem.noise))
    values, vectors = eigen(matmul(rows.T * prior[None, :], rows) + ridge)
    distinct = values > epsilon(values) ** 0.8 * values[-1]
    holdings = used[:, None] * vectors * jnp.where(distinct, 1 / jnp.sqrt(values), 0)[None, :]
    portfolios = matmul(rows, holdings).astype(jnp.float32)
    return Basis(survey, in_blocks(prior), in_blocks(rows), holdings, in_blocks(portfolios))


def in_blocks(array: Array) -> Array:
    return array.reshape(BLOCKS, -1, *array.shape[1:])
