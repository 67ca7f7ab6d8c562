"""The value of a netting set of legs along a rational model's paths."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from entrojax._errors import InputError
from entrojax._numerics import Scalar
from entrojax.contracts._legs import Leg
from entrojax.contracts._times import SAME_TIME, places
from entrojax.models.rational._driver import ByTime
from entrojax.models.rational._model import RationalModel


class Floating(NamedTuple):
    """The coupons of one LIBOR that are not yet fixed, netted by date."""

    start: Float[Array, " fixings"]
    amount: Float[Array, " fixings"]
    """Notional × period."""
    fixed_at: Int[Array, " fixings"]
    paid_at: Int[Array, " fixings"]


class NettingSet(NamedTuple):
    """A netting set on the times of a simulation, of which the first is today."""

    times: Float[Array, " times"]
    known: Float[Array, " times"]
    """The net payment that is known today."""
    floating: dict[float, Floating]


def checked_legs(model: object, legs: object) -> list[Leg]:
    if not isinstance(model, RationalModel):
        raise InputError("`model` must be a RationalModel.")
    found = [legs] if isinstance(legs, Leg) else list(legs) if isinstance(legs, Iterable) else []
    if not found or not all(isinstance(leg, Leg) for leg in found):
        raise InputError("`legs` must be a list of one Leg or more.")
    for leg in found:
        if leg.floating:
            model._period(leg.period)
        model._require_covered(np.array(leg.maturity))  # pyright: ignore[reportArgumentType]
    return found


def netted(legs: Sequence[Leg], times: np.ndarray, dtype: DTypeLike) -> NettingSet:
    """`times` include the legs' `coupon_dates`."""
    starts = [leg._starts() for leg in legs]
    owner = np.repeat(np.arange(len(legs)), [len(own) for own in starts])
    start = np.concatenate(starts)
    period, floats, given = (
        np.array(each)[owner]
        for each in zip(*((x.period, x.floating, x.fixing is not None) for x in legs), strict=True)
    )
    is_set = given & (start < SAME_TIME)
    terms = [(leg.notional, leg.rate, 0.0 if leg.fixing is None else leg.fixing) for leg in legs]
    groups, paid_at = {}, places(times, start + period)
    for each in np.unique(period[floats & ~is_set]).tolist():
        own = np.flatnonzero(floats & ~is_set & (period == each))
        fixed_at, first, slots = np.unique(places(times, start[own]), True, True)
        groups[each] = own, slots, fixed_at, paid_at[own[first]]
    return _net(terms, jnp.asarray(times, dtype), owner, period, is_set, paid_at, groups)


@jax.jit
def _net(
    terms: list, times: Array, owner: Array, period: Array, is_set: Array, paid: Array, groups: dict
) -> NettingSet:
    notional, rate, fixing = jnp.array(terms, times.dtype)[owner].T
    amount = notional * period.astype(times.dtype)
    known = jax.ops.segment_sum(amount * (rate + jnp.where(is_set, fixing, 0)), paid, len(times))
    floating = {
        each: Floating(
            times[fixed], jax.ops.segment_sum(amount[own], slots, len(fixed)), fixed, due
        )
        for each, (own, slots, fixed, due) in groups.items()
    }
    return NettingSet(times, known, floating)


class Marks(NamedTuple):
    """What values, on any path, the payments after some dates. It sees each from an earlier time.

    By date, the first three are of what is not yet fixed at that time.
    """

    constant: Float[Array, " dates"]
    ois_slope: Float[Array, " dates"]
    libor_slope: Float[Array, " dates"]
    seen_at: Int[Array, " dates"]
    coupons: Float[Array, "5 fixings"]
    """Each floating coupon's amount, F P, b₂, P and b₁."""
    fixed_at: Int[Array, " fixings"]
    running: Int[Array, "2 fixings"]
    """The first date on which each is fixed and unpaid, and the first after that."""

    def values(self, ois: ByTime | None, libor: ByTime) -> Float[Array, "dates scenarios"]:
        """The kernel times the value."""
        found = self.constant[:, None] + self.libor_slope[:, None] * libor[self.seen_at]
        amount, forward, loading, bond, bond_loading = self.coupons[..., None]
        paid = amount * (forward + loading * libor[self.fixed_at])
        if ois is None:
            return found + self._running(paid)
        paid /= bond + bond_loading * ois[self.fixed_at]
        slope = self.ois_slope[:, None] + self._running(paid * bond_loading)
        return found + self._running(paid * bond) + slope * ois[self.seen_at]

    def _running(self, amounts: Float[Array, "fixings scenarios"]) -> Array:
        """The sum of the coupons that are fixed and unpaid."""
        changes = jnp.zeros((len(self.constant), amounts.shape[1]), amounts.dtype)
        for at, change in zip(self.running, (amounts, -amounts), strict=True):
            changes = changes.at[at].add(change, mode="drop")
        return jax.lax.scan(lambda so_far, x: (so_far + x, so_far + x), 0 * changes[0], changes)[1]


def marks_of(
    model: RationalModel, book: NettingSet, seen_at: Int[Array, " dates"], at: Int[Array, " dates"]
) -> Marks:
    """The dates, and the times that they are seen from, are rising places among the book's."""
    nothing = jnp.zeros(0, int)
    coupons, fixed_at, paid_at = [jnp.zeros((5, 0), book.times.dtype)], [nothing], [nothing]
    for period, own in book.floating.items():
        terms = own.amount, *model._coupon(own.start, period), *model._bond(own.start + period)
        coupons.append(jnp.stack(terms))
        fixed_at.append(own.fixed_at)
        paid_at.append(own.paid_at)
    coupons, fixed_at = jnp.concatenate(coupons, axis=1), jnp.concatenate(fixed_at)
    paid = jnp.searchsorted(at, jnp.concatenate(paid_at))
    fixed = jnp.minimum(jnp.searchsorted(seen_at, fixed_at), paid)

    def until(amounts: Array, ends: Array) -> Array:
        return jnp.cumsum(jax.ops.segment_sum(amounts, ends, len(at) + 1)[:0:-1])[::-1]

    due = jnp.searchsorted(at, jnp.arange(len(book.times)))
    known, ois_slope = (until(book.known * each, due) for each in model._bond(book.times))
    forward, slope = (until(coupons[0] * each, fixed) for each in coupons[1:3])
    running = jnp.stack([fixed, paid])
    return Marks(known + forward, ois_slope, slope, seen_at, coupons, fixed_at, running)


def value_today(model: RationalModel, book: NettingSet) -> Scalar:
    today, still = jnp.zeros(1, int), jnp.zeros((len(book.times), 1), book.times.dtype)
    return marks_of(model, book, today, today).values(None, still)[0, 0]
