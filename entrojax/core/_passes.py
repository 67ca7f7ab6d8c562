"""Passes over the payoff matrix, written in the forms that XLA runs fastest.

They avoid a copy of the matrix: allocating one costs several passes, and doubles the memory. Sums
are over the device's own scenarios.

For that reason the matrix is not transposed, nor copied to float32 for the early steps. A step's
two products are separate passes, since XLA copies a block that serves both. Nor is there a loop of
small blocks for each core, since XLA runs such loops one after the other.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._numerics import (
    DEVICE_NUMBERS,
    T,
    by_platform,
    finite_or_zero,
    in_blocks_on_cpu,
    matmul,
    varying_like,
)
from entrojax.core._problem import Optima, PerInstrument, Problem, Scaling, Solution

Payoffs = Float[Array, "scenarios instruments"]
PerScenario = Float[Array, " scenarios"]

BLOCK_ROWS = 4000
"""Of a pass that serves many dates."""
_CACHE_BYTES = 6 * 2**20
_MOST_COLUMNS, _HELD_ENTRIES = 32, 2**22
_MOST_DATES, _DATED_ENTRIES = 256, 64 * 100_000

# Reverse mode would otherwise keep every standardised block, which is a copy of the matrix.
_recomputed = partial(jax.checkpoint, prevent_cse=False)


class Window(NamedTuple):
    """The rows of one block. The last block slides back to fit, and so may overlap another."""

    start: Array
    fresh: Bool[Array, " rows"]

    def of(self, array: Array, axis: int = 0) -> Array:
        return lax.dynamic_slice_in_dim(array, self.start, len(self.fresh), axis)

    def once(self, weights: Float[Array, " rows"]) -> Float[Array, " rows"]:
        """Zero for the rows that an earlier block has counted."""
        return jnp.where(self.fresh, weights, 0)

    def put(self, rows: Array, array: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(array, rows, self.start, 0)


def sweep(rows: Array, size: int, visit: Callable[[Window, T], T], carry: T, width: int = 0) -> T:
    """Visit `rows` in blocks of `size`, which suits a CPU's cache. Not for reverse mode.

    Any other device takes them whole; or as many as fit, if a visit holds `width` floats a row.
    """
    count = len(rows)

    def in_blocks(size: int, carry: T) -> T:
        def one(block: Array, carry: T) -> T:
            start = jnp.minimum(block * size, count - size)
            return visit(Window(start, start + jnp.arange(size) >= block * size), carry)

        if size >= count:
            return visit(Window(jnp.int32(0), jnp.ones(count, bool)), carry)
        return lax.fori_loop(0, -(-count // size), one, carry)

    if size >= count:
        return in_blocks(size, carry)
    most = max(DEVICE_NUMBERS // (width or 4 * rows.size // count), size)
    return by_platform(
        varying_like(carry, rows), cpu=partial(in_blocks, size), default=partial(in_blocks, most)
    )


def is_narrow(payoffs: Payoffs) -> bool:
    """Whether a row is too short to fill a vector register, and a pass costs next to nothing."""
    return payoffs.shape[1] < 4


def _cached_rows(payoffs: Payoffs) -> int:
    """A block size, in thousands of rows, at which a second look at a block costs little."""
    blocks = -(-payoffs.size * payoffs.dtype.itemsize // _CACHE_BYTES)
    return 1000 * -(-len(payoffs) // (1000 * max(blocks, 1)))


def columns_held(scenarios: int) -> int:
    """How many claims' payoffs to hold at once."""
    return min(_MOST_COLUMNS, max(_HELD_ENTRIES // scenarios, 1))


def dates_held(scenarios: int) -> int:
    """How many dates' weights to hold at once. The more there are, the more they share."""
    return min(_MOST_DATES, max(_DATED_ENTRIES // scenarios, 1))


def portfolio_payoff(payoffs: Payoffs, holdings: PerInstrument) -> PerScenario:
    """`payoffs @ holdings`."""
    blocks = _in_blocks(payoffs)
    repeated = jnp.broadcast_to(holdings, (len(blocks), len(holdings)))
    return jnp.einsum("bki,bi->bk", blocks, repeated, precision="highest").ravel()


def absolute_payoff(payoffs: Payoffs, holdings: PerInstrument) -> PerScenario:
    """`|payoffs| @ |holdings|`."""
    return abs(payoffs * holdings[None, :]).sum(axis=1)


def weighted_sum(payoffs: Payoffs, weights: PerScenario) -> PerInstrument:
    """`weights @ payoffs`."""
    blocks = _in_blocks(payoffs)
    weights = weights.reshape(blocks.shape[:2])
    return jnp.einsum("bk,bki->bi", weights, blocks, precision="highest").sum(axis=0)


def centred_sums(
    payoffs: Payoffs, centre: PerInstrument, weights: PerScenario
) -> tuple[PerInstrument, PerInstrument]:
    """`weights @ (payoffs − centre)`, to which a large level costs no digits, and the same in
    absolute values."""
    if is_narrow(payoffs):
        columns = (payoffs.T - centre[:, None]) * weights[None, :]
        return columns.sum(axis=1), abs(columns).sum(axis=1)

    def add(window: Window, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        # Without the barrier XLA may hoist `payoffs − centre` out of a loop, and so store it.
        level, shares = lax.optimization_barrier((centre, window.once(window.of(weights))))
        deviations = (window.of(payoffs) - level[None, :]) * shares[:, None]
        return sums[0] + deviations.sum(axis=0), sums[1] + abs(deviations).sum(axis=0)

    nothing = jnp.zeros_like(centre)
    return sweep(payoffs, _cached_rows(payoffs), add, (nothing, nothing))


def rows_times(
    payoffs: Payoffs, scaling: Scaling, right: Float[Array, "1+instruments columns"]
) -> Float[Array, "scenarios columns"]:
    """The standardised rows times `right`. Payoffs that are not finite count as zero."""

    @_recomputed
    def product(block: Payoffs) -> Array:
        return matmul(_rows(block, scaling), right)

    blocks = _in_blocks(payoffs)
    return in_blocks_on_cpu(product, blocks, 2 * math.prod(blocks.shape[1:])).reshape(
        len(payoffs), -1
    )


def rows_summed(
    payoffs: Payoffs, scaling: Scaling, weights: Float[Array, "scenarios columns"]
) -> Float[Array, "1+instruments columns"]:
    """The transpose of `rows_times`."""

    @_recomputed
    def product(block: tuple[Array, Array]) -> Array:
        return matmul(block[1].T, _rows(block[0], scaling))

    blocks = _in_blocks(payoffs)
    both = blocks, weights.reshape(*blocks.shape[:2], -1)
    return in_blocks_on_cpu(product, both, 2 * math.prod(blocks.shape[1:])).sum(axis=0).T


def with_scores(problem: Problem, optimum: Optima) -> Solution:
    """Make one date's scores again from its multipliers, unless they were kept."""
    tilt = rows_times(problem.payoffs, optimum.scaling, optimum.dual[:, None])[:, 0]
    # The derivative of the first multiplier includes the origin's.
    score = lax.stop_gradient(problem.finite_divergence).origin + tilt
    kept = optimum.kept[optimum.slot] + (score - lax.stop_gradient(score))
    score = problem.usable(jnp.where(optimum.slot < 0, score, kept))
    dual, status, steps, arbitrage, _ = optimum.by_date
    return Solution(dual, optimum.scaling, status, steps, arbitrage, score)


def with_all_scores(problem: Problem, optima: Optima) -> Solution:
    """Likewise for every date at once, but not differentiable."""
    made = matmul(optima.dual, _rows(problem.payoffs, optima.scaling).T)
    made += problem.finite_divergence.origin
    scores = jnp.where(optima.slot[:, None] < 0, made, optima.kept[optima.slot])
    scores = jax.vmap(lambda dated, own: problem.on(dated).usable(own))(problem.by_date, scores)
    return Solution(
        optima.dual, optima.scaling, optima.status, optima.steps, optima.arbitrage, scores
    )


def _rows(block: Payoffs, scaling: Scaling) -> Array:
    return scaling.rows(finite_or_zero(block))


def _in_blocks(payoffs: Payoffs) -> Float[Array, "blocks rows instruments"]:
    """Equal blocks of about 1,000 rows, since a batch uses every core.

    A count with no such divisor is one block, which `rows_times` and `rows_summed` then copy.
    """
    count, instruments = payoffs.shape
    divisors = [rows for rows in range(256, 4097) if count % rows == 0]
    rows = min(divisors, key=lambda rows: abs(rows - 1000), default=count)
    return payoffs.reshape(count // rows, rows, instruments)
