"""Black's and Bachelier's formulas on the host, in programs of one size for any options."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from entrojax.market._strip import Strip, strip_price, strip_vol

_RUN = 512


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
    terms = lognormal, forward + shift, strike + shift, expiry, jnp.ones_like(sign), sign
    return Strip(*(term[..., None] for term in terms))
