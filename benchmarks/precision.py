"""What float32 inputs save, and what they cost."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from cap_problem import cap_problem
from tables import Table
from timing import compare
from variants import call_payoff

import entrojax as ej


def measure(scenarios: int) -> Iterator[Table]:
    problem = cap_problem(scenarios)
    arrays, claim = problem.on_device(), call_payoff(problem)
    inputs = {dtype: [array.astype(dtype) for array in arrays] for dtype in ("float64", "float32")}
    timings = compare({dtype: partial(_solve, *inputs[dtype]) for dtype in inputs}, repeats=5)
    exact, rows = timings["float64"], {}
    for dtype, timing in timings.items():
        fit, weights = timing.result
        rows[dtype] = {
            "ms": timing.ms,
            "speed-up": exact.seconds / timing.seconds,
            "residual": problem.residual(weights),
            "steps": int(fit.steps),
        }
    double, single = (timing.result[0] for timing in timings.values())
    for name in ("price", "hedge", "std_error"):
        expected = np.asarray(getattr(double, name)(claim))
        found = np.asarray(getattr(single, name)(claim.astype("float32")))
        rows["float32"][f"{name} error"] = float(abs(found - expected).max() / abs(expected).max())
    title = "Precision. Errors are relative to float64's result, a hedge's to its largest delta"
    yield Table("precision", title, rows)


def _solve(*arrays: jax.Array) -> tuple[ej.Fit, jax.Array]:
    fit = ej.calibrate(*arrays)
    return fit, fit.weights
