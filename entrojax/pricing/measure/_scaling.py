"""The smoothest multiplier of the model's volatility that brings it near the quotes at the money.

Weights could reach a level only by bending the smile, and by leaving few scenarios effective. The
multiplier is `a(time) × b(time to maturity)`. A pilot sample gives each quote's volatility at a
multiplier of one, and a formula for correlated forward rates says how that answers the knots.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from entrojax._numerics import matmul, solve_square
from entrojax.contracts._times import QUARTER
from entrojax.market._strip import Strip
from entrojax.pricing.measure._grid import GridBook
from entrojax.pricing.measure._paths import KNOTS, MATURITY_KNOTS, TIME_KNOTS, Knots, scale_on_grid
from entrojax.pricing.measure._vols import PerVanilla, Vanillas

_DOUBT = 0.05  # A quote that is so wide counts for half.
_SMOOTHING = 0.003  # Of each squared step between knots, beside squared misses in log volatility.
_ITERATIONS, _LONGEST_STEP = 8, 1.0
_FLOOR = 1e-12


class Pilot(NamedTuple):
    """What a sample says of the quotes at some knots."""

    knots: Knots
    vols: PerVanilla
    sizes: Float[Array, "steps quarters"]


@eqx.filter_jit
def fit_knots(
    grid: GridBook,
    vanillas: Vanillas,
    strip: Strip,
    pilot: Pilot,
    quoted: PerVanilla,
    doubt: PerVanilla,
) -> Knots:
    """`quoted` are normal volatilities, or zero for none; and `doubt` is their relative width."""
    usable = (pilot.vols > 0) & (quoted > 0)
    trust = jnp.where(usable, _trust(strip, vanillas, quoted) / (1 + (doubt / _DOUBT) ** 2), 0)
    gap = jnp.log(jnp.where(usable, quoted, 1) / jnp.where(usable, pilot.vols, 1))

    def level(knots: Knots) -> PerVanilla:
        sizes = pilot.sizes * scale_on_grid(knots, *pilot.sizes.shape)
        return _log_level(grid, vanillas, strip, sizes)

    return _least_squares(level, level(pilot.knots) + gap, trust, pilot.knots)


def _trust(strip: Strip, vanillas: Vanillas, quoted: PerVanilla) -> PerVanilla:
    """Of each smile, all but nothing goes to the quote that is nearest the money."""
    gap = (strip.annuity * (strip.forward - strip.strike)).sum(axis=1)
    deviation = jnp.where(quoted > 0, quoted, 1) * (strip.annuity * jnp.sqrt(strip.expiry)).sum(
        axis=1
    )
    near = jnp.where(quoted > 0, (0.01 + (gap / (deviation + _FLOOR)) ** 2) ** -2, 0)
    return near / (matmul(jnp.asarray(vanillas.alike, near.dtype), near) + _FLOOR)


def _log_level(
    grid: GridBook, vanillas: Vanillas, strip: Strip, sizes: Float[Array, "steps quarters"]
) -> PerVanilla:
    """Of each one's volatility, but for a constant, if all forward rates moved together."""
    book, (steps, quarters), dtype = grid.book, sizes.shape, sizes.dtype
    legs, rows = jnp.asarray(book.rates.floating), book.payments
    first = jnp.full(len(book.times), jnp.inf).at[rows.leg].min(rows.start)[legs].clip(max=1e3)
    last = jnp.zeros(len(book.times)).at[rows.leg].max(rows.end)[legs]
    ends = QUARTER * np.arange(steps)[:, None]
    # The quarter's own forward rate moves as the next does.
    summed = jnp.pad(sizes.at[:, 0].set(sizes[:, 1]).cumsum(axis=1), ((0, 0), (1, 0)))
    up_to = jax.vmap(lambda ahead, sums: jnp.interp(ahead, QUARTER * np.arange(quarters + 1), sums))
    moves = (up_to(last[None] - ends, summed) - up_to(first[None] - ends, summed)).astype(dtype)
    lived = ((jnp.asarray(book.times).sum(axis=1)[legs][None] - ends) / QUARTER).clip(0, 1)
    deviations = jnp.sqrt((lived.astype(dtype) * moves**2).sum(axis=0) + _FLOOR**2)
    return jnp.log((strip.annuity * deviations[vanillas.options.rate]).sum(axis=1) + _FLOOR)


def _least_squares(
    level: Callable[[Knots], PerVanilla], wanted: PerVanilla, trust: PerVanilla, start: Knots
) -> Knots:
    """By Gauss and Newton. It is nearly linear, so a fixed number of steps converges."""
    by_time, by_maturity = (np.diff(np.eye(len(x)), axis=0) for x in (TIME_KNOTS, MATURITY_KNOTS))
    steps = block_diag(by_time, by_maturity)
    # Only the product of the two factors counts, so the second starts at one.
    anchor = np.diag((np.arange(KNOTS) == len(TIME_KNOTS)) + 1e-6)
    penalty = (_SMOOTHING * matmul(steps.T, steps) + anchor).astype(start.dtype)

    def step(knots: Knots, _: None) -> tuple[Knots, None]:
        slopes = jax.jacfwd(level)(knots)
        weighted = slopes.T * trust[None]
        pull = matmul(weighted, wanted - level(knots)) - matmul(penalty, knots)
        change = solve_square(matmul(weighted, slopes) + penalty, pull)
        return knots + change / jnp.maximum(abs(change).max() / _LONGEST_STEP, 1), None

    return lax.scan(step, start, length=_ITERATIONS)[0]
