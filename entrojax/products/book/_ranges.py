"""The low and high price of each trade, and of the total."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Array, Float

from entrojax._numerics import in_threads
from entrojax.contracts._contract import Contract
from entrojax.core import CLAIMS_TOGETHER
from entrojax.pricing.measure._martingale import is_random
from entrojax.products.shared.book._calibration import CalibratedBook

_BATCH = 2 * CLAIMS_TOGETHER  # Each is a step of the progress, and makes the fit's Hessian again.
_THREADS, _NEWTON_STEPS = 2, 8


def range_steps(contracts: Sequence[Contract]) -> int:
    return -(-(sum(map(is_random, contracts)) + 1) // _BATCH)


def describe_excess(excess: float) -> str:
    """In terms of a normal variable, whose relative entropy at a volatility 1 + x times its own is
    x + x²/2 − log(1 + x)."""
    rise = excess**0.5
    for _ in range(_NEWTON_STEPS):
        rise -= (rise + rise**2 / 2 - np.log1p(rise) - excess) / (1 + rise - 1 / (1 + rise))
    return (
        f"an excess divergence of {excess:g}, which is enough to raise a volatility that no quote "
        f"fixes from 100 to {100 * (1 + rise):.0f} bp"
    )


def book_ranges(
    book: CalibratedBook,
    payoffs: Float[Array, "scenarios trades"],
    prices: Float[np.ndarray, " trades+1"],
    excess: float,
    done: Callable[[], None],
) -> Float[np.ndarray, "2 trades+1"]:
    """The total's is of its own weights, and so is narrower than the sum of the trades'."""
    fit, each = book.measure._held_for(book.contracts), np.asarray(payoffs)
    rows = np.flatnonzero([*map(is_random, book.contracts), True])
    batches, ends = np.array_split(rows, range_steps(book.contracts)), np.tile(prices, (2, 1))
    # Batches are filled up with claims that pay nothing, so that few sizes compile.
    size = _BATCH if len(rows) > CLAIMS_TOGETHER else CLAIMS_TOGETHER

    def search(batch: np.ndarray) -> np.ndarray:
        claims = np.zeros((len(each), size))
        for column, row in enumerate(batch):
            claims[:, column] = each[:, row] if row < each.shape[1] else each.sum(axis=1)
        return np.array(fit.price_range(claims, excess))[:, : len(batch)]

    for batch, found in zip(batches, in_threads(search, batches, _THREADS), strict=True):
        # The mark is among the prices, though the two may round apart.
        ends[:, batch] = np.minimum(found[0], prices[batch]), np.maximum(found[1], prices[batch])
        done()
    return ends
