"""Caps, floors and European swaptions as strips of options on today's curves, for volatilities."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax.contracts._book import Book, Column, Flows
from entrojax.contracts._flows import Pays
from entrojax.market._strip import Strip, strip_price, strip_vol
from entrojax.models._curve_generator import Curves
from entrojax.pricing.measure._grid import seen_today, today_of
from entrojax.pricing.measure._payoffs import amounts_of, strikes_of

PerVanilla = Float[Array, " vanillas"]


class Vanillas(NamedTuple):
    """The contracts of a book that have a flat volatility."""

    owners: Int[Column, " vanillas"]
    options: Flows
    """Each field is (vanillas, options), and padding has a share of zero."""
    alike: Bool[Column, "vanillas vanillas"]
    """Which differ only in strike, side or size."""


def vanillas_of(book: Book) -> Vanillas | None:
    if (flows := book.flows.get(Pays.OPTION.name)) is None:
        return None
    owners = np.unique(flows.owner[flows.expiry > 0])
    if not len(owners):
        return None
    first, last = (np.searchsorted(flows.owner, owners, side) for side in ("left", "right"))
    rows = first[:, None] + np.arange((last - first).max())
    options = flows.take(np.minimum(rows, last[:, None] - 1))
    options = options._replace(share=options.share * (rows < last[:, None]))
    _, kind = np.unique(options.rate, axis=0, return_inverse=True)
    return Vanillas(owners, options, kind.reshape(-1, 1) == kind.reshape(1, -1))


@eqx.filter_jit
def strips_of(
    book: Book,
    vanillas: Vanillas,
    curves: Curves,
    lognormal: ArrayLike = False,
    shift: ArrayLike = 0,
) -> tuple[Strip, PerVanilla]:
    """Of long positions; and −1 for those that are short, and otherwise 1."""
    now, options = seen_today(book, today_of(book, curves).legs), vanillas.options
    annuity = amounts_of(now, options) * now.today[options.annuity]
    lognormal, shift = (
        jnp.reshape(x, (-1, 1)) + jnp.zeros_like(annuity) for x in (lognormal, shift)
    )
    forward, strike = now.rate(options.rate)[..., 0], strikes_of(now, options)
    expiry, sign = (jnp.asarray(x, annuity.dtype) for x in (options.expiry, options.sign))
    side = jnp.where(annuity.sum(axis=1) < 0, -1, jnp.ones_like(annuity[:, 0]))
    terms = forward + shift * lognormal, strike + shift * lognormal, expiry, abs(annuity), sign
    return Strip(lognormal != 0, *terms), side


@jax.jit
def vol_and_vega(strip: Strip, price: PerVanilla) -> tuple[PerVanilla, PerVanilla]:
    """Both are zero for a price that has no volatility."""
    vol = strip_vol(strip, price)[0]
    found = vol > 0
    _, vega = jax.jvp(
        partial(strip_price, strip), (jnp.where(found, vol, 1),), (jnp.ones_like(vol),)
    )
    return jnp.where(found, vol, 0), jnp.where(found, vega, 0)
