"""Swaps and European swaptions. A deposit or an FRA is a swap of one period."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import starmap
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import ArrayLike, Float

from entrojax._numerics import matmul, namespace
from entrojax.contracts._schedule import Periods, PerPeriod, Schedule, shared_periods
from entrojax.contracts._times import Times, When, tenor_label

PerSwap = Float[ArrayLike, " swaps"]


class SwapTerms(NamedTuple):
    start: When
    end: When
    pays_once: bool = False
    """However long it is."""


class SwaptionTerms(NamedTuple):
    """Both are in years. The tenor is the length of its swap."""

    expiry: float
    tenor: float

    def __str__(self) -> str:
        return f"{tenor_label(self.expiry)} {tenor_label(self.tenor)}"

    @property
    def end(self) -> float:
        return self.expiry + self.tenor


class Swaps(NamedTuple):
    """As arrays, with the periods that they have in common held once."""

    ends: PerSwap
    """The last time that each depends on."""
    periods: Periods
    fixed: Float[ArrayLike, "swaps periods"]
    """One for each period of the fixed leg, and otherwise zero."""
    floating: Float[ArrayLike, "swaps periods"]

    @classmethod
    def of_legs(cls, legs: Sequence[tuple[Periods, Periods]]) -> Self:
        """From `Schedule.swap_legs`."""
        fixed, floating = zip(*legs, strict=True)
        periods, holds = shared_periods([*fixed, *floating])
        ends = np.array([leg.paid[-1] for leg in floating])
        return cls(ends, periods, *np.split(holds.astype(float), 2))

    @property
    def times(self) -> Float[np.ndarray, "3 periods"]:
        """The start, the end and the payment of each period. Traced periods give a traced array."""
        return namespace(self.periods.start).stack(self.periods[:3])

    def legs(self, start: PerPeriod, end: PerPeriod, paid: PerPeriod) -> tuple[Any, Any]:
        """The value of each floating leg, and of each fixed leg at a rate of one.

        The arguments are log discount factors at `times`. The first two project the rates.
        """
        xp = namespace(start)
        product, factors = np.matmul if xp is np else matmul, xp.exp(paid)
        floating = product(self.floating, xp.expm1(xp.subtract(start, end)) * factors)
        return floating, product(self.fixed, self.periods.accrual * factors)

    def take(self, rows: np.ndarray) -> "Swaps":
        ends, fixed, floating = (
            np.asarray(x)[rows] for x in (self.ends, self.fixed, self.floating)
        )
        used = np.flatnonzero((fixed + floating).any(axis=0))
        return Swaps(ends, self.periods.take(used), fixed[:, used], floating[:, used])


def resolve_swaps(schedule: Schedule, swaps: Iterable[SwapTerms]) -> Swaps:
    return Swaps.of_legs(list(starmap(cache(schedule.swap_legs), swaps)))


def resolve_swaptions(
    schedule: Schedule, swaptions: Iterable[SwaptionTerms]
) -> tuple[Times, list[SwapTerms]]:
    """The time to each one's exercise, and its swap."""
    found = [schedule.exercise(*swaption) for swaption in swaptions]
    return np.array([each[0] for each in found]), [SwapTerms(*each[1:]) for each in found]
