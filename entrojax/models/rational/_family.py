"""Rational models by the name of their driver, and the coordinates in which each is fitted."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax._numerics import Named, Reals
from entrojax.market._multi_curve import MultiCurve
from entrojax.models.rational._brownian import HeatKernel, Lognormal
from entrojax.models.rational._kernel import GRID, Loadings
from entrojax.models.rational._model import RationalModel
from entrojax.models.rational._nig import ExpNIG

DriverName = Literal["lognormal", "nig", "heat", "heat-bridge"]

FITTED: dict[DriverName, tuple[str, ...]] = {
    "lognormal": ("vol",),
    "nig": ("nu", "theta", "sigma"),
    "heat": ("f1",),
    "heat-bridge": ("f1",),
}
OIS_FACTOR = ("ois_vol", "ois_loading")
"""Of a lognormal OIS factor beside an exponential driver. Swaptions do not fix them."""
USUAL_U = 25.0

_MARGIN = 0.99  # Of the largest sound f₁, so that a bumped curve is sound too.


class Search(NamedTuple):
    starts: tuple[tuple[float, ...], ...]
    lowest: tuple[float, ...]
    highest: tuple[float, ...]


class Family(NamedTuple):
    driver: DriverName
    horizon: float
    positive_rates: bool = True

    @property
    def heat(self) -> bool:
        return self.driver.startswith("heat")

    @property
    def search(self) -> Search:
        if self.heat:
            return Search(((0.1,), (0.9,)), (0,), (_MARGIN,))
        if self.driver == "lognormal":
            return Search(((np.log(0.1),),), (np.log(1e-3),), (0,))
        starts = (-1, 0.3, 3), (0, 0, 4), (-1, -0.3, 2)
        return Search(starts, (np.log(0.05), -3, np.log(3)), (np.log(20), 3, np.log(300)))

    def model(
        self, curves: MultiCurve, given: Mapping[str, Reals], loadings: Loadings
    ) -> RationalModel:
        ois_driver = ois_loading = None
        if self.heat:
            driver = ois_driver = self._kernel(given)
            ois_loading = given["f1"]
        elif self.driver == "nig":
            driver = ExpNIG(nu=given["nu"], theta=given["theta"], sigma=given["sigma"])
        else:
            driver = Lognormal(vol=given["vol"])
        if "ois_vol" in given:
            ois_driver, ois_loading = Lognormal(vol=given["ois_vol"]), given["ois_loading"]
        return RationalModel(
            ois=curves.ois,
            libor=curves.libor,
            driver=driver,
            loadings=loadings,
            horizon=self.horizon,
            ois_driver=ois_driver,
            ois_loading=ois_loading,
            positive_rates=self.positive_rates,
        )

    def parameters(self, curves: MultiCurve, held: Named, free: Float[Array, " free"]) -> Named:
        """At a point of the search, every one of which is a sound model. `held` ones stay."""
        if FITTED[self.driver][0] in held:
            return held
        if self.heat:
            scale = free[0] * self._largest_scale(curves, kernel := self._kernel(held))
            return held | {"f1": scale / (1 - scale * kernel._mass())}
        if self.driver == "lognormal":
            return held | {"vol": jnp.exp(free[0])}
        # exp(X) has moments up to this order, so that sampling errors mean something.
        nu, tilt, order = jnp.exp(free[0]), free[1], jnp.exp(free[2])
        sigma = nu * (jnp.hypot(1, tilt) - tilt) / order
        return held | {"nu": nu, "theta": tilt * sigma * nu, "sigma": sigma}

    def _kernel(self, given: Mapping[str, Reals]) -> HeatKernel:
        return HeatKernel(horizon=given["U"], bridge=self.driver == "heat-bridge")

    def _largest_scale(self, curves: MultiCurve, kernel: HeatKernel) -> Array:
        """Of f₁ / π₀ that meets the model's conditions."""
        times = jnp.asarray(self.horizon * GRID)
        base, shape = jnp.exp(curves.ois._log_discount(times)), kernel._shape(times)
        depth = kernel._depth(times)
        strains = [kernel._mass()[None], shape * depth / base]
        if self.positive_rates:
            strains.append(jnp.diff(shape) * depth[1:] / jnp.diff(base))
        return 1 / jnp.concatenate(strains).max()
