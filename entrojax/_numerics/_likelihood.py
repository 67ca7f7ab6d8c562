"""Maximum likelihood for a few parameters, by Newton's method, with their standard errors.

The parameters are any tree of arrays, free of bounds, and in units in which a change of one is
large but not absurd, such as the logarithm of a volatility.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from entrojax._numerics._linalg import eigen
from entrojax._numerics._precision import epsilon, matmul
from entrojax._numerics._tracing import deviation, select

LogLikelihood = Callable[[Any, Any], Float[Array, ""]]
"""Of the parameters and the data. It must close over no traced value."""
_Vector = Float[Array, " parameters"]
_Square = Float[Array, "parameters parameters"]

_MOST_STEPS = 200
_SHORT_STEP, _LONGEST_STEP = 0.02, 2.0
_TIE = 0.01  # Of log-likelihoods: two climbs that end this close have found the same height.
_FEW_PARAMETERS, _MANY_PARAMETERS = 5, 10
_MOST_GLIDES = 60
NoiseModel = Literal["shared", "each"]


class Maximum(NamedTuple):
    parameters: PyTree
    """The best that were seen, even if they are no maximum."""
    covariance: _Square
    """The inverse of the observed information, in the order of the tree's leaves."""
    found: Bool[Array, ""]
    """Whether the likelihood is level there, and falls away in every direction."""


class _Point(NamedTuple):
    at: _Vector
    value: Float[Array, ""]
    move: _Vector
    """Newton's, turned uphill where the likelihood curves up."""
    distance: Float[Array, ""]
    """To the maximum, squared and in standard errors; infinite unless the likelihood is concave."""
    covariance: _Square


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def maximise(log_likelihood: LogLikelihood, starts: PyTree, data: PyTree) -> Maximum:
    """The highest point reached from `starts`, whose leaves have one row a start.

    A climb that ends higher without settling makes the whole a failure, since the others' maxima
    are then not the greatest. The result is differentiable in `data`.
    """
    _, unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf[0], starts))
    rows = jax.vmap(lambda start: ravel_pytree(start)[0])(starts)
    ends = lax.map(partial(_climb, lambda at: log_likelihood(unravel(at), data)), rows)
    found = _settled(ends)
    best = jnp.argmax(ends.value + jnp.where(found, _TIE, 0).astype(rows.dtype))
    return Maximum(unravel(ends.at[best]), ends.covariance[best], found[best])


@maximise.defjvp
def _maximise_jvp(log_likelihood: LogLikelihood, primals: tuple, tangents: tuple) -> tuple:
    """The score stays zero as the data move."""
    maximum, data, nudge = maximise(log_likelihood, *primals), primals[1], tangents[1]
    (at, unravel), covariance = ravel_pytree(maximum.parameters), maximum.covariance
    score = jax.grad(lambda at, data: log_likelihood(unravel(at), data))
    move = matmul(covariance, jax.jvp(partial(score, at), (data,), (nudge,))[1])
    _, bend = jax.jvp(jax.jacfwd(score), (at, data), (move, nudge))
    unchanged = jnp.zeros((), jax.dtypes.float0)
    return maximum, Maximum(unravel(move), matmul(matmul(covariance, bend), covariance), unchanged)


def standard_errors(function: Callable[[Any], PyTree], maximum: Maximum) -> PyTree:
    """Of each number that `function` makes of the parameters, by the delta method."""
    at, unravel = ravel_pytree(maximum.parameters)
    slopes = jax.jacfwd(lambda at: function(unravel(at)))(at)
    return jax.tree.map(
        lambda slope: deviation((matmul(slope, maximum.covariance) * slope).sum(axis=-1)), slopes
    )


def _climb(function: Callable[[_Vector], Array], start: _Vector) -> _Point:
    """Steps are cut to a radius that shrinks when one fails and grows when one succeeds."""

    def step(carry: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        point, radius, count = carry
        length = abs(point.move).max()
        ahead = point.at + point.move * radius / jnp.maximum(length, radius)
        if len(start) > _MANY_PARAMETERS:
            ahead = _glide(function, ahead, point.covariance, (count > 0) & (point.distance > 1))
        trial = _measure(function, ahead)
        # Near the top, rounding hides the rise in value long before it hides the slope.
        nearer = (point.distance < 1) & (trial.distance < point.distance)
        better = (trial.value > point.value) | nearer
        taken = jnp.minimum(length, radius)
        wider = jnp.clip(2 * taken, radius, _LONGEST_STEP)
        return select(better, trial, point), jnp.where(better, wider, taken / 4), count + 1

    def climbing(carry: tuple[_Point, Array, Array]) -> Bool[Array, ""]:
        point, radius, count = carry
        rising = point.distance > 1e-13  # Or else it is on a plateau.
        return ~_settled(point) & rising & (radius > epsilon(start)) & (count < _MOST_STEPS)

    # The first step measures the start, so that the likelihood is compiled only once.
    zero = jnp.zeros_like(start)
    unmeasured = _Point(start, zero[0] - jnp.inf, zero, zero[0] + jnp.inf, jnp.diag(zero))
    return lax.while_loop(climbing, step, (unmeasured, zero[0] + 1, jnp.int32(0)))[0]


def _glide(
    function: Callable[[_Vector], Array],
    start: _Vector,
    covariance: _Square,
    wanted: Bool[Array, ""],
) -> _Vector:
    """Uphill by BFGS, whose steps cost a gradient where Newton's cost one for each parameter."""

    def step(carry: tuple) -> tuple:
        at, value, slope, inverse, radius, count = carry
        move = matmul(inverse, slope)
        length = abs(move).max()
        move *= radius / jnp.maximum(length, radius)
        new_value, new_slope = jax.value_and_grad(function)(at + move)
        change = slope - new_slope
        bend = matmul(move, change)
        turn = jnp.eye(len(at), dtype=at.dtype) - jnp.outer(move, change) / bend
        updated = matmul(matmul(turn, inverse), turn.T) + jnp.outer(move, move) / bend
        inverse = jnp.where((bend > 0) & jnp.isfinite(updated).all(), updated, inverse)
        better = (new_value > value) & jnp.isfinite(new_slope).all()
        reached = select(better, (at + move, new_value, new_slope), (at, value, slope))
        radius = jnp.where(better, jnp.minimum(2 * radius, 1), jnp.minimum(length, radius) / 4)
        return *reached, inverse, radius, count + 1

    def climbing(carry: tuple) -> Bool[Array, ""]:
        _, _, slope, inverse, radius, count = carry
        far = (matmul(slope, matmul(inverse, slope)) > 1e-4) & (radius > 1e-5)
        return wanted & ((count == 0) | far) & (count < _MOST_GLIDES)

    zero = jnp.zeros_like(start)
    first = start, zero[0] - jnp.inf, zero, covariance, zero[0] + 0.25, jnp.int32(0)
    return lax.while_loop(climbing, step, first)[0]


def _settled(point: _Point) -> Bool[Array, "..."]:
    """Within a ten-thousandth of a standard error of the top, or in float32 a twentieth."""
    near = point.distance < (1e-8 if point.at.dtype == jnp.float64 else 2.5e-3)
    # On a plateau that rises for ever the errors grow without bound, but the steps do not shrink.
    return near & (abs(point.move).max(axis=-1) < _SHORT_STEP)


def _measure(function: Callable[[_Vector], Array], at: _Vector) -> _Point:
    # Forward mode twice does the square of the work, but stores nothing.
    differentiate = jax.jacfwd if len(at) <= _FEW_PARAMETERS else jax.grad

    def gradient(at: _Vector) -> tuple[_Vector, tuple[Array, _Vector]]:
        slope, value = differentiate(lambda at: (function(at),) * 2, has_aux=True)(at)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(at)
    finite = jnp.isfinite(value + slope.sum() + hessian.sum())
    # With ones on its diagonal, the matrix shows dependence whatever the parameters' units.
    scale = 1 / jnp.sqrt(abs(hessian.diagonal()) + epsilon(at))
    scaled = jnp.where(finite, -hessian * scale[:, None] * scale[None], 0)
    curvatures, axes = eigen(lax.stop_gradient(scaled))
    flat = 256 * epsilon(at)
    axes *= scale[:, None]
    covariance = matmul(axes / jnp.maximum(abs(curvatures), flat)[None], axes.T)
    move = matmul(covariance, slope)
    distance = jnp.where(curvatures[0] > flat, matmul(slope, move), jnp.inf)
    return _Point(at, jnp.where(finite, value, -jnp.inf), move, distance, covariance)
