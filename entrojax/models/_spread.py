"""Options on the difference of two lognormal futures, as one integral of Black's formula.

Given the shock to one future, the option is Black's on the other. That integrand turns sharply
where the option passes through the money, so the panels of the quadrature are cut there.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import Scalar, deviation, epsilon, matmul, stored
from entrojax.market._strip import single

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_REACH, _PANELS = 8.0, 8
_LEVELS = np.array([-7, -3, 0, 3, 7])  # Of moneyness, in conditional deviations.
_MOST_HALVINGS = 60


class Pair(NamedTuple):
    """Of the logarithms of two futures at expiry."""

    long_variance: Scalar
    short_variance: Scalar
    covariance: Scalar
    determinant: Scalar
    """Of their matrix, which the three above would give only by cancelling."""


def black(future: Array, strike: Array, spread: Array, sign: Array) -> Array:
    """Undiscounted; `spread` is the logarithm's deviation at expiry, and `sign` −1 for a put."""
    future, strike, spread, sign = jnp.broadcast_arrays(future, strike, spread, sign)
    struck = strike > 0
    strip = single(True, future, jnp.where(struck, strike, 1), jnp.ones_like(future), sign)
    value = strip.intrinsic() + strip.time_values(spread[..., None])[..., 0]
    return jnp.where(struck, value, jnp.where(sign > 0, future - strike, 0))


def panels(edges: Float[Array, " edges"]) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights."""
    halves = jnp.diff(edges) / 2
    roots, weights = (jnp.asarray(x, edges.dtype) for x in (_ROOTS + 1, _WEIGHTS))
    return (edges[:-1, None] + jnp.outer(halves, roots)).ravel(), jnp.outer(halves, weights).ravel()


def spread_option(long: Scalar, short: Scalar, strike: Scalar, pair: Pair, sign: Scalar) -> Scalar:
    """Undiscounted."""
    # With the legs swapped a negative strike is positive, and a call is a put.
    swap = strike < 0
    free, known = jnp.where(swap, short, long), jnp.where(swap, long, short)
    strike, sign = jnp.where(swap, -strike, strike), jnp.where(swap, -sign, sign)
    variance = jnp.where(swap, pair.long_variance, pair.short_variance)
    free_variance = jnp.where(swap, pair.short_variance, pair.long_variance)
    moving, own = variance > 0, deviation(variance)
    beta = pair.covariance / jnp.where(moving, own, 1)
    left = jnp.where(moving, pair.determinant / jnp.where(moving, variance, 1), free_variance)
    # A kink would hide its gamma from the quadrature.
    spread = deviation(left + epsilon(long) ** 1.2 * variance)

    def legs(shock: Array) -> tuple[Array, Array]:
        return (
            free * jnp.exp(beta * (shock - beta / 2)),
            known * jnp.exp(own * (shock - own / 2)) + strike,
        )

    edges = _edges(*lax.stop_gradient((free, known, strike, beta, own, spread)))
    shocks, weights = stored(*panels(edges))  # Or a CPU would not vectorise the exponentials.
    weights = weights * jnp.exp(-(shocks**2) / 2) / math.sqrt(2 * math.pi)
    return matmul(weights, black(*legs(shocks), spread, sign))


def _edges(
    free: Scalar, known: Scalar, strike: Scalar, beta: Scalar, own: Scalar, spread: Scalar
) -> Float[Array, " edges"]:
    """Even ones, and the shocks at which the moneyness takes each of `_LEVELS`."""
    low, high = jnp.minimum(beta, 0) - _REACH, jnp.maximum(beta, own) + _REACH
    offset = jnp.log(free / known) + (own**2 - beta**2) / 2
    log_share = jnp.log(strike / known) + own**2 / 2

    def moneyness(shock: Array) -> Array:
        """In logarithms. Being concave, it takes a level at most once each side of its peak."""
        return offset + beta * shock - jnp.logaddexp(own * shock, log_share)

    peak = (log_share + jnp.log(beta / (own - beta))) / own
    peak = jnp.where((beta > 0) & (beta < own), peak, jnp.where(beta > 0, high, low)).clip(
        low, high
    )
    levels = spread * jnp.asarray(np.tile(_LEVELS, 2), spread.dtype)
    outer = jnp.repeat(jnp.stack([low, high]), len(_LEVELS))
    # A cut need only be near its level: to a quarter of a deviation, at the steepest slope.
    steepest = jnp.maximum(
        abs(moneyness(low + 1) - moneyness(low)), abs(moneyness(high) - moneyness(high - 1))
    )
    halvings = jnp.nan_to_num(jnp.log2(8 * (high - low) * steepest / spread)).clip(
        1, _MOST_HALVINGS
    )

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        inside = moneyness(middle) > levels
        return jnp.where(inside, middle, bracket[0]), jnp.where(inside, bracket[1], middle)

    cuts, _ = lax.fori_loop(
        0, halvings.astype(jnp.int32), halve, (jnp.full_like(outer, peak), outer)
    )
    even = low + (high - low) * jnp.linspace(0, 1, _PANELS + 1, dtype=low.dtype)
    return jnp.sort(jnp.concatenate([even, cuts, peak[None]]))
