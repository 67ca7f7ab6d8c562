"""One compiled solve, beside its peers."""

import time
from collections.abc import Callable

import jax
import numpy as np
from cap_problem import cap_problem
from peers import entropy_pooling, numpy_newton

import entrojax as ej

_ROUNDS, _REPEATS = 5, 5
_PAUSE = 0.5  # Seconds. OpenBLAS's threads spin after a call, and would slow the next solver.


def timed(solve: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    weights = np.asarray(solve())
    return time.perf_counter() - start, weights


def report() -> None:
    problem = cap_problem()
    arrays = problem.on_device()
    solvers = {
        "entrojax": lambda: ej.calibrate(*arrays).weights,
        'entrojax, method="newton"': lambda: ej.calibrate(*arrays, method="newton").weights,
        "NumPy Newton": lambda: numpy_newton(problem),
    }
    first = {name: timed(solve) for name, solve in solvers.items()}
    # Rounds alternate the solvers, so that a change in the machine's load falls on all of them.
    times = {name: [] for name in solvers}
    for _ in range(_ROUNDS):
        for name, solve in solvers.items():
            time.sleep(_PAUSE)
            times[name] += [timed(solve)[0] for _ in range(_REPEATS)]
    results = {name: (float(np.median(times[name])), first[name][1]) for name in solvers}
    results["entropy-pooling"] = timed(lambda: entropy_pooling(problem))

    print("\nOne solve, {:,} x {}, float64".format(*problem.payoffs.shape))
    print(f"  {'solver':28}{'median ms':>10}{'over ours':>11}{'residual':>10}{'compile s':>11}")
    for name, (seconds, weights) in results.items():
        compiling = f"{first[name][0] - seconds:.1f}" if name.startswith("entrojax") else "-"
        ratio, residual = seconds / results["entrojax"][0], problem.residual(weights)
        print(f"  {name:28}{1e3 * seconds:10.0f}{ratio:11.1f}{residual:10.0e}{compiling:>11}")
