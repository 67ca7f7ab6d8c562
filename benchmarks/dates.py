"""Many dates on one grid: their speed beside a NumPy Newton loop, and their memory."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from cap_problem import Problem, cap_problem
from fresh import call_afresh, load, peak_gigabytes, saved
from numpy_newton import Solved, numpy_newton
from tables import Row, Table
from timing import Timing, compare, once
from variants import call_payoff, quotes_by_date

import entrojax as ej

_DATES = 256
_SERIES = (_DATES, 1000, 5000)
# Slow methods take a sample. It is spread out, since neighbouring dates are about equally hard.
_SAMPLE = np.arange(8, _DATES, 16)
_INFEASIBLE, _NAN = 100, 200


def measure(scenarios: int) -> Iterator[Table]:
    base = cap_problem(scenarios)
    series = quotes_by_date(base, max(_SERIES))
    yield _speed(base._replace(quotes=series[:_DATES]))
    yield _derivatives(base._replace(quotes=series[:_DATES]))
    rows = {}
    for dates in _SERIES:
        with saved(base._replace(quotes=series[:dates])) as folder:
            rows[f"{dates:,}"] = call_afresh(_first_call, folder)
    yield Table("dates memory", "calibrate_many in a new process, compiling included", rows)


def _speed(series: Problem) -> Table:
    payoffs, quotes, prior = series.on_device()
    spoiled = jax.device_put(_spoiled(series))
    scales = {date: _on(series, date).scales() for date in {*_SAMPLE, *(_SAMPLE - 1)}}

    def newton(date: int, start: Solved | None = None, tuned: bool = True) -> Solved:
        return numpy_newton(_on(series, date), scales[date], start, tuned=tuned)

    before = {date: newton(date - 1) for date in _SAMPLE}
    many, mixed, plain, cold, warm = compare(
        {
            "many": lambda: ej.calibrate_many(payoffs, quotes, prior),
            "mixed": lambda: ej.calibrate_many(payoffs, spoiled, prior, throw=False),
        },
        {
            "plain": lambda: [newton(date, tuned=False) for date in _SAMPLE],
            "cold": lambda: [newton(date) for date in _SAMPLE],
            "warm": lambda: [newton(date, before[date]) for date in _SAMPLE],
        },
        repeats=1,
    ).values()

    def speed(timing: Timing, dates: int) -> Row:
        each, loops = timing.ms / dates, {"plain": plain, "tuned": cold, "tuned, warm": warm}
        ratios = {f"over {name}": loop.ms / len(_SAMPLE) / each for name, loop in loops.items()}
        return {"ms a date": each, **ratios, "compile s": timing.compiling}

    def loop(timing: Timing) -> Row:
        return speed(timing, len(_SAMPLE)) | {
            "residual": _residual(series, _SAMPLE, [solved.weights for solved in timing.result]),
            "mean steps": float(np.mean([solved.steps for solved in timing.result])),
        }

    good, claim = np.delete(np.arange(_DATES), [_INFEASIBLE, _NAN]), call_payoff(series)
    moved = abs(np.asarray(mixed.result.price(claim) - many.result.price(claim)))[good].max()
    verdicts = [ej.Status(int(mixed.result.status[date])).name for date in (_INFEASIBLE, _NAN)]
    effective = np.asarray(many.result.effective_scenarios) / len(prior)
    rows = {
        "calibrate_many": speed(many, _DATES) | _checked(series, many.result, range(_DATES)),
        "with two bad dates": speed(mixed, _DATES) | _checked(series, mixed.result, good),
        "NumPy Newton, plain": loop(plain),
        "NumPy Newton, tuned": loop(cold),
        "the same, warm": loop(warm),
    }
    title = (
        f"Dates on one grid of {len(prior):,} scenarios, {effective.min():.0%} to "
        f"{effective.max():.0%} of them effective. A warm start is from the date before.\n"
        f"The bad dates are {' and '.join(verdicts)}, and move the others' prices by {moved:.0e}"
    )
    return Table("dates", title, rows)


def _derivatives(series: Problem) -> Table:
    def many(method: str, quotes: Any, payoffs: Any, prior: Any, claim: Any) -> Any:
        return getattr(ej.calibrate_many(payoffs, quotes, prior), method)(claim)

    def mapped(method: str, quotes: Any, payoffs: Any, prior: Any, claim: Any) -> Any:
        return jax.vmap(lambda x: getattr(ej.calibrate(payoffs, x, prior), method)(claim))(quotes)

    programs = {}
    for name, call in {"calibrate_many": many, "vmap(calibrate)": mapped}.items():
        programs |= {(name, x): partial(call, x) for x in ("price", "hedge", "std_error")}
        programs[name, "gradient"] = jax.grad(lambda *x, call=call: call("price", *x).sum())
    payoffs, quotes, prior = series.on_device()
    given = quotes, payoffs, prior, jax.device_put(call_payoff(series))
    compiled = {name: jax.jit(x).lower(*given).compile() for name, x in programs.items()}
    times = compare({name: partial(x, *given) for name, x in compiled.items()}, repeats=1)
    rows = {
        ", ".join(name): {
            "ms a date": timing.ms / len(quotes),
            "over its prices": timing.seconds / times[name[0], "price"].seconds,
            "over calibrate_many": timing.seconds / times["calibrate_many", name[1]].seconds,
            "scratch MB": compiled[name].memory_analysis().temp_size_in_bytes // 10**6,
        }
        for name, timing in times.items()
    }
    return Table("dates derivatives", "One claim on each date, with the solve, under jit", rows)


def _first_call(folder: Path) -> Row:
    series = load(folder)
    arrays, dates = series.on_device(), len(series.quotes)
    timing = once(lambda: ej.calibrate_many(*arrays))
    row = {"dates": dates, "s": timing.seconds, "peak GB": peak_gigabytes()}
    return row | _checked(series, timing.result, range(0, dates, dates // len(_SAMPLE)))


def _checked(series: Problem, fits: Any, dates: Sequence[int]) -> Row:
    return {
        "residual": _residual(series, dates, (fits[int(date)].weights for date in dates)),
        "mean steps": float(np.mean(fits.steps)),
        "solved": int(np.sum(fits.status == ej.Status.SOLVED)),
    }


def _residual(series: Problem, dates: Sequence[int], weights: Any) -> float:
    pairs = zip(dates, weights, strict=True)
    return float(np.max([_on(series, date).residual(each) for date, each in pairs]))


def _on(series: Problem, date: int) -> Problem:
    return series._replace(quotes=series.quotes[date])


def _spoiled(series: Problem) -> np.ndarray:
    quotes = series.quotes.copy()
    # Just beyond the scenario in which one payment exceeds the next by most.
    extreme = series.payoffs[np.argmax(series.payoffs[:, 19] - series.payoffs[:, 20])]
    quotes[_INFEASIBLE] += 1.05 * (extreme - quotes[_INFEASIBLE])
    quotes[_NAN, 0] = np.nan
    return quotes
