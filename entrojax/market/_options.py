"""Prices and implied volatilities of European options on a forward, such as caplets.

All arguments broadcast. Prices are undiscounted and in the units of the forward; a caplet's is
that times its accrual and its discount factor. Under `jit` and `vmap` nothing raises, and each bad
entry alone is NaN.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax._numerics import Flags, Reals, floats_that_broadcast, require
from entrojax.market._strip import Inversion, PerStrip, Strip, single, strip_price, strip_vol

_RUN = 512


def black_price(
    forward: Reals,
    strike: Reals,
    expiry: Reals,
    vol: Reals,
    *,
    shift: Reals = 0.0,
    put: Flags = False,
) -> Float[Array, "*shape"]:
    """The undiscounted price if `forward + shift` is lognormal; `expiry` is in years.

    Args:
        forward: The forward price or rate.
        strike: In the units of `forward`.
        expiry: In years.
        vol: A decimal a year: 20% is 0.2.
        shift: Added to the forward and the strike.
        put: Whether to price a put in place of a call.

    Raises:
        InputError: The shifted forward or strike is not positive, or a value is invalid.

    The arguments broadcast, and the price is in the units of `forward`.
    """
    return checked_price(*_single(True, forward, strike, expiry, shift, put, vol=vol))


def bachelier_price(
    forward: Reals, strike: Reals, expiry: Reals, vol: Reals, *, put: Flags = False
) -> Float[Array, "*shape"]:
    """The undiscounted price if the forward is normal; 60 bp a year is a `vol` of 0.006.

    Args:
        forward: The forward price or rate.
        strike: In the units of `forward`.
        expiry: In years.
        vol: In the units of `forward`, a year.
        put: Whether to price a put in place of a call.
    """
    return checked_price(*_single(False, forward, strike, expiry, 0.0, put, vol=vol))


def black_vol(
    forward: Reals,
    strike: Reals,
    expiry: Reals,
    price: Reals,
    *,
    shift: Reals = 0.0,
    put: Flags = False,
    throw: bool = True,
) -> Float[Array, "*shape"]:
    """The inverse of `black_price`. A price within rounding of intrinsic value gives zero.

    Args:
        forward: The forward price or rate.
        strike: In the units of `forward`.
        expiry: In years.
        price: Undiscounted, in the units of `forward`.
        shift: Added to the forward and the strike.
        put: Whether the price is a put's.
        throw: Whether a price that no volatility gives raises an error.

    Raises:
        InputError: With `throw`, naming each price that no volatility gives. Without it, those
            entries alone are NaN.
    """
    return checked_vol(*_single(True, forward, strike, expiry, shift, put, price=price), throw)


def bachelier_vol(
    forward: Reals,
    strike: Reals,
    expiry: Reals,
    price: Reals,
    *,
    put: Flags = False,
    throw: bool = True,
) -> Float[Array, "*shape"]:
    """The inverse of `bachelier_price`, with the conventions of `black_vol`.

    Args:
        forward: The forward price or rate.
        strike: In the units of `forward`.
        expiry: In years.
        price: Undiscounted, in the units of `forward`.
        put: Whether the price is a put's.
        throw: Whether a price that no volatility gives raises an error.
    """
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


def out_of_money_vols(
    forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, value: ArrayLike, shift: ArrayLike
) -> np.ndarray:
    """Of sides out of the money: Black's with a `shift`, or with a NaN shift Bachelier's.

    The arguments broadcast. Where no volatility gives the value, or that is zero, it is NaN.
    """
    (vols,) = _on_rows(_vols, forward, strike, expiry, value, shift)
    return vols


def out_of_money_prices(
    forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, vol: ArrayLike, shift: ArrayLike
) -> list[np.ndarray]:
    """Likewise, with their deltas and vegas."""
    return _on_rows(_prices, forward, strike, expiry, vol, shift)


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
    lognormal: bool,
    forward: Reals,
    strike: Reals,
    expiry: Reals,
    shift: Reals,
    put: Flags,
    **quote: Reals,
) -> tuple[Strip, PerStrip]:
    """Strips of one option each, and the volatility or price named by `quote`."""
    given = {"forward": forward, "strike": strike, "expiry": expiry, "shift": shift, "put": put}
    arrays = floats_that_broadcast(**given, **quote)
    forward, strike, expiry, shift, put, quoted = jnp.broadcast_arrays(*arrays)
    sign = jnp.where(put != 0, -1, jnp.ones_like(forward))
    return single(lognormal, forward + shift, strike + shift, expiry, sign), quoted


def _on_rows(function: Callable[..., tuple[Array, ...]], *given: ArrayLike) -> list[np.ndarray]:
    """Apply a function of single options to arrays that broadcast, in runs of one length."""
    terms = np.array(np.broadcast_arrays(*given), float)
    shape, count = terms.shape[1:], terms[0].size
    rows = np.arange(_RUN * max(-(-count // _RUN), 1)).reshape(-1, _RUN).clip(max=count)
    table = np.pad(terms.reshape(len(terms), count), ((0, 0), (0, 1)), constant_values=1)
    parts = [function(*table[:, run]) for run in rows]
    return [np.concatenate(field)[:count].reshape(shape) for field in zip(*parts, strict=True)]


@jax.jit
def _vols(forward: Array, strike: Array, expiry: Array, value: Array, shift: Array) -> tuple[Array]:
    vol, _ = strip_vol(_strip(forward, strike, expiry, shift), value)
    return (jnp.where(vol > 0, vol, jnp.nan),)


@jax.jit
def _prices(
    forward: Array, strike: Array, expiry: Array, vol: Array, shift: Array
) -> tuple[Array, ...]:

    def total(forward: Array, vol: Array) -> tuple[Array, Array]:
        prices = strip_price(_strip(forward, strike, expiry, shift), vol)
        return prices.sum(), prices

    slopes, prices = jax.grad(total, (0, 1), has_aux=True)(forward, vol)
    return prices, *slopes


def _strip(forward: Array, strike: Array, expiry: Array, shift: Array) -> Strip:
    lognormal, sign = ~jnp.isnan(shift), jnp.where(strike < forward, -1.0, 1.0)
    shift = jnp.where(lognormal, shift, 0)
    return single(lognormal, forward + shift, strike + shift, expiry, sign)
