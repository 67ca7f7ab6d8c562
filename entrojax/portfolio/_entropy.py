"""Estimators of differential entropy. Each works on standard scores, so scale does not matter."""

import math
from functools import partial
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._numerics import Reals, Scalar, nan_unless, require, require_choice
from entrojax.portfolio._sample import ByScenario, centred, checked_sample, shannon

Estimator = Literal["kernel", "histogram", "kd"]

_CELLS_A_BANDWIDTH, _TAPS = 2, 10  # The kernel is cut at five bandwidths.
_UNEVEN = 1.96  # The score beyond which a k-d cell is not uniform.


def entropy(
    sample: Reals, method: Estimator = "kernel", *, probabilities: Reals | None = None
) -> Float[Array, "*series"]:
    """The differential entropy in nats, of each series on its own.

    Only "kernel" is smooth in the sample, so only its gradient is of use.

    Args:
        sample: (scenarios, *series).
        method: A Gaussian "kernel" with Silverman's bandwidth, a "histogram" with Scott's bins, or
            "kd" for Stowell and Plumbley's cells of equal mass.
        probabilities: Relative weights of the scenarios, (scenarios,); by default equal.

    Raises:
        InputError: A value is not finite, or a series is constant. Under `jit` that one is NaN.
    """
    require_choice("method", method, get_args(Estimator))
    sample, chances = checked_sample("sample", sample, probabilities, 0)
    found, moves = _each(sample, chances, method)
    require(moves, CONSTANT, "Leave it out.", value=sample[0])
    return found


CONSTANT = "A series is constant, so it has no density and no differential entropy"


@partial(jax.jit, static_argnums=2)
def _each(sample: Array, chances: ByScenario, method: Estimator) -> tuple[Array, Array]:
    found, moves = jax.vmap(estimate_entropy, (1, None, None))(
        sample.reshape(len(sample), -1), chances, method
    )
    return nan_unless(moves, found).reshape(sample.shape[1:]), moves.reshape(sample.shape[1:])


def estimate_entropy(
    sample: ByScenario, chances: ByScenario, method: Estimator
) -> tuple[Scalar, Bool[Array, ""]]:
    """Unchecked; and whether the sample moves."""
    moves = centred(sample, chances)
    size = lax.stop_gradient(jnp.where(chances > 0, abs(moves), 0).max())  # Squares may overflow.
    live = size > 0
    size = jnp.where(live, size, 1)
    moves = jnp.where(chances > 0, moves, moves.clip(-size, size)) / size
    deviation = jnp.sqrt(jnp.where(live, (chances * moves**2).sum(), 1))
    found = {"kernel": kernel_entropy, "histogram": _histogram, "kd": _kd}[method]
    return found(moves / deviation, chances) + jnp.log(deviation * size), live


def _count(chances: ByScenario) -> Scalar:
    return 1 / (chances**2).sum()


def _places(scores: ByScenario, width: Scalar, half: int) -> ByScenario:
    """On 2 × `half` cells, which span √n deviations each way.

    No equally likely score is further out. Under other weights those that are hold under 1 / n of
    the mass, and count at the edge.
    """
    return (scores / width).clip(-half, half) + half


def kernel_entropy(scores: ByScenario, chances: ByScenario) -> Scalar:
    """Cubic splines spread the scores on a grid, where a short filter completes the kernel.

    The work is linear in the sample, and the result has two continuous derivatives.
    """
    count, size = _count(chances), len(scores)
    width = (4 / (3 * count)) ** 0.2 * jnp.sqrt(count / (count - 1)) / _CELLS_A_BANDWIDTH
    half = math.ceil(_CELLS_A_BANDWIDTH * size**0.7)
    places = _places(scores, width, half)
    cell = places.astype(jnp.int32)
    past = places - cell.astype(places.dtype)
    left = 1 - past
    splines = left**3, 4 - past**2 * (6 - 3 * past), 4 - left**2 * (6 - 3 * left), past**3
    masses = lax.scatter_add(
        jnp.zeros(2 * half + 4 + 4 * _TAPS, scores.dtype),
        cell[:, None] + 2 * _TAPS,
        jnp.stack(splines, axis=1) * chances[:, None] / 6,
        lax.ScatterDimensionNumbers((1,), (), (0,)),
        mode="clip",
    )
    # The spline has already spread each score by a variance of 1/3.
    taps = np.exp(-(np.arange(-_TAPS, _TAPS + 1) ** 2) / 2 / (_CELLS_A_BANDWIDTH**2 - 1 / 3))
    length = len(masses) - 2 * _TAPS
    shares = sum(
        tap * masses[at : at + length] for at, tap in enumerate((taps / taps.sum()).tolist())
    )
    return shannon(jnp.asarray(shares)) + jnp.log(width)


def _histogram(scores: ByScenario, chances: ByScenario) -> Scalar:
    width = 3.49 / jnp.cbrt(_count(chances))
    half = math.ceil(len(scores) ** (5 / 6) / 3.49)
    # The mean is mid-bin, so that a pile of ties there is not split by rounding.
    cells = jnp.rint(_places(scores, width, half)).astype(jnp.int32)
    return shannon(jax.ops.segment_sum(chances, cells, 2 * half + 1)) + jnp.log(width)


def _kd(scores: ByScenario, chances: ByScenario) -> Scalar:
    """Halve cells at their medians until there are √n, and then any that is not uniform."""
    count, deepest = _count(chances), max(int(math.log2(len(scores))) - 1, 1)
    edges = _quantiles(scores, chances, 2**deepest)
    total, open_cells = jnp.zeros((), scores.dtype), jnp.ones(1, bool)
    for level in range(deepest + 1):
        stride = 2 ** (deepest - level)
        widths, split = jnp.diff(edges[::stride]), jnp.zeros_like(open_cells)
        if level < deepest:
            tilt = 2 * (edges[stride // 2 :: stride] - edges[:-1:stride]) - widths
            uneven = abs(tilt) * jnp.sqrt(count / 2**level) > _UNEVEN * widths
            split = open_cells & (uneven | (4**level < count - 1e-3))
        logs = jnp.log(jnp.where(open_cells & ~split, widths * 2**level, 1))
        total, open_cells = total + logs.sum() / 2**level, jnp.repeat(split, 2)
    return total


def _quantiles(scores: ByScenario, chances: ByScenario, cells: int) -> Float[Array, " 1+cells"]:
    """Linear between distinct values at their middle ranks, so that ties leave no empty cell."""
    scores = jnp.where(chances > 0, scores, scores[jnp.argmax(chances)])
    scores, chances = lax.sort((scores, chances), num_keys=1)
    above = jnp.cumsum(chances)
    rises = jnp.diff(scores) > 0
    below = lax.cummax(jnp.where(jnp.pad(rises, (1, 0)), above - chances, 0))
    ranks = (below + lax.cummin(jnp.where(jnp.pad(rises, (0, 1)), above, 1), reverse=True)) / 2
    return jnp.interp(jnp.linspace(ranks[0], ranks[-1], cells + 1), ranks, scores)
