"""What one draw may be, held so that its characteristic function is cheap at any frequency.

A wave is a polynomial to within rounding, if it has few enough crests. So its mean over thousands
of changes is a weighted sum of its values at Chebyshev's nodes, which all regimes and expiries
share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from entrojax._numerics import matmul

_COARSE, _FINE = 16, 32
FREQUENCIES = _COARSE * _FINE
_FEWEST_NODES = 160  # Enough for any sum of over 15 draws.


class Pools(NamedTuple):
    """The nodes are symmetric about zero, so only the positive ones are kept. Padding is zero."""

    nodes: Float[ArrayLike, "*pools nodes"]
    even: Float[ArrayLike, "*pools regimes nodes"]
    """The weight of each node plus that of its mirror image."""
    odd: Float[ArrayLike, "*pools regimes nodes"]
    """The one less the other."""
    shares: Float[ArrayLike, "*pools regimes"]


def pool_changes(
    values: Float[np.ndarray, "pools regimes width"], sizes: np.ndarray, angle: float
) -> Pools:
    """Each regime has `sizes` values and then zeros. `angle` bounds |value| × lowest frequency."""
    phase = FREQUENCIES * angle
    # Chebyshev coefficients are Bessel functions of the phase, and are below 1e-14 by this degree.
    count = _FEWEST_NODES * int(np.ceil((phase + 10.5 * np.cbrt(phase)) / _FEWEST_NODES))
    largest = abs(values).max(axis=(1, 2)).clip(np.finfo(float).tiny)
    moments = np.stack(
        [
            _moments(*pool, count)
            for pool in zip(values / largest[:, None, None], sizes, strict=True)
        ]
    )
    arcs = np.pi * (np.arange(count // 2) + 0.5) / count
    basis = np.cos(np.outer(np.arange(count), arcs)) * 4 / count
    basis[0] /= 2
    even, odd = (
        np.einsum("mpr,mn->prn", moments.swapaxes(0, 1)[k::2], basis[k::2]) for k in (0, 1)
    )
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    return Pools(np.outer(largest, np.cos(arcs)), even, odd, shares)


def characteristic(pool: Pools, lowest: ArrayLike) -> Complex[Array, "regimes frequencies"]:
    """Of one pool, at each multiple of the `lowest` frequency, from zero."""
    angles = lowest * jnp.asarray(pool.nodes)
    first = jnp.outer(angles, jnp.arange(_FINE))
    by_cos, by_sin = jnp.cos(_FINE * angles)[:, None], jnp.sin(_FINE * angles)[:, None]

    def block(wave: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        """The next frequencies are a rotation of these, which is cheaper than their sines."""
        cos, sin = wave
        sums = lax.complex(matmul(pool.even, cos), matmul(pool.odd, sin))
        return (cos * by_cos - sin * by_sin, cos * by_sin + sin * by_cos), sums

    _, blocks = lax.scan(block, (jnp.cos(first), jnp.sin(first)), length=_COARSE)
    return blocks.swapaxes(0, 1).reshape(-1, FREQUENCIES)


def _moments(scaled: np.ndarray, sizes: np.ndarray, count: int) -> Sequence[np.ndarray]:
    """The mean of each Chebyshev polynomial in each regime."""
    before = (np.arange(scaled.shape[1]) < sizes[:, None]) / sizes.clip(1)[:, None]
    term, twice, means = before * scaled, 2 * scaled, [before.sum(axis=1)]
    for _ in range(1, count):
        means.append(term.sum(axis=1))
        before, term = term, twice * term - before
    return means
