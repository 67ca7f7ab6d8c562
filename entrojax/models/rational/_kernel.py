"""Kernels c(t) + b(t) A, such as those of discounting and of survival, and their conditions."""

from collections.abc import Callable, Mapping
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import Reals, Requirements, as_floats, epsilon, fixed_times, require
from entrojax.contracts._times import SAME_TIME
from entrojax.models.rational._driver import Driver

Function = Callable[[Array], Array]
Stepped = Reals
"""A number, or a pair of starts and values."""
Loading = Stepped | Function
Loadings = Loading | Mapping[float, Loading]
"""One for all periods, or one for each."""
OnGrid = Float[Array, " grid"]

GRID = np.linspace(0, 1, 513)  # Where conditions are checked, as shares of the horizon.


class Steps(eqx.Module):
    """A function of time that takes each of `values` from its start until the next one's."""

    starts: tuple[float, ...] = eqx.field(static=True)
    values: Float[Array, " steps"]

    def __call__(self, time: Array) -> Array:
        later = jnp.asarray(self.starts[1:], self.values.dtype)
        return self.values[jnp.searchsorted(later, time + SAME_TIME, method="compare_all")]

    def integral(self, time: Float[Array, " times"]) -> Float[Array, " times"]:
        widths = np.diff(self.starts, append=np.inf)
        spans = (time[:, None] - np.array([self.starts])).clip(0, widths[None])
        return (spans.astype(self.values.dtype) * self.values[None]).sum(axis=1)


def as_steps(name: str, given: Stepped) -> Steps:
    """From a number, or a pair of starts and values."""
    if not isinstance(given, tuple | list):
        given = [0], [given]
    if len(given) != 2:
        raise InputError(f"`{name}` must be a number, or a pair of starts and values.")
    starts, (values,) = fixed_times(name, given[0]), as_floats(**{name: given[1]})
    shaped = starts.ndim == 1 and starts.size and starts.shape == values.shape
    if not (shaped and starts[0] == 0 and (np.diff(starts) > 0).all()):
        raise InputError(
            f"`{name}` needs starts that increase from 0, and one value for each. It has the "
            f"starts {starts} and values of shape {values.shape}."
        )
    require(jnp.isfinite(values), f"`{name}` is not finite", "Correct it.", value=values)
    return Steps(tuple(starts.tolist()), values)


def as_function(name: str, given: Loading, *, smooth: bool = False) -> Function:
    if smooth and isinstance(given, tuple | list):
        raise InputError(f"`{name}` may not jump. Give a number, or a function of time.")
    return cast(Function, given) if callable(given) else as_steps(name, given)


def conditions(base: OnGrid, loading: OnGrid, driver: Driver, times: OnGrid) -> Requirements:
    """Whether each holds for every value of A, and the first of the times at which it does not."""
    depth, rounding = driver._depth(times), 8 * epsilon(base)
    fall, drop = (-jnp.diff(each, prepend=each[:1]) for each in (base, loading))
    falling = (loading >= 0) & (drop >= -rounding * loading)
    positive = base > loading * depth
    supermartingale = fall - drop * depth >= -rounding
    return [
        (holds.all(), {"from time": times[jnp.argmin(holds)]})
        for holds in (falling, positive, supermartingale)
    ]
