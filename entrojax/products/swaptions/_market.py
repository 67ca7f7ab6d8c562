"""Today's market for a cube of swaptions: forward swap rates, annuities and quotes."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from entrojax.contracts._swaps import Swaps
from entrojax.market._curve import CurveInputs, swap_values
from entrojax.market._single_options import out_of_money_prices, out_of_money_vols
from entrojax.market._strip import QuoteKind
from entrojax.products.shared._market import require_solved_curve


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


def underlying_of(curves: CurveInputs, swaps: Swaps) -> tuple[Underlying, Underlying]:
    """Values and slopes. `swaps` holds each smile's own, and then each one's that gives `start`."""
    count, periods = np.shape(swaps.fixed)
    rows, more = np.arange(power_of_two(count, 32)) % count, power_of_two(periods, 256) - periods
    ends, fixed, floating = (np.asarray(x)[rows] for x in (swaps.ends, swaps.fixed, swaps.floating))
    legs = (np.pad(leg, ((0, 0), (0, more))) for leg in (fixed, floating))
    padded = Swaps(ends, swaps.periods.take(np.arange(periods + more) % periods), *legs)
    values, slopes = (
        Underlying(rates[: count // 2], annuities[: count // 2], rates[count // 2 : count])
        for rates, annuities in jax.device_get(_swap_rates(curves, padded))
    )
    require_solved_curve(*values)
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
    value, delta, _ = out_of_money_prices(forward, strike, expiry, given, shift)

    priced, receives = kind == QuoteKind.PRICE, strike < forward
    value = np.where(priced, given / annuity - receives * (forward - strike), value)
    vol = out_of_money_vols(forward, strike, expiry, value, np.nan)
    *_, vega = out_of_money_prices(forward, strike, expiry, vol, np.nan)
    to_forward, to_annuity = np.where(priced, -1.0 * receives, delta), priced * -given / annuity**2
    fields[:, quotes.quoted] = value, to_forward, to_annuity, vol, vega
    return QuoteValues(*fields)


def power_of_two(size: int, least: int) -> int:
    """What a size is padded to, so that few sizes compile."""
    return 1 << (max(size, least) - 1).bit_length()


@jax.jit
def _swap_rates(curves: CurveInputs, swaps: Swaps) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Par rates and annuities, and their slopes."""

    def at(values: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        floating, annuity = swap_values(swaps, *curves._replace(values=values).build())
        return (floating / annuity, annuity), (floating / annuity, annuity)

    slopes, values = jax.jacfwd(at, has_aux=True)(curves.values)
    return values, slopes
