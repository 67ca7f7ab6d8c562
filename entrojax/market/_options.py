"""Prices and implied volatilities of European options on a forward, such as caplets.

All arguments broadcast. Prices are undiscounted and in the units of the forward; a caplet's is
that times its accrual and its discount factor. Under `jit` and `vmap` nothing raises, and each bad
entry alone is NaN.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import as_floats, require, require_broadcast
from entrojax.market._strip import Inversion, PerStrip, Strip, strip_price, strip_vol


def black_price(
    forward: Any, strike: Any, expiry: Any, vol: Any, *, shift: Any = 0.0, put: Any = False
) -> Float[Array, "*shape"]:
    """The undiscounted price if `forward + shift` is lognormal; `expiry` is in years.

    Raises:
        InputError: The shifted forward or strike is not positive, or a value is invalid.
    """
    return checked_price(*_single(True, forward, strike, expiry, shift, put, vol=vol))


def bachelier_price(
    forward: Any, strike: Any, expiry: Any, vol: Any, *, put: Any = False
) -> Float[Array, "*shape"]:
    """The undiscounted price if the forward is normal; 60 bp a year is a `vol` of 0.006."""
    return checked_price(*_single(False, forward, strike, expiry, 0.0, put, vol=vol))


def black_vol(
    forward: Any,
    strike: Any,
    expiry: Any,
    price: Any,
    *,
    shift: Any = 0.0,
    put: Any = False,
    throw: bool = True,
) -> Float[Array, "*shape"]:
    """The inverse of `black_price`. A price within rounding of intrinsic value gives zero.

    Raises:
        InputError: With `throw`, naming each price that no volatility gives. Without it, those
            entries alone are NaN.
    """
    return checked_vol(*_single(True, forward, strike, expiry, shift, put, price=price), throw)


def bachelier_vol(
    forward: Any, strike: Any, expiry: Any, price: Any, *, put: Any = False, throw: bool = True
) -> Float[Array, "*shape"]:
    """The inverse of `bachelier_price`, with the conventions of `black_vol`."""
    return checked_vol(*_single(False, forward, strike, expiry, 0.0, put, price=price), throw)


def checked_price(strip: Strip, vol: PerStrip) -> PerStrip:
    _require_valid(strip)
    usable = (vol >= 0) & jnp.isfinite(vol)
    require(usable, "A volatility is negative or not finite", "Correct it.", vol=vol)
    return strip_price(strip, vol)


def checked_vol(strip: Strip, price: PerStrip, throw: bool) -> PerStrip:
    vol, verdict = strip_vol(strip, price)
    if throw:
        _require_valid(strip)
        remedy = "Correct it, or pass throw=False to get NaN for it alone."
        for fault, words in (
            (Inversion.INVALID, "A price is not finite"),
            (Inversion.BELOW_INTRINSIC, "A price is below intrinsic value"),
            (Inversion.ABOVE_LIMIT, "A price is above what any volatility gives"),
        ):
            require(verdict != int(fault), words, remedy, price=price, intrinsic=strip.intrinsic())
    return vol


def _require_valid(strip: Strip) -> None:
    lowest = jnp.where(strip.annuity != 0, strip.forward, jnp.inf).min(axis=-1, initial=jnp.inf)
    shown = {"forward": lowest, "strike": strip.strike.min(axis=-1, initial=jnp.inf)}
    require(
        strip.positive | jnp.isnan(shown["forward"] + shown["strike"]),
        "Black's formula needs a positive forward and strike after any shift",
        "Pass a larger shift, such as shift=0.02, or use normal volatilities.",
        **shown,
    )
    expiry = strip.expiry.min(axis=-1, initial=jnp.inf)
    fault = "A value is not finite, or an expiry is negative"
    require(strip.valid, fault, "Correct it.", **shown, expiry=expiry)


def _single(
    lognormal: bool, forward: Any, strike: Any, expiry: Any, shift: Any, put: Any, **quote: Any
) -> tuple[Strip, PerStrip]:
    """Strips of one option each, and the volatility or price named by `quote`."""
    given = {"forward": forward, "strike": strike, "expiry": expiry, "shift": shift, "put": put}
    given |= quote
    arrays = as_floats(**given)
    require_broadcast(**dict(zip(given, arrays, strict=True)))
    *terms, quoted = jnp.broadcast_arrays(*arrays)
    forward, strike, expiry, shift, put = (term[..., None] for term in terms)
    one = jnp.ones_like(forward)
    sign = jnp.where(put != 0, -one, one)
    model = jnp.full(one.shape, lognormal)
    return Strip(model, forward + shift, strike + shift, expiry, one, sign), quoted
