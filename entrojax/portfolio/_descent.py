"""Spectral projected gradient descent over long, fully invested portfolios.

Each turn of the loop takes one gradient, whether its step is kept or not, so a batch of starts
moves together with no inner loop. Optax's L-BFGS and Optimistix's BFGS are slower here, cannot hold
the mean return fixed, and sometimes find fewer bets.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._numerics import Scalar, epsilon, select
from entrojax.portfolio._sample import PerAsset

_MEMORY = 10  # A step need only beat the worst of this many values.
_LONGEST_MOVE = 30.0  # Before it is projected, as a weight.
_BISECTIONS = 60


class Region(NamedTuple):
    ease: PerAsset
    """How far each weight moves for a unit of slope: zero if the asset may not be held."""
    excess: PerAsset | None
    """If the mean is fixed, each asset's over it."""

    def nearest(self, point: PerAsset) -> PerAsset:
        if self.excess is None:
            return _on_simplex(point, self.ease)
        excess = self.excess
        push = _about_mean(excess, self.ease) * self.ease
        push /= abs(push).max().clip(jnp.finfo(push.dtype).tiny)

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            high = (_on_simplex(point + jnp.sinh(middle) * push, self.ease) * excess).sum() > 0
            return select(high, (ends[0], middle), (middle, ends[1]))

        reach = -jnp.log(jnp.asarray(epsilon(point), point.dtype)) * 0.7
        low, _ = lax.fori_loop(0, _BISECTIONS, halve, (-reach, reach))
        return _on_simplex(point + jnp.sinh(low) * push, self.ease)

    def reduced(self, point: PerAsset, slope: PerAsset) -> PerAsset:
        """Less what the constraints absorb, which would swamp the rest near an optimum."""
        ease = jnp.where(point > 0, self.ease, 0)
        slope = _about_mean(slope, ease)
        if self.excess is None:
            return slope
        excess = _about_mean(self.excess, ease)
        spread = (ease * excess**2).sum()
        several = ((point > 0).sum() > 1) & (spread > 0)
        share = jnp.where(several, (ease * excess * slope).sum() / jnp.where(several, spread, 1), 0)
        return slope - share * excess

    def gap(self, point: PerAsset, slope: PerAsset) -> Scalar:
        """What the tangent plane promises at the best corner: if convex, a bound on the error."""
        held = self.ease > 0
        if self.excess is None:
            return (slope * point).sum() - jnp.where(held, slope, jnp.inf).min()
        above, below = self.excess[:, None], self.excess[None]
        pairs = (above >= 0) & (below <= 0) & jnp.outer(held, held)
        share = -below / jnp.where(above > below, above - below, 1)
        corners = share * slope[:, None] + (1 - share) * slope[None]
        return (slope * point).sum() - jnp.where(pairs, corners, jnp.inf).min()


class Minimum(NamedTuple):
    point: PerAsset
    value: Scalar
    converged: Bool[Array, ""]


class _Walker(NamedTuple):
    point: PerAsset
    slope: PerAsset
    values: Float[Array, " memory"]
    """The latest first."""
    length: Scalar
    converged: Bool[Array, ""]


def descend(
    objective: Callable[[PerAsset], Scalar],
    region: Region,
    starts: Float[Array, "starts assets"],
    tolerance: Callable[[Scalar], Scalar | float],
    most_steps: int,
) -> Minimum:
    """From each start, until its `gap` is within the `tolerance` of its value."""
    evaluate, ease = jax.value_and_grad(objective), region.ease
    stiffness = jnp.where(ease > 0, 1 / jnp.where(ease > 0, ease, 1), 0)

    def begin(start: PerAsset) -> _Walker:
        # The first turn takes a step of no length, which is always kept.
        values = jnp.full(_MEMORY, jnp.inf, start.dtype)
        return _Walker(start, 0 * start, values, jnp.zeros((), start.dtype), jnp.array(False))

    def turn(state: _Walker) -> _Walker:
        point = region.nearest(state.point - state.length * ease * state.slope)
        value, slope = evaluate(point)
        slope = region.reduced(point, slope)
        move, first = point - state.point, state.length == 0
        wanted = state.values.max() + 1e-4 * (state.slope * move).sum()
        kept = value <= wanted + 10 * epsilon(value) * abs(value)
        size, bend = (stiffness * move**2).sum(), (move * (slope - state.slope)).sum()
        pull = jnp.where((point > 0) | (slope < 0), abs(ease * slope), 0)
        longest = _LONGEST_MOVE / pull.max().clip(1e-20)
        length = jnp.where(
            bend > 0, jnp.minimum(size / jnp.where(bend > 0, bend, 1), longest), longest
        )
        values = jnp.where(first, value, jnp.concatenate([value[None], state.values[:-1]]))
        done = region.gap(point, slope) <= tolerance(value)
        moved = _Walker(
            point, slope, values, jnp.where(first, longest / _LONGEST_MOVE, length), done
        )
        shorter = jnp.minimum(state.length / 2, length).clip(state.length / 10)
        return select(state.converged, state, select(kept, moved, state._replace(length=shorter)))

    _, last = lax.while_loop(
        lambda each: (each[0] < most_steps) & ~each[1].converged.all(),
        lambda each: (each[0] + 1, jax.vmap(turn)(each[1])),
        (0, jax.vmap(begin)(starts)),
    )
    return Minimum(last.point, last.values[:, 0], last.converged)


def _about_mean(values: PerAsset, weights: PerAsset) -> PerAsset:
    return values - (weights * values).sum() / weights.sum()


def _on_simplex(point: PerAsset, ease: PerAsset) -> PerAsset:
    """(point − level × ease)⁺, at the level that makes it sum to one."""
    held = ease > 0
    exits = jnp.where(held, point / jnp.where(held, ease, 1), -jnp.inf)
    # Comparing all pairs is quicker than sorting, at the sizes of portfolios.
    stay = (exits[None] >= exits[:, None]) & held[None]
    mass, give = (jnp.where(stay, each[None], 0).sum(axis=1) for each in (point, ease))
    found = jnp.where(held, point - ((mass - 1) / give).max() * ease, 0).clip(0)
    return found / found.sum()
