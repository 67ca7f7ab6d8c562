"""Steps that can be differentiated. A sharp one has a slope of zero in every scenario."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

_WIDTH = 0.08  # Of the mean absolute deviation. It biases a probability by under 1e-4.


def above(rate: Float[Array, "*rates scenarios"], level: ArrayLike = 0.0) -> Array:
    """One where `rate` is above `level`, and otherwise zero, but smooth, so that its Greeks hold.

    The step is spread over about a sixteenth of the rate's standard deviation on either side. A
    rate that is the same in all scenarios has a sharp one.

    Args:
        rate: Its value in each scenario, on the last axis.
        level: In the units of `rate`.
    """
    gap = rate - level
    moves = gap - gap[..., :1]
    spread = abs(moves - moves.mean(axis=-1, keepdims=True)).mean(axis=-1, keepdims=True)
    return smooth_step(gap, _WIDTH * spread)


def smooth_step(gap: Array, width: Array) -> Array:
    """From zero at `−width` to one at `width`, with a continuous slope."""
    wide = width > 0
    share = (gap / jnp.where(wide, width, 1)).clip(-1, 1)
    return jnp.where(wide, 0.5 + share * (0.75 - share**2 / 4), gap > 0) + 0 * gap
