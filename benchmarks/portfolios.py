"""Estimators of entropy on known laws, and the 75 backtests beside a SciPy loop."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from scipy_portfolios import objective, slsqp
from tables import Table
from timing import compare, once

from entrojax.portfolio import entropy
from entrojax.portfolio._entropy import Estimator
from entrojax.portfolio._optimal import USUAL_STARTS, Measure, usual_starts
from entrojax.products.diversification._entry import _calendar
from entrojax.products.diversification._result import backtests

LAWS = {
    "normal": (lambda random, size: random.normal(size=size), 1.418939),
    "Laplace": (lambda random, size: random.laplace(1, 0.625**0.5, size), 1.458145),
    "mixture": (lambda random, size: random.normal(random.choice([-1, 1], size), 0.5), 1.358512),
}


def measure(data: Path | None) -> Iterator[Table]:
    random, rows = np.random.default_rng(0), {}
    samples = {name: draw(random, (20_000, 100)) for name, (draw, _) in LAWS.items()}
    sizes = {f"ms, {size:,}": random.normal(size=size) for size in (20_000, 2_000_000)}
    for method in get_args(Estimator):
        rows[method] = {
            name: float(abs(entropy(samples[name], method) - true).max())
            for name, (_, true) in LAWS.items()
        }
        calls = {name: lambda x=x, method=method: entropy(x, method) for name, x in sizes.items()}
        rows[method] |= {name: each.ms for name, each in compare(calls, rounds=1).items()}
    yield Table("entropy", "Worst error in nats over 100 samples of 20,000; and times", rows)
    if data:
        yield from _backtests(data / "equity" / "us_20_stocks.csv")


def _backtests(path: Path) -> Iterator[Table]:
    returns = pd.read_csv(path, index_col=0, parse_dates=True).pct_change().iloc[1:]
    begin = int(returns.index.searchsorted("2003"))
    calendar = _calendar(returns, 252, begin, None, "1M,3M,6M,9M,1Y", [])
    terms = calendar, pd.Series(0.05, returns.columns, name="equal"), get_args(Measure), 1e-3
    first, again = (once(lambda: backtests(*terms, USUAL_STARTS, None, [])) for _ in range(2))
    values, starts, rows, total = returns.to_numpy(), usual_starts(USUAL_STARTS, 20), {}, 0.0
    for goal in get_args(Measure):
        gaps = []
        for label, size in calendar.windows.items():
            ours = again.result["holdings"].xs(goal).xs(label).to_numpy()
            for end, weights in zip(calendar.ends(21), ours, strict=True):
                start = time.perf_counter()
                function = objective(values[end - size : end], goal)
                theirs = slsqp(function, starts[:1] if goal == "variance" else starts)
                total += time.perf_counter() - start
                gaps.append(function(weights)[0] - function(theirs)[0])
        gaps = np.array(gaps)
        rows[goal] = {"problems": len(gaps), "better": int((gaps < -1e-6).sum())}
        rows[goal] |= {
            "worse": int((~(gaps <= 1e-6)).sum()),
            "mean": gaps.mean(),
            "worst": gaps.max(),
        }
    yield Table("portfolio_optima", "Our objective less SLSQP's, from the same starts", rows)
    seconds = {"first call": first.seconds, "compiled": again.seconds, "SciPy": total}
    rows = {name: {"s": each, "SciPy over it": total / each} for name, each in seconds.items()}
    yield Table("portfolio_backtests", "75 backtests of 20 stocks from 2003", rows)
    medians = again.result["backtests"].groupby("measure", sort=False).median(numeric_only=True)
    yield Table("portfolio_results", "Their medians, at a cost of 10 bp", medians.to_dict("index"))
