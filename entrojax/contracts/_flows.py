"""What a contract declares: the legs that it observes, and how its cash flows depend on them.

These are plain tuples of numbers, so that they are static and equal ones are simulated once.
Amounts and strikes are traced, and are named here by their place in the contract's own lists.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from entrojax.contracts._schedule import Periods
from entrojax.contracts._times import SAME_TIME

NONE = -1
"""In place of a strike it stands for zero, and of an amount for one."""


class Period(NamedTuple):
    """One of `Periods`, and which of its contract's amounts it carries."""

    start: float
    end: float
    paid: float
    accrual: float
    fixing: float
    expiry: float
    amount: int = NONE


class SeenLeg(NamedTuple):
    """The value at `time` of some floating payments, or of fixed ones at a rate of one."""

    time: float
    floating: bool
    periods: tuple[Period, ...]
    further: float = 0.0
    """Years for which it moves on after `time`, as a compounded rate does within its period.
    If negative, it is seen so much earlier, on the way to what is seen at `time`."""


class SeenRate(NamedTuple):
    """`known + gearing × floating / annuity`. Past fixings make up the known part."""

    floating: SeenLeg
    annuity: SeenLeg
    gearing: float = 1.0
    known: float = 0.0


class Pays(Enum):
    """What a flow makes of `sign × (rate − strike)`."""

    FORWARD = auto()
    """Itself, on the rate's own annuity, so that today's curve gives its value."""
    OPTION = auto()
    """Its positive part, on the rate's own annuity."""
    SWAPLET = auto()
    """Itself, on another annuity."""
    RAMP = auto()
    """Its positive part, on another annuity."""
    STEP = auto()
    """One if it is positive."""
    EXERCISE = auto()
    """Itself, on the rate's own annuity, at whichever of these flows the holder chooses."""
    CUSTOM = auto()
    """A function of the rates of all these flows."""


class CashFlow(NamedTuple):
    pays: Pays
    annuity: SeenLeg
    rate: SeenRate
    less: SeenRate | None = None
    """Taken off `rate`: the other side of a spread. For an exercise, a short rate to decide by."""
    sign: float = 1.0
    strike: int = 0
    amount: int = 0
    share: float = 1.0
    expiry: float = 0.0
    """The time over which a quoted volatility acts."""


def listed(periods: Periods) -> tuple[Period, ...]:
    return tuple(Period(*row) for row in np.array(periods, float).T.tolist())


def swap_rate(time: float, fixed: tuple[Period, ...], floating: tuple[Period, ...]) -> SeenRate:
    time = time if time > SAME_TIME else 0.0
    return SeenRate(SeenLeg(time, True, floating), SeenLeg(time, False, fixed))


def known_rate(rate: float, period: Period) -> SeenRate:
    return SeenRate(SeenLeg(0.0, True, ()), SeenLeg(0.0, False, (period,)), 0.0, rate)
