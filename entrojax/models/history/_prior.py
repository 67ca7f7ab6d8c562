"""The choice of a cap prior: paths, or one of three grids of curves."""

from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import InputError
from entrojax.models._draws import group_size
from entrojax.models.history._dynamics import estimate_dynamics
from entrojax.models.history._grids import Range, as_paths, plain_forwards, svensson_forwards
from entrojax.models.history._paths import Paths, simulate_paths

GridName = Literal["paths", "historical", "plain", "svensson"]


class PastCurves(NamedTuple):
    """A history of curves. The first of the quarterly, continuously compounded forwards is spot."""

    days: Int[np.ndarray, " dates"]
    """Increasing, and counted from 1970."""
    forwards: Float[np.ndarray, "dates periods"]
    quoted: Bool[np.ndarray, "dates tenors"]

    def until(self, day: int) -> "PastCurves":
        count = np.searchsorted(self.days, day, side="right")
        return PastCurves(*(field[:count] for field in self))


class CapPrior(NamedTuple):
    grid: GridName
    scenarios: int
    seed: int
    limits: Range
    """Of the forward rates of the plain and Svensson grids."""

    @property
    def needs_history(self) -> bool:
        return self.grid in ("paths", "historical")

    @property
    def group(self) -> int:
        """As in `sampling_error`."""
        return group_size(self.scenarios) if self.grid == "paths" else 1

    def draw(self, past: PastCurves, resets: int) -> Paths:
        """`past` must end on the pricing date or before it. Not for rescaling to quotes."""
        if self.grid == "paths":
            dynamics, _ = estimate_dynamics(*past)
            key = jax.random.key(self.seed)
            return simulate_paths(key, dynamics, self.scenarios, resets, pilot=False)
        if self.grid == "historical":
            if len(past.days) < self.scenarios:
                raise InputError(
                    f"The historical grid needs {self.scenarios} curves, and the history has "
                    f"{len(past.days)} by then. Give a longer one, or lower `scenarios`."
                )
            return as_paths(past.forwards[-self.scenarios :, 1 : resets + 1].T)
        return self.fixed_grid(resets)

    def fixed_grid(self, resets: int) -> Paths:
        """The plain or the Svensson grid."""
        forwards = plain_forwards if self.grid == "plain" else svensson_forwards
        return as_paths(forwards(self.seed, self.scenarios, resets, self.limits))
