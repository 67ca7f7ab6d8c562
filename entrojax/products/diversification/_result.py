"""What `diversify` returns."""

from dataclasses import dataclass

import pandas as pd

from entrojax.products.shared._report import Report
from entrojax.products.shared._text import figures

_SHORT = {
    "weight_entropy": "WE",
    "herfindahl": "HI",
    "intra_portfolio_correlation": "IPC",
    "diversification_index": "PDI",
    "effective_bets": "bets",
    "torsion_bets": "torsion",
    "diversification_delta": "delta",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diversification(Report):
    """From `diversify`. Means, variances and volatilities are of a year, and in decimals.

    The measures' columns are named after the functions of `entrojax.portfolio`. A table with no
    dates has row numbers in their place.

    Attributes:
        measures: A row a `portfolio`, in sample: yours or equal weights, and each optimal one. Its
            `mean`, `volatility`, every measure, and `torsion_bets`.
        weights: Of those portfolios: a row an asset, and a column a portfolio.
        frontier: A row for each `measure` and `mean`: the best portfolio's `volatility` and
            measures, and its `weight_` of each asset.
        rolling: A row for each `window` and `date`: the measures of your weights, and the three
            `rebased_` ones, which start at 100 and rise with diversification.
        backtests: A row for each `measure`, `window` and `rebalance`, and one of your weights for
            each `rebalance`: the compound `return` after costs and `gross_return` before,
            `volatility`, `sharpe` with no risk-free rate, `drawdown`, and `turnover` a year.
        wealth: After costs, from 1: a row a date, and a column a row of `backtests`.
        holdings: The weights traded to: a row for each `measure`, `window` and `date` on which any
            backtest trades, and a column an asset.
        diagnosis: What was read, assumed and achieved, in words, by topic.
        notes: What to know before trusting it.
    """

    measures: pd.DataFrame
    weights: pd.DataFrame
    frontier: pd.DataFrame
    rolling: pd.DataFrame
    backtests: pd.DataFrame
    wealth: pd.DataFrame
    holdings: pd.DataFrame


def study_text(found: Diversification) -> str:
    legend = "In sample, a year. " + ", ".join(f"{b}: {a}" for a, b in list(_SHORT.items())[:4])
    blocks = [
        figures(found.measures.drop(columns="variance").rename(columns=_SHORT), legend, digits=3),
        figures((100 * found.weights).reset_index(), "Their weights, in percent.", digits=3),
    ]
    if len(found.backtests):
        medians = found.backtests.groupby("measure", sort=False).median(numeric_only=True)
        legend = "Out of sample, a year: medians over windows and periods of the backtests."
        blocks.append(figures(medians.reset_index(), legend, digits=3))
    return "\n\n".join(blocks)
