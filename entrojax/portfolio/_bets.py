"""Uncorrelated factors of a covariance, as matrices that turn weights into each factor's risk."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from entrojax._numerics import Scalar, eigen, epsilon, matmul, solve_linear
from entrojax.portfolio._sample import Covariance, PerAsset, correlation_of, shannon

_MOST_TORSION_STEPS = 20_000


def log_bets(weights: PerAsset, factors: Covariance) -> Scalar:
    risks = matmul(factors, weights) ** 2
    total = risks.sum()
    return shannon(risks / jnp.where(total > 0, total, 1))


def principal_factors(covariance: Covariance) -> Covariance:
    values, vectors = eigen(covariance)
    real = values > len(values) * epsilon(values) * values[-1]
    return (jnp.sqrt(jnp.where(real, values, 1)) * real)[:, None] * vectors.T


def torsion_factors(covariance: Covariance) -> tuple[Covariance, Bool[Array, ""]]:
    """Those that track the assets most closely (Meucci, Santangelo and Deguest); and if they exist.

    With C the correlations, their deviations d solve d² = diag √(d C d).
    """
    correlation, deviations = correlation_of(covariance)
    small = epsilon(covariance) ** 0.75
    regular = eigen(lax.stop_gradient(correlation))[0][0] > small
    correlation = jnp.where(regular, correlation, jnp.eye(len(covariance), dtype=covariance.dtype))

    def root(sizes: PerAsset) -> Covariance:
        return _square_root(correlation * jnp.outer(sizes, sizes)) / sizes[None]

    def iterate(gap: Callable, sizes: PerAsset) -> tuple[PerAsset, Scalar]:
        def step(state: tuple) -> tuple:
            move = gap(state[0])
            return state[0] + move, abs(move).max(), state[2] + 1

        def going(state: tuple) -> Array:
            return (state[1] > small) & (state[2] < _MOST_TORSION_STEPS)

        return lax.while_loop(going, step, (sizes, sizes[0], 0))[:2]

    sizes, last_move = lax.custom_root(
        lambda sizes: jnp.diag(root(sizes)) - sizes,
        jnp.ones_like(deviations),
        iterate,
        solve_linear,
        has_aux=True,
    )
    return root(sizes) * deviations[None], regular & (last_move <= small)


@jax.custom_jvp
def _square_root(matrix: Covariance) -> Covariance:
    values, vectors = eigen(matrix)
    return matmul(vectors * jnp.sqrt(abs(values))[None], vectors.T)


@_square_root.defjvp
def _square_root_jvp(
    primals: tuple[Covariance], tangents: tuple[Covariance]
) -> tuple[Covariance, Covariance]:
    """Unlike the eigenvectors' slope, this is finite where eigenvalues repeat."""
    values, vectors = eigen(primals[0])
    roots = jnp.sqrt(abs(values))
    turned = matmul(matmul(vectors.T, tangents[0]), vectors) / (roots[:, None] + roots[None])
    return _square_root(*primals), matmul(matmul(vectors, turned), vectors.T)
