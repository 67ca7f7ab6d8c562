"""Today's market for a cube of swaptions: forward swap rates, annuities and quotes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax.core._precision import matmul
from entrojax.market._bootstrap import CurveInstruments
from entrojax.market._caps import caplets_of
from entrojax.market._curve import build_curves
from entrojax.market._strip import Strip, strip_price, strip_vol
from entrojax.market._swaps import Swaps
from entrojax.pricing._cap_market import QuoteKind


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
    values, slopes = jax.device_get(_underlying(curves, swaps))
    return Underlying(*values), Underlying(*slopes)


def quote_values(
    quotes: SmileQuotes, swaps: Underlying, expiry: Float[np.ndarray, " smiles"]
) -> QuoteValues:
    """NaN for a quote that no swaption can have."""
    forward, annuity, expiry = (
        np.broadcast_to(x[:, None], quotes.strike.shape) for x in (*swaps[:2], expiry)
    )
    return QuoteValues(*jax.device_get(_quote_values(quotes, forward, annuity, expiry)))


def implied_vols(
    forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, value: ArrayLike, shift: ArrayLike
) -> np.ndarray:
    """Of sides out of the money: Black's with a `shift`, or with a NaN shift Bachelier's.

    The arguments broadcast. Where no volatility gives the value, or that is zero, it is NaN.
    """
    terms = np.broadcast_arrays(forward, strike, expiry, value, shift)
    size = 1 << max(terms[0].size - 1, 255).bit_length()  # So that few sizes compile.
    vols = _implied_vols(*(np.resize(term, size).astype(float) for term in terms))
    return np.array(vols)[: terms[0].size].reshape(terms[0].shape)


@jax.jit
def _implied_vols(
    forward: Array, strike: Array, expiry: Array, value: Array, shift: Array
) -> Array:
    strip = _strip(~jnp.isnan(shift), forward, strike, expiry, jnp.nan_to_num(shift))
    vol, _ = strip_vol(strip, value)
    return jnp.where(vol > 0, vol, jnp.nan)


@jax.jit
def _underlying(curves: Curves, swaps: Swaps) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    def at(values: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        curve, discount = build_curves(curves.curve, values, curves.discount)
        periods = caplets_of(swaps.periods, swaps.periods.start, curve, discount)
        annuity = matmul(swaps.fixed, periods.annuity)
        rates = matmul(swaps.floating, periods.annuity * periods.forward) / annuity
        (forward, start), (annuity, _) = jnp.split(rates, 2), jnp.split(annuity, 2)
        return ((forward, annuity, start),) * 2

    slopes, values = jax.jacfwd(at, has_aux=True)(curves.values)
    return values, slopes


@jax.jit
def _quote_values(
    quotes: SmileQuotes, forward: Array, annuity: Array, expiry: Array
) -> tuple[Array, ...]:
    strike, receiver = jnp.asarray(quotes.strike), quotes.strike < forward
    lognormal = jnp.asarray(quotes.kind == int(QuoteKind.BLACK_VOL))

    def at(forward: Array, annuity: Array) -> Array:
        priced = quotes.value / annuity - jnp.where(receiver, forward - strike, 0)
        strip = _strip(lognormal, forward, strike, expiry, jnp.asarray(quotes.shift))
        return jnp.where(
            quotes.kind == int(QuoteKind.PRICE), priced, strip_price(strip, quotes.value)
        )

    ones, zeros = jnp.ones_like(forward), jnp.zeros_like(forward)
    value, slope = jax.linearize(at, forward, annuity)
    normal = _strip(jnp.zeros_like(lognormal), forward, strike, expiry, zeros)
    vol, _ = strip_vol(normal, value)
    _, vega = jax.jvp(lambda vol: strip_price(normal, vol), (vol,), (ones,))
    fields = value, slope(ones, zeros), slope(zeros, ones), vol, vega
    return tuple(jnp.where(quotes.quoted, field, 0) for field in fields)


def _strip(lognormal: Array, forward: Array, strike: Array, expiry: Array, shift: Array) -> Strip:
    sign, shift = jnp.where(strike < forward, -1.0, 1.0), jnp.where(lognormal, shift, 0)
    terms = lognormal, forward + shift, strike + shift, expiry, jnp.ones_like(sign), sign
    return Strip(*(term[..., None] for term in terms))
