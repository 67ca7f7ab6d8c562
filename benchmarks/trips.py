"""Run a program in the shape that a GPU gets, on the CPU, and count the trips of its loops."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

_INLINED = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vmap_call": "call",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
}
Trips = Counter[tuple[str, int]]
"""By the name of a loop or conditional, and the number of its body or branch."""


def gpu_shaped(function: Callable[..., Any], trips: Trips | None = None) -> Callable[..., Any]:
    """With a GPU's choice at every `platform_dependent`, and a name for each loop and conditional.

    With `trips`, running it adds to them.
    """

    def shaped(*arguments: Any) -> Any:
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        found = _Rewriter(trips).run(jaxpr, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    return shaped


def counted_run(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Trips]:
    trips = Trips()
    found = jax.block_until_ready(jax.jit(gpu_shaped(function, trips))(*arguments))
    jax.effects_barrier()
    return found, trips


class _Rewriter:
    def __init__(self, trips: Trips | None) -> None:
        self._trips, self._numbers = trips, count()

    def run(self, jaxpr: ClosedJaxpr | Jaxpr, *arguments: Any) -> list:
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        if constants := getattr(jaxpr, "consts", ()):
            values |= zip(jaxpr.constvars, constants, strict=True)

        def read(variables: Sequence) -> list:
            return [x.val if isinstance(x, Literal) else values[x] for x in variables]

        for equation in jaxpr.eqns:
            found = self._apply(equation, read(equation.invars))
            values |= zip(equation.outvars, found, strict=True)
        return read(jaxpr.outvars)

    def _apply(self, equation: JaxprEqn, inputs: list) -> Sequence:
        primitive, parameters = equation.primitive, dict(equation.params)
        if primitive.name in _INLINED:
            return self.run(parameters[_INLINED[primitive.name]], *inputs)
        if primitive.name == "custom_linear_solve":
            matvec, vecmat, solve, transposed = parameters["const_lengths"]
            first, last = matvec + vecmat, matvec + vecmat + solve
            own = *inputs[first:last], *inputs[last + transposed :]
            return self.run(parameters["jaxprs"].solve, *own)
        if platforms := parameters.get("branches_platforms"):
            at = next(at for at, own in enumerate(platforms) if own is None or "cuda" in own)
            return self.run(parameters["branches"][at], *inputs[1:])
        if primitive.name not in ("while", "scan", "cond"):
            found = primitive.bind(*inputs, **parameters)
            return found if primitive.multiple_results else [found]

        name = f"flow{next(self._numbers)}"
        if primitive.name == "cond":
            branches = enumerate(parameters["branches"])
            parameters["branches"] = tuple(self._counted(x, (name, at)) for at, x in branches)
        else:
            body = "body_jaxpr" if primitive.name == "while" else "jaxpr"
            parameters[body] = self._counted(parameters[body], (name, 0))
        with jax.named_scope(name):
            return primitive.bind(*inputs, **parameters)

    def _counted(self, jaxpr: ClosedJaxpr, key: tuple[str, int]) -> ClosedJaxpr:
        def body(*arguments: Any) -> list:
            if self._trips is not None:
                jax.debug.callback(partial(self._trips.update, [key]))
            return self.run(jaxpr, *arguments)

        return jax.make_jaxpr(body)(*jaxpr.in_avals)
