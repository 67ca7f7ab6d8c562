"""The ranges of a model's parameters and arguments, by name."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from entrojax._errors import InputError
from entrojax._numerics._checks import require, require_broadcast
from entrojax._numerics._precision import as_floats

Named = dict[str, Array]


class Rule(NamedTuple):
    holds: Callable[[Array], Array]
    fault: str
    remedy: str
    title: str | None = None
    """What users call it, if not by its own name."""


DECIMAL = Rule(lambda x: abs(x) < 1, "is outside (−1, 1)", "Write 4.3% as 0.043.")
YEARS = Rule(
    lambda x: (x >= 0) & (x < jnp.inf), "is negative or not finite", "Count years from today."
)
SPEED = YEARS._replace(remedy="Give the speed of mean reversion a year, or 0 for none.")
FLAG = Rule(lambda x: (x == 0) | (x == 1), "is neither true nor false", "Pass a boolean.")
POSITIVE = Rule(lambda x: (x > 0) & (x < jnp.inf), "is not positive and finite", "Correct it.")
FINITE = Rule(jnp.isfinite, "is not finite", "Correct it.")


class Rules:
    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self._rules = rules
        self._survey = jax.jit(
            lambda given: {name: rules[name].holds(x) for name, x in given.items()}
        )

    def checked(self, **given: Any) -> Named:
        """The values as arrays of one dtype that broadcast, each within its rule."""
        shown = {self._rules[name].title or name: value for name, value in given.items()}
        shown = dict(zip(shown, as_floats(**shown), strict=True))
        require_broadcast(**shown)
        arrays = dict(zip(given, shown.values(), strict=True))
        holds = self._survey(arrays)
        for name, title in zip(given, shown, strict=True):
            rule = self._rules[name]
            require(holds[name], f"`{title}` {rule.fault}", rule.remedy, value=arrays[name])
        return arrays

    def hold(self, given: Named) -> Bool[Array, "..."]:
        return reduce(jnp.logical_and, self._survey(given).values())

    def or_stand_in(self, given: Named) -> Named:
        """Sound values in place of bad ones, whose NaN would reach the gradients of a batch."""
        holds = self._survey(given)
        return {name: jnp.where(holds[name], value, 0.01) for name, value in given.items()}


def for_simulation(given: Named, times: Any) -> tuple[Named, Array]:
    """One model's parameters and the times to simulate it at, in one dtype."""
    if any(value.ndim for value in given.values()):
        raise InputError(
            "To simulate, each parameter must be one number. For many models use jax.vmap."
        )
    *values, times = as_floats(**given, times=times)
    if times.ndim != 1 or not times.size:
        raise InputError(f"`times` has shape {times.shape}, but must be (times,), not empty.")
    fault = "A time is negative, not finite, or no later than the one before"
    require(in_order(times), fault, "Give increasing years from today.", time=times)
    return dict(zip(given, values, strict=True)), times


@jax.jit
def in_order(times: Array) -> Bool[Array, " times"]:
    return YEARS.holds(times) & ~(jnp.diff(times, prepend=-1) <= 0)
