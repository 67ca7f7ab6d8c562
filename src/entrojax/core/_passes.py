"""Passes over the payoff matrix, written in the forms that XLA runs fastest.

None copies the matrix: allocating a copy costs as much as ten passes.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax.core._precision import matmul
from entrojax.core._problem import PerInstrument, Scaling
from entrojax.core._tracing import finite_or_zero

Payoffs = Float[Array, "scenarios instruments"]
PerScenario = Float[Array, " scenarios"]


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


def centred_sum(payoffs: Payoffs, centre: PerInstrument, weights: PerScenario) -> PerInstrument:
    """`weights @ (payoffs − centre)`: slower, but a large level costs it no digits."""
    return _deviations(payoffs, centre, weights).sum(axis=0)


def absolute_sum(payoffs: Payoffs, centre: PerInstrument, weights: PerScenario) -> PerInstrument:
    """`|weights| @ |payoffs − centre|`."""
    return abs(_deviations(payoffs, centre, weights)).sum(axis=0)


def rows_times(
    payoffs: Payoffs, scaling: Scaling, right: Float[Array, "1+instruments columns"]
) -> Float[Array, "scenarios columns"]:
    """The standardised rows times `right`. Payoffs that are not finite count as zero."""
    products = lax.map(lambda block: matmul(_rows(block, scaling), right), _in_blocks(payoffs))
    return products.reshape(len(payoffs), -1)


def rows_summed(
    payoffs: Payoffs, scaling: Scaling, weights: Float[Array, "scenarios columns"]
) -> Float[Array, "1+instruments columns"]:
    """The transpose of `rows_times`."""
    blocks = _in_blocks(payoffs)

    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return total + matmul(block[1].T, _rows(block[0], scaling)), None

    nothing = jnp.zeros((weights.shape[1], 1 + payoffs.shape[1]), payoffs.dtype)
    return lax.scan(add, nothing, (blocks, weights.reshape(*blocks.shape[:2], -1)))[0].T


def _rows(block: Payoffs, scaling: Scaling) -> Array:
    return scaling.rows(finite_or_zero(block))


def _deviations(payoffs: Payoffs, centre: PerInstrument, weights: PerScenario) -> Payoffs:
    # Without the barrier XLA shares or hoists `payoffs − centre`, and so stores it.
    centre, weights = lax.optimization_barrier((centre, weights))
    return (payoffs - centre[None, :]) * weights[:, None]


def _in_blocks(payoffs: Payoffs) -> Float[Array, "blocks rows instruments"]:
    """Equal blocks of about 1,000 rows if the count divides, since a batch uses every core."""
    count, instruments = payoffs.shape
    divisors = [rows for rows in range(256, 4097) if count % rows == 0]
    rows = min(divisors, key=lambda rows: abs(rows - 1000), default=count)
    return payoffs.reshape(count // rows, rows, instruments)
