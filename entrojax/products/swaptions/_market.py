"""Today's market for a cube of swaptions: forward swap rates, annuities and quotes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax._numerics import matmul
from entrojax.market._bootstrap import CurveInstruments
from entrojax.market._caps import caplets_of
from entrojax.market._curve import build_curves
from entrojax.market._strip import QuoteKind, Strip, strip_price, strip_vol
from entrojax.market._swaps import Periods, Swaps

_RUN = 512


class Curves(NamedTuple):
    curve: CurveInstruments | Swaps
    values: Float[np.ndarray, " tenors"]
    """Those of `curve`, and then those of any `discount` curve."""
    discount: CurveInstruments | Swaps | None = None


class Underlying(NamedTuple):
    """Each smile's swap. Its slopes in the curves' values have those behind."""

    forward: Float[np.ndarray, "smiles ..."]
    annuity: Float[np.ndarray, "smiles ..."]
    start: Float[np.ndarray, "smiles ..."]
    """The rate that a history's moves are added to, if they are not centred on the forward."""


class SmileQuotes(NamedTuple):
    """As given. A `price` is a payer's."""

    strike: Float[np.ndarray, "smiles quotes"]
    kind: Int[np.ndarray, "smiles quotes"]
    value: Float[np.ndarray, "smiles quotes"]
    shift: Float[np.ndarray, "smiles quotes"]
    quoted: Bool[np.ndarray, "smiles quotes"]
    """False for padding."""


class QuoteValues(NamedTuple):
    """Of each quote's side out of the money, per unit of annuity, with the quote held as given."""

    value: Float[np.ndarray, "smiles quotes"]
    to_forward: Float[np.ndarray, "smiles quotes"]
    to_annuity: Float[np.ndarray, "smiles quotes"]
    normal_vol: Float[np.ndarray, "smiles quotes"]
    vega: Float[np.ndarray, "smiles quotes"]


def underlying_of(curves: Curves, swaps: Swaps) -> tuple[Underlying, Underlying]:
    """Values and slopes. `swaps` holds each smile's own, and then each one's that gives `start`."""
    count, periods = np.shape(swaps.fixed)
    rows, more = np.arange(power_of_two(count, 32)) % count, power_of_two(periods, 256) - periods
    legs = (
        np.pad(np.asarray(leg)[rows], ((0, 0), (0, more))) for leg in (swaps.fixed, swaps.floating)
    )
    padded = Periods(*(np.pad(field, (0, more), mode="edge") for field in swaps.periods))
    values, slopes = (
        Underlying(rates[: count // 2], annuities[: count // 2], rates[count // 2 : count])
        for rates, annuities in jax.device_get(_swap_rates(curves, padded, *legs))
    )
    return values, slopes


def quote_values(
    quotes: SmileQuotes, swaps: Underlying, expiry: Float[np.ndarray, " smiles"]
) -> QuoteValues:
    """NaN for a quote that no swaption can have, and zero for padding."""
    fields: Any = np.zeros((len(QuoteValues._fields), *quotes.quoted.shape))
    if not len(smile := quotes.quoted.nonzero()[0]):
        return QuoteValues(*fields)
    strike, kind, given, shift = (field[quotes.quoted] for field in quotes[:4])
    forward, annuity, expiry = swaps.forward[smile], swaps.annuity[smile], expiry[smile]
    shift = np.where(kind == QuoteKind.BLACK_VOL, shift, np.nan)
    value, delta, _ = _on_rows(_prices, forward, strike, expiry, given, shift)

    priced, receives = kind == QuoteKind.PRICE, strike < forward
    value = np.where(priced, given / annuity - receives * (forward - strike), value)
    vol = implied_vols(forward, strike, expiry, value, np.nan)
    *_, vega = _on_rows(_prices, forward, strike, expiry, vol, np.nan)
    to_forward, to_annuity = np.where(priced, -1.0 * receives, delta), priced * -given / annuity**2
    fields[:, quotes.quoted] = value, to_forward, to_annuity, vol, vega
    return QuoteValues(*fields)


def implied_vols(
    forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, value: ArrayLike, shift: ArrayLike
) -> np.ndarray:
    """Of sides out of the money: Black's with a `shift`, or with a NaN shift Bachelier's.

    The arguments broadcast. Where no volatility gives the value, or that is zero, it is NaN.
    """
    (vols,) = _on_rows(_vols, forward, strike, expiry, value, shift)
    return vols


def power_of_two(size: int, least: int) -> int:
    """What a size is padded to, so that few sizes compile."""
    return 1 << (max(size, least) - 1).bit_length()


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
    """With their deltas and vegas."""

    def total(forward: Array, vol: Array) -> tuple[Array, Array]:
        prices = strip_price(_strip(forward, strike, expiry, shift), vol)
        return prices.sum(), prices

    slopes, prices = jax.grad(total, (0, 1), has_aux=True)(forward, vol)
    return prices, *slopes


@jax.jit
def _swap_rates(
    curves: Curves, periods: Periods, fixed: Array, floating: Array
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Par rates and annuities, and their slopes."""

    def at(values: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        both = build_curves(curves.curve, values, curves.discount)
        each = caplets_of(periods, periods.start, *both)
        annuity = matmul(fixed, each.annuity)
        found = matmul(floating, each.annuity * each.forward) / annuity, annuity
        return found, found

    slopes, values = jax.jacfwd(at, has_aux=True)(curves.values)
    return values, slopes


def _strip(forward: Array, strike: Array, expiry: Array, shift: Array) -> Strip:
    lognormal, sign = ~jnp.isnan(shift), jnp.where(strike < forward, -1.0, 1.0)
    shift = jnp.where(lognormal, shift, 0)
    terms = lognormal, forward + shift, strike + shift, expiry, jnp.ones_like(sign), sign
    return Strip(*(term[..., None] for term in terms))
