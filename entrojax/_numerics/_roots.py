"""Roots: of increasing functions element by element, and of a few equations together."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax._numerics._linalg import solve_square
from entrojax._numerics._precision import epsilon, matmul

_MAX_EVALUATIONS = 150
_STRIDE = 8.0
Vector = Float[Array, " unknowns"]
Equations = Callable[[Vector], Vector]
_MOST_NEWTON_STEPS = 30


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

    def newton(point: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
        return value, point - value / slope

    return _in_bracket(newton, start, tolerance, limit)


def curved_root(
    function: Callable[[Array], tuple[Array, Array, Array]],
    start: Float[Array, "*shape"],
    tolerance: ArrayLike,
) -> Float[Array, "*shape"]:
    """As `increasing_root`, if `function` gives two derivatives in the point's logarithm too."""

    def by_power_law(point: Array) -> tuple[Array, Array]:
        """To the root of the `a + b xᵖ` that matches all three."""
        value, slope, bend = function(point)
        linear = -value / slope
        # The floor serves where the power law never reaches zero.
        lift = jnp.maximum(linear * bend / slope, -0.9)
        flat = abs(lift) < 1e-4
        step = linear * jnp.where(flat, 1 - lift / 2, jnp.log1p(lift) / jnp.where(flat, 1, lift))
        return value, point * jnp.exp(step)

    return _in_bracket(by_power_law, start, tolerance, jnp.inf)


def _in_bracket(
    step: Callable[[Array], tuple[Array, Array]],
    start: Array,
    tolerance: ArrayLike,
    limit: ArrayLike,
) -> Array:
    """`step` gives the value at a point, and the point to try next."""

    def narrow(bracket: _Bracket) -> _Bracket:
        point = bracket.point
        value, newton = step(point)
        low = jnp.where(value < 0, point, bracket.low)
        high = jnp.where(value < 0, bracket.high, point)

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


def solve_linear(linear: Equations, right: Vector) -> Vector:
    """For the derivatives of a root with few unknowns."""
    identity = jnp.eye(len(right), dtype=right.dtype)
    return matmul(solve_square(jax.jacfwd(linear)(right), identity), right)


def newton_root(errors: Equations, guess: Vector) -> tuple[Vector, Array]:
    """The root, differentiable in whatever `errors` closes over, and whether it was found."""

    def iterate(errors: Equations, guess: Vector) -> tuple[Vector, Array]:
        def step(carry: tuple[Vector, Array, int]) -> tuple[Vector, Array, int]:
            values, _, count = carry
            move = solve_square(jax.jacfwd(errors)(values), errors(values))
            return values - move.clip(-1, 1), abs(move).max(), count + 1

        values, last_move, _ = lax.while_loop(
            lambda carry: (carry[1] > small) & (carry[2] < _MOST_NEWTON_STEPS),
            step,
            (guess, jnp.asarray(jnp.inf, guess.dtype), 0),
        )
        return values, last_move

    # Convergence is quadratic, so after a move this small only rounding is left.
    small = epsilon(guess) ** 0.6
    values, last_move = lax.custom_root(errors, guess, iterate, solve_linear, has_aux=True)
    return values, last_move <= small
