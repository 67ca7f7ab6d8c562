"""Square roots `R` of the dual's Hessian `RᵀR = Gᵀ diag(p φ*″) G`, at three prices.

A root resolves constraints that differ in the eighth digit; the Hessian itself squares that
difference away.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import cholesky, eigen, epsilon, matmul, run_if
from entrojax.core._dual import Dual
from entrojax.core._passes import Payoffs, PerScenario, Window, is_narrow, sweep
from entrojax.core._problem import Coordinates, Scaling
from entrojax.core._shards import Shards

Square = Float[Array, "1+instruments 1+instruments"]

SAMPLE_ROWS = 4096
_BLOCK_ENTRIES = 4000 * 80  # Standardised rows stay in cache until they have been multiplied.
_FEWEST_BLOCK_ROWS = 2000
_FEWEST_COLUMNS = 4  # XLA multiplies fewer three times more slowly.
_GOLDEN_RATIO = 0.6180339887498949
_SINGLE_EPSILON = 2.0**-23


class _Factor(NamedTuple):
    root: Square
    inverse: Square
    reciprocal_condition: Float[Array, ""]


def sampled_root(dual: Dual, curvatures: PerScenario) -> Square:
    """From a stratified sample of rows, for about the cost of one pass."""
    if is_narrow(dual.payoffs):  # Choosing rows would cost more than using them all.
        return rough_root(dual, curvatures)[0]
    chosen, counts = sample_rows(curvatures / dual.total(curvatures) + dual.prior)
    hessian = gram(dual.payoffs[chosen], dual.scaling, curvatures[chosen] * counts, dual.shards)
    # The sample may miss the few rows that tell two payoffs apart, so allow for one of them.
    return shifted_cholesky(hessian, 1 / len(curvatures))[0]


def sample_rows(chance: PerScenario) -> tuple[Int[Array, " sample"], Float[Array, " sample"]]:
    """A stratified sample in proportion to `chance`, and how many rows each draw stands for."""
    cumulative = jnp.cumsum(chance)
    stratum = jnp.arange(SAMPLE_ROWS, dtype=chance.dtype)
    # Irrational offsets keep the sample from falling in step with a grid or antithetic pairs.
    levels = (stratum + ((stratum + 1) * _GOLDEN_RATIO) % 1) / SAMPLE_ROWS * cumulative[-1]
    chosen = jnp.searchsorted(cumulative, levels).clip(max=len(chance) - 1)
    return chosen, jnp.where(chance[chosen] > 0, cumulative[-1] / chance[chosen] / SAMPLE_ROWS, 0)


def rough_root(dual: Dual, curvatures: PerScenario) -> tuple[Square, Bool[Array, ""]]:
    """From every row in float32, and whether that precision resolved every direction."""
    hessian = gram(
        dual.payoffs, dual.scaling, curvatures, dual.shards, lambda rows: rows.astype(jnp.float32)
    )
    rounding = 2 * _SINGLE_EPSILON * len(hessian) ** 0.5
    root, least_pivot = shifted_cholesky(hessian, rounding)
    # The shift is a bound on the rounding, and slows the last steps more than the rounding does.
    unshifted, pivot = shifted_cholesky(hessian, 0)
    return jnp.where(pivot > least_pivot / 2, unshifted, root), least_pivot > 30 * rounding


def precise_root(
    payoffs: Payoffs, scaling: Scaling, curvatures: PerScenario, shards: Shards, error: float
) -> Square:
    """From every row. A second pass over whitened rows refines it if they are so nearly dependent
    that solving with it would exceed this relative `error`."""
    first = factorise(gram(payoffs, scaling, curvatures, shards))

    def refine() -> Square:
        whitened = gram(
            payoffs, scaling, curvatures, shards, lambda rows: matmul(rows, first.inverse)
        )
        return matmul(factorise(whitened).root, first.root)

    return run_if(first.reciprocal_condition * error < epsilon(payoffs), refine, first.root)


def fold_in(root: Square, step: Coordinates, response: Coordinates) -> Square:
    """The BFGS update of `rootᵀ root` for a step and its change of the moments."""
    image = matmul(root, step)
    unit = image / jnp.linalg.norm(image)
    row = response / jnp.sqrt(matmul(step, response)) - matmul(unit, root)
    updated = root + jnp.outer(unit, row)
    return jnp.where(jnp.isfinite(updated).all(), updated, root)


def gram(
    payoffs: Payoffs,
    scaling: Scaling,
    curvatures: PerScenario,
    shards: Shards,
    transform: Callable[[Array], Array] = lambda rows: rows,
) -> Square:
    """`Σ_k curvatures_k g_k g_kᵀ` of the standardised and transformed rows, block by block."""
    count, instruments = payoffs.shape
    size = min(count, max(_BLOCK_ENTRIES // (1 + instruments), _FEWEST_BLOCK_ROWS))
    lengths = jnp.sqrt(curvatures)

    def add_block(window: Window, total: Square) -> Square:
        rows = scaling.rows(window.of(payoffs))
        rows = transform(rows * window.once(window.of(lengths))[:, None])
        rows = jnp.pad(rows, ((0, 0), (0, max(_FEWEST_COLUMNS - len(total), 0))))
        products = jnp.einsum("ki,kj->ij", rows, rows, precision="highest")
        return total + products[: len(total), : len(total)].astype(total.dtype)

    empty = jnp.zeros((1 + instruments, 1 + instruments), payoffs.dtype)
    return shards.sum(sweep(payoffs, size, add_block, empty))


def shifted_cholesky(hessian: Square, shift: float) -> tuple[Square, Float[Array, ""]]:
    """A root with `shift` added to the unit diagonal, and its least squared pivot.

    Of LAPACK's factorisations only Cholesky leaves OpenBLAS's threads asleep at this size. Once
    woken they spin, and halve the speed of the passes that follow.
    """
    unit, norms = _with_unit_diagonal(hessian)
    upper = cholesky(unit + shift * jnp.eye(len(unit), dtype=unit.dtype))
    return upper * norms[None, :], jnp.diag(upper).min() ** 2


def factorise(hessian: Square) -> _Factor:
    """Eigenvalues below the Hessian's own rounding error are raised to it."""
    unit, norms = _with_unit_diagonal(hessian)
    values, vectors = eigen(unit)
    lengths = jnp.sqrt(jnp.maximum(values, epsilon(values) * values[-1]))
    return _Factor(
        root=lengths[:, None] * vectors.T * norms[None, :],
        inverse=vectors / lengths[None, :] / jnp.where(norms == 0, 1, norms)[:, None],
        reciprocal_condition=values[0] / values[-1],
    )


def _with_unit_diagonal(hessian: Square) -> tuple[Square, Float[Array, " 1+instruments"]]:
    norms = jnp.sqrt(jnp.diag(hessian))
    divisors = jnp.where(norms == 0, 1, norms)
    unit = hessian / divisors[:, None] / divisors[None, :]
    return unit + jnp.diag((norms == 0).astype(unit.dtype)), norms
