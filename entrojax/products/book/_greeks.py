"""Each trade's delta, gamma, vega and theta, with the sampling errors of the noisy two."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from entrojax._numerics import nan_unless
from entrojax.contracts._times import DAYS_A_YEAR
from entrojax.core import Estimate, Fit, Status, grouped_estimate, sampling_error, unpack
from entrojax.pricing.measure._claims import RateClaims, claim_payoffs, claims_of
from entrojax.pricing.measure._padding import padded_claims
from entrojax.pricing.measure._slopes import ValuedClaims
from entrojax.products.book._moves import MarketMove, revalued
from entrojax.products.shared.book._calibration import CalibratedBook

GREEK_STEPS = 5
# In bp. A shorter step leaves few paths that cross a strike, and so a noisy gamma.
_CURVE_STEP, _VOL_STEP = 10.0, 1.0
_Sampled = Float[np.ndarray, "1+groups trades+1"]
"""Prices, and beneath them the shares of their sampling error. Both are linear in the payoffs."""


def book_greeks(
    book: CalibratedBook, valued: ValuedClaims, gamma: float, done: Callable[[], None]
) -> dict[str, Float[np.ndarray, " trades+1"]]:
    """For 1 bp and for a day, with the total's last. NaN if a moved market cannot be fitted."""

    def after(move: MarketMove) -> _Sampled:
        measure, payoffs = revalued(book, valued, move, gamma)
        found = _sampled(measure.fit, payoffs)
        done()
        return found

    base = _sampled(valued.fit, valued.payoffs)
    up, down = (after(MarketMove(rates=1e-4 * x)) for x in (_CURVE_STEP, -_CURVE_STEP))
    more, less = (after(MarketMove(vols=1e-4 * x)) for x in (_VOL_STEP, -_VOL_STEP))
    bend = (up - 2 * base + down) / _CURVE_STEP**2
    decay = _sampled(valued.fit, _overnight_change(book, valued))
    done()
    random = np.append(moves := np.ptp(np.asarray(valued.payoffs), axis=0) > 0, moves.any())
    return {
        "delta": (up - down)[0] / (2 * _CURVE_STEP),
        "gamma": bend[0],
        "vega": np.where(random, (more - less)[0] / (2 * _VOL_STEP), 0),
        "theta": decay[0],
        "gamma_std_error": random * np.asarray(sampling_error(jax.device_put(bend[1:]), 1)),
        "theta_std_error": random * np.asarray(sampling_error(jax.device_put(decay[1:]), 1)),
    }


def _overnight_change(book: CalibratedBook, valued: ValuedClaims) -> Array:
    """Of the payoffs. The market is the same by tenor, and so the measure is too.

    A time between quarters is reached with a twin draw, whose weight grows as the root of a day and
    not as a day. Taking each path with both signs of its twin cancels that noise.
    """

    def both_ways(claims: RateClaims) -> Array:
        payoffs = partial(claim_payoffs, valued.paths, rules=valued.rules)
        return payoffs(claims) + payoffs(_mirrored(claims))

    tomorrow = padded_claims(claims_of(book.contracts, 1 / DAYS_A_YEAR))
    return (both_ways(tomorrow) - both_ways(valued.claims))[:, : len(book.contracts)] / 2


def _mirrored(claims: RateClaims) -> RateClaims:
    def bridges(own: RateClaims) -> list[np.ndarray]:
        return [grid.bridge for grid in own.grids]

    return eqx.tree_at(bridges, claims, replace_fn=lambda x: np.hstack([x[:, :1], -x[:, 1:]]))


def _sampled(fit: Fit, payoffs: Array) -> _Sampled:
    found = np.vstack(_estimate(fit, payoffs))
    return np.column_stack([found, found.sum(axis=1)])


@eqx.filter_jit
def _estimate(fit: Fit, payoffs: Array) -> Estimate:
    found = grouped_estimate(*unpack(fit), fit._group, payoffs)
    return jax.tree.map(lambda x: nan_unless(fit.status == Status.SOLVED, x), found)
