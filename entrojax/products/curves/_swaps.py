"""Deposits, FRAs and swaps on one curve: their cash flows, values and redundancies."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from entrojax._numerics import matmul
from entrojax.market._bootstrap import curve_instruments
from entrojax.market._mesh import SAME_TIME, Times, distinct
from entrojax.market._swaps import Periods, Swaps

PerSwap = Float[ArrayLike, " swaps"]
Discount = Callable[[Any], Any]

_SPANNED = 1e-9


def idealised_swaps(
    starts: Sequence[float], ends: Sequence[float], single: Sequence[bool], coupons_per_year: int
) -> Swaps:
    """In any order. Accruals are differences of times; a `single` one pays only at its end."""
    periods, owners = [], []
    for swap, (start, end, once) in enumerate(zip(starts, ends, single, strict=True)):
        leg = curve_instruments("par", np.array([end]), np.array([start]), coupons_per_year)
        paid = [end] if once else leg.pay_times.tolist()
        periods += zip([start, *paid[:-1]], paid, strict=True)
        owners += [swap] * len(paid)
    start, end = np.array(periods).T
    holds = np.equal.outer(np.arange(len(ends)), owners).astype(float)
    return Swaps(np.array(ends), Periods(start, end, end, end - start), holds, holds)


def legs(swaps: Swaps, discount: Discount, product: Any = np.matmul) -> tuple[Any, Any]:
    """The value of each floating leg, and of each fixed leg at a rate of one."""
    start, end, paid = map(discount, swaps.periods[:3])
    floating = product(swaps.floating, (start / end - 1) * paid)
    return floating, product(swaps.fixed, swaps.periods.accrual * paid)


def par_rates(swaps: Swaps, discount: Discount) -> Float[np.ndarray, " swaps"]:
    return np.divide(*legs(swaps, discount))


class Payments(NamedTuple):
    """Where the start, the end and the payment of each period fall among their distinct times."""

    times: tuple[float, ...]
    places: Int[np.ndarray, "3 periods"]

    def amounts(self, swaps: Swaps, rates: PerSwap, delays: Any) -> Float[Array, "swaps times"]:
        """Of receivers. `delays` discount from each period's end to its payment."""
        start, end, paid = jnp.eye(len(self.times))[self.places]
        fixed = matmul(swaps.fixed * jnp.asarray(swaps.periods.accrual)[None, :], paid)
        floating = matmul(swaps.floating * delays[None, :], start - end)
        return jnp.asarray(rates)[:, None] * fixed - floating


def payments_of(swaps: Swaps) -> Payments:
    every = np.array(swaps.periods[:3])
    times = distinct(every.ravel())
    return Payments(tuple(times.tolist()), np.searchsorted(times, every - SAME_TIME))


def spanned(swaps: Swaps) -> dict[int, list[int]]:
    """Each swap whose rate follows from those of shorter or earlier ones, and which those are.

    At the par rates of any one curve, its cash flows are then a combination of theirs.
    """
    times, (start, end, paid) = payments_of(swaps)
    rates = par_rates(swaps, lambda time: np.exp(-0.03 * time - 0.02 * np.sqrt(time)))
    unit = np.eye(len(times))
    flows = rates[:, None] * (swaps.fixed * np.asarray(swaps.periods.accrual)) @ unit[paid]
    flows -= swaps.floating @ (unit[start] - unit[end])
    kept, found = [], {}
    for swap in np.argsort(
        np.round(swaps.fixed @ np.asarray(swaps.periods.accrual), 6), kind="stable"
    ).tolist():
        weights = np.linalg.lstsq(flows[kept].T, flows[swap])[0]
        if abs(weights @ flows[kept] - flows[swap]).max() < _SPANNED:
            found[swap] = sorted(np.array(kept)[abs(weights) > 1e3 * _SPANNED].tolist())
        else:
            kept.append(swap)
    return found


def flat_forwards(swaps: Swaps, rates: np.ndarray) -> tuple[Times, Float[np.ndarray, " times"]]:
    """The plain bootstrap: the instruments' ends, and the constant forward rate up to each."""
    from scipy.optimize import least_squares  # It is slow to load.

    ends = np.asarray(swaps.ends)
    starts = np.where(swaps.floating, swaps.periods.start, np.inf).min(axis=1)
    sharing = (abs(ends[:, None] - ends[None, :]) < SAME_TIME).sum(axis=1) > 1
    knots = distinct(np.concatenate([[0], ends, starts[sharing]]))

    def misses(forwards: np.ndarray) -> np.ndarray:
        integral = np.append(0, forwards * np.diff(knots)).cumsum()
        return par_rates(swaps, lambda time: np.exp(-np.interp(time, knots, integral))) - rates

    guess = np.full(len(knots) - 1, rates.mean())
    return knots[1:], least_squares(misses, guess, bounds=(-1, 2), gtol=1e-15, xtol=1e-14).x


def swaps_of(swaps: Swaps, rows: np.ndarray) -> Swaps:
    fixed, floating = np.asarray(swaps.fixed)[rows], np.asarray(swaps.floating)[rows]
    used = (fixed + floating).any(axis=0)
    periods = Periods(*(np.asarray(field)[used] for field in swaps.periods))
    return Swaps(np.asarray(swaps.ends)[rows], periods, fixed[:, used], floating[:, used])
