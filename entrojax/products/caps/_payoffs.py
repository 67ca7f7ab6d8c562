"""Caps, floors and the martingale constraints as payoffs under the terminal forward measure.

Each payment is carried to the terminal date with bonds bought at its reset, and then discounted to
today. Constraints and caplets use the same two bonds, so cap–floor parity holds on any sample.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax.contracts._times import QUARTER
from entrojax.core import Window, sweep
from entrojax.models.history._paths import ForwardMoves, Paths
from entrojax.products.caps._formulation import Fras

BLOCK_ROWS = 4000  # Scenarios whose caplets fit in a CPU's cache.
PerReset = Float[Array, "*resets"]
PerPath = Float[Array, "*resets scenarios"]


class ResetMarket(NamedTuple):
    """All that the payoffs of a reset take from today's market.

    A grid of curves takes nothing but the terminal discount factor, as both `start` and `end`.
    """

    start: PerReset
    """The discount factor to the reset."""
    end: PerReset
    """The discount factor to its payment, a quarter later."""
    scale: PerReset
    """What the paths' displacements are multiplied by."""
    stretch: PerReset | None = None
    """A real period's, as in `CapLayout`. It does not depend on the market."""

    @property
    def of_market(self) -> Float[Array, " 3 *resets"]:
        return jnp.stack([self.start, self.end, self.scale])


class QuarterlyCaps(NamedTuple):
    """Quarterly caps (`sign` +1) and floors (−1)."""

    holds: Bool[ArrayLike, "contracts resets"]
    strike: Float[Array, " contracts"]
    sign: Float[Array, " contracts"]

    @property
    def repaid(self) -> Float[Array, " contracts"]:
        """What one unit borrowed at the strike comes to after a quarter."""
        return 1 + QUARTER * self.strike


class Bonds(NamedTuple):
    """One unit paid at the start or the end of a period; their means must be today's prices."""

    start: PerPath
    end: PerPath


def bonds_at(terms: ResetMarket, moves: ForwardMoves) -> Bonds:
    start, end, scale = (term[..., None] for term in terms.of_market)

    def growth(displacement: PerPath, variation: PerPath) -> PerPath:
        # Itô's term is each path's convexity drift. Weights alone cannot supply it if the history
        # has few factors: parallel shifts with no drift are an arbitrage.
        return jnp.exp(QUARTER * scale * (displacement - QUARTER * scale * variation / 2))

    to_start = growth(moves.fixing + moves.later, moves.total_variation)
    to_end = growth(moves.later, moves.later_variation)
    if terms.stretch is not None:
        to_start = to_end + terms.stretch[..., None] * (to_start - to_end)
    return Bonds(start * to_start, end * to_end)


def caplet_payoffs(
    bonds: Bonds, held: Bool[Array, " contracts"], contracts: QuarterlyCaps
) -> Float[Array, "scenarios contracts"]:
    """Of one reset."""
    repaid, sign = contracts.repaid, held * contracts.sign
    gain = sign[None, :] * (bonds.start[:, None] - repaid[None, :] * bonds.end[:, None])
    return jnp.where(gain > 0, gain, 0)


def contract_payoffs(bonds: Bonds, contracts: QuarterlyCaps) -> Float[Array, "scenarios contracts"]:
    def add(total: Array, reset: tuple[Bonds, Array]) -> tuple[Array, None]:
        return total + caplet_payoffs(*reset, contracts), None

    holds = jnp.asarray(contracts.holds)
    nothing = jnp.zeros((bonds.start.shape[1], len(holds)), bonds.start.dtype)
    return lax.scan(add, nothing, (bonds, holds.T))[0]


@jax.jit
def instrument_payoffs(
    terms: ResetMarket, paths: Paths, fras: Fras, quoted: QuarterlyCaps
) -> Float[Array, "scenarios instruments"]:
    """The martingale constraints, then the quoted contracts."""

    def add_block(window: Window, payoffs: Array) -> Array:
        bonds = bonds_at(terms, ForwardMoves(*(window.of(x, axis=1) for x in paths.moves)))
        return window.put(jnp.hstack([fras.of(*bonds).T, contract_payoffs(bonds, quoted)]), payoffs)

    columns = len(fras.years) + len(quoted.sign)
    nothing = jnp.zeros((len(paths.prior), columns), terms.scale.dtype)
    return sweep(paths.prior, BLOCK_ROWS, add_block, nothing, 4 * columns)
