"""Roots of increasing functions on the positive half-line, element by element."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax.core._precision import epsilon

_MAX_EVALUATIONS = 150
_STRIDE = 8.0


class _Bracket(NamedTuple):
    low: Float[Array, "*shape"]
    high: Float[Array, "*shape"]
    point: Float[Array, "*shape"]
    last_move: Float[Array, "*shape"]
    done: Bool[Array, "*shape"]
    evaluations: Int[Array, ""]


def increasing_root(
    function: Callable[[Array], Array],
    start: Float[Array, "*shape"],
    *,
    tolerance: ArrayLike,
    limit: ArrayLike,
) -> Float[Array, "*shape"]:
    """A point of [0, limit] with `|function| <= tolerance`, by Newton's method in a bracket.

    `function` acts on each element alone and is negative near zero; NaN counts as too far. Where
    no point qualifies, the result is the largest one found at which it is negative, or zero.
    Not differentiable.
    """

    def narrow(bracket: _Bracket) -> _Bracket:
        point = bracket.point
        value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
        low = jnp.where(value < 0, point, bracket.low)
        high = jnp.where(value < 0, bracket.high, point)

        newton = point - value / slope
        middle = jnp.where(low > 0, jnp.sqrt(low) * jnp.sqrt(high), high / _STRIDE)
        fallback = jnp.where(jnp.isinf(high), low * _STRIDE, middle)
        converging = (
            (low < newton) & (newton < high) & (abs(newton - point) < bracket.last_move / 2)
        )
        proposal = jnp.minimum(jnp.where(converging, newton, fallback), limit)

        found = bracket.done | (abs(value) <= tolerance)
        exhausted = (
            (low >= limit)
            | (high - low <= 4 * epsilon(point) * low)
            | (bracket.evaluations >= _MAX_EVALUATIONS)
        )
        return _Bracket(
            low=low,
            high=high,
            point=jnp.where(found, point, jnp.where(exhausted, low, proposal)),
            last_move=abs(proposal - point),
            done=found | exhausted,
            evaluations=bracket.evaluations + 1,
        )

    far = jnp.full_like(start, jnp.inf)
    first = _Bracket(jnp.zeros_like(start), far, start, far, ~(start > 0), jnp.int32(0))
    return lax.while_loop(lambda bracket: ~bracket.done.all(), narrow, first).point
