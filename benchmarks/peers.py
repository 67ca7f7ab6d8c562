"""The base problem in other libraries. They are slow, so each runs once, with a time limit."""

import importlib
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from subprocess import CalledProcessError

import libraries
import numpy as np
from cap_problem import TOLERANCE, Problem, cap_problem
from fresh import call_afresh
from tables import Row, Table
from timing import Timing, compare, once

import entrojax as ej

Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]

_LIMIT = 120  # Seconds.
_TIGHT = {"maxfun": 10_000, "ftol": 1e-16, "xtol": 1e-12, "gtol": 1e-12}
_DUAL = {
    "entropy-pooling, TNC": ("entropy_pooling", partial(libraries.entropy_pooling, method="TNC")),
    "entropy-pooling, L-BFGS-B": (
        "entropy_pooling",
        partial(libraries.entropy_pooling, method="L-BFGS-B"),
    ),
    "skfolio": ("skfolio.prior", libraries.skfolio),
    "skfolio, tight tolerances": ("skfolio.prior", partial(libraries.skfolio, **_TIGHT)),
}
_PRIMAL = {"CVXPY with Clarabel": ("cvxpy", libraries.clarabel)}


def measure(scenarios: int) -> Iterator[Table]:
    yield _table("peers", cap_problem(scenarios), _DUAL)
    # An interior-point method would need minutes at full size.
    yield _table("primal peers", cap_problem(min(scenarios, 10_000)), _PRIMAL)


def _table(key: str, problem: Problem, peers: dict[str, tuple[str, Solver]]) -> Table:
    arrays, scales = problem.on_device(), problem.scales()
    (ours,) = compare({"entrojax": lambda: ej.calibrate(*arrays).weights}, repeats=5).values()
    gaps = (problem.payoffs - problem.quotes) / scales

    def row(outcome: Timing | str) -> Row:
        if isinstance(outcome, str):
            return {"outcome": outcome}
        weights = np.asarray(outcome.result)
        met = (problem.misses(weights) <= TOLERANCE * scales).all()
        return {
            "ms": outcome.ms,
            "over entrojax": outcome.seconds / ours.seconds,
            "residual": problem.residual(weights),
            "distance": float(abs(weights - np.asarray(ours.result)).sum()),
            "outcome": "solved" if met else "missed the residual",
        }

    rows = {name: row(_attempt(*peer, gaps, problem.prior)) for name, peer in peers.items()}
    title = "Other libraries, {:,} x {}".format(*gaps.shape)
    return Table(key, title, {"entrojax": row(ours), **rows})


def _attempt(package: str, solver: Solver, gaps: np.ndarray, prior: np.ndarray) -> Timing | str:
    if not find_spec(package.partition(".")[0]):
        return "skipped: not installed"
    try:
        return call_afresh(_run, package, partial(solver, gaps, prior), limit=_LIMIT)
    except TimeoutError as error:
        return str(error)
    except CalledProcessError:
        return "failed: its error is printed above"


def _run(package: str, solve: Callable[[], np.ndarray]) -> Timing:
    importlib.import_module(package)  # Before the clock starts.
    return once(solve)
