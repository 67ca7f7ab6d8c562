"""How far a history's changes depend on each other, and their moments.

Every run has these tests, so the imports are light.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import chdtrc

from entrojax.models.history._changes import SwapSeries
from entrojax.products.swaptions._pricing import SwaptionJob

_KEPT = {
    "regimes": "this sampling keeps the second and loses the first",
    "independent": "this sampling loses both",
    "blocks": "this sampling keeps both within a block",
    "rolling": "this sampling keeps both",
}
SIZE = 0.05
"""How often a test rejects what is true."""
LAGS = 10
_CHANGES_PER_LAG = 5  # With fewer, the statistic is far from chi-squared.
_ROUNDING = 1e-9


class LjungBox(NamedTuple):
    """NaN for values that are all the same."""

    lags: int
    autocorrelation: float
    """At the first lag."""
    statistic: float
    p_value: float
    robust_p_value: float
    """Each lag is scaled by its own variance, which clustered volatility raises above 1 / n."""


class SampleMoments(NamedTuple):
    mean: float
    variance: float
    skewness: float
    kurtosis: float
    """A normal variable's is 3."""


def series_by_tenor(job: SwaptionJob) -> dict[float, SwapSeries]:
    """The longest of each tenor that is priced."""
    priced = [
        (cell.tenor, series)
        for cell, series, strikes in zip(job.cells, job.series, job.strikes, strict=True)
        if strikes
    ]
    return dict(sorted(priced, key=lambda pair: (pair[0], pair[1].linked.sum())))


def autocorrelation_table(job: SwaptionJob) -> pd.DataFrame:
    rows = []
    for tenor, series in series_by_tenor(job).items():
        changes = series.changes()
        squares = clustering(changes)
        rows.append(
            {"tenor": tenor, "changes": len(changes)}
            | ljung_box(changes)._asdict()
            | {"squares_statistic": squares.statistic, "squares_p_value": squares.p_value}
        )
    return pd.DataFrame(rows)


def describe_autocorrelation(job: SwaptionJob) -> str:
    table = autocorrelation_table(job)
    plain, robust, squares = (
        sum(table[f"{test}p_value"] < SIZE) for test in ("", "robust_", "squares_")
    )
    words = f"at {SIZE:.0%}, autocorrelated changes in {plain} of {len(table)} tenor"
    words += "s" * (len(table) > 1)
    words += f" ({robust} allowing for clustering)" * int(robust != plain)
    words += f", and clustered volatility in {squares}"
    return words + f"; {_KEPT[job.sampling.scheme]}" * bool(plain or robust or squares)


def ljung_box(values: Float[np.ndarray, " changes"]) -> LjungBox:
    count, centred = len(values), values - values.mean()
    lags = np.arange(1, min(LAGS, count // _CHANGES_PER_LAG) + 1)
    if _still(values):
        return LjungBox(len(lags), *[np.nan] * 4)
    products = [centred[lag:] * centred[:-lag] for lag in lags]
    sums, squares = np.array([(each.sum(), each @ each) for each in products]).T
    correlations = sums / (centred @ centred)
    statistic = count * (count + 2) * (correlations**2 / (count - lags)).sum()
    robust = (sums**2 / np.where(squares > 0, squares, 1)).sum()
    return LjungBox(len(lags), correlations[0], statistic, *chdtrc(len(lags), [statistic, robust]))


def clustering(changes: Float[np.ndarray, " changes"]) -> LjungBox:
    """McLeod and Li's test: the same, on squares."""
    return ljung_box((changes - changes.mean()) ** 2)


def moments(changes: Float[np.ndarray, " changes"]) -> SampleMoments:
    if len(changes) < 2:
        return SampleMoments(*[np.nan] * 4)
    scores = (changes - changes.mean()) / (np.nan if _still(changes) else changes.std())
    return SampleMoments(
        changes.mean(), changes.var(ddof=1), (scores**3).mean(), (scores**4).mean()
    )


def _still(values: np.ndarray) -> bool:
    return bool(values.std() <= _ROUNDING * abs(values).max())
