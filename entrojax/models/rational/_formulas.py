"""A rational model's prices, unchecked. Its methods' formulas also say where they are sound."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

if TYPE_CHECKING:
    from entrojax.models.rational._model import RationalModel

Values = Float[Array, "*shape"]


class SwapLegs(NamedTuple):
    """The kernel times a leg's value is its value today, plus its loading times its factor."""

    annuity: Values
    ois_loading: Values
    floating: Values
    libor_loading: Values

    def receiver(self, strike: Array) -> tuple[Values, Values, Values]:
        """The kernel times a receiver swap's value: a constant, and the slopes in A₁ and A₂."""
        return strike * self.annuity - self.floating, strike * self.ois_loading, -self.libor_loading


class Schedule(NamedTuple):
    period: float | None
    fixed_period: float
    longest: float


def swap_legs(
    model: "RationalModel",
    expiry: Array,
    tenor: Array,
    period: float | None,
    fixed: float,
    most: float,
) -> SwapLegs:
    """Unchecked, for tenors of up to `most` years."""

    def leg(step: float, terms: Any) -> list[Array]:
        lags = jnp.expand_dims(
            model._array(step * np.arange(round(most / step))), range(tenor.ndim)
        )
        due = lags < tenor[..., None] - step / 2
        starts = expiry[..., None] + jnp.where(due, lags, 0)
        return [step * jnp.where(due, each, 0).sum(axis=-1) for each in terms(starts)]

    annuity = leg(fixed, lambda starts: model._bond(starts + fixed))
    if period is None:
        return SwapLegs(*annuity, *annuity)
    return SwapLegs(*annuity, *leg(period, lambda starts: model._coupon(starts, period)))


def legs_option(
    model: "RationalModel", legs: SwapLegs, expiry: Array, strike: Array, payer: Array
) -> Array:
    sign = 1 - 2 * payer
    constant, first, second = (sign * each for each in legs.receiver(strike))
    return model._positive(constant, first, second, expiry)


def kernel(model: "RationalModel", time: Array, factor: Array) -> Array:
    base, loading = model._bond(time)
    return base + loading * factor


def discount(
    model: "RationalModel", maturity: Array, time: Array, ois_factor: Array, **_: Array
) -> tuple:
    later, now = kernel(model, maturity, ois_factor), kernel(model, time, ois_factor)
    return later / now, (time <= maturity) & (later > 0) & (now > 0)


def short_rate(model: "RationalModel", time: Array, ois_factor: Array, **_: Array) -> tuple:
    level, slope = jax.jvp(lambda t: kernel(model, t, ois_factor), (time,), (jnp.ones_like(time),))
    return -slope / level, level > 0


def forward_rate(
    model: "RationalModel",
    period: float,
    start: Array,
    libor_factor: Array,
    ois_factor: Array,
    **_: Array,
) -> tuple:
    (base, loading), level = model._coupon(start, period), kernel(model, start + period, ois_factor)
    return (base + loading * libor_factor) / level, level > 0


def annuity(model: "RationalModel", schedule: Schedule, expiry: Array, lasting: Array) -> tuple:
    return swap_legs(model, expiry, lasting, *schedule).annuity, True


def swap_rate(model: "RationalModel", schedule: Schedule, expiry: Array, lasting: Array) -> tuple:
    legs = swap_legs(model, expiry, lasting, *schedule)
    return legs.floating / legs.annuity, True


def swaption(
    model: "RationalModel",
    schedule: Schedule,
    expiry: Array,
    lasting: Array,
    strike: Array,
    payer: Array,
) -> tuple:
    legs = swap_legs(model, expiry, lasting, *schedule)
    return legs_option(model, legs, expiry, strike, payer), True


def cap(
    model: "RationalModel",
    schedule: Schedule,
    lasting: Array,
    strike: Array,
    floor: Array,
    **_: Array,
) -> tuple:
    period = schedule.fixed_period

    def caplet(start: Array) -> Array:
        due = start < lasting - period / 2
        start = jnp.where(due, start, 0)
        legs = SwapLegs(*model._bond(start + period), *model._coupon(start, period))
        return jnp.where(due, legs_option(model, legs, start, strike, 1 - floor), 0)

    starts = model._array(period * np.arange(1, round(schedule.longest / period)))
    return period * jax.vmap(caplet)(starts).sum(axis=0), True
