"""Svensson's curve, of which Nelson and Siegel's is the case with no second hump."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import Reals, as_floats, nan_unless, require, require_broadcast

_SERIES_BELOW = 0.01
"""Under this, the derivatives of (1 − exp(−x)) / x cancel badly, and its series takes over."""


class SvenssonCurve(eqx.Module):
    """One curve or a batch, whose continuously compounded zero rate at `t` years is

        β₀ + β₁ s(t/τ₁) + β₂ h(t/τ₁) + β₃ h(t/τ₂),   s(x) = (1 − e⁻ˣ) / x,   h(x) = s(x) − e⁻ˣ

    The leading axes of the two arguments broadcast. A curve with a NaN parameter gives NaN.

    Attributes:
        coefficients: β, in decimals: the long rate, the short rate less the long, and two humps.
        decays: τ, in years, positive.
    """

    coefficients: Float[Array, "*curves 4"]
    decays: Float[Array, "*curves 2"]

    def __init__(self, coefficients: Reals, decays: Reals) -> None:
        coefficients, decays = as_floats(coefficients=coefficients, decays=decays)
        if coefficients.shape[-1:] != (4,) or decays.shape[-1:] != (2,):
            raise InputError(
                f"`coefficients` and `decays` have shapes {coefficients.shape} and {decays.shape}, "
                "but must be (..., 4) and (..., 2). For Nelson-Siegel, end the coefficients with 0."
            )
        curves = require_broadcast(coefficients=coefficients[..., 0], decays=decays[..., 0])
        require(~(decays <= 0), "A decay is not positive", "Give it in years.", decay=decays)
        self.coefficients = jnp.broadcast_to(coefficients, (*curves, 4))
        self.decays = jnp.broadcast_to(decays, (*curves, 2))

    def zero_rate(self, times: Reals) -> Float[Array, "..."]:
        """Continuously compounded, shaped (*curves, *times.shape). At time 0 it is β₀ + β₁.

        Args:
            times: Years from today, zero or more, of any shape.
        """
        return _zero_rate(self, self._checked(times))

    def discount(self, times: Reals) -> Float[Array, "..."]:
        """Today's price of one unit paid at each time, shaped (*curves, *times.shape).

        Args:
            times: Years from today, zero or more, of any shape.
        """
        return _discount(self, self._checked(times))

    def _checked(self, times: Reals) -> Array:
        (times,) = as_floats(times=times)
        usable = (times >= 0) & (times < jnp.inf)
        require(usable, "A time is negative or not finite", "Count years from today.", time=times)
        return times.astype(self.coefficients.dtype)


def slope_and_hump(scaled: Float[Array, "*shape"]) -> tuple[Array, Array]:
    """The loadings `s` and `h` at times divided by a decay."""
    small = scaled < _SERIES_BELOW
    near, far = jnp.where(small, scaled, 0), jnp.where(small, 1, scaled)
    series = jnp.ones_like(near)
    for order in range(7, 1, -1):
        series = 1 - near * series / order
    slope = jnp.where(small, series, -jnp.expm1(-far) / far)
    return slope, slope - jnp.exp(-scaled)


@jax.jit
def _zero_rate(curve: SvenssonCurve, times: Array) -> Array:
    usable = (jnp.isfinite(curve.coefficients).all(-1) & (curve.decays > 0).all(-1))[..., None]
    # Stand-ins keep one bad curve or time out of the others' gradients.
    coefficients = jnp.where(usable, curve.coefficients, 0)
    decays = jnp.where(usable, curve.decays, 1)
    flat = jnp.expand_dims(times.ravel(), range(decays.ndim - 1))
    ahead = (flat >= 0) & (flat < jnp.inf)
    flat = jnp.where(ahead, flat, 0)
    slope, hump = slope_and_hump(flat / decays[..., :1])
    _, second_hump = slope_and_hump(flat / decays[..., 1:])
    level, tilt, first, second = jnp.split(coefficients, 4, axis=-1)
    rates = nan_unless(usable & ahead, level + tilt * slope + first * hump + second * second_hump)
    return rates.reshape((*decays.shape[:-1], *times.shape))


@jax.jit
def _discount(curve: SvenssonCurve, times: Array) -> Array:
    rates = _zero_rate(curve, times)
    known = jnp.isfinite(rates)
    times = jnp.where(known, jnp.broadcast_to(times, rates.shape), 0)
    return nan_unless(known, jnp.exp(-jnp.where(known, rates, 0) * times))
