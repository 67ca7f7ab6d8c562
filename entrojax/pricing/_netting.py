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
    """What values a book on any path. By time, they are of what is paid later and not yet fixed."""

    constant: Float[Array, " times"]
    ois_slope: Float[Array, " times"]
    libor_slope: Float[Array, " times"]
    coupons: Float[Array, "5 fixings"]
    """Each floating coupon's amount, F P, b₂, P and b₁."""
    fixed_at: Int[Array, " fixings"]
    paid_at: Int[Array, " fixings"]

    def values(self, ois: ByTime | None, libor: ByTime) -> ByTime:
        """The kernel times the book's value, just after any payment."""
        found = self.constant[:, None] + self.libor_slope[:, None] * libor
        amount, forward, loading, bond, bond_loading = self.coupons[..., None]
        paid = amount * (forward + loading * libor[self.fixed_at])
        if ois is None:
            return found + self._running(paid)
        paid /= bond + bond_loading * ois[self.fixed_at]
        slope = self.ois_slope[:, None] + self._running(paid * bond_loading)
        return found + self._running(paid * bond) + slope * ois

    def _running(self, amounts: Float[Array, "fixings scenarios"]) -> ByTime:
        """The sum of the coupons that are fixed and unpaid."""
        changes = jnp.zeros((len(self.constant), amounts.shape[1]), amounts.dtype)
        changes = changes.at[self.fixed_at].add(amounts).at[self.paid_at].add(-amounts)
        return jax.lax.scan(lambda so_far, x: (so_far + x, so_far + x), 0 * changes[0], changes)[1]


def marks_of(model: RationalModel, book: NettingSet) -> Marks:
    def later(amounts: Array) -> Array:
        return jnp.cumsum(jnp.pad(amounts[1:], (0, 1))[::-1])[::-1]

    nothing = jnp.zeros(0, int)
    coupons, fixed_at, paid_at = [jnp.zeros((5, 0), book.times.dtype)], [nothing], [nothing]
    for period, own in book.floating.items():
        terms = own.amount, *model._coupon(own.start, period), *model._bond(own.start + period)
        coupons.append(jnp.stack(terms))
        fixed_at.append(own.fixed_at)
        paid_at.append(own.paid_at)
    coupons, fixed_at = jnp.concatenate(coupons, axis=1), jnp.concatenate(fixed_at)
    forward, loading = (
        jax.ops.segment_sum(coupons[0] * each, fixed_at, len(book.times)) for each in coupons[1:3]
    )
    bond, bond_loading = model._bond(book.times)
    by_time = book.known * bond + forward, book.known * bond_loading, loading
    return Marks(*map(later, by_time), coupons, fixed_at, jnp.concatenate(paid_at))  # pyright: ignore[reportCallIssue]


def value_today(marks: Marks) -> Scalar:
    today = jnp.where(marks.fixed_at == 0, marks.coupons[0] * marks.coupons[1], 0)
    return marks.constant[0] + today.sum()
