"""Factorisations of small matrices. They are not for differentiating.

On a CPU, a batched LAPACK call holds one of XLA's threads while it waits for the others. As many
such calls at once as there are threads wait for ever, so under `vmap` these go matrix by matrix.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.scipy import linalg
from jaxtyping import Array, Float

Matrix = Float[Array, "rows columns"]


def _one_at_a_time_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def batch(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        pairs = zip(arrays, batched, strict=True)
        stacks = [x if own else jnp.broadcast_to(x, (size, *x.shape)) for x, own in pairs]
        result = lax.platform_dependent(
            *stacks,
            cpu=lambda *stacks: lax.map(lambda each: wrapped(*each), stacks),
            default=jax.vmap(function),
        )
        return result, jax.tree.map(lambda _: True, result)

    return functools.wraps(function)(lambda *arrays: wrapped(*arrays))


@_one_at_a_time_on_cpu
def cholesky(matrix: Matrix) -> Matrix:
    """Upper triangular `R` with `RᵀR = matrix`; NaN if there is none."""
    return jnp.linalg.cholesky(matrix).T


@_one_at_a_time_on_cpu
def triangular_root(matrix: Matrix) -> Matrix:
    """Upper triangular `R` with `RᵀR = matrixᵀ matrix`, by QR."""
    return jnp.linalg.qr(matrix, mode="r")


@_one_at_a_time_on_cpu
def solve_with_root(upper: Matrix, right: Float[Array, " rows"]) -> Float[Array, " rows"]:
    """`x` with `upperᵀ upper x = right`."""
    return linalg.cho_solve((upper.T, True), right)


@_one_at_a_time_on_cpu
def invert_root(upper: Matrix) -> Matrix:
    return linalg.solve_triangular(upper, jnp.eye(len(upper), dtype=upper.dtype))


@_one_at_a_time_on_cpu
def eigen(symmetric: Matrix) -> tuple[Float[Array, " rows"], Matrix]:
    """Eigenvalues, rising, and eigenvectors in columns."""
    values, vectors = jnp.linalg.eigh(symmetric)
    return values, vectors


@_one_at_a_time_on_cpu
def singular(matrix: Matrix) -> tuple[Float[Array, " columns"], Matrix]:
    """Singular values, and right singular vectors in rows."""
    _, values, vectors = jnp.linalg.svd(matrix, full_matrices=False)
    return values, vectors
