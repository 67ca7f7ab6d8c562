"""From quoted rates to a spline of log discount factors, with all its knots solved together."""

from collections.abc import Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import InputError
from entrojax._numerics import (
    matmul,
    namespace,
    nan_unless,
    newton_root,
    require_choice,
    solve_square,
)
from entrojax.contracts._schedule import EvenSchedule, Schedule
from entrojax.contracts._swaps import Swaps, SwapTerms, resolve_swaps
from entrojax.contracts._times import SAME_TIME, Times, When, distinct, when_label

CurveKind = Literal["par", "zero", "discount"]
PerKnot = Float[Array, " knots"]
_MOST_STEPS, _NUDGE = 50, 1e-7


class Spline(eqx.Module):
    """The natural cubic through the origin, continued as a straight line past its last knot.

    Each field starts with the origin. `bends` are the second derivatives.
    """

    knots: Float[Array, " 1+knots"]
    values: Float[Array, " 1+knots"]
    bends: Float[Array, " 1+knots"]

    def __call__(self, time: Float[Any, "*shape"]) -> Float[Array, "*shape"]:
        return self.with_slope(time)[0]

    def with_slope(self, time: Float[Any, "*shape"]) -> tuple[Array, Array]:
        xp, inner = namespace(self.values, time), self.knots[1:-1]
        if xp is np:
            left = np.searchsorted(inner, time, side="right")
        else:
            left = (inner.reshape(-1, *[1] * time.ndim) <= time[None]).sum(axis=0, dtype="i4")
        start, end = self.knots[left], self.knots[left + 1]
        width, offset = end - start, xp.where(time > end, end, time) - start
        first, last = self.bends[left], self.bends[left + 1]
        chord = (self.values[left + 1] - self.values[left]) / width
        slope = chord - width * (2 * first + last) / 6
        third = offset * (last - first) / (6 * width)
        cubic = offset * (slope + offset * (first / 2 + third))
        slope += offset * (first + 3 * third)
        return self.values[left] + cubic + slope * xp.where(time > end, time - end, 0), slope

    @property
    def jumps(self) -> PerKnot:
        """Of the third derivative at each knot. Where it is zero, the knot might as well go."""
        xp = namespace(self.bends)
        return xp.diff(xp.pad(xp.diff(self.bends) / xp.diff(self.knots), (0, 1)))


class CurveInstruments(eqx.Module):
    """What each number of a curve quotes, resolved to arrays. Times are in years."""

    kind: CurveKind = eqx.field(static=True)
    ends: Float[ArrayLike, " knots"]
    swaps: Swaps | None = None
    """Those behind par rates."""


def curve_instruments(
    kind: CurveKind, ends: np.ndarray, starts: np.ndarray | None = None, coupons_per_year: int = 2
) -> CurveInstruments:
    """Idealised ones."""
    starts = np.zeros_like(ends) if starts is None else starts
    if ends.ndim != 1 or not len(ends) or not (np.diff(ends, prepend=0) > 0).all():
        raise InputError(f"A curve's times must be positive and increasing, but are {ends}.")
    if starts.shape != ends.shape or not ((starts >= 0) & (starts < ends) & (ends < np.inf)).all():
        raise InputError(f"Each start must lie in [0, its finite end), but they are {starts}.")
    require_choice("coupons_per_year", coupons_per_year, (1, 2, 4, 12))
    if kind != "par":
        return CurveInstruments(kind, ends)
    return par_instruments(EvenSchedule.of_par_rates(coupons_per_year), [*starts], [*ends])


def par_instruments(
    schedule: Schedule, starts: Sequence[When], ends: Sequence[When]
) -> CurveInstruments:
    swaps = resolve_swaps(schedule, map(SwapTerms, starts, ends))
    for index in np.flatnonzero(np.diff(swaps.ends) <= 0)[:1].tolist():
        raise InputError(
            f"The curve's {when_label(ends[index + 1])} instrument does not end after its "
            f"{when_label(ends[index])} one, on business days. Sort them, or remove one."
        )
    return CurveInstruments("par", swaps.ends, swaps)


@jax.jit
def bootstrap(
    instruments: CurveInstruments, quoted: PerKnot, discount: Spline | None = None
) -> Spline:
    """The spline of log discount factors that reprices the quotes; NaN if none is found.

    Swaps are discounted on `discount`, or without one on the curve that is found.
    """
    instruments = jax.tree.map(lambda x: x.astype(quoted.dtype), instruments)
    ends, swaps = jnp.asarray(instruments.ends), instruments.swaps
    direct = jnp.log(quoted) if instruments.kind == "discount" else -quoted * ends
    if swaps is None:
        return spline_through(ends, direct)

    # Everything needed of the spline is linear in its values, so work that map out once.
    units = jax.vmap(spline_through, (None, 0))(ends, jnp.eye(len(ends), dtype=ends.dtype))
    to_times = jax.vmap(lambda unit: unit(jnp.ravel(swaps.times)))(units)

    def errors(values: PerKnot) -> PerKnot:
        start, end, paid = jnp.split(matmul(values, to_times), 3)
        if discount is not None:
            paid = discount(jnp.asarray(swaps.periods.paid)).astype(quoted.dtype)
        floating, annuity = swaps.legs(start, end, paid)
        return quoted * annuity - floating

    values, found = newton_root(errors, direct)
    return spline_through(ends, nan_unless(found, values))


def flat_forwards(swaps: Swaps, rates: np.ndarray) -> tuple[Times, Float[np.ndarray, " times"]]:
    """The same quotes on a curve of constant forward rates: where each ends, and its level.

    Such a curve may be unable to meet swaps that end together, so this is least squares.
    """
    ends = np.asarray(swaps.ends)
    starts = np.where(swaps.floating, swaps.periods.start, np.inf).min(axis=1)
    sharing = (abs(ends[:, None] - ends[None, :]) < SAME_TIME).sum(axis=1) > 1
    knots = distinct(0, ends, starts[sharing])

    def misses(forwards: np.ndarray) -> np.ndarray:
        integral = np.append(0, forwards * np.diff(knots)).cumsum()
        return np.divide(*swaps.legs(*-np.interp(swaps.times, knots, integral))) - rates

    # Gauss and Newton's steps, as the rates are nearly linear. SciPy takes longer only to load.
    forwards = np.full(len(knots) - 1, rates.mean())
    for _ in range(_MOST_STEPS):
        missed = misses(forwards)
        slopes = [misses(forwards + nudge) - missed for nudge in _NUDGE * np.eye(len(forwards))]
        move = np.linalg.lstsq(np.transpose(slopes) / _NUDGE, missed, rcond=1e-7)[0]
        forwards = (forwards - move.clip(-0.1, 0.1)).clip(-1, 2)
        if abs(move).max() < 1e-10:
            break
    return knots[1:], forwards


def spline_through(knots: Any, values: Any) -> Spline:
    """Each is (knots,). If both are NumPy's, so is all the work."""
    xp = namespace(knots, values)
    knots, values = xp.pad(knots, (1, 0)), xp.pad(values, (1, 0))
    widths = xp.diff(knots)
    turns = xp.diff(xp.diff(values) / widths)
    inner = xp.arange(len(turns))
    neighbours = abs(inner[:, None] - inner[None, :]) == 1
    between = widths[xp.maximum(inner[:, None], inner[None, :])]
    system = xp.diag(2 * (widths[:-1] + widths[1:])) + xp.where(neighbours, between, 0)
    if xp is np:
        return Spline(knots, values, xp.pad(xp.linalg.solve(system, 6 * turns), 1))
    # The inverse depends on the knots alone, so a batch of curves shares it.
    inverse = solve_square(system, jnp.eye(len(system), dtype=system.dtype))
    return Spline(knots, values, jnp.pad(matmul(inverse, 6 * turns), 1))
