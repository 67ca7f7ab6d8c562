"""How long the engine's programs take to trace and compile, from shapes alone."""

from collections.abc import Iterator
from typing import Any

import jax
from tables import Row, Table
from timing import once

import entrojax as ej

_INSTRUMENTS, _DATES = 79, 256


def measure(scenarios: int) -> Iterator[Table]:
    def solve(prior: Any, payoffs: Any, quotes: Any, claim: Any) -> Any:
        return ej.calibrate(payoffs, quotes[0], prior).price(claim)

    def many(prior: Any, payoffs: Any, quotes: Any, claim: Any) -> Any:
        return ej.calibrate_many(payoffs, quotes, prior).price(claim).sum()

    sizes = (scenarios,), (scenarios, _INSTRUMENTS), (_DATES, _INSTRUMENTS), (scenarios,)
    shapes = [jax.ShapeDtypeStruct(size, float) for size in sizes]
    programs = {
        "calibrate, and a price": solve,
        "a training step: that with its gradient": jax.value_and_grad(solve),
        "calibrate_many, and its prices": many,
        "a training step on those": jax.value_and_grad(many),
    }
    rows = {name: _row(program, shapes) for name, program in programs.items()}
    yield Table("compiling", "Tracing and compiling, the least of three", rows)


def _row(program: Any, shapes: list) -> Row:
    def compiled() -> Any:
        jax.clear_caches()
        return jax.jit(program).lower(*shapes).compile()

    timings = [once(compiled) for _ in range(3)]
    kernels = timings[0].result.as_text().count(" fusion(")
    return {"s": min(timing.seconds for timing in timings), "kernels": kernels}
