"""Caps as few claims: each distinct strike's caplets and two swap legs, summed to each maturity.

The legs turn a cap into its floor. Everything here is linear, so it serves payoffs, prices and
shares of the sampling error alike.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from entrojax.contracts._times import QUARTER
from entrojax.core import Window, sweep
from entrojax.products.caps._payoffs import Bonds

_BLOCK_ROWS = 500


class CapClaims(NamedTuple):
    """One date's caps. Its claims are the caps, the floating legs and then the annuities."""

    strikes: Float[ArrayLike, "*dates strikes"]
    row: Int[ArrayLike, "*dates claims"]
    """Each claim's row of `period_payoffs`."""
    last: Int[ArrayLike, "*dates claims"]
    """The last reset that it holds."""
    legs: Int[ArrayLike, "*dates 2 caps"]
    """Which claims are each cap's floating leg and annuity."""


def claims_of_caps(
    strike: Float[np.ndarray, "dates caps"], last: Int[np.ndarray, "dates caps"]
) -> CapClaims:
    """Caps that have the same strike on every date share their caplets."""
    strikes, row = np.unique(strike, axis=1, return_inverse=True)
    ends, end = np.unique(last, axis=1, return_inverse=True)
    (dates, caps), legs = last.shape, ends.shape[1]
    row = np.append(row.ravel(), np.repeat(strikes.shape[1] + np.arange(2), legs))
    where = caps + end.ravel() + np.array([[0], [legs]])
    lasts = np.concatenate([last, ends, ends], axis=1)
    return CapClaims(strikes, np.tile(row, (dates, 1)), lasts, np.tile(where, (dates, 1, 1)))


def period_payoffs(bonds: Bonds, strikes: ArrayLike) -> Float[Array, "strikes+2 scenarios"]:
    """Of one reset: its caplets, its floating payment and its accrual."""
    # One formula for all rows, since joining them afterwards would take most of the time.
    row = jnp.arange(np.size(strikes) + 2)[:, None] - np.size(strikes)
    repaid = jnp.append(1 + QUARTER * jnp.asarray(strikes), jnp.array([1, -QUARTER]))
    gain = (row < 1) * bonds.start[None, :] - repaid[:, None] * bonds.end[None, :]
    return jnp.where((gain > 0) | (row >= 0), gain, 0)


def caplets_at(
    reset: Array | int, bonds: Bonds, units: Bonds, book: CapClaims
) -> Float[Array, "scenarios strikes+2"]:
    """`period_payoffs` of one of the resets. `bonds` are multiplied by `units`, (resets,)."""
    own = Bonds(*(unit[reset] * x[reset] for unit, x in zip(units, bonds, strict=True)))
    return period_payoffs(own, book.strikes).T


def book_payoffs(bonds: Bonds, units: Bonds, book: CapClaims) -> Float[Array, "scenarios claims"]:
    """The arguments are as for `caplets_at`."""

    def add(total: Array, reset: tuple[Bonds, Bonds]) -> tuple[Array, Array]:
        (start, end), unit = reset
        total += period_payoffs(Bonds(unit.start * start, unit.end * end), book.strikes)
        return total, total

    def fill(window: Window, payoffs: Array) -> Array:
        size = len(window.fresh)
        block = Bonds(*(lax.dynamic_slice_in_dim(x, window.start, size, 1) for x in bonds))
        _, totals = lax.scan(add, jnp.zeros((np.size(book.strikes) + 2, size)), (block, units))
        return window.put(totals[book.last, book.row].T, payoffs)

    scenarios = bonds.start[0]
    return sweep(scenarios, _BLOCK_ROWS, fill, jnp.zeros((len(scenarios), np.size(book.row))))


def held_from(reset: Array, per_row: Float[Array, "*rest strikes+2"], book: CapClaims) -> Array:
    """What one reset adds to each claim, (*rest, claims)."""
    taken = per_row[..., book.row]
    return jnp.where(jnp.broadcast_to(reset <= book.last, taken.shape), taken, 0)


def both_sides(
    per_claim: Float[Array, "rows claims"], book: CapClaims
) -> Float[Array, "2 rows caps"]:
    """The caps, and then the floors."""
    floating, annuity = jnp.asarray(book.legs)
    strike = jnp.asarray(book.strikes)[jnp.asarray(book.row)[: len(floating)]]
    caps = per_claim[:, : len(floating)]
    return jnp.stack([caps, caps - per_claim[:, floating] + strike[None] * per_claim[:, annuity]])
