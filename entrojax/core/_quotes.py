"""What the market charges for each instrument."""

from typing import Any

import equinox as eqx
import numpy as np

from entrojax._numerics import Reals


def _as_leaf(value: Reals) -> Any:
    # A list would be a pytree of scalars. `jnp.asarray` would round it to float32 unnoticed.
    if isinstance(value, list | tuple) and all(np.isscalar(item) for item in value):
        return np.asarray(value)
    return value


class Quotes(eqx.Module):
    """Bounds on the price of each instrument, in the units of its payoff.

    Each field is a scalar or has shape (instruments,), so kinds mix freely in one problem.

    Attributes:
        bid: Lowest acceptable price, or `-inf` for none. `bid == ask` is an exact quote.
        ask: Highest acceptable price, or `inf` for none.
        noise: Zero makes the bounds hard. Otherwise a price that misses them by `x` is allowed,
            and adds `x² / (2 noise²)` to the divergence.
    """

    bid: Reals = eqx.field(converter=_as_leaf)
    ask: Reals = eqx.field(converter=_as_leaf)
    noise: Reals = eqx.field(default=0.0, converter=_as_leaf)


QuotesLike = Quotes | Reals
"""Bounds, or exact prices."""
