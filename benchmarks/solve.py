"""One compiled solve of each variant, beside NumPy Newton."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from cap_problem import Problem
from numpy_newton import numpy_newton
from tables import Row, Table
from timing import compare
from variants import variants

import entrojax as ej


def measure(scenarios: int) -> Iterator[Table]:
    problems = variants(scenarios)
    rows = {name: _row(problem) for name, problem in problems.items()}
    rows['base, method="newton"'] = _row(problems["base"], method="newton")
    title = (
        f"One solve from a cold start, {scenarios:,} scenarios. A pass is NumPy's `payoffs @ v`;\n"
        "the distance is the sum of the absolute differences between the two solvers' weights"
    )
    yield Table("solve", title, rows)


def _row(problem: Problem, **options: Any) -> Row:
    arrays, scales = problem.on_device(), problem.scales()

    def calibrate() -> tuple[ej.Fit, jax.Array]:
        fit = ej.calibrate(*arrays, gamma=problem.gamma, throw=False, **options)
        return fit, fit.weights

    jax.clear_caches()  # Or a variant would find the program of the one before.
    ours, peer, plain, one_pass = compare(
        {"entrojax": calibrate},
        {
            "peer": lambda: numpy_newton(problem, scales),
            "plain": lambda: numpy_newton(problem, scales, tuned=False),
            "pass": lambda: problem.payoffs @ scales,
        },
        rounds=5,
        repeats=7,
    ).values()
    fit, weights = ours.result
    return {
        "ms": ours.ms,
        "NumPy ms": peer.ms,
        "speed-up": peer.seconds / ours.seconds,
        "over plain NumPy": plain.seconds / ours.seconds,
        "residual": problem.residual(weights),
        "NumPy residual": problem.residual(peer.result.weights),
        "distance": float(abs(np.asarray(weights) - peer.result.weights).sum()),
        "steps": int(fit.steps),
        "NumPy steps": peer.result.steps,
        "passes": ours.seconds / one_pass.seconds,
        "NumPy passes": peer.seconds / one_pass.seconds,
        "binding": int(np.count_nonzero(peer.result.multipliers)),
        "effective": float(fit.effective_scenarios),
        "compile s": ours.compiling,
    }
