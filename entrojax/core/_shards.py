"""Work that is split over devices, as the caller's own sharding asks.

A split program is the one-device program, run on each device's share under `shard_map`. Every sum
over scenarios goes through `Shards`, and JAX refuses to trace a program in which one does not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
from jax import lax
from jax.core import Tracer
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree

from entrojax._errors import InputError
from entrojax._numerics import T

Axes = tuple[str, ...]

WHOLE = PartitionSpec()


@dataclass(frozen=True)
class Shards:
    """The mesh axes that split the scenarios, or else the dates. By default nothing is split."""

    mesh: AbstractMesh | None = None
    scenarios: Axes = ()
    dates: Axes = ()

    @property
    def by_scenario(self) -> PartitionSpec:
        return PartitionSpec(self.scenarios) if self.scenarios else WHOLE

    @property
    def by_date(self) -> PartitionSpec:
        return PartitionSpec(self.dates) if self.dates else WHOLE

    @property
    def by_both(self) -> PartitionSpec:
        """For dates by scenarios."""
        return PartitionSpec(self.dates or None, self.scenarios or None)

    @property
    def scenario_shares(self) -> int:
        return math.prod(self.mesh.shape[axis] for axis in self.scenarios) if self.mesh else 1

    def without_dates(self) -> "Shards":
        return Shards() if self.dates else self

    def sum(self, partial: T) -> T:
        """Add up what each device found on its own scenarios."""
        return lax.psum(partial, self.scenarios) if self.scenarios else partial

    def sum_dates(self, partial: T) -> T:
        return lax.psum(partial, self.dates) if self.dates else partial

    def mean(self, partial: Array) -> Array:
        return lax.pmean(partial, self.scenarios) if self.scenarios else partial

    def max(self, partial: Array) -> Array:
        return lax.pmax(partial, self.scenarios) if self.scenarios else partial

    def min(self, partial: Array) -> Array:
        return lax.pmin(partial, self.scenarios) if self.scenarios else partial

    def all_scenarios(self, own: T) -> T:
        return lax.all_gather(own, self.scenarios, tiled=True) if self.scenarios else own

    def all_dates(self, own: T) -> T:
        """Give every device every date's results, so that any process can read them."""
        return lax.all_gather(own, self.dates, tiled=True) if self.dates else own

    def run(
        self, function: Callable[..., T], arguments: tuple, layouts: tuple, result: PyTree
    ) -> T:
        """Call `function` on each device's share. Layouts are prefixes of pytrees, as in JAX."""
        mesh = self.mesh
        if mesh is None:
            return function(*arguments)
        if mesh.explicit_axes:
            arguments = jax.tree.map(
                lambda layout, part: jax.reshard(part, NamedSharding(mesh, layout)),
                layouts,
                arguments,
            )
        # Dates exchange nothing, so there is no sum that could be forgotten.
        checked = bool(self.scenarios)
        split = jax.shard_map(
            function, mesh=mesh, in_specs=layouts, out_specs=result, check_vma=checked
        )
        return split(*arguments)


def shards_of(payoffs: object, prior: object, *quotes_by_date: object) -> Shards:
    mesh, scenarios = _leading_axes(payoffs, "scenarios")
    for side in quotes_by_date:
        dates_mesh, dates = _leading_axes(side, "dates")
        if dates and scenarios:
            raise InputError(
                "Both the scenarios and the dates are split over devices. Split one of them: the "
                "dates, unless `payoffs` is too large for one device. Under `jit`, an Auto mesh "
                'axis named "scenarios" or "dates" counts as a split, so name only one of them.'
            )
        if dates:
            return Shards(dates_mesh, dates=dates)
    if scenarios:
        return Shards(mesh, scenarios)
    # Nothing is split, but explicit axes are part of an array's type, even on one device.
    meshes = (_leading_axes(array, "")[0] for array in (payoffs, prior, *quotes_by_date))
    return Shards(next((mesh for mesh in meshes if mesh and mesh.explicit_axes), None))


def _leading_axes(array: object, name: str) -> tuple[AbstractMesh | None, Axes]:
    """Under `jit` an automatic mesh hides how an array is split, so its axis is found by name."""
    if not isinstance(array, jax.Array):
        return None, ()
    traced = isinstance(array, Tracer)
    sharding = jax.typeof(array).sharding if traced else array.sharding
    if not isinstance(sharding, NamedSharding):
        return None, ()
    mesh = sharding.mesh.abstract_mesh
    first = next(iter(sharding.spec), None) or ()
    axes = (first,) if isinstance(first, str) else tuple(first)
    if traced and (name, AxisType.Auto) in zip(mesh.axis_names, mesh.axis_types, strict=True):
        axes = (name,) if array.ndim and len(array) % mesh.shape[name] == 0 else ()
    return mesh, tuple(axis for axis in axes if mesh.shape[axis] > 1)
