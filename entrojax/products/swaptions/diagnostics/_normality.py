"""How often tests reject that a swap rate's move over a horizon is normal."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.special import log_ndtr
from scipy.stats import shapiro

from entrojax._numerics import for_each
from entrojax.models.history._changes import (
    YEAR_DAYS,
    Sampling,
    SwapSeries,
    plan_moves,
    window_moves,
)
from entrojax.models.history._pools import Pools
from entrojax.models.history._resampling import Recipe, distribution
from entrojax.products.swaptions.diagnostics._changes import SIZE

Samples = Float[np.ndarray, "trials draws"]

DRAWS = 1000
"""In a trial, as in Jackson's tables."""

FEWEST_WINDOWS = 20
_CRITICAL = 0.752  # At 5%, with the mean and variance estimated: D'Agostino and Stephens's.
_TRIALS_AT_ONCE = 200


class Rejections(NamedTuple):
    trials: int
    draws: int
    shapiro_wilk: float
    """The share of the trials that it rejects, like the next."""
    anderson_darling: float


def bootstrap_rejections(
    series: Sequence[SwapSeries],
    horizons: Sequence[float],
    sampling: Sampling,
    trials: int,
    seed: int,
) -> Iterator[Rejections]:
    """One for each series and its horizon.

    The draws are independent and unweighted, from the law that the pricing stratifies.
    """
    moves, random = plan_moves(series, horizons, sampling), np.random.default_rng(seed)
    with jax.enable_x64(True):
        laws = jax.device_get(_laws(moves.pools, moves.source))
    batches = np.diff([*range(0, trials, _TRIALS_AT_ONCE), trials])
    for law in laws:
        below, points = np.maximum.accumulate(law), np.linspace(-1, 1, len(law))
        ranks = (np.sort(random.random((size, DRAWS))) for size in batches)
        rejected = np.hstack([rejects(np.interp(each, below, points)) for each in ranks])
        yield Rejections(trials, DRAWS, *rejected.mean(axis=1))


def window_rejections(series: SwapSeries, horizon: float, longitudinal: bool) -> Rejections | None:
    """Of the history's own windows; None if too few of them are separate.

    Overlapping windows would be rejected even if normal. So a trial takes only those that follow
    one another, and there is a trial for each date to start from. Trials share their data.
    """
    moves, days = window_moves(series, horizon, longitudinal), series.days
    ends = np.searchsorted(days, days + round(horizon * YEAR_DAYS))
    stride = int((ends - np.arange(len(days))).max())
    if (draws := len(moves) // stride) < FEWEST_WINDOWS:
        return None
    samples = moves[: draws * stride].reshape(draws, stride).T
    return Rejections(stride, draws, *rejects(samples).mean(axis=1))


def rejects(samples: Samples) -> np.ndarray:
    """By Shapiro–Wilk in the first row, and by Anderson–Darling in the second."""
    draws = samples.shape[1]
    adjusted = anderson_darling(samples) * (1 + 0.75 / draws + 2.25 / draws**2)
    chances = shapiro(samples, axis=1).pvalue  # pyright: ignore[reportCallIssue]
    return np.stack([chances < SIZE, adjusted > _CRITICAL])


def anderson_darling(samples: Samples) -> Float[np.ndarray, " trials"]:
    """The statistic. SciPy's takes one sample at a time, and six times as long."""
    draws = samples.shape[1]
    scores = np.sort(samples - samples.mean(axis=1, keepdims=True))
    scores /= samples.std(axis=1, ddof=1, keepdims=True)
    logs = log_ndtr(scores) + log_ndtr(-scores[:, ::-1])
    return -draws - logs @ np.arange(1, 2 * draws, 2) / draws


@jax.jit
def _laws(pools: Pools, recipes: Recipe) -> Float[Array, "smiles points"]:
    """Distribution functions on even grids. The tests do not depend on their scale."""
    return for_each(partial(distribution, pools), recipes)[0]
