"""Caps and floors, and the strikes of all options on rates."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from entrojax._errors import InputError
from entrojax.contracts._schedule import Periods, Schedule, Stub, shared_periods
from entrojax.contracts._times import When, when_label


class CapSchedule(eqx.Module):
    """Caps on real dates, resolved to arrays by `Convention.cap`. It may be an argument of `jit`.

    `cap_price`, `cap_vol` and `atm_strike` take it in place of a maturity.
    """

    _periods: Periods
    _notional: Float[ArrayLike, "*caps periods"]
    """Zero for a period outside the cap."""
    _needs_discount: bool = eqx.field(static=True, default=False)


class CapTerms(NamedTuple):
    maturity: When
    start: When = 0.0
    first_caplet: bool | None = None
    """None is the market's habit."""
    stub: Stub = "short-front"


class Strike(NamedTuple):
    offset: float
    relative: bool
    """Whether `offset` is measured from the at-the-money strike."""

    def __str__(self) -> str:
        if not self.relative:
            return f"{self.offset * 100:.10g}%"
        return f"atm{self.offset * 1e4:+.10g}bp" if self.offset else "atm"

    def rate(self, at_the_money: float) -> float:
        return self.offset + at_the_money * self.relative


def caplet_periods(schedule: Schedule, cap: CapTerms) -> Periods:
    periods, first = schedule.floating_leg(cap.start, cap.maturity, cap.stub), cap.first_caplet
    if first is None:
        first = schedule.first_caplet or np.min(periods.start) > schedule.spot_time
    if not first and np.size(periods.start) == 1:
        raise InputError(
            f"The {when_label(cap.maturity)} cap has only its first period, which is left out. "
            "Give a longer maturity, or set `first_caplet`."
        )
    return periods.take(slice(0 if first else 1, None))


def resolve_caps(
    schedule: Schedule, caps: Sequence[CapTerms]
) -> tuple[Periods, Bool[np.ndarray, "caps periods"]]:
    """Their periods, each once, and which of them each cap holds."""
    legs = {cap: caplet_periods(schedule, cap) for cap in dict.fromkeys(caps)}
    return shared_periods([legs[cap] for cap in caps])
