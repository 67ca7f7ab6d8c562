"""What `diversify` returns: optima and frontiers in sample, rolling measures, and backtests."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from entrojax import portfolio
from entrojax._errors import InputError, StalledError, listing
from entrojax.portfolio._entropy import Estimator
from entrojax.portfolio._optimal import Measure, usual_starts
from entrojax.products.diversification._windows import (
    MEASURES,
    Held,
    hold,
    in_cash,
    measures_through_time,
    optimal_through_time,
    riskless,
    shared_out,
)
from entrojax.products.shared._inputs import Progress
from entrojax.products.shared._report import Report, figures

_ROUND_ROWS = 64  # Returns are padded to a multiple, so that one day more seldom compiles.
_SHORT = {
    "weight_entropy": "WE",
    "herfindahl": "HI",
    "intra_portfolio_correlation": "IPC",
    "diversification_index": "PDI",
    "effective_bets": "bets",
    "torsion_bets": "torsion",
    "diversification_delta": "delta",
}
_HAIR = 1e-6
KEYS = ["measure", "window", "rebalance"]
Tables = dict[str, pd.DataFrame]
"""Some of a `Diversification`'s, by name."""


class TradingCalendar(NamedTuple):
    returns: pd.DataFrame
    per_year: int
    first: int
    """The first row that a backtest earns."""
    windows: Mapping[str, int]
    periods: Mapping[str, int]
    """Like the windows, rows by label."""

    def ends(self, period: int) -> np.ndarray:
        return np.arange(self.first, len(self.returns), period)

    def dates(self, ends: np.ndarray) -> pd.Index:
        """Of the closes at which decisions are made."""
        return self.returns.index.take(ends - 1)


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


def rolling(calendar: TradingCalendar, weights: np.ndarray, method: Estimator) -> pd.DataFrame:
    """At the shortest rebalancing period, and on the last date."""
    returns = calendar.returns.to_numpy()
    ends, tables = np.append(calendar.ends(min(calendar.periods.values())), len(returns)), []
    for label, size in calendar.windows.items():
        table = pd.DataFrame(measures_through_time(returns, ends, size, weights, method))
        table = table.set_axis(list(MEASURES), axis=1)
        table["variance"] *= calendar.per_year
        # The delta can be zero or less, but one less it is a ratio of spreads.
        levels = {"variance": 1 / table["variance"], "effective_bets": table["effective_bets"]}
        levels["diversification_delta"] = 1 / (1 - table["diversification_delta"])
        for name, level in levels.items():
            table[f"rebased_{name}"] = 100 * level / level.bfill().iloc[0]
        tables.append(pd.DataFrame({"window": label, "date": calendar.dates(ends)}).join(table))
    return pd.concat(tables, ignore_index=True)


def backtests(
    calendar: TradingCalendar,
    own: pd.Series,
    goals: Sequence[Measure],
    cost: float,
    starts: int,
    progress: Progress | None,
    notes: list[str],
) -> Tables:
    returns = calendar.returns.to_numpy()
    ends = np.unique(np.concatenate([calendar.ends(each) for each in calendar.periods.values()]))
    total, done = len(ends) * len(goals) * len(calendar.windows), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done, total)

    points = usual_starts(starts, returns.shape[1])
    chosen: dict[Any, np.ndarray] = {
        (goal, label): optimal_through_time(returns, ends, size, goal, points, advance)
        for goal in goals
        for label, size in calendar.windows.items()
    }
    notes += _doubts(chosen, calendar.dates(ends))
    shortest = min(calendar.windows.values())
    chosen[str(own.name), ""] = shared_out(own.to_numpy(), returns, ends, shortest)
    runs = {
        (*key, label): hold(
            returns, rows := calendar.ends(period), weights[np.isin(ends, rows)], cost
        )
        for key, weights in chosen.items()
        for label, period in calendar.periods.items()
    }
    labels = pd.MultiIndex.from_tuples(list(runs), names=KEYS)
    summary = pd.DataFrame([_performance(run, calendar.per_year) for run in runs.values()], labels)
    wealth = np.cumprod([np.append(1, run.growth) for run in runs.values()], axis=1).T
    tables = {
        key: pd.DataFrame(weights, calendar.dates(ends), calendar.returns.columns)
        for key, weights in chosen.items()
    }
    return {
        "backtests": summary.reset_index(),
        "wealth": pd.DataFrame(wealth, calendar.returns.index[calendar.first - 1 :], labels),
        "holdings": pd.concat(tables, names=[*KEYS[:2], "date"]),
    }


def in_sample(
    returns: pd.DataFrame,
    per_year: int,
    own: pd.Series,
    goals: Sequence[Measure],
    points: int,
    starts: int,
    method: Estimator,
    notes: list[str],
) -> Tables:
    """`own` has the name of its portfolio. A frontier runs from its best to the highest mean."""
    values = returns.to_numpy()
    means, rows = values.mean(axis=0), {(str(own.name), 0): own.to_numpy()}
    if (cash := riskless(values)).any():
        notes.append(
            f"Held as cash, having no risk: {listing(list(returns.columns[cash]))}. The portfolio "
            "of least variance is all cash; correlations, bets and the delta are those of the "
            "other assets. To leave cash out, name the rest in `assets`."
        )
    for goal in goals:
        try:
            rows[goal, 0] = best = _optimal(values, goal, None, starts)
            if points:
                aims = np.linspace(best @ means, means[~cash | (goal == "variance")].max(), points)
                rows |= {
                    (goal, at): w
                    for at, w in enumerate(_optimal(values, goal, aims[1:], starts), 1)
                }
        except StalledError as error:
            notes.append(
                f"{error} Its {'frontier' if (goal, 0) in rows else 'portfolio'} is left out."
            )
    weights = np.array(list(rows.values()))
    table = _measures(weights, values, per_year, method, notes)
    table.insert(0, "portfolio", [name for name, _ in rows])
    first = np.array([at == 0 for _, at in rows])
    held = pd.DataFrame(weights, columns=returns.columns)
    frontier = table.join(held.add_prefix("weight_")).rename(columns={"portfolio": "measure"})
    return {
        "measures": table.loc[first].reset_index(drop=True),
        "weights": held.loc[first].set_axis(table.loc[first, "portfolio"]).T,
        "frontier": frontier.iloc[1 : len(rows) if points else 1].reset_index(drop=True),
    }


def _optimal(
    returns: np.ndarray, goal: Measure, aims: np.ndarray | None, starts: int
) -> np.ndarray:
    """Only the variance counts cash. The search needs it to move, so it is made to by a hair."""
    held = ~(cash := riskless(returns))
    if goal == "variance" and cash.any():
        if aims is None:
            return in_cash(returns[0], cash)
        hair = np.random.default_rng(0).normal(0, _HAIR * returns.std(), returns.shape)
        returns, held = returns + cash * (hair - hair.mean(axis=0)), held | cash
    rows = np.arange(len(returns) + -len(returns) % _ROUND_ROWS)
    options = {"mean": aims, "probabilities": 1.0 * (rows < len(returns)), "starts": starts}
    found = portfolio.optimal_weights(returns[rows % len(returns)][:, held], goal, **options)
    return np.asarray(found) @ np.eye(len(held))[held]


def _performance(run: Held, per_year: int) -> dict[str, float]:
    years, wealth = len(run.growth) / per_year, np.cumprod(np.append(1, run.growth))
    volatility = run.growth.std() * per_year**0.5
    return {
        "return": wealth[-1] ** (1 / years) - 1,
        "gross_return": run.gross.prod() ** (1 / years) - 1,
        "volatility": volatility,
        "sharpe": per_year * (run.growth.mean() - 1) / volatility if volatility > 0 else np.nan,
        "drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(),
        "turnover": run.turnover.sum() / years,
    }


def _doubts(chosen: Mapping[tuple[Measure, str], np.ndarray], dates: pd.Index) -> list[str]:
    days, notes = np.array(dates.astype(str)), []
    failed = [
        f"{goal} over {window} on {day}"
        for (goal, window), weights in chosen.items()
        for day in days[np.isnan(weights).any(axis=1)]
    ]
    if failed:
        notes.append(
            f"No search converged for {listing(failed)}, so backtests that trade then are blank. "
            "Use longer `windows`."
        )
    if (idle := np.any([~weights.any(axis=1) for weights in chosen.values()], axis=0)).any():
        notes.append(f"On {listing(list(days[idle]))} no asset is eligible, so cash is held.")
    return notes


def _measures(
    weights: np.ndarray, returns: np.ndarray, per_year: int, method: Estimator, notes: list[str]
) -> pd.DataFrame:
    covariance = np.cov(returns.T, ddof=0) * per_year
    variance = np.asarray(portfolio.variance(weights, covariance))
    columns = {
        "mean": per_year * weights @ returns.mean(axis=0),
        "volatility": np.sqrt(variance.clip(0)),
        "weight_entropy": portfolio.weight_entropy(weights),
        "herfindahl": portfolio.herfindahl(weights),
        "variance": variance,
    }
    # Cash has no correlation and no entropy, so the other measures are of the rest.
    moves = ~riskless(returns)
    weights, returns, covariance = weights[:, moves], returns[:, moves], covariance[moves][:, moves]
    invested = weights.sum(axis=1, keepdims=True)
    weights = np.where(invested > 0, weights, 1) / np.where(invested > 0, invested, moves.sum())
    for name in ("intra_portfolio_correlation", "diversification_index"):
        columns[name] = np.where(
            invested[:, 0] > 0, getattr(portfolio, name)(weights, covariance), np.nan
        )
    # A short sample can leave a long portfolio with no risk, which has neither measure.
    risky = variance > 1e-12 * np.diag(covariance).min()
    some = np.where(risky[:, None], weights, np.eye(weights.shape[1])[0])
    of_risk = {
        "effective_bets": portfolio.effective_bets(some, covariance),
        "diversification_delta": portfolio.diversification_delta(some, returns, method=method),
        "torsion_bets": np.nan,
    }
    with suppress(InputError):
        of_risk["torsion_bets"] = portfolio.effective_bets(some, covariance, method="torsion")
    if np.isnan(of_risk["torsion_bets"]).any():
        notes.append("The covariance is singular, so there are no bets of minimum torsion.")
    columns |= {name: np.where(risky, each, np.nan) for name, each in of_risk.items()}
    return pd.DataFrame({name: np.asarray(each) for name, each in columns.items()})
