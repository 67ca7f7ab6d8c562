"""Caps and floors at a flat volatility. Prices are discounted and per unit of notional."""

from typing import Any, Literal, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax.core._precision import as_floats
from entrojax.market._checks import fixed_times, require, require_broadcast
from entrojax.market._curve import DiscountCurve
from entrojax.market._options import checked_price, checked_vol
from entrojax.market._strip import PerStrip, Strip

Model = Literal["black", "normal"]
QUARTER = 0.25


class Caplets(eqx.Module):
    """The periods of some caps on one curve. Period `i` resets at `i` periods from today."""

    forward: Float[Array, " periods"]
    expiry: Float[Array, " periods"]
    annuity: Float[Array, "*caps periods"]
    """Accrual times discount factor, or zero for a period outside the cap."""

    def swap_rate(self) -> Float[Array, "*caps"]:
        return (self.annuity * self._per_cap(self.forward)).sum(-1) / self.annuity.sum(-1)

    def strip(self, lognormal: Any, strike: Any, shift: Any, sign: Any) -> Strip:
        """The arguments broadcast with each other and with the caps."""
        per_cap = (jnp.asarray(term)[..., None] for term in (lognormal, strike, shift, sign))
        lognormal, strike, shift, sign, forward, expiry, annuity = jnp.broadcast_arrays(
            *per_cap, self.forward, self.expiry, self.annuity
        )
        shift = jnp.where(lognormal, shift, 0)
        return Strip(lognormal, forward + shift, strike + shift, expiry, annuity, sign)

    def _per_cap(self, values: Float[Array, " periods"]) -> Float[Array, "*caps periods"]:
        return jnp.broadcast_to(values, self.annuity.shape)


def cap_schedule(
    maturity: np.ndarray, period: float, first_caplet: bool = False
) -> Bool[np.ndarray, "*caps periods"]:
    """Which periods each cap holds."""
    if not 0 < period < np.inf:
        raise InputError(f"`period` is {period}, but must be a positive number of years.")
    counts, first = np.rint(maturity / period), 0 if first_caplet else 1
    require(
        np.isclose(counts * period, maturity, rtol=1e-6, atol=0) & (counts > first),
        "A maturity is not a whole number of periods, or leaves no caplet",
        f"Use a multiple of {period:g} years, from {(first + 1) * period:g} on.",
        maturity=maturity,
    )
    periods = np.arange(int(counts.max(initial=1)))
    return (periods >= first) & (periods < counts[..., None])


def caplets_of(curve: DiscountCurve, holds: Any, period: float) -> Caplets:
    times = period * jnp.arange(holds.shape[-1] + 1, dtype=float)
    discount = curve.discount(times[1:])
    return Caplets(
        forward=curve.forward_rate(times[:-1], times[1:]),
        expiry=times[:-1].astype(discount.dtype),
        annuity=jnp.where(holds, jnp.broadcast_to(period * discount, holds.shape), 0),
    )


def caplets_from(discounts: Float[Array, " 1+periods"], holds: Any, period: float) -> Caplets:
    """From the discount factors to today and to the end of each period."""
    return Caplets(
        forward=(discounts[:-1] / discounts[1:] - 1) / period,
        expiry=period * jnp.arange(len(discounts) - 1, dtype=discounts.dtype),
        annuity=jnp.where(holds, jnp.broadcast_to(period * discounts[1:], holds.shape), 0),
    )


def atm_strike(
    curve: DiscountCurve, maturity: Any, *, period: float = QUARTER, first_caplet: bool = False
) -> Float[Array, "*shape"]:
    """The swap rate of a cap's periods, at which cap and floor cost the same; see `cap_price`."""
    return _caplets(curve, maturity, period, first_caplet).swap_rate()


def cap_price(
    curve: DiscountCurve,
    maturity: Any,
    strike: Any,
    vol: Any,
    *,
    model: Model,
    shift: Any = 0.0,
    floor: Any = False,
    period: float = QUARTER,
    first_caplet: bool = False,
) -> Float[Array, "*shape"]:
    """The discounted price per unit of notional, with one volatility for every caplet.

    `maturity`, `strike`, `vol`, `shift` and `floor` broadcast.

    Args:
        curve: It both projects and discounts.
        maturity: Years to the last payment, a whole number of periods. It cannot be traced.
        strike: A decimal rate.
        vol: A decimal: 0.2 is a Black volatility of 20%, and 0.006 a normal one of 60 bp.
        model: "black" or "normal".
        shift: Added to the forwards and the strike in Black's formula.
        floor: Whether to price the floor instead.
        period: The accrual of each caplet, in years.
        first_caplet: Whether to include the period that starts today, whose rate is known.
    """
    caplets = _caplets(curve, maturity, period, first_caplet)
    return checked_price(*_strip(caplets, model, strike=strike, shift=shift, floor=floor, vol=vol))


def cap_vol(
    curve: DiscountCurve,
    maturity: Any,
    strike: Any,
    price: Any,
    *,
    model: Model,
    shift: Any = 0.0,
    floor: Any = False,
    period: float = QUARTER,
    first_caplet: bool = False,
    throw: bool = True,
) -> Float[Array, "*shape"]:
    """The flat volatility at which `cap_price` is `price`, with the conventions of `black_vol`."""
    caplets = _caplets(curve, maturity, period, first_caplet)
    strip, price = _strip(caplets, model, strike=strike, shift=shift, floor=floor, price=price)
    return checked_vol(strip, price, throw)


def _caplets(curve: DiscountCurve, maturity: Any, period: float, first_caplet: bool) -> Caplets:
    holds = cap_schedule(fixed_times("maturity", maturity), period, first_caplet)
    return caplets_of(curve, holds, period)


def _strip(caplets: Caplets, model: Model, **terms: Any) -> tuple[Strip, PerStrip]:
    """`terms` are the strike, shift and floor flag, then the volatility or price."""
    if model not in get_args(Model):
        raise InputError(f"`model` is {model!r}; choose one of {get_args(Model)}.")
    named = {"maturity": caplets.annuity[..., 0]} | terms
    arrays = as_floats(**named)
    require_broadcast(**dict(zip(named, arrays, strict=True)))
    _, strike, shift, floor, quoted = jnp.broadcast_arrays(*arrays)
    sign = jnp.where(floor != 0, -1, jnp.ones_like(strike))
    return caplets.strip(model == "black", strike, shift, sign), quoted
