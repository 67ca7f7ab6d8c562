"""Factorisations of small matrices. `cholesky`, `eigen` and `solve_square` are differentiable.

On a CPU, a batched LAPACK call holds one of XLA's threads while it waits for the others. As many
such calls at once as there are threads wait for ever, so under `vmap` these go matrix by matrix.

OpenBLAS also hands quite small matrices to threads of its own, which spin as they wait. Beside any
other work each such call then takes a hundred times as long. The factorisations that every solve
needs are therefore cut into pieces that it leaves on one thread.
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

from entrojax._numerics._platforms import by_platform
from entrojax._numerics._precision import matmul

Matrix = Float[Array, "rows columns"]

# OpenBLAS uses threads for a Cholesky factor of so many rows, and a solve for so many entries.
_THREADED_ROWS, _THREADED_ENTRIES = 128, 1024
_PANEL_ROWS = 80
_WORTH_THREADS = 500  # Rows.


def _one_at_a_time_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def batch(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        pairs = zip(arrays, batched, strict=True)
        stacks = [x if own else jnp.broadcast_to(x, (size, *x.shape)) for x, own in pairs]
        result = by_platform(
            *stacks,
            cpu=lambda *stacks: lax.map(lambda each: wrapped(*each), stacks),
            default=jax.vmap(function),
        )
        return result, jax.tree.map(lambda _: True, result)

    return functools.wraps(function)(lambda *arrays: wrapped(*arrays))


@jax.custom_jvp
@_one_at_a_time_on_cpu
def cholesky(matrix: Matrix) -> Matrix:
    """Upper triangular `R` with `RᵀR = matrix`; NaN if there is none."""
    if not _THREADED_ROWS <= len(matrix) <= _WORTH_THREADS:
        return _cholesky(matrix)
    return by_platform(matrix, cpu=_cholesky_in_panels, default=_cholesky)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    upper = cholesky(*primals)
    inverse = solve_square(upper, jnp.eye(len(upper), dtype=upper.dtype))
    turned = _turned(tangents[0], inverse)
    return upper, matmul(jnp.triu(turned) + jnp.triu(turned, 1), upper) / 2


def _turned(change: Matrix, basis: Matrix) -> Matrix:
    """Only the symmetric part of a change counts."""
    return matmul(matmul(basis.T, (change + change.T) / 2), basis)


def _cholesky(matrix: Matrix) -> Matrix:
    return jnp.linalg.cholesky(matrix).T


def _cholesky_in_panels(matrix: Matrix) -> Matrix:
    count, panels = len(matrix), -(-len(matrix) // _PANEL_ROWS)
    height = -(-count // panels)
    size = panels * height

    def panel(rest: Matrix, first: Array) -> tuple[Matrix, Matrix]:
        rows = lax.dynamic_slice_in_dim(rest, first, height)
        corner = _cholesky(lax.dynamic_slice_in_dim(rows, first, height, axis=1))
        upper = jnp.arange(size)[None, :] >= first + jnp.arange(height)[:, None]
        rows = jnp.where(upper, _forward_in_columns(corner, rows), 0)
        return rest - matmul(rows.T, rows), rows

    padded = jnp.eye(size, dtype=matrix.dtype).at[:count, :count].set(matrix)
    _, rows = lax.scan(panel, padded, height * jnp.arange(panels))
    return rows.reshape(size, size)[:count, :count]


def _forward(upper: Matrix, right: Matrix) -> Matrix:
    return linalg.solve_triangular(upper.T, right, lower=True)


def _forward_in_columns(upper: Matrix, right: Matrix) -> Matrix:
    (rows, columns), width = right.shape, (_THREADED_ENTRIES - 1) // len(right)
    pieces = jnp.pad(right.T, ((0, -columns % width), (0, 0))).reshape(-1, width, rows)
    solved = lax.map(lambda piece: _forward(upper, piece.T).T, pieces)
    return solved.reshape(-1, rows)[:columns].T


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
    identity = jnp.eye(len(upper), dtype=upper.dtype)
    if upper.size < _THREADED_ENTRIES or len(upper) > _WORTH_THREADS:
        return _forward(upper, identity).T
    return by_platform(upper, identity, cpu=_forward_in_columns, default=_forward).T


@jax.custom_jvp
@_one_at_a_time_on_cpu
def solve_square(matrix: Matrix, right: Float[Array, " rows *columns"]) -> Array:
    """By LU. Where many `right` sides are mapped over one matrix, solve for its inverse."""
    return jnp.linalg.solve(matrix, right)


@solve_square.defjvp
def _solve_square_jvp(primals: tuple[Matrix, Array], tangents: tuple[Matrix, Array]) -> tuple:
    matrix, found = primals[0], solve_square(*primals)
    inverse = solve_square(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))
    return found, matmul(inverse, tangents[1] - matmul(tangents[0], found))


@jax.custom_jvp
@_one_at_a_time_on_cpu
def eigen(symmetric: Matrix) -> tuple[Float[Array, " rows"], Matrix]:
    """Eigenvalues, rising, and eigenvectors in columns."""
    values, vectors = jnp.linalg.eigh(symmetric)
    return values, vectors


@eigen.defjvp
def _eigen_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[tuple, tuple]:
    values, vectors = eigen(*primals)
    turned, own = _turned(tangents[0], vectors), jnp.eye(len(values), dtype=bool)
    gaps = jnp.where(own, 1, values[None, :] - values[:, None])
    return (values, vectors), (jnp.diag(turned), matmul(vectors, jnp.where(own, 0, turned / gaps)))


@_one_at_a_time_on_cpu
def singular(matrix: Matrix) -> tuple[Float[Array, " columns"], Matrix]:
    """Singular values, and right singular vectors in rows."""
    _, values, vectors = jnp.linalg.svd(matrix, full_matrices=False)
    return values, vectors
