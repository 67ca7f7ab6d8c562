"""What every driver of a rational model offers: a martingale A that starts from zero."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from entrojax._errors import InputError
from entrojax._numerics import (
    FINITE,
    YEARS,
    Named,
    Reals,
    Rules,
    Scalar,
    as_floats,
    as_real_array,
    for_simulation,
    guarded,
    in_order,
    nan_unless,
    require,
    require_draws,
)
from entrojax.models._draws import Noise, by_step
from entrojax.models._spread import panels

ByTime = Float[Array, "times scenarios"]

_TERMS = Rules({"constant": FINITE, "slope": FINITE, "time": YEARS})


class DriverScenarios(NamedTuple):
    """Equally likely scenarios, from a driver's `simulate`."""

    states: Float[Array, "scenarios times"]
    """The Markov process X."""
    factors: Float[Array, "scenarios times"]
    """The martingale A."""


class Driver(eqx.Module):
    """Each parameter is one number; for many drivers use `jax.vmap`.

    A bad value raises an `InputError`; under `jit` or `vmap`, what depends on it is NaN.
    """

    _rules: ClassVar[Rules]
    _factors: ClassVar[int] = 1
    """The normal draws of a step."""

    def positive_part(self, constant: Reals, slope: Reals, time: Reals) -> Float[Array, "*shape"]:
        """The mean of (constant + slope × A at `time`)⁺. The arguments broadcast.

        Args:
            constant: The payoff, before its floor at zero, when A is zero.
            slope: What each unit of A adds to that, of either sign.
            time: Years from today.
        """
        terms = _TERMS.checked(constant=constant, slope=slope, time=time)
        self._require_within(terms["time"])
        return _positive_parts(*self._alike(*terms.values()))

    def simulate(self, key: PRNGKeyArray, scenarios: int, times: Reals) -> DriverScenarios:
        """Independent scenarios at increasing `times`, exact however far apart those are.

        Args:
            key: From `jax.random.key`.
            scenarios: How many. It cannot be traced.
            times: Increasing years from today, (times,).
        """
        require_draws(key, scenarios=scenarios)
        _, times = for_simulation(self._parameters(), times)
        self._require_within(times)
        return simulate_driver(*self._alike(times), key, int(scenarios))

    def bridge_weights(
        self,
        states: Reals,
        times: Reals,
        *,
        horizon: Reals,
        ends: Reals,
        probabilities: Reals | None = None,
    ) -> Float[Array, "scenarios times"]:
        """The density, at each time, of a measure under which X is a Lévy random bridge.

        Under it X is at one of `ends` at `horizon`, and on the way there moves as before.

        Args:
            states: From `simulate`, (scenarios, times).
            times: Theirs, all before the `horizon`.
            horizon: In years.
            ends: What X may be then, (ends,).
            probabilities: Of those, summing to one; by default equal.
        """
        if probabilities is None:
            count = as_real_array("ends", ends).size
            probabilities = [1 / max(count, 1)] * count
        terms = {"states": states, "times": times, "horizon": horizon, "ends": ends}
        driver, *arrays = self._alike(*as_floats(**terms, probabilities=probabilities))
        states, times, horizon, ends, chances = cast(list[Array], arrays)
        shapes = states.shape[1:] == times.shape and ends.shape == chances.shape
        if not (shapes and times.ndim == ends.ndim == 1 and ends.size and not horizon.ndim):
            raise InputError(
                "Give `states` as (scenarios, times), one `horizon`, and a probability for each "
                f"of `ends`; the shapes are {[each.shape for each in arrays]}."
            )
        self._require_within(times)
        early = (times >= 0) & (times < horizon)
        require(early, "A time is not before the bridge's `horizon`", "Raise it.", time=times)
        total = chances.sum()
        lawful = (chances >= 0).all() & (abs(total - 1) < 1e-5)
        fault = "`probabilities` are negative or do not sum to one"
        require(lawful, fault, "Correct them.", sum=total)
        return _bridge_weights(driver, *arrays, early & lawful)

    def _keep(self, **given: Reals) -> None:
        for name, value in self._rules.scalars("For many drivers use jax.vmap.", **given).items():
            setattr(self, name, value)

    def _alike(self, *arrays: Array) -> Any:
        """This driver and the arrays, in the wider of their dtypes."""
        dtype = jnp.result_type(*jax.tree.leaves((self, arrays)))
        return jax.tree.map(lambda x: jnp.asarray(x, dtype), (self, *arrays))

    def _require_within(self, time: Array) -> None:
        fault = "A time is not before the heat kernel's `horizon`"
        require(time < self._last(), fault, "Raise the horizon.", time=time)

    def _parameters(self) -> Named:
        return {name: x for name, x in vars(self).items() if not isinstance(x, bool)}

    def _valid(self) -> Bool[Array, ""]:
        return self._rules.hold(self._parameters())

    def _last(self) -> Array | float:
        return np.inf

    def _depth(self, time: Array) -> Array:
        """How far below zero A can go."""
        return jnp.ones_like(time)

    def _shape(self, time: Array) -> Array:
        """What turns a loading f into b, but for the kernel's value today."""
        return jnp.ones_like(time)

    def _mass(self) -> Array | float:
        """What a unit of f₁(0) adds to the kernel's value today."""
        return 0.0

    @abstractmethod
    def _edges(self, time: Scalar) -> Float[Array, " edges"]:
        """Of panels that cover a latent variable in which A rises and the density is smooth."""

    @abstractmethod
    def _node(self, latent: Array, time: Scalar) -> tuple[Array, Array]:
        """A, and the latent variable's density."""

    @abstractmethod
    def _latent(self, level: Array, time: Scalar) -> Array:
        """Where A is at a level that is above its floor."""

    @abstractmethod
    def _option(self, level: Scalar, sign: Scalar, time: Scalar) -> Scalar:
        """The mean of (sign × (A − level))⁺, for a level above A's floor."""

    @abstractmethod
    def _factor(self, state: Array, time: Array) -> Array: ...

    @abstractmethod
    def _steps(self, times: Array) -> PyTree:
        """What `_move` needs for each time, along the leading axes."""

    @abstractmethod
    def _move(self, noise: Noise, state: Array, step: PyTree) -> Array: ...

    @abstractmethod
    def _moments(self, time: Scalar) -> tuple[Scalar, Scalar]:
        """The mean and deviation of the Lévy process that X is, or is a bridge of."""

    @abstractmethod
    def _log_density(self, change: Array, span: Array) -> Array:
        """Of that process's change."""

    def _log_tilt(self, state: Array, time: Array) -> Array:
        """The log density of X's law to that process's."""
        return jnp.zeros_like(state)


def positive_part(driver: Driver, constant: Scalar, slope: Scalar, time: Scalar) -> Scalar:
    """Unchecked."""
    # A level of 1e15 is never reached, and dividing by a smaller slope could overflow.
    live = (time > 0) & (abs(slope) > 1e-15 * abs(constant))
    time = jnp.where(live, time, jnp.minimum(1, driver._last() / 2))
    slope = jnp.where(live, slope, 1)
    level = -constant / slope
    live &= level > -driver._depth(time)
    value = abs(slope) * driver._option(jnp.where(live, level, 0), jnp.sign(slope), time)
    return jnp.where(live, value, jnp.maximum(constant, 0))


def positive_sum(
    outer: Driver, inner: Driver, constant: Scalar, first: Scalar, second: Scalar, time: Scalar
) -> Scalar:
    """The mean of (constant + first × A + second × A′)⁺, for two independent drivers.

    The inner mean is exact. The outer one's panels are also cut where the inner option's strike
    crosses an edge of the inner panels, so none holds a sharp turn.
    """
    # By parity the integrand can be made to fall in A, and so to be bounded in A's long tail.
    flip = first > 0
    level, first, second = (jnp.where(flip, -x, x) for x in (constant, first, second))
    live = time > 0
    time = jnp.where(live, time, jnp.minimum(1, jnp.minimum(outer._last(), inner._last()) / 2))
    edges = outer._edges(time)
    low, high = outer._node(edges, time)[0][np.array([0, -1])]
    gaps = level + second * inner._node(inner._edges(time), time)[0]
    inside = (gaps + first * low > 0) & (gaps + first * high < 0)
    cuts = jnp.where(inside, gaps, 0) / jnp.where(inside, -first, 1)
    inside &= cuts > -outer._depth(time)
    cuts = jnp.where(inside, outer._latent(jnp.where(inside, cuts, 0), time), edges[0])
    latent, weights = panels(jnp.sort(jnp.concatenate([edges, cuts])))
    factor, density = outer._node(latent, time)
    values = jax.vmap(positive_part, (None, 0, None, None))(
        inner, level + first * factor, second, time
    )
    value = (weights * density * values).sum() + jnp.where(flip, constant, 0)
    return jnp.where(live, at_least_zero(value), jnp.maximum(constant, 0))


def at_least_zero(value: Array) -> Array:
    """For a price from parity, which rounding may leave just below zero."""
    return jnp.where(value < 0, 0, value)


def elementwise(function: Callable[..., Scalar], *arrays: Array) -> Array:
    arrays = tuple(jnp.broadcast_arrays(*arrays))
    return jax.vmap(function)(*(x.ravel() for x in arrays)).reshape(arrays[0].shape)


def walk(
    driver: Driver, steps: PyTree, times: Array, noise: Noise, scenarios: int
) -> tuple[ByTime, ByTime]:
    """X and A. `steps` are the driver's for these times, which batches of scenarios share."""

    def step(state: Array, given: tuple) -> tuple[Array, tuple[Array, Array]]:
        noise, own, time = given
        state = driver._move(noise, state, own)
        return state, (state, driver._factor(state, time))

    given = by_step(noise, len(times)), steps, times
    return lax.scan(step, jnp.zeros(scenarios, times.dtype), given)[1]


@jax.jit
def _positive_parts(driver: Driver, constant: Array, slope: Array, time: Array) -> Array:
    terms = constant, slope, time = jnp.broadcast_arrays(constant, slope, time)
    valid = _TERMS.hold({"constant": constant, "slope": slope, "time": time})
    valid &= (time < driver._last()) & driver._valid()
    mean = partial(elementwise, partial(positive_part, driver))
    return guarded(lambda sound: (mean(*sound), True), terms, valid, 0)[0]


@partial(jax.jit, static_argnames="scenarios")
def simulate_driver(driver: Driver, times: Array, noise: Noise, scenarios: int) -> DriverScenarios:
    valid = driver._valid() & in_order(times).all() & (times[-1] < driver._last())
    paths = walk(driver, driver._steps(times), times, noise, scenarios)
    return DriverScenarios(*(nan_unless(valid, each.T) for each in paths))


@jax.jit
def _bridge_weights(
    driver: Driver,
    states: Array,
    times: Array,
    horizon: Array,
    ends: Array,
    chances: Array,
    valid: Array,
) -> Array:
    def at(given: tuple[Array, Array]) -> Array:
        state, time = given
        onward = driver._log_density(ends[:, None] - state[None], horizon - time)
        onward -= driver._log_density(ends, horizon)[:, None] + driver._log_tilt(state, time)[None]
        return (chances[:, None] * jnp.exp(onward)).sum(axis=0)

    weights = lax.map(at, (states.T, times)).T
    return nan_unless((valid & (times < driver._last()) & driver._valid())[None], weights)
