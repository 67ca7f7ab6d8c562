"""Cubic interpolation from values and slopes, for smooth functions that are dear to evaluate."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

Cubics = Float[Array, "cells 4"]


def cubics(
    values: Float[ArrayLike, " 1+cells"], slopes: Float[ArrayLike, " 1+cells"], widths: ArrayLike
) -> Cubics:
    """Each cell's coefficients, by rising power of the fraction of its width."""
    values, slopes = jnp.asarray(values), jnp.asarray(slopes)
    rise, first, last = jnp.diff(values), slopes[:-1] * widths, slopes[1:] * widths
    terms = values[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise
    return jnp.stack(terms, axis=-1)


def within(table: Cubics, cell: Array, fraction: Array) -> Array:
    own = table[cell]
    return own[..., 0] + fraction * (
        own[..., 1] + fraction * (own[..., 2] + fraction * own[..., 3])
    )


def evenly(table: Cubics, reach: float, at: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """For equal cells that span ±`reach`, beyond which the outer cubics go on."""
    place = (at + reach) * (len(table) / (2 * reach))
    cell = place.astype(jnp.int32).clip(0, len(table) - 1)
    return within(table, cell, place - cell.astype(place.dtype))
