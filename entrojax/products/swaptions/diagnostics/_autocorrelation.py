"""Ljung–Box tests of the history behind a cube. Every run has them, so imports are light."""

import pandas as pd

from entrojax.models.history._changes import SwapSeries
from entrojax.products.swaptions._job import SwaptionJob
from entrojax.products.swaptions.diagnostics._changes import SIZE, clustering, ljung_box

_KEPT = {
    "regimes": "this sampling keeps the second and loses the first",
    "independent": "this sampling loses both",
    "blocks": "this sampling keeps both within a block",
    "rolling": "this sampling keeps both",
}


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
