"""Which programs run for less time than optimising their machine code would take."""

import math
import os
from typing import Any

import jax

from entrojax._programs._executables import private

_TRIPS = 12  # Supposed of a loop whose length is not known.
_OVERHEAD = 10  # Of an operation, in numbers.
_LITTLE_WORK = 10**7  # Unoptimised code computes so many numbers in some hundredths of a second.


def compiler_options(jaxpr: Any) -> dict[str, Any]:
    """A CPU's code takes a third as long to make at level 0, and at level 1 three quarters."""
    if jax.default_backend() != "cpu":
        return {}
    return {
        "xla_backend_optimization_level": int(_work_of(jaxpr) >= _LITTLE_WORK),
        "xla_cpu_parallel_codegen_split_count": min(os.cpu_count() or 1, 32),  # Each part costs.
    }


def _work_of(jaxpr: Any) -> float:
    """Roughly how many numbers it computes."""
    total, jaxprs_in_params = 0.0, private("core").jaxprs_in_params
    for step in jaxpr.eqns:
        if inner := [_work_of(each) for each in jaxprs_in_params(step.params)]:
            name = step.primitive.name
            trips = _TRIPS if name == "while" else step.params["length"] if name == "scan" else 1
            total += trips * (max(inner) if name == "cond" else sum(inner))
        else:
            shapes = (getattr(x.aval, "shape", ()) for x in (*step.invars, *step.outvars))
            total += _OVERHEAD + max(map(math.prod, shapes), default=0)
    return total
