"""From quoted rates to a spline of log discount factors, with all its knots solved together."""

from collections.abc import Sequence
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax._errors import InputError
from entrojax._numerics import matmul, nan_unless, newton_root, require_choice, solve_square
from entrojax.contracts._schedule import EvenSchedule, Schedule
from entrojax.contracts._swaps import Swaps, SwapTerms, resolve_swaps
from entrojax.contracts._times import SAME_TIME, Times, When, distinct, when_label

CurveKind = Literal["par", "zero", "discount"]
PerKnot = Float[Array, " knots"]
_DATES_AT_ONCE = 256


class Spline(eqx.Module):
    """The natural cubic through the origin, continued as a straight line past its last knot.

    Each field starts with the origin. `bends` are the second derivatives.
    """

    knots: Float[Array, " 1+knots"]
    values: Float[Array, " 1+knots"]
    bends: Float[Array, " 1+knots"]

    def __call__(self, time: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        left = jnp.searchsorted(self.knots[:-1], time, side="right", method="compare_all") - 1
        left = left.clip(min=0)
        start, end = self.knots[left], self.knots[left + 1]
        width, offset = end - start, jnp.where(time > end, end, time) - start
        first, last = self.bends[left], self.bends[left + 1]
        chord = (self.values[left + 1] - self.values[left]) / width
        slope = chord - width * (2 * first + last) / 6
        cubic = offset * (slope + offset * (first / 2 + offset * (last - first) / (6 * width)))
        end_slope = slope + width * (first + last) / 2
        return self.values[left] + cubic + end_slope * jnp.where(time > end, time - end, 0)

    @property
    def jumps(self) -> PerKnot:
        """Of the third derivative at each knot. Where it is zero, the knot might as well go."""
        return jnp.diff(jnp.pad(jnp.diff(self.bends) / jnp.diff(self.knots), (0, 1)))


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
    instruments: CurveInstruments,
    quoted: PerKnot,
    discount: Spline | None = None,
    present: Bool[Array, " knots"] | None = None,
) -> Spline:
    """The spline of log discount factors that reprices the quotes; NaN if none is found.

    Swaps are discounted on `discount`, or without one on the curve that is found. With `present`,
    it is the spline that the present quotes would give alone, in the same shape.
    """
    instruments = jax.tree.map(lambda x: x.astype(quoted.dtype), instruments)
    ends, swaps = jnp.asarray(instruments.ends), instruments.swaps
    known = jnp.ones(len(ends), bool) if present is None else present
    quoted = jnp.where(known, quoted, 1)
    direct = jnp.log(quoted) if instruments.kind == "discount" else -quoted * ends
    if swaps is None and present is None:
        return spline_through(ends, direct)

    # Everything needed of the spline is linear in its values, so work those maps out once.
    units = jax.vmap(spline_through, (None, 0))(ends, jnp.eye(len(ends), dtype=ends.dtype))
    times = ends if swaps is None else jnp.ravel(swaps.times)
    to_times, to_jumps = jax.vmap(lambda unit: (unit(times), unit.jumps))(units)
    to_jumps /= abs(to_jumps).max(axis=0, keepdims=True, initial=1e-30)

    def errors(values: PerKnot) -> PerKnot:
        missed = values - direct
        if swaps is not None:
            start, end, paid = jnp.split(matmul(values, to_times), 3)
            if discount is not None:
                paid = discount(jnp.asarray(swaps.periods.paid)).astype(quoted.dtype)
            floating, annuity = swaps.legs(start, end, paid)
            missed = quoted * annuity - floating
        return missed if present is None else jnp.where(known, missed, matmul(values, to_jumps))

    values, found = newton_root(errors, jnp.where(known, direct, 0))
    return spline_through(ends, nan_unless(found, values))


def log_discounts_at(
    instruments: CurveInstruments,
    rates: Float[np.ndarray, "dates tenors"],
    quoted: Bool[np.ndarray, "dates tenors"],
    times: Float[np.ndarray, " times"],
) -> Float[np.ndarray, "dates times"]:
    """NaN on a date that no curve reprices. One program serves a history of any length."""
    rows = np.arange(len(rates) + -len(rates) % _DATES_AT_ONCE).clip(max=len(rates) - 1)
    blocks = rows.reshape(-1, _DATES_AT_ONCE)
    found = [_log_discounts(instruments, rates[each], quoted[each], times) for each in blocks]
    return np.reshape(found, (-1, len(times)))[: len(rates)]


@jax.jit
def _log_discounts(
    instruments: CurveInstruments, rates: np.ndarray, quoted: np.ndarray, times: np.ndarray
) -> Float[Array, "dates times"]:
    logs = jax.vmap(lambda row, known: bootstrap(instruments, row, None, known)(jnp.asarray(times)))
    return logs(rates, quoted)


def flat_forwards(swaps: Swaps, rates: np.ndarray) -> tuple[Times, Float[np.ndarray, " times"]]:
    """The same quotes on a curve of constant forward rates: where each ends, and its level.

    Such a curve may be unable to meet swaps that end together, so this is least squares.
    """
    from scipy.optimize import least_squares  # It is slow to load.

    ends = np.asarray(swaps.ends)
    starts = np.where(swaps.floating, swaps.periods.start, np.inf).min(axis=1)
    sharing = (abs(ends[:, None] - ends[None, :]) < SAME_TIME).sum(axis=1) > 1
    knots = distinct(0, ends, starts[sharing])

    def misses(forwards: np.ndarray) -> np.ndarray:
        integral = np.append(0, forwards * np.diff(knots)).cumsum()
        return np.divide(*swaps.legs(*-np.interp(swaps.times, knots, integral))) - rates

    guess = np.full(len(knots) - 1, rates.mean())
    return knots[1:], least_squares(misses, guess, bounds=(-1, 2), gtol=1e-15, xtol=1e-14).x


def spline_through(knots: PerKnot, values: PerKnot) -> Spline:
    knots, values = jnp.pad(knots, (1, 0)), jnp.pad(values, (1, 0))
    widths = jnp.diff(knots)
    turns = jnp.diff(jnp.diff(values) / widths)
    inner = jnp.arange(len(turns))
    neighbours = abs(inner[:, None] - inner[None, :]) == 1
    between = widths[jnp.maximum(inner[:, None], inner[None, :])]
    system = jnp.diag(2 * (widths[:-1] + widths[1:])) + jnp.where(neighbours, between, 0)
    # The inverse depends on the knots alone, so a batch of curves shares it.
    inverse = solve_square(system, jnp.eye(len(system), dtype=system.dtype))
    return Spline(knots, values, jnp.pad(matmul(inverse, 6 * turns), 1))
