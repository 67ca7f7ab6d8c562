"""Priors for one asset's return to an expiry: its past windows, or a smoothed bootstrap of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

MOST_ERAS = 20
# Windows on either side of a boundary share days. With eras of three windows' length, that hides
# about 5% of the sampling error.
_HORIZONS_PER_ERA = 3

# A few draws are spread evenly over the whole range, so that a quote on a crash that the history
# never saw has scenarios that pay. Their prior is small: they matter if a quote calls on them.
_TAIL_SHARE = 0.05
_TAIL_PROBABILITY = 0.01
_BEYOND_STRIKES = 1.5


class ReturnSample(NamedTuple):
    log_return: Float[np.ndarray, " scenarios"]
    prior: Float[np.ndarray, " scenarios"]
    """It sums to one."""
    era: Int[np.ndarray, " scenarios"]
    """The stretch of history that each comes from, counted from zero. Windows overlap, so it is
    eras and not scenarios that are nearly independent."""


def rolling_windows(
    days: Int[np.ndarray, " dates"], prices: Float[np.ndarray, " dates"], horizon: int
) -> ReturnSample:
    """Stutzer's prior: the return between every two dates that are exactly `horizon` days apart.

    `days` increase, and count trading days. No price stands in for a missing one, so a gap removes
    the windows that start or end in it, and lengthens none.
    """
    _, first, last = np.intersect1d(days + horizon, days, return_indices=True)
    count = len(first)
    eras = np.clip(count // (_HORIZONS_PER_ERA * horizon), 2, MOST_ERAS)
    era = np.arange(count) * eras // max(count, 1)
    return ReturnSample(np.log(prices[last] / prices[first]), np.ones(count) / max(count, 1), era)


def smoothed_bootstrap(
    windows: ReturnSample, scenarios: int, seed: int, strikes: Float[np.ndarray, " strikes"]
) -> ReturnSample:
    """Draws around the windows, with their mean and variance, and a thin tail that outruns them.

    `strikes` are the log returns at which a quote needs scenarios on both sides. A draw keeps the
    era of its window, so more draws do not pass for more history.
    """
    rng = np.random.default_rng(seed)
    past, tail_count = windows.log_return, round(_TAIL_SHARE * scenarios)
    mean, spread = past.mean(), past.std()

    chosen = (_stratified(rng, scenarios - tail_count) * len(past)).astype(int)
    bandwidth = 0.9 * len(past) ** -0.2  # Silverman's, in standard deviations.
    body = np.sqrt(1 - bandwidth**2) * (past[chosen] - mean)
    body += bandwidth * spread * rng.standard_normal(len(chosen))

    ends = np.concatenate([past - mean, _BEYOND_STRIKES * (strikes - mean)])
    tail = ends.min() + np.ptp(ends) * _stratified(rng, tail_count)
    density = (1 + (tail / spread) ** 2) ** -2  # Student's, with three degrees and that variance.

    body_prior = np.full(len(body), (1 - _TAIL_PROBABILITY) / len(body))
    return ReturnSample(
        mean + np.concatenate([body, tail]),
        np.concatenate([body_prior, _TAIL_PROBABILITY * density / density.sum()]),
        np.concatenate([windows.era[chosen], np.arange(tail_count) % (windows.era.max() + 1)]),
    )


def _stratified(rng: np.random.Generator, count: int) -> Float[np.ndarray, " count"]:
    """One uniform draw from each of `count` equal parts of [0, 1)."""
    return np.minimum((np.arange(count) + rng.random(count)) / count, np.nextafter(1, 0))
