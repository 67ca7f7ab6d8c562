"""A rational model's prices, unchecked. Its methods' formulas also say where they are sound."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from entrojax._numerics import Values
from entrojax.contracts._schedule import even_legs, even_periods
from entrojax.market._curve import DiscountCurve
from entrojax.models._generator import Generator
from entrojax.models.rational._driver import Driver, elementwise, positive_part, positive_sum
from entrojax.models.rational._kernel import Function


class RationalCurves(Generator):
    """The fields of a `RationalModel` that its prices depend on."""

    ois: DiscountCurve
    libor: dict[float, DiscountCurve]
    driver: Driver
    loadings: dict[float, Function]
    ois_driver: Driver | None
    ois_loading: Function

    def _array(self, values: ArrayLike | np.ndarray) -> Array:
        return jnp.asarray(values, self.ois._log_discount.values.dtype)

    def _bond(self, time: Array) -> tuple[Array, Array]:
        """P and b₁."""
        base = jnp.exp(self.ois._log_discount(time))
        if self.ois_driver is None:
            return base, jnp.zeros_like(base)
        return base, self.ois_loading(time) * self.ois_driver._shape(time) / self._kernel_today()

    def _coupon(self, start: Array, period: float) -> tuple[Array, Array]:
        """F P and b₂."""
        curve, end = self.libor[period]._log_discount, start + period
        rate = jnp.expm1(curve(start) - curve(end)) / period
        loading = self.loadings[period](start) * self.driver._shape(end) / self._kernel_today()
        return rate * jnp.exp(self.ois._log_discount(end)), loading

    def _kernel_today(self) -> Array | float:
        if self.ois_driver is None:
            return 1.0
        return 1 + self.ois_loading(self._array(0)) * self.ois_driver._mass()

    def _positive(self, constant: Array, first: Array, second: Array, time: Array) -> Array:
        """The mean of (constant + first × A₁ + second × A₂)⁺."""
        if self.ois_driver is None:
            return elementwise(partial(positive_part, self.driver), constant, second, time)
        mean = partial(positive_sum, self.ois_driver, self.driver)
        return elementwise(mean, constant, first, second, time)


class SwapLegs(NamedTuple):
    """The kernel times a leg's value is its value today, plus its loading times its factor."""

    annuity: Values
    ois_loading: Values
    floating: Values
    libor_loading: Values

    def receiver(self, strike: Array) -> tuple[Values, Values, Values]:
        """The kernel times a receiver swap's value: a constant, and the slopes in A₁ and A₂."""
        return strike * self.annuity - self.floating, strike * self.ois_loading, -self.libor_loading


class SwapShape(NamedTuple):
    period: float | None
    fixed_period: float
    longest: float


def swap_legs(model: RationalCurves, shape: SwapShape, expiry: Array, tenor: Array) -> SwapLegs:
    """Unchecked, for tenors of up to the shape's `longest`."""
    period, fixed, longest = shape

    def leg(step: float, terms: Callable[[Array], tuple[Array, Array]]) -> list[Array]:
        periods = even_periods(0, step * round(longest / step), step)
        lags = jnp.expand_dims(model._array(periods.start), range(tenor.ndim))
        due = lags < tenor[..., None] - step / 2
        starts = expiry[..., None] + jnp.where(due, lags, 0)
        return [step * jnp.where(due, each, 0).sum(axis=-1) for each in terms(starts)]

    annuity = leg(fixed, lambda starts: model._bond(starts + fixed))
    if period is None:
        return SwapLegs(*annuity, *annuity)
    return SwapLegs(*annuity, *leg(period, lambda starts: model._coupon(starts, period)))


def legs_option(
    model: RationalCurves, legs: SwapLegs, expiry: Array, strike: Array, payer: Array
) -> Array:
    sign = 1 - 2 * payer
    constant, first, second = (sign * each for each in legs.receiver(strike))
    return model._positive(constant, first, second, expiry)


def kernel(model: RationalCurves, time: Array, factor: Array) -> Array:
    base, loading = model._bond(time)
    return base + loading * factor


def discount(
    model: RationalCurves, maturity: Array, time: Array, ois_factor: Array, **_: Array
) -> tuple:
    later, now = kernel(model, maturity, ois_factor), kernel(model, time, ois_factor)
    return later / now, (time <= maturity) & (later > 0) & (now > 0)


def short_rate(model: RationalCurves, time: Array, ois_factor: Array, **_: Array) -> tuple:
    level, slope = jax.jvp(lambda t: kernel(model, t, ois_factor), (time,), (jnp.ones_like(time),))
    return -slope / level, level > 0


def forward_rate(
    model: RationalCurves,
    period: float,
    start: Array,
    libor_factor: Array,
    ois_factor: Array,
    **_: Array,
) -> tuple:
    (base, loading), level = model._coupon(start, period), kernel(model, start + period, ois_factor)
    return (base + loading * libor_factor) / level, level > 0


def annuity(model: RationalCurves, shape: SwapShape, expiry: Array, lasting: Array) -> tuple:
    return swap_legs(model, shape, expiry, lasting).annuity, True


def swap_rate(model: RationalCurves, shape: SwapShape, expiry: Array, lasting: Array) -> tuple:
    legs = swap_legs(model, shape, expiry, lasting)
    return legs.floating / legs.annuity, True


def swaption(
    model: RationalCurves,
    shape: SwapShape,
    expiry: Array,
    lasting: Array,
    strike: Array,
    payer: Array,
) -> tuple:
    legs = swap_legs(model, shape, expiry, lasting)
    return legs_option(model, legs, expiry, strike, payer), True


def cap(
    model: RationalCurves,
    shape: SwapShape,
    lasting: Array,
    strike: Array,
    floor: Array,
    **_: Array,
) -> tuple:
    period = shape.fixed_period

    def caplet(start: Array) -> Array:
        due = start < lasting - period / 2
        start = jnp.where(due, start, 0)
        legs = SwapLegs(*model._bond(start + period), *model._coupon(start, period))
        return jnp.where(due, legs_option(model, legs, start, strike, 1 - floor), 0)

    starts = model._array(even_legs("maturity", shape.longest, period)[0].start)[1:]
    return period * jax.vmap(caplet)(starts).sum(axis=0), True
