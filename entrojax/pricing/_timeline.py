"""The dates on which a netting set is valued, and its value on them, whatever the model."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from entrojax._errors import InputError
from entrojax._numerics import FixedTimes, fixed_times, require_room
from entrojax.contracts._times import Times, distinct
from entrojax.pricing._collateral import ByDate

MOST_TIMES, _MOST_CELLS = 10_000, 3 * 10**7


class Timeline(NamedTuple):
    edges: Times
    """Of the intervals of default."""
    shown: Times
    """Each step and half step."""
    valued: Times
    """The time that stands for each interval."""

    @property
    def dates(self) -> Times:
        return distinct(self.shown, self.valued)


class Marked(NamedTuple):
    """A netting set on a timeline's dates, just after any payment, along some paths."""

    values: ByDate
    """Deflated, so that a mean is a price today."""
    deflators: ByDate
    """What a unit of each date's money counts for."""
    called: ByDate | None = None
    """The forward value of the same payments a margin period earlier, in each date's money."""
    credit_factor: ByDate | None = None


class ShownPaths(NamedTuple):
    """In each time's own money."""

    values: Float[ArrayLike, "scenarios times"]
    deflators: Float[ArrayLike, "scenarios times"]
    uncovered: Float[ArrayLike, "scenarios times"] | None
    """What the agreed collateral would leave of the values, after a default."""


def steps_to(end: float, step: FixedTimes) -> Times:
    step = fixed_times("step", step)
    if step.ndim or not end / MOST_TIMES <= step < np.inf:
        raise InputError(
            f"`step` is {step}, but must be one number of years, like 0.25, that cuts the trades' "
            f"life into {MOST_TIMES:,} parts or fewer."
        )
    return distinct(np.arange(0, end, float(step)), [end])


def timeline(steps: Times, cuts: Times, jumps: Iterable[float], at_end: bool = False) -> Timeline:
    """Intervals end at the `cuts`, and at the `jumps` of an intensity."""
    edges = distinct(cuts, [each for each in jumps if each < steps[-1]])
    return Timeline(
        edges, distinct(steps, _middles(steps)), edges[1:] if at_end else _middles(edges)
    )


def require_room_for_exposure(scenarios: int, times: int) -> None:
    remedy = "Ask for fewer `scenarios`, or raise `step`."
    require_room(scenarios, times, remedy, most_numbers=_MOST_CELLS)


def _middles(edges: Times) -> Times:
    return (edges[1:] + edges[:-1]) / 2
