"""The one way in which models and histories give scenarios to the engine."""

from abc import abstractmethod
from typing import ClassVar, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    FixedTimes,
    as_floats,
    fixed_times,
    require,
    require_choice,
    require_draws,
    require_in_order,
    require_room,
    require_whole,
)
from entrojax.contracts._times import Times
from entrojax.models._draws import Draws, draw_normals, group_of
from entrojax.models._scenarios import Scenarios

Normals = Float[Array, "scenarios times factors"]

_MOST_DRAWS = 2 * 10**8
_FEWEST_GROUPS = 2


class Generator(eqx.Module):
    """A source of scenarios, differentiable in its fields. For your own, define `paths`."""

    factors: ClassVar[int] = 1
    """How many normal draws `paths` needs for each time."""

    def generate(
        self, key: PRNGKeyArray, scenarios: int, times: FixedTimes, *, draws: Draws = "independent"
    ) -> Scenarios:
        """Scenarios to calibrate and to price on.

        Args:
            key: From `jax.random.key`.
            scenarios: How many. It cannot be traced.
            times: Increasing years from today, (times,), or one time. They cannot be traced.
            draws: "independent", "antithetic" pairs, or "quasi" for randomly shifted lattices.
                Sampling errors allow for each.
        """
        require_draws(key, scenarios=scenarios)
        require_choice("draws", draws, get_args(Draws))
        scenarios, times = int(scenarios), np.atleast_1d(fixed_times("times", times))
        require_in_order(times)
        leaves = [leaf for leaf in jax.tree.leaves(self) if eqx.is_inexact_array(leaf)]
        dtype = as_floats(**{f"field {at}": x for at, x in enumerate([0.0, *leaves])})[0].dtype
        steps, factors = self._draws(times.astype(dtype))
        group = group_of(draws, scenarios)
        require_whole("scenarios", scenarios, _FEWEST_GROUPS * group)
        remedy = "Ask for fewer `scenarios`, or for fewer steps."
        require_room(scenarios, steps * factors, remedy, most_numbers=_MOST_DRAWS)
        normals = draw_normals(key, (scenarios, steps, factors), draws, dtype)
        found = self.paths(normals, times.astype(dtype))
        return _checked(found, (scenarios, len(times)), dtype, tuple(times.tolist()), group)

    @abstractmethod
    def paths(self, normals: Normals, times: Times) -> tuple:
        """Turn standard normal draws into states, a numeraire, and any prior weights.

        Args:
            normals: (scenarios, times, factors).
            times: Years from today, as a NumPy array.

        Returns:
            A dictionary of states, each (scenarios, times, ...); a numeraire that is one today, and
            broadcasts to (scenarios, times); and if they are not equal, weights (scenarios,).
        """

    def _draws(self, times: Times) -> tuple[int, int]:
        """The steps and factors of `normals`."""
        return len(times), self.factors


def _checked(
    found: object, shape: tuple[int, int], dtype: DTypeLike, times: tuple[float, ...], group: int
) -> Scenarios:
    if not (isinstance(found, tuple) and len(found) in (2, 3) and isinstance(found[0], dict)):
        raise InputError("`paths` must return a dictionary of states, a numeraire, and any prior.")
    states = {name: jnp.asarray(each) for name, each in found[0].items()}
    numeraire = jnp.asarray(found[1], dtype)
    prior = jnp.asarray(found[2], dtype) if found[2:] else jnp.full(shape[0], 1 / shape[0], dtype)
    for name, each in states.items():
        if each.shape[:2] != shape:
            raise InputError(f"The state {name!r} has shape {each.shape}, but must start {shape}.")
    if numeraire.shape not in ((), shape[1:], (1, shape[1]), shape) or prior.shape != shape[:1]:
        raise InputError(
            f"The numeraire has shape {numeraire.shape} and the prior {prior.shape}, but they must "
            f"be {shape} or {shape[1:]}, and {shape[:1]}."
        )
    least = numeraire.min()
    require(least > 0, "The numeraire is not positive", "Check the generator.", least=least)
    numeraire = jnp.broadcast_to(numeraire, shape)
    return Scenarios(states, numeraire, prior / prior.sum(), times, group)
