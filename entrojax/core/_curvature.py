"""Square roots `R` of the dual's Hessian `RᵀR = Gᵀ diag(p φ*″) G`, at three prices.

A root resolves constraints that differ in the eighth digit; the Hessian itself squares that
difference away.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, DTypeLike, Float

from entrojax._numerics import cholesky, epsilon, invert_root, matmul, varying_like
from entrojax.core._dual import Dual
from entrojax.core._passes import Payoffs, PerScenario, Window, is_narrow, sweep
from entrojax.core._problem import Coordinates, Scaling
from entrojax.core._shards import Shards

Square = Float[Array, "1+instruments 1+instruments"]
Pivot = Float[Array, ""]
"""The least squared pivot of a Hessian with a unit diagonal. Its least eigenvalue is no more."""

SAMPLE_ROWS = 8192
_BLOCK_ENTRIES = 10_000 * 80  # Standardised rows stay in cache until they have been multiplied.
_FEWEST_BLOCK_ROWS = 2000
_FEWEST_COLUMNS = 4  # XLA multiplies fewer three times more slowly.
_SHIFT_GROWTH = 30
_LONGEST = 1e15  # Of a squared length. Its own square is still a number in float32.
_GOLDEN_TURN = round(2**32 * (5**0.5 - 1) / 2)


def even_shares(count: int, dtype: DTypeLike) -> Float[Array, " count"]:
    """Spread over (0, 1) in steps of the golden ratio, which no grid or pairing keeps time with."""
    # Whole numbers wrap round exactly, where float32 would lose the fraction.
    turns = jnp.arange(1, count + 1, dtype=jnp.uint32) * jnp.uint32(_GOLDEN_TURN)
    return ((turns >> 9).astype(dtype) + 0.5) / 2**23


def sampled_gram(dual: Dual, curvatures: PerScenario) -> Square:
    """From a stratified sample of rows, for less than the cost of one pass."""
    count = len(curvatures)
    # Choosing among narrow rows would cost more than using them all.
    if count <= SAMPLE_ROWS or is_narrow(dual.payoffs):
        return rough_gram(dual, curvatures)
    each = count / SAMPLE_ROWS
    places = (jnp.arange(SAMPLE_ROWS) + even_shares(SAMPLE_ROWS, curvatures.dtype)) * each
    chosen = places.astype(jnp.int32).clip(max=count - 1)
    return gram(dual.payoffs[chosen], dual.scaling, curvatures[chosen] * each, dual.shards, _single)


def rough_gram(dual: Dual, curvatures: PerScenario) -> Square:
    """From every row, in float32."""
    return gram(dual.payoffs, dual.scaling, curvatures, dual.shards, _single)


def _single(rows: Array) -> Array:
    return rows.astype(jnp.float32)


def rounding_of(hessian: Square, precision: ArrayLike | None = None) -> ArrayLike:
    """Of its eigenvalues, if it has a unit diagonal and was summed in this precision."""
    return (epsilon(hessian) if precision is None else precision) * 2 * len(hessian) ** 0.5


def shifted_root(hessian: Square, rounding: ArrayLike) -> tuple[Square, Pivot]:
    """By Cholesky. If a pivot is lost in the `rounding`, the diagonal is raised until none is."""
    unit, norms = with_unit_diagonal(hessian)
    identity = jnp.eye(len(unit), dtype=unit.dtype)

    def attempt(before: tuple[Array, Square, Pivot]) -> tuple[Array, Square, Pivot]:
        upper = cholesky(unit + before[0] * identity)
        pivots = jnp.diag(upper) ** 2
        shift = jnp.maximum(_SHIFT_GROWTH * before[0], 2 * rounding).astype(unit.dtype)
        return shift, upper, jnp.where(pivots > 0, pivots, 0).min()

    zero = varying_like(jnp.zeros((), unit.dtype), unit)
    _, upper, pivot = lax.while_loop(
        lambda last: (last[2] <= rounding) & (last[0] < 1), attempt, (zero, unit, zero)
    )
    return upper * norms[None, :], pivot


def refined_root(
    inverse: Square, root: Square, whitened_gram: Callable[[Square], Square]
) -> Square:
    """From the Hessian of rows that are multiplied by the root's inverse, which loses no digits."""
    whitened = whitened_gram(inverse)
    return matmul(shifted_root(whitened, rounding_of(whitened))[0], root)


def inverse_of(root: Square) -> Square:
    """The empty column of a payoff that does not vary counts as the identity's."""
    return invert_root(root + jnp.diag((jnp.diag(root) == 0).astype(root.dtype)))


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


def squared_lengths(payoffs: Payoffs, scaling: Scaling, inverse: Square) -> PerScenario:
    """Of the rows, whitened by a root's inverse. Times a curvature, each is a rough leverage."""

    def visit(window: Window, lengths: PerScenario) -> PerScenario:
        rows = matmul(_single(scaling.rows(window.of(payoffs))), _single(inverse))
        squares = matmul(rows**2, jnp.ones(len(inverse), rows.dtype))
        return window.put(jnp.fmin(squares, _LONGEST).astype(lengths.dtype), lengths)

    nothing = varying_like(jnp.zeros(len(payoffs), payoffs.dtype), payoffs)
    return sweep(payoffs, SAMPLE_ROWS, visit, nothing)


def with_unit_diagonal(hessian: Square) -> tuple[Square, Float[Array, " 1+instruments"]]:
    norms = jnp.sqrt(jnp.diag(hessian))
    divisors = jnp.where(norms == 0, 1, norms)
    unit = hessian / divisors[:, None] / divisors[None, :]
    return unit + jnp.diag((norms == 0).astype(unit.dtype)), norms
