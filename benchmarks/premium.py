"""Runs through time on real curves: each grid's command, and the Svensson grid beside NumPy."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from cap_problem import Problem
from fresh import caching_in, run_python
from numpy_newton import Solved, numpy_newton
from tables import Row, Table
from timing import once

import entrojax as ej
from entrojax.products.caps.premium._study import Study

_RANGE = {"start": "2005-05-10", "end": "2013-08-01"}
_GRIDS = ("svensson", "plain", "historical", "paths")
_COLD_EVERY = 8  # Dates. The other loops take them all.


def measure(data: Path | None) -> Iterator[Table]:
    if data is None:
        return
    libor = data / "history" / "usd_libor_swaps_2000-2016.csv"
    dated = [libor, *(f"--{name}={day}" for name, day in _RANGE.items())]
    rows = {grid: _command([*dated, "--grid", grid], grid == "svensson") for grid in _GRIDS}
    yield _beside_numpy(libor, rows["svensson"])
    yield Table("premium grids", "entrojax premium, LIBOR 2005-2013, 140 caps a date", rows)

    quotes = data / "caps" / "usd_atm_2022-2024.csv"
    market = [data / "history" / "usd_sofr_swaps_2018-2025.csv", "--quotes", quotes]
    rows = {grid: _command([*market, "--grid", grid], False) for grid in _GRIDS}
    yield Table("premium market", "entrojax premium, SOFR 2022-2024, at the money", rows)


def _command(arguments: list[Any], twice: bool) -> Row:
    """In a new process with an empty cache; then, if `twice`, with that run's."""
    row = {}
    with tempfile.TemporaryDirectory() as folder:
        out, environment = Path(folder) / "out.csv", caching_in(Path(folder) / "cache")
        command = "-m", "entrojax", "premium", *arguments, "--out", out
        for run in ("first", "second")[: 1 + twice]:
            timing = once(lambda: run_python(*command, env=environment))
            row |= {
                f"{run} s": timing.seconds,
                "peak GB": max(timing.result, row.get("peak GB", 0)),
            }
        prices = pd.read_csv(out, low_memory=False)
    dates = prices.drop_duplicates("date")
    effective = dates["effective_scenarios"]
    row |= {
        "priced": int(effective.count()),
        "failed": int(effective.isna().sum()),
        "median effective": effective.median(),
        "least": effective.min(),
        "worst miss bp": 1e4 * dates["repricing_error"].max(),
    }
    if "premium" in prices:
        five = prices.loc[prices["maturity"] == 5]
        for title, column in (("vol", "normal_vol"), ("market", "market_normal_vol")):
            row[f"5Y {title} bp"] = 1e4 * five[column].mean()
        row["5Y premium bp"] = 1e4 * five["premium"].mean()
    return row


def _beside_numpy(history: Path, command: Row) -> Table:
    def run() -> ej.CapPremium:
        return ej.entropic_premium(history, grid="svensson", **_RANGE)

    run()
    timing = once(run)
    solved = timing.result.prices.query("status == 'solved'")
    study, seconds = timing.result._study, Counter()
    is_cap = study.strike >= study.atm_strike
    price, error = _numpy_loop(study, seconds)
    price_gap = abs(price - solved["price"].to_numpy().reshape(price.shape))[is_cap].max()
    paid = is_cap & (error > 1e-6)
    ratios = solved["std_error"].to_numpy().reshape(price.shape)[paid] / error[paid]

    ours = {"compiled": timing.seconds, "command, cached": command["second s"]}
    ours["command, first"] = command["first s"]
    loops = {
        "NumPy, cold, prices and errors": seconds["cold"] + seconds["price"] + seconds["error"],
        "NumPy, warm, prices and errors": seconds["warm"] + seconds["price"] + seconds["error"],
        "NumPy, cold, prices alone": seconds["cold"] + seconds["price"],
        "NumPy, warm, prices alone": seconds["warm"] + seconds["price"],
    }
    rows: dict[str, Row] = {f"entrojax, {name}": {"s": took} for name, took in ours.items()}
    for name, took in loops.items():
        rows[name] = {"s": took} | {f"over {own}": took / time for own, time in ours.items()}
    title = (
        f"The Svensson run, {len(study.days):,} dates. Prices agree to {price_gap:.0e}; 98% of "
        "errors are {:.2f} to {:.2f} of NumPy's".format(*np.quantile(ratios, [0.01, 0.99]))
    )
    return Table("premium", title, rows)


def _numpy_loop(study: Study, seconds: Counter) -> tuple[np.ndarray, np.ndarray]:
    """Each date's caps and their sampling errors. Making the payoffs is not timed."""

    def timed(part: str, call: Callable[..., Any], *arguments: Any, times: int = 1) -> Any:
        began = time.perf_counter()
        result = call(*arguments)
        seconds[part] += times * (time.perf_counter() - began)
        return result

    paths = jax.device_get(study.paths_on(0))
    start, end = np.exp((paths.moves.fixing + paths.moves.later) / 4), np.exp(paths.moves.later / 4)
    fras = study.method.fras(study.resets).of_measure(0)
    payoffs, prior = np.ascontiguousarray(fras.of(start, end).T), paths.prior
    caps = np.stack(
        [
            np.maximum(start[: quarters - 1] - (1 + strike / 4) * end[: quarters - 1], 0).sum(0)
            for quarters, strike in zip(study.caps.quarters[0], study.strike[0], strict=True)
        ],
        axis=1,
    )
    squares, scales = caps**2, abs(payoffs - payoffs.mean(axis=0)).mean(axis=0)
    rows = np.column_stack([np.ones(len(prior)), payoffs - payoffs.mean(axis=0)])

    def errors(weights: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """`√Σ (weight × residual)²`, expanded so that the residuals are never formed."""
        levers = np.hstack([rows * weights[:, None], rows * weights[:, None] ** 2]).T
        (gram, heavy_gram), (cross, heavy_cross) = (np.split(levers @ x, 2) for x in (rows, caps))
        slopes = np.linalg.solve(gram + np.diag([0, *variances]), cross)
        explained = (slopes * (2 * heavy_cross - heavy_gram @ slopes)).sum(axis=0)
        return np.sqrt(np.maximum(weights**2 @ squares - explained, 0))

    def solve(problem: Problem, variances: np.ndarray, before: Solved | None) -> Solved:
        return numpy_newton(problem, scales, before, variances=variances)

    found, solved = [], None
    for date, discounts in enumerate(study.discounts):
        unit = discounts[-1]
        problem = Problem(payoffs, fras.of(discounts[:-1], discounts[1:]) / unit, prior)
        variances = (study.method.curve_noise * fras.years / unit) ** 2
        if date % _COLD_EVERY == 0:
            timed("cold", solve, problem, variances, None, times=_COLD_EVERY)
        solved = timed("warm", solve, problem, variances, solved)
        price = timed("price", np.matmul, solved.weights, caps)
        found.append(unit * np.array([price, timed("error", errors, solved.weights, variances)]))
    price, error = np.stack(found, axis=1)
    return price, error
