"""Maximum likelihood for a few parameters, by Newton's method, with their standard errors.

The parameters are any tree of arrays, free of bounds, and in units in which a change of one is
large but not absurd, such as the logarithm of a volatility.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from entrojax._errors import InputError
from entrojax._numerics._linalg import eigen
from entrojax._numerics._precision import as_floats, epsilon, matmul
from entrojax._numerics._tracing import deviation, select
from entrojax._numerics._types import Named, Reals

LogLikelihood = Callable[[PyTree, PyTree], Float[Array, ""]]
"""Of the parameters and the data. It must close over no traced value."""
_Vector = Float[Array, " parameters"]
_Square = Float[Array, "parameters parameters"]

_MOST_STEPS = 200
_SHORT_STEP, _LONGEST_STEP = 0.02, 2.0
_TIE = 0.01  # Of log-likelihoods: two climbs that end this close have found the same height.
_FEW_PARAMETERS, _MANY_PARAMETERS = 5, 10
_MOST_GLIDES = 400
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

    def height(at: _Vector) -> Array:
        return log_likelihood(unravel(at), data)

    if rows.shape[1] > _MANY_PARAMETERS:
        observations = max(jnp.size(leaf) for leaf in jax.tree.leaves(data))
        rows = lax.map(lambda start: _glide(height, start, observations), rows)
    ends = lax.map(partial(_climb, height), rows)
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


def fit_arrays(data: Mapping[str, Reals], noise: Reals | NoiseModel, **held: Reals | None) -> Named:
    """In one dtype. The noise and the `held` parameters are absent if they are to be estimated."""
    given = dict(data)
    if not isinstance(noise, str):
        given["noise"] = noise
    elif noise not in get_args(NoiseModel):
        raise InputError(f"`noise` is {noise!r}; give numbers, 'each' or 'shared'.")
    given |= {name: value for name, value in held.items() if value is not None}
    arrays = dict(zip(given, as_floats(**given), strict=True))
    for name in held:
        if name in arrays and arrays[name].ndim:
            raise InputError(f"`{name}` must be one number, or None to estimate it.")
    return arrays


def standard_errors(function: Callable[[PyTree], PyTree], maximum: Maximum) -> PyTree:
    """Of each number that `function` makes of the parameters, by the delta method."""
    at, unravel = ravel_pytree(maximum.parameters)
    slopes = jax.jacfwd(lambda at: function(unravel(at)))(at)
    return jax.tree.map(
        lambda slope: deviation((matmul(slope, maximum.covariance) * slope).sum(axis=-1)), slopes
    )


def _climb(function: Callable[[_Vector], Array], start: _Vector) -> _Point:
    """Steps are cut to a radius that shrinks when one fails and grows when one succeeds."""
    # Newton's method, since the verdict and the standard errors need the Hessian in any case.

    def step(carry: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        point, radius, count = carry
        length = abs(point.move).max()
        trial = _measure(function, point.at + point.move * radius / jnp.maximum(length, radius))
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


def _glide(function: Callable[[_Vector], Array], start: _Vector, observations: int) -> _Vector:
    """Uphill by L-BFGS, whose steps cost a gradient where Newton's cost one for each parameter."""
    import optax  # Only fits need it.

    # A longer memory and a looser end than Optax's own are quicker, and Newton finishes the climb.
    solver, tolerance = optax.lbfgs(memory_size=30), max(1e-5, epsilon(start) ** 0.5)
    fresh, zero = solver.init(start), jnp.zeros_like(start)

    def depth(at: _Vector) -> Array:
        return -function(at) / observations

    def step(carry: tuple) -> tuple:
        at, value, slope, state, _, count = carry
        move, state = solver.update(slope, state, at, value=value, grad=slope, value_fn=depth)
        value, slope = (optax.tree.get(state, name) for name in ("value", "grad"))
        moving = (count == 0) | (optax.tree.norm(move, ord="inf") > tolerance)
        return at + move, value, slope, select(count == 0, fresh, state), moving, count + 1

    # The first step stays put, and is forgotten: it measures the start with no code of its own.
    unmeasured = start, zero[0] + jnp.inf, zero, fresh, jnp.array(True), jnp.int32(0)
    return lax.while_loop(lambda carry: carry[4] & (carry[5] < _MOST_GLIDES), step, unmeasured)[0]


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
