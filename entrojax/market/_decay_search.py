"""The search for a Svensson curve's decays, on one date. Rates here are in basis points.

Given the decays the coefficients are a linear regression, so the cost is a function of two numbers.
It has several minima in narrow valleys: a grid finds the valleys and Newton's method descends each.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._numerics import epsilon, matmul, select
from entrojax.market._svensson import slope_and_hump

LogDecays = Float[Array, "2"]

SHORTEST_DECAY, LONGEST_DECAY, LEAST_RATIO = 0.1, 30.0, 1.1

_LOW, _HIGH = math.log(SHORTEST_DECAY), math.log(LONGEST_DECAY)
_BARRIER = 1e-5
_GRID_POINTS = 96
_STARTS = 12
_MOST_STEPS = 200


class Observed(NamedTuple):
    """One date. The model is data, so that one program fits both."""

    times: Float[Array, " tenors"]
    rates: Float[Array, " tenors"]
    shares: Float[Array, " tenors"]
    """Each tenor's weight in the mean square. They sum to one, and are zero where it is missing."""
    second_hump: Bool[Array, ""]
    ridge: Float[Array, ""]


class _Decays(NamedTuple):
    log_decays: LogDecays
    cost: Float[Array, ""]
    gradient: Float[Array, "2"]
    hessian: Float[Array, "2 2"]


def regress(first: Array, second: Array, observed: Observed) -> tuple[Float[Array, "4"], Array]:
    """The coefficients at two log decays, and their mean squared error plus the ridge penalty.

    The decays are apart so that, on a grid, what depends on one alone is worked out once.
    """
    times, rates, shares, second_hump, ridge = observed
    slope, hump = slope_and_hump(times * jnp.exp(-first))
    other_hump = jnp.where(second_hump, slope_and_hump(times * jnp.exp(-second))[1], 0)
    series = (slope, hump, other_hump, rates)
    means = [(shares * values).sum() for values in series]
    # Past the tenors come the ridge's rows, where the residual ends as −ridge × coefficients.
    ridges = ridge * jnp.eye(4, 3, dtype=rates.dtype)
    columns = [
        jnp.concatenate([jnp.sqrt(shares) * (values - mean), penalty])
        for values, mean, penalty in zip(series, means, ridges, strict=True)
    ]
    # Gram-Schmidt, as the normal equations would square the condition number.
    while len(columns) > 1:
        pivot, *columns = columns
        dual = pivot / (pivot**2).sum()
        columns = [column - pivot * (dual * column).sum() for column in columns]
    (residual,) = columns
    shape = -residual[-3:] / ridge
    level = means[3] - (jnp.stack(means[:3]) * shape).sum()
    return jnp.concatenate([level[None], shape]), (residual**2).sum()


def cost(log_decays: LogDecays, observed: Observed) -> Float[Array, ""]:
    """What the fit minimises; infinite outside the bounds."""
    return _cost(log_decays[0], log_decays[1], observed)


def _cost(first: Array, second: Array, observed: Observed) -> Float[Array, ""]:
    apart = jnp.where(observed.second_hump, abs(first - second) - math.log(LEAST_RATIO), 1)
    room = jnp.stack([first - _LOW, second - _LOW, _HIGH - first, _HIGH - second, apart])
    # The barrier keeps the minimum smooth in the rates at a bound, and isolated for a flat curve.
    total = regress(first, second, observed)[1] + _BARRIER * (1 / room).sum()
    return jnp.where((room > 0).all(), total, jnp.inf)


def best_decays(observed: Observed) -> tuple[LogDecays, Bool[Array, ""]]:
    """The lowest minimum, and whether its descent converged. Not differentiable."""
    ends, settled = jax.vmap(_descend, (0, None))(_valleys(observed), observed)
    best = jnp.argmin(ends.cost)
    return ends.log_decays[best], settled[best]


def solve_two(matrix: Float[Array, "2 2"], right: Float[Array, "2"]) -> Float[Array, "2"]:
    """Cramer's rule, which unlike LAPACK costs nothing more in a batch."""
    (a, b), (c, d) = matrix
    return jnp.stack([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (a * d - b * c)


def _valleys(observed: Observed) -> Float[Array, "starts 2"]:
    """The lowest of the grid's points that have no lower neighbour."""
    # Some minima lie against a bound, so the grid goes almost up to them.
    axis = jnp.linspace(_LOW + 0.01, _HIGH - 0.01, _GRID_POINTS, dtype=observed.rates.dtype)
    costs = jax.vmap(jax.vmap(_cost, (None, 0, None)), (0, None, None))(axis, axis, observed)
    nearby = lax.reduce_window(costs, jnp.inf, lax.min, (3, 3), (1, 1), "SAME")
    depths, lowest = lax.top_k(-jnp.where(costs <= nearby, costs, jnp.inf).ravel(), _STARTS)
    lowest = jnp.where(jnp.isfinite(depths), lowest, lowest[0])
    return axis[jnp.stack(jnp.divmod(lowest, _GRID_POINTS), axis=1)]


def _descend(start: LogDecays, observed: Observed) -> tuple[_Decays, Bool[Array, ""]]:
    """Newton's method, damped so that no step is longer than a radius that adapts."""
    # Optax's L-BFGS is slower here. So is Optimistix's BFGS with one decay, which shares this code.
    eps = epsilon(start)
    spread = jnp.sqrt((observed.shares * observed.rates**2).sum())

    def measure(log_decays: LogDecays) -> _Decays:
        def gradient(at: LogDecays) -> tuple[Array, tuple[Array, Array]]:
            value, slope = jax.value_and_grad(cost)(at, observed)
            return slope, (value, slope)

        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(log_decays)
        return _Decays(log_decays, value, slope, hessian)

    def step(carry: tuple) -> tuple:
        point, move, radius, _, count = carry
        trial = measure(point.log_decays + move)
        rounding = 8 * eps * (trial.cost + spread * jnp.sqrt(trial.cost))
        better = jnp.isfinite(trial.cost) & (trial.cost <= point.cost + rounding)
        # The last step is taken as well, which squares what little error is left.
        settled = (count > 0) & (abs(matmul(point.gradient, move)) <= rounding) & better
        length = jnp.linalg.norm(move)
        radius = jnp.where(better, jnp.maximum(radius, 2 * length), length / 4)
        point = select(better, trial, point)
        return point, _damped_move(point, radius), radius, settled, count + 1

    zero = jnp.zeros_like(start)
    unmeasured = _Decays(start, zero[0] + jnp.inf, zero, jnp.diag(zero))
    point, _, _, settled, _ = lax.while_loop(
        lambda carry: ~carry[3] & (carry[4] < _MOST_STEPS),
        step,
        (unmeasured, zero, zero[0] + 0.2, jnp.array(False), 0),
    )
    return point, settled


def _damped_move(point: _Decays, radius: Float[Array, ""]) -> LogDecays:
    (a, b), (_, d) = point.hessian
    least_curvature = (a + d) / 2 - jnp.hypot((a - d) / 2, b)
    rounding = 4 * epsilon(a) * (abs(a) + abs(d))
    shift = jnp.maximum(rounding - 2 * least_curvature, 0)
    move = -solve_two(point.hessian + shift * jnp.eye(2, dtype=a.dtype), point.gradient)
    length = jnp.linalg.norm(move)
    return jnp.where(length > radius, move * radius / length, move)
