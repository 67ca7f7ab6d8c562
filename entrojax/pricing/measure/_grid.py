"""Legs as sums over a quarterly grid of deflated bonds.

A simulation holds, for each quarterly maturity, the deflated bond over its price today: a
martingale that starts at one. A leg's deflated value is linear in those, at any dates, so every leg
is a martingale too, and one matrix product observes all the legs of a quarter.

Between maturities the grid is interpolated. A share `f` of the way through a quarter, it has made
`f` of the quarter's move and `√(f (1 − f))` of an independent twin of it: a Brownian bridge.
A leg that is seen shortly before another time is bridged back from that one, by a second twin.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from entrojax.contracts._book import Book, Column
from entrojax.contracts._times import QUARTER, SAME_TIME
from entrojax.models._curve_generator import Curves


class Seen(NamedTuple):
    """One book's legs in one block of paths, deflated."""

    book: Book
    today: Float[Array, " legs"]
    slots: Array
    moves: Float[Array, "slots paths"]

    def leg(self, which: Array) -> Float[Array, "*which paths"]:
        return self.today[which][..., None] + self.moves[self.slots[which]].astype(self.today.dtype)

    def rate(self, which: Array) -> Float[Array, "*which paths"]:
        floating, annuity, gearing, known = (jnp.asarray(x)[which] for x in self.book.rates)
        level = jnp.where(gearing[..., None] != 0, self.leg(annuity), 1)
        gearing, known = (x[..., None].astype(level.dtype) for x in (gearing, known))
        return known + gearing * self.leg(floating) / level

    def swap(self, which: Array, strike: Array) -> Float[Array, "*which paths"]:
        """The value of paying the strike for each rate, on its own annuity."""
        floating, annuity, gearing, known = (jnp.asarray(x)[which] for x in self.book.rates)
        gearing, spread = (x[..., None].astype(self.today.dtype) for x in (gearing, known - strike))
        return gearing * self.leg(floating) + spread * self.leg(annuity)

    def now(self) -> "Seen":
        """Today's values, as one path."""
        return seen_today(self.book, self.today)


class GridBook(eqx.Module):
    """A book, and where its legs fall on the grid. A quarter has places for near and far ones."""

    book: Book
    step: Int[Column, " legs"]
    place: Int[Column, " legs"]
    bridge: Float[Column, "legs 3"]
    """How much of the quarter's move and of its twins each has made."""
    nodes: Int[Column, "payments 2 2"]
    """The maturities on either side of each start and end, counted from the leg's quarter."""
    shares: Float[Column, "payments 2 2"]
    steps: int = eqx.field(static=True)
    quarters: int = eqx.field(static=True)
    """To the last maturity."""
    groups: tuple[tuple[int, int], ...] = eqx.field(static=True)
    """The places and the maturities of the near legs, and of the far ones."""
    between: int = eqx.field(static=True)
    """How many twins the legs need."""

    @property
    def places(self) -> int:
        return sum(places for places, _ in self.groups)


class LegsToday(NamedTuple):
    """What a book takes from today's curves."""

    legs: Float[Array, " legs"]
    loadings: Float[Array, "payments 3"]
    """On the grid at each payment's end; and on the floating rate's, at its start and end."""


def on_grid(book: Book) -> GridBook:
    (time, further), payments = book.times.T, book.payments
    back, further = (-further).clip(0), further.clip(0)
    apart = np.ceil(_in_quarters(time - back)) < np.ceil(_in_quarters(time))
    time, back = time - back * apart, back * ~apart
    moves = (time > SAME_TIME) | (further > SAME_TIME)
    step = (np.ceil(_in_quarters(time)).astype(int) - 1).clip(0)
    gone = _in_quarters(time) - step
    kept = 1 - back / QUARTER / np.where(back > 0, gone, 1)
    twin = np.sqrt(gone * (1 - gone) + further / QUARTER)
    bridge = np.column_stack([kept * gone, kept * twin, np.sqrt(gone * kept * (1 - kept))])

    ahead = _in_quarters(np.column_stack(payments[3:5])) - step[payments.leg, None]
    ahead[:, 0] = np.where(payments.floating, ahead[:, 0], ahead[:, 1])
    ahead = ahead.clip(0) * moves[payments.leg, None]
    nodes = np.stack([np.floor(ahead), np.ceil(ahead)], axis=-1).astype(np.int32)
    width = np.ones(len(time), int)
    np.maximum.at(width, payments.leg, nodes[:, 1, 1] + 1)

    near = _best_split(step[moves], width[moves])
    # The first place stays empty, for legs that do not move.
    place, groups, used = np.zeros(len(time), np.int32), [], 0
    for first, chosen in enumerate((moves & (width <= near), moves & (width > near))):
        order = np.flatnonzero(chosen)[np.argsort(step[chosen], kind="stable")]
        rank = np.arange(len(order)) - np.searchsorted(step[order], step[order]) + (not first)
        place[order] = used + rank
        groups.append((int(rank.max(initial=-first)) + 1, int(width[order].max(initial=1))))
        used += groups[-1][0]
    steps = int(step.max()) + 1
    return GridBook(
        book,
        step.astype(np.int32),
        place,
        bridge,
        nodes,
        np.stack([1 - ahead % 1, ahead % 1], axis=-1),
        steps,
        max(int((step + width).max()) - 1, steps + 1),
        tuple(group for group in groups if group[0]),
        2 if bridge[:, 2].any() else int(bridge[:, 1].any()),
    )


def today_of(book: Book, curves: Curves) -> LegsToday:
    curve, discount = (each._log_discount for each in curves)
    rows, dtype = book.payments, curves[0]._dtype
    start, end, paid, accrual = (jnp.asarray(each, dtype) for each in rows[3:])
    bond = jnp.asarray(book.amounts, dtype)[rows.amount] * jnp.exp(discount(paid))
    interest = jnp.expm1(curve(start) - curve(end))
    value = bond * jnp.where(rows.floating, interest, accrual)
    swing = jnp.where(rows.floating, bond + value, 0)
    legs = jnp.zeros(len(book.times), dtype).at[rows.leg].add(value)
    return LegsToday(legs, jnp.column_stack([value, swing, -swing]))


def loadings_of(
    grid: GridBook, today: LegsToday, steps: int, curves: int, between: int
) -> list[Float[Array, "steps places maturities×parts×curves"]]:
    """Of each group. With twins the parts are the grid, its move and those; else its sum."""
    legs, dtype, matrices, first = grid.book.payments.leg, today.legs.dtype, [], 0
    nodes, shares = (jnp.asarray(x)[:, np.array([1, 0, 1])] for x in (grid.nodes, grid.shares))
    values = today.loadings[..., None] * shares.astype(dtype)
    step, place = (jnp.asarray(x)[legs][:, None, None] for x in (grid.step, grid.place))
    curve = np.array([0, curves - 1, curves - 1])[None, :, None]
    parts = jnp.asarray(grid.bridge, dtype)[:, : 1 + between]
    parts = jnp.pad(parts, ((0, 0), (1, 0)), constant_values=1)
    parts = jnp.zeros((steps, grid.places, 2 + between), dtype).at[grid.step, grid.place].set(parts)
    for places, width in grid.groups:
        own = jnp.where((place >= first) & (place > 0), place - first, places)
        matrix = jnp.zeros((steps, places, width, curves), dtype)
        matrix = matrix.at[step, own, nodes, curve].add(values, mode="drop")
        if between:
            matrix = matrix[:, :, :, None] * parts[:, first : first + places, None, :, None]
        matrices.append(matrix.reshape(steps, places, -1))
        first += places
    return matrices


def _best_split(step: np.ndarray, width: np.ndarray) -> int:
    """Legs within so many maturities, which are most, get a narrow matrix of their own."""

    def work(near: int) -> int:
        groups = width <= near, width > near
        return sum(
            np.bincount(step[x], minlength=1).max() * width[x].max(initial=0) for x in groups
        )

    return min(np.unique(width).tolist(), key=work, default=1)


def _in_quarters(years: np.ndarray) -> np.ndarray:
    whole = np.rint(years / QUARTER)
    return np.where(abs(years - QUARTER * whole) < SAME_TIME, whole, years / QUARTER)


def seen_today(book: Book, legs: Float[Array, " legs"]) -> Seen:
    return Seen(book, legs, jnp.zeros(len(legs), int), jnp.zeros((1, 1), legs.dtype))
