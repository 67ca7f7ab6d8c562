"""Caps and floors at a flat volatility. Prices are discounted."""

from typing import Literal, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import InputError
from entrojax._numerics import FixedTimes, Flags, Reals, floats_that_broadcast, require_choice
from entrojax.contracts._caps import CapSchedule
from entrojax.contracts._schedule import Periods, even_legs
from entrojax.contracts._times import QUARTER
from entrojax.market._curve import DiscountCurve
from entrojax.market._options import checked_price, checked_vol
from entrojax.market._strip import PerStrip, Strip

Model = Literal["black", "normal"]


class Caplets(eqx.Module):
    """The periods of some caps on today's curves."""

    forward: Float[Array, " periods"]
    expiry: Float[Array, " periods"]
    annuity: Float[Array, "*caps periods"]
    """Accrual times discount factor, or zero for a period outside the cap."""

    def held(self, notional: ArrayLike) -> "Caplets":
        """The caps that hold this much of each of one cap's periods, (*caps, periods)."""
        annuity = jnp.broadcast_to(self.annuity, np.shape(notional))
        held = jnp.where(notional != 0, jnp.asarray(notional, annuity.dtype) * annuity, 0)
        return Caplets(self.forward, self.expiry, held)

    def swap_rate(self) -> Float[Array, "*caps"]:
        forward = jnp.broadcast_to(self.forward, self.annuity.shape)
        return (self.annuity * forward).sum(-1) / self.annuity.sum(-1)

    def strip(self, lognormal: ArrayLike, strike: Reals, shift: Reals, sign: ArrayLike) -> Strip:
        """The arguments broadcast with each other and with the caps."""
        per_cap = (jnp.asarray(term)[..., None] for term in (lognormal, strike, shift, sign))
        lognormal, strike, shift, sign, forward, expiry, annuity = jnp.broadcast_arrays(
            *per_cap, self.forward, self.expiry, self.annuity
        )
        shift = jnp.where(lognormal, shift, 0)
        return Strip(lognormal, forward + shift, strike + shift, expiry, annuity, sign)


def caplets_of(periods: Periods, curve: DiscountCurve, discount: DiscountCurve | None) -> Caplets:
    """One cap that holds every period."""
    start, end, paid, accrual, _, expiry = (jnp.asarray(x, float) for x in periods)
    factors = (discount or curve).discount(paid)
    forward = curve.forward_rate(start, end) * ((end - start) / accrual)
    return Caplets(*(x.astype(factors.dtype) for x in (forward, expiry, accrual * factors)))


def caplets_from(discounts: Float[Array, " 1+periods"], holds: ArrayLike, period: float) -> Caplets:
    """From the discount factors to today and to the end of each period."""
    return Caplets(
        forward=(discounts[:-1] / discounts[1:] - 1) / period,
        expiry=period * jnp.arange(len(discounts) - 1, dtype=discounts.dtype),
        annuity=period * discounts[1:],
    ).held(holds)


def atm_strike(
    curve: DiscountCurve,
    maturity: FixedTimes | CapSchedule,
    *,
    period: float = QUARTER,
    first_caplet: bool = False,
    discount: DiscountCurve | None = None,
) -> Float[Array, "*shape"]:
    """The swap rate of a cap's periods, a decimal, at which cap and floor cost the same.

    Args:
        curve: It projects the rates, and by default discounts too.
        maturity: Years to the last payment, or a `CapSchedule`, as for `cap_price`.
        period: The accrual of each caplet, in years.
        first_caplet: Whether to include the period that starts today, whose rate is known.
        discount: The curve that discounts the payments.
    """
    return _caplets(curve, maturity, period, first_caplet, discount).swap_rate()


def cap_price(
    curve: DiscountCurve,
    maturity: FixedTimes | CapSchedule,
    strike: Reals,
    vol: Reals,
    *,
    model: Model,
    shift: Reals = 0.0,
    floor: Flags = False,
    period: float = QUARTER,
    first_caplet: bool = False,
    discount: DiscountCurve | None = None,
) -> Float[Array, "*shape"]:
    """The discounted price, with one volatility for every caplet. The notional is one by default.

    `maturity`, `strike`, `vol`, `shift` and `floor` broadcast.

    Args:
        curve: It projects the rates, and by default discounts too.
        maturity: Years to the last payment, a whole number of periods. It cannot be traced.
            Or a `CapSchedule`, which has its own periods and notional.
        strike: A decimal rate.
        vol: A decimal: 0.2 is a Black volatility of 20%, and 0.006 a normal one of 60 bp.
        model: "black" or "normal".
        shift: Added to the forwards and the strike in Black's formula.
        floor: Whether to price the floor instead.
        period: The accrual of each caplet, in years.
        first_caplet: Whether to include the period that starts today, whose rate is known.
        discount: The curve that discounts the payments.
    """
    caplets = _caplets(curve, maturity, period, first_caplet, discount)
    return checked_price(*_strip(caplets, model, strike=strike, shift=shift, floor=floor, vol=vol))


def cap_vol(
    curve: DiscountCurve,
    maturity: FixedTimes | CapSchedule,
    strike: Reals,
    price: Reals,
    *,
    model: Model,
    shift: Reals = 0.0,
    floor: Flags = False,
    period: float = QUARTER,
    first_caplet: bool = False,
    discount: DiscountCurve | None = None,
    throw: bool = True,
) -> Float[Array, "*shape"]:
    """The flat volatility at which `cap_price` is `price`, with the conventions of `black_vol`.

    Args:
        curve: It projects the rates, and by default discounts too.
        maturity: Years to the last payment, or a `CapSchedule`, as for `cap_price`.
        strike: A decimal rate.
        price: Discounted, for a notional of one or that of the `CapSchedule`.
        model: "black" or "normal".
        shift: Added to the forwards and the strike in Black's formula.
        floor: Whether the price is a floor's.
        period: The accrual of each caplet, in years.
        first_caplet: Whether to include the period that starts today, whose rate is known.
        discount: The curve that discounts the payments.
        throw: Whether a price that no volatility gives raises an error. If not, it gives NaN.
    """
    caplets = _caplets(curve, maturity, period, first_caplet, discount)
    strip, price = _strip(caplets, model, strike=strike, shift=shift, floor=floor, price=price)
    return checked_vol(strip, price, throw)


def _caplets(
    curve: DiscountCurve,
    maturity: FixedTimes | CapSchedule,
    period: float,
    first_caplet: bool,
    discount: DiscountCurve | None,
) -> Caplets:
    if not isinstance(discount, DiscountCurve | None):
        raise InputError(f"`discount` must be a DiscountCurve, not {type(discount).__name__}.")
    if not isinstance(maturity, CapSchedule):
        periods, holds = even_legs("maturity", maturity, period, 0 if first_caplet else 1)
        return caplets_of(periods, curve, discount).held(holds)
    if period != QUARTER or first_caplet:
        raise InputError(
            "A CapSchedule has its own periods. Leave out `period` and `first_caplet`, and set "
            "them in the convention and its `cap` method."
        )
    if maturity._needs_discount and discount is None:
        raise InputError("This cap's convention discounts on a separate curve. Pass `discount`.")
    return caplets_of(maturity._periods, curve, discount).held(maturity._notional)


def _strip(caplets: Caplets, model: Model, **terms: Reals) -> tuple[Strip, PerStrip]:
    """`terms` are the strike, shift and floor flag, then the volatility or price."""
    require_choice("model", model, get_args(Model))
    arrays = floats_that_broadcast(maturity=caplets.annuity[..., 0], **terms)
    _, strike, shift, floor, quoted = jnp.broadcast_arrays(*arrays)
    sign = jnp.where(floor != 0, -1, jnp.ones_like(strike))
    return caplets.strip(model == "black", strike, shift, sign), quoted
