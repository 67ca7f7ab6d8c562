"""How far to go along a direction.

The full step is tried first. Scores are linear in the step, so a trial costs one sweep of a vector
and none of the matrix. The search looks at slopes alone: near the optimum, differences of the
objective are lost to rounding.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from entrojax._numerics import epsilon, increasing_root, select
from entrojax.core._bounds import Bounds
from entrojax.core._divergence import RelativeEntropy, Scores
from entrojax.core._dual import Dual
from entrojax.core._passes import PerScenario
from entrojax.core._problem import Coordinates, PerInstrument

SLOPE_REDUCTION = 0.1
_LONGEST_STEP = 1e3
# Going right up to the pole of a γ < 0 divergence jams the steps that follow.
_SHARE_OF_ROOM = 0.9


class Iterate(NamedTuple):
    """A dual point. Its scores are updated, not recomputed, so late steps add no rounding."""

    point: Coordinates
    score: Scores
    weights: PerScenario
    moments: Coordinates


def cold_start(dual: Dual) -> Iterate:
    score = jnp.zeros_like(dual.prior.mass) + dual.divergence.origin
    return Iterate(jnp.zeros_like(dual.lower), score, dual.weights(score), dual.prior_moments)


def warm_start(dual: Dual, multipliers: PerInstrument) -> Iterate:
    """These multipliers with weights that sum to one; or the prior, if that is a better start."""
    cold = cold_start(dual)
    point = jnp.pad(multipliers * dual.scaling.scale, (1, 0))
    point = jnp.where(jnp.isfinite(dual.edge(point)), point, 0)
    tilt = dual.scores(point)
    # With the top score at the origin, every score is in the domain and the total is at most one.
    top = dual.shards.max(tilt.max(where=dual.possible, initial=-jnp.inf))
    lowered = cold.score + (tilt - top)
    lift = increasing_root(
        lambda lift: jnp.log(dual.total(dual.weights(lowered + lift))),
        top,
        tolerance=16 * epsilon(top),
        limit=jnp.inf,
    )
    point, score = point.at[0].set(lift - top), lowered + lift
    weights = dual.weights(score)
    warm = Iterate(point, score, weights, dual.moments(weights))
    return select(dual.value(point, score) < 0, warm, cold)


def advance(
    dual: Dual, here: Iterate, direction: Coordinates, ridge: Float[Array, ""], least: ArrayLike
) -> tuple[Iterate, Float[Array, ""]]:
    """The next iterate, and the multiple of `direction` that led to it.

    That is zero if none descends, or if the best is below `least`.
    """
    change = dual.scores(direction)
    first_slope = slope_at_start(dual, here.point, here.moments, direction)
    stiffness = ((dual.variance + ridge) * direction**2).sum()
    tolerance = -SLOPE_REDUCTION * first_slope
    limit = room_before_kink(dual, here.point, direction)
    limit = jnp.minimum(limit, room_before_pole(dual, here.score, change))

    def slope(length: Array) -> Array:
        moved = dual.weights(here.score + length * change) - here.weights
        return first_slope + dual.total(moved * change) + length * stiffness

    start = jnp.where(first_slope < 0, jnp.minimum(limit, 1), 0)
    length = increasing_root(slope, start, tolerance=tolerance, limit=limit)
    length = jnp.where(length < least, 0, length)
    point, score = _moved(here.point, length, direction), _moved(here.score, length, change)
    weights = dual.weights(score)
    return with_unit_total(dual, Iterate(point, score, weights, dual.moments(weights))), length


def with_unit_total(dual: Dual, iterate: Iterate) -> Iterate:
    """At γ = 0 a shift of the scores scales the weights, so their sum is mended with no pass."""
    if not isinstance(dual.divergence, RelativeEntropy):
        return iterate
    point, score, weights, moments = iterate
    shift = jnp.log(moments[0])
    return Iterate(
        point.at[0].add(-shift), score - shift, weights / moments[0], moments / moments[0]
    )


def _moved(start: Array, length: Float[Array, ""], change: Array) -> Array:
    """A step of zero stays put even if `change` is not finite."""
    return jnp.where(length > 0, start + length * change, start)


def slope_at_start(
    dual: Bounds, point: Coordinates, moments: Coordinates, direction: Coordinates
) -> Float[Array, ""]:
    """The chord of the kinked part stands in for that part."""
    end = point + direction
    before = dual.edge(jnp.where(point != 0, point, end))
    after = dual.edge(jnp.where(end != 0, end, point))
    gradient = moments + dual.variance * point
    return ((gradient - after) * direction - (after - before) * point).sum()


def room_before_pole(dual: Dual, score: Scores, change: Scores) -> ArrayLike:
    """The multiple of `change` that a step may take before a weight becomes infinite."""
    if isinstance(dual.divergence, RelativeEntropy):
        return jnp.inf
    room = dual.divergence.room(score, change).min(where=dual.possible, initial=jnp.inf)
    return _SHARE_OF_ROOM * dual.shards.min(room)


def room_before_kink(dual: Bounds, point: Coordinates, direction: Coordinates) -> Float[Array, ""]:
    """The chord bounds the kinked part up to a full step, and beyond it until a sign changes."""
    shrinking = ~dual.exact & (point * direction < 0)
    reach = jnp.where(shrinking, -point / direction, jnp.inf).min()
    return (_SHARE_OF_ROOM * reach).clip(1, _LONGEST_STEP)
