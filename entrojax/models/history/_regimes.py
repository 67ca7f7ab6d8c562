"""How volatility is shared along the curve, in each of a few regimes.

Short forwards barely move while a central bank holds its rate, and move most while it acts. One
volatility for the whole curve misses that. The regimes are averages of the history's own quarters,
and so stay within its range.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

REGIMES = 8
BOUNDARIES = np.array([NormalDist().inv_cdf(k / REGIMES) for k in range(1, REGIMES)])
"""A standard normal *activity* falls between these into equally likely regimes."""
_FRONT_QUARTERS = 8  # A forward's part in the front of the curve decays over this many.
_LEAST_SHARE = 0.01  # Of the mean variance: shapes are divided by profiles, and rates can be still.
_RANKS = (np.arange(200) + 0.5) / 200
_NORMAL_SCORES = np.array([NormalDist().inv_cdf(rank) for rank in _RANKS])


class Regimes(NamedTuple):
    profiles: Float[np.ndarray, "regimes periods"]
    """Each forward's volatility over the whole curve's, from the quietest front to the busiest."""
    regime: Int[np.ndarray, " changes"]
    activity: Float[np.ndarray, " changes"]
    """The normal score of the front's share of the variance."""


def find_regimes(shares: Float[np.ndarray, "changes periods"], measured: int) -> Regimes:
    """From each forward's realised variance over the mean of the first `measured`."""
    near = shares[:, :measured]
    front = near @ np.exp(-np.arange(near.shape[1]) / _FRONT_QUARTERS)
    rank = (front.argsort().argsort() + 0.5) / len(front)
    regime = (rank * REGIMES).astype(int)
    members = (regime[None, :] == np.arange(REGIMES)[:, None]).astype(float)
    means = members @ shares / members.sum(axis=1, keepdims=True)
    activity = np.interp(rank, _RANKS, _NORMAL_SCORES)
    return Regimes(np.sqrt((means + _LEAST_SHARE) / (1 + _LEAST_SHARE)), regime, activity)
