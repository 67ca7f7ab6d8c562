"""The cash flows of swaps on one curve, and which swaps follow from others."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from entrojax._numerics import matmul
from entrojax.contracts._swaps import PerSwap, Swaps
from entrojax.contracts._times import SAME_TIME, distinct

_SPANNED = 1e-9


class Payments(NamedTuple):
    """Where the start, the end and the payment of each period fall among their distinct times."""

    times: tuple[float, ...]
    places: Int[np.ndarray, "3 periods"]

    def amounts(self, swaps: Swaps, rates: PerSwap, delays: Any) -> Float[Array, "swaps times"]:
        """Of receivers. `delays` discount from each period's end to its payment."""
        start, end, paid = jnp.eye(len(self.times))[self.places]
        fixed = matmul(swaps.fixed * jnp.asarray(swaps.periods.accrual)[None, :], paid)
        floating = matmul(swaps.floating * delays[None, :], start - end)
        return jnp.asarray(rates)[:, None] * fixed - floating


def payments_of(swaps: Swaps) -> Payments:
    times = distinct(*swaps.times)
    return Payments(tuple(times.tolist()), np.searchsorted(times, swaps.times - SAME_TIME))


def spanned(swaps: Swaps) -> dict[int, list[int]]:
    """Each swap whose rate follows from those of shorter or earlier ones, and which those are.

    At the par rates of any one curve, its cash flows are then a combination of theirs.
    """
    times, (start, end, paid) = payments_of(swaps)
    rates = np.divide(*swaps.legs(*(-0.03 * swaps.times - 0.02 * np.sqrt(swaps.times))))
    unit = np.eye(len(times))
    flows = rates[:, None] * (swaps.fixed * np.asarray(swaps.periods.accrual)) @ unit[paid]
    flows -= swaps.floating @ (unit[start] - unit[end])
    kept, found = [], {}
    for swap in np.argsort(
        np.round(swaps.fixed @ np.asarray(swaps.periods.accrual), 6), kind="stable"
    ).tolist():
        weights = np.linalg.lstsq(flows[kept].T, flows[swap])[0]
        if abs(weights @ flows[kept] - flows[swap]).max() < _SPANNED:
            found[swap] = sorted(np.array(kept)[abs(weights) > 1e3 * _SPANNED].tolist())
        else:
            kept.append(swap)
    return found
