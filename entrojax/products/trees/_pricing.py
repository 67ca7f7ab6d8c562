"""Caps and swaptions on one tree, with their volatilities and their slopes in the curve."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax.models.lattice._tree import ShortRateTree

PRODUCTS = ("cap", "floor", "payer", "receiver", "Bermudan payer", "Bermudan receiver")

_BASIS_POINT = 1e-4


class Options(NamedTuple):
    """A cap's expiry is its first reset, and its tenor is what is then left of it."""

    product: np.ndarray
    """An index into `PRODUCTS`."""
    expiry: Float[np.ndarray, " options"]
    tenor: Float[np.ndarray, " options"]
    strike: Float[np.ndarray, " options"]
    period: float


def _tree_prices(tree: ShortRateTree, options: Options) -> Float[Array, " options"]:
    """In the order of `PRODUCTS`, which must be that of the options."""
    prices = []
    for pair in np.unique(options.product // 2).tolist():
        product, expiry, tenor, strike = (x[options.product // 2 == pair] for x in options[:4])
        receives, period = product % 2 == 1, options.period
        if pair == 0:
            prices.append(tree.cap(expiry + tenor, strike, floor=receives, period=period))
        else:
            terms = expiry, tenor, strike, ~receives
            prices.append(tree.swaption(*terms, bermudan=pair == 2, period=period))
    return jnp.concatenate(prices)


def prices_and_deltas(
    grow: Callable[[Array], ShortRateTree], discounts: np.ndarray, step: float, options: Options
) -> tuple[Array, Array, ShortRateTree]:
    """A delta is for 1 bp on every zero rate, with the strike and the tree's parameter kept."""

    def prices(discounts: Array) -> tuple[Array, ShortRateTree]:
        return _tree_prices(tree := grow(discounts), options), tree

    move = -_BASIS_POINT * step * np.arange(len(discounts)) * discounts
    return jax.jvp(prices, (discounts,), (move,), has_aux=True)
