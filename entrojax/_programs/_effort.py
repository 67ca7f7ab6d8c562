"""Which programs run for less time than optimising their machine code would take."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

from entrojax._programs._executables import private

_TRIPS, _INNER_TRIPS = 12, 3  # Supposed of a loop whose length is not known, and of one in a loop.
_OVERHEAD = 10  # Of an operation, in numbers.
_MOST_PARTS, _MANY_CALLS = 32, 100
_LITTLE_WORK = 3e7  # Unoptimised code computes so many numbers in some hundredths of a second.
_calls = ContextVar("calls", default=1)


@contextmanager
def called_often() -> Iterator[None]:
    """Programs that this thread makes within it will run many times, and so repay more effort."""
    token = _calls.set(_MANY_CALLS)
    try:
        yield
    finally:
        _calls.reset(token)


def compiler_options(jaxpr: Any) -> dict[str, Any]:
    """A CPU's code takes a third as long to make at level 0, and at level 1 three quarters."""
    if jax.default_backend() != "cpu":
        return {}
    heavy = _calls.get() * _work_of(jaxpr) >= _LITTLE_WORK
    # Each part has a cost of its own, so there are no more than can be made at once.
    parts = min(os.cpu_count() or 1, _MOST_PARTS) if heavy else 1
    return {
        "xla_backend_optimization_level": int(heavy),
        "xla_cpu_parallel_codegen_split_count": parts,
    }


def _work_of(jaxpr: Any, unknown: int = _TRIPS) -> float:
    """Roughly how many numbers it computes."""
    total, jaxprs_in_params = 0.0, private("core").jaxprs_in_params
    for step in jaxpr.eqns:
        name = step.primitive.name
        within = _INNER_TRIPS if name in ("while", "scan") else unknown
        if inner := [_work_of(each, within) for each in jaxprs_in_params(step.params)]:
            trips = unknown if name == "while" else step.params["length"] if name == "scan" else 1
            total += trips * (max(inner) if name == "cond" else sum(inner))
        else:
            shapes = (getattr(x.aval, "shape", ()) for x in (*step.invars, *step.outvars))
            total += _OVERHEAD + max(map(math.prod, shapes), default=0)
    return total
