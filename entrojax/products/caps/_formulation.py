"""The martingale constraints of each formulation. Every one is an FRA, struck at zero.

Sections are those of Arismendi-Zambrano and Azevedo, "Implicit Entropic Market Risk-Premium from
Interest Rate Derivatives".
"""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax.contracts._times import QUARTER
from entrojax.core import Quotes

Formulation = Literal["joint", "terminal", "forward"]
# A curve that is missed by more than both of these has not been fitted at all.
_WORST_RATE_MISS, _WORST_MISS_IN_NOISE = 0.005, 10


class Fras(NamedTuple):
    """Each pays the interest from the start of reset `first`'s period to the end of `last`'s."""

    first: Int[ArrayLike, "*measures fras"]
    last: Int[ArrayLike, "*measures fras"]
    used: Bool[ArrayLike, "*measures fras"]
    """False for padding."""

    @property
    def years(self) -> Any:
        return QUARTER * (self.last - self.first + 1)  # pyright: ignore[reportOperatorIssue]

    def of(self, start: Float[Array, " resets *rest"], end: Float[Array, " resets *rest"]) -> Array:
        """Their payoffs or prices, from those of the bonds that start and end each period."""
        return start[self.first] - end[self.last]

    def quotes(self, targets: Array, noise: Array) -> Quotes:
        used = jnp.broadcast_to(self.used, targets.shape)
        return Quotes(jnp.where(used, targets, -jnp.inf), jnp.where(used, targets, jnp.inf), noise)

    def of_measure(self, index: int) -> "Fras":
        return Fras(*(np.asarray(field)[index] for field in self))


class CapMethod(NamedTuple):
    """How scenarios are calibrated to a curve. Each value compiles its own programs."""

    formulation: Formulation = "joint"
    static: bool = False
    """Whether the scenarios are a grid of whole curves, and not moves from today's."""
    period: int = 4
    """The quarters that each joint constraint on a grid spans."""
    curve_noise: float = 0.0
    """Of each FRA's price, per unit of notional and year of its period."""
    gamma: float = 0.0
    breaks: tuple[int, ...] = ()
    """Other quarters from today at which a joint constraint on a grid ends."""

    def ending_at(self, maturities: Iterable[float]) -> "CapMethod":
        """With a break at each maturity inside a period, whose cap's swap would be left free."""
        if not (self.static and self.formulation == "joint"):
            return self
        quarters = {round(years / QUARTER) for years in maturities}
        return self._replace(breaks=tuple(sorted(q for q in quarters if q % self.period)))

    @property
    def worst_miss(self) -> float:
        """In the units of `curve_noise`."""
        return max(_WORST_RATE_MISS, _WORST_MISS_IN_NOISE * self.curve_noise)

    def fras(self, resets: int) -> Fras:
        """A row for each set of weights: one if they are joint, and otherwise one a caplet."""
        each, final = np.arange(resets), np.full(resets, resets - 1)
        if self.formulation == "forward":  # §3.3
            return Fras(each[:, None], each[:, None], np.ones((resets, 1), bool))
        if self.formulation == "terminal":  # §3.5. For the last caplet the three are one.
            first = np.stack([each, each, np.minimum(each + 1, final)], axis=1)
            used = (each < final)[:, None] | (np.arange(3) == 0)
            return Fras(first, np.stack([each, final, final], axis=1), used)
        if self.static:  # §3.6. On one curve, an FRA to the terminal date is a sum of these.
            ends = ((each + 2) % self.period == 0) | np.isin(each + 2, self.breaks)
            last = np.flatnonzero(ends | (each == final))
            first = np.append(0, last[:-1] + 1)
        else:
            first, last = np.append(each[:-1], each), np.append(each[:-1], final)
        return Fras(first[None], last[None], np.ones((1, len(first)), bool))
