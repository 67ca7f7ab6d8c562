"""The part of `diversify` that is in sample: optimal portfolios, their measures, and frontiers."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from entrojax import portfolio
from entrojax._errors import InputError, StalledError
from entrojax.portfolio._entropy import Estimator
from entrojax.portfolio._optimal import Measure


class InSample(NamedTuple):
    measures: pd.DataFrame
    weights: pd.DataFrame
    frontier: pd.DataFrame


def in_sample(
    returns: pd.DataFrame,
    per_year: int,
    own: pd.Series,
    goals: Sequence[Measure],
    points: int,
    starts: int,
    method: Estimator,
    notes: list[str],
) -> InSample:
    """`own` has the name of its portfolio. A frontier runs from its best to the highest mean."""
    values = returns.to_numpy()
    means, rows = values.mean(axis=0), {(str(own.name), 0): own.to_numpy()}
    for goal in goals:
        try:
            best = np.asarray(portfolio.optimal_weights(values, goal, starts=starts))
            rows[goal, 0] = best
            if points:
                aims = np.linspace(best @ means, means.max(), points)[1:]
                found = portfolio.optimal_weights(values, goal, mean=aims, starts=starts)
                rows |= {(goal, at): each for at, each in enumerate(np.asarray(found), 1)}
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
    return InSample(
        table.loc[first].reset_index(drop=True),
        held.loc[first].set_axis(table.loc[first, "portfolio"]).T,
        frontier.iloc[1 : len(rows) if points else 1].reset_index(drop=True),
    )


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
        "intra_portfolio_correlation": portfolio.intra_portfolio_correlation(weights, covariance),
        "diversification_index": portfolio.diversification_index(weights, covariance),
    }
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
