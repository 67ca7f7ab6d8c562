"""Range accruals, as a coupon less a digital for each day and each bound."""

import math
from collections.abc import Iterator
from typing import Unpack

import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import Reals
from entrojax.contracts._amounts import Amounts, rate_of
from entrojax.contracts._contract import Contract, CouponPeriods, CouponTerms
from entrojax.contracts._flows import (
    NONE,
    CashFlow,
    Pays,
    Period,
    SeenLeg,
    SeenRate,
    known_rate,
    listed,
)
from entrojax.contracts._indices import index_rate, rate_within
from entrojax.contracts._times import SAME_TIME, When

_SAMPLES_A_YEAR = 12  # Of a range accrual's days to come.


class RangeAccrual(Contract):
    """Each period pays notional × accrual × `payout` × the share of its days in range.

    A day is in range if the index that is fixed on it lies from `lower` to `upper`; either may be
    left out. Days to come are sampled once a month. With `daily` false, the period's own rate
    decides for all its days. A `fixing` stands for every past day of the running period.

    Args:
        start: When the first period begins. Years from today, or with a `schedule` a tenor or a
            date.
        end: When the last period ends, likewise.
        lower: The bottom of the range, a decimal rate.
        upper: The top of the range, a decimal rate.
        payout: The decimal rate a year that is paid; the default of 1 is 100%.
        daily: Whether each day has its own fixing.
    """

    lower: Amounts | None
    upper: Amounts | None
    payout: Amounts

    def __init__(
        self,
        *,
        start: When = 0.0,
        end: When,
        lower: Reals | None = None,
        upper: Reals | None = None,
        payout: Reals = 1.0,
        daily: bool = True,
        **terms: Unpack[CouponTerms],
    ) -> None:
        self.lower = None if lower is None else rate_of("lower", lower)
        self.upper = None if upper is None else rate_of("upper", upper)
        self.payout, bounds = rate_of("payout", payout, math.inf), self._strikes()
        seen = [each for each in bounds if isinstance(each, float)]
        if not bounds or (seen[1:] and seen[0] >= seen[1]):
            raise InputError("A range accrual needs `lower`, `upper`, or both in that order.")
        signs = [-1.0] * (lower is not None) + [1.0] * (upper is not None)
        coupons = CouponPeriods(start, end, terms, "range accrual")

        def flows() -> Iterator[CashFlow]:
            for period, step in coupons.unpaid():
                always = known_rate(1.0, period)
                yield CashFlow(Pays.FORWARD, always.annuity, always, strike=NONE, amount=step)
                for share, rates in _days(coupons, period, daily):
                    for at, sign in enumerate(signs):
                        yield CashFlow(Pays.STEP, *rates, sign, at, step, -share)

        coupons.fill(self, flows())

    def _strikes(self) -> list[Amounts]:
        return [each for each in (self.lower, self.upper) if each is not None]

    def _amounts(self) -> Amounts:
        return self.notional * self.payout


def _days(
    coupons: CouponPeriods, period: Period, daily: bool
) -> Iterator[tuple[float, tuple[SeenLeg, SeenRate, SeenRate | None]]]:
    """The rates that a period of a range accrual observes, each with its share of the days."""
    schedule, index, fixings = coupons.schedule, coupons.index, coupons.fixings
    if not daily:
        yield 1.0, index_rate(schedule, period, index, fixings)
        return
    start = min(max(period.start, 0), period.end)
    left = (period.end - start) / (period.end - period.start)
    past = fixings.daily(period, index) if period.start < -SAME_TIME else []
    for value, days in zip(*np.unique(past, return_counts=True), strict=True):
        rate = known_rate(float(value), period)
        yield (1 - left) * int(days) / len(past), (rate.annuity, rate, None)
    count = max(round(_SAMPLES_A_YEAR * (period.end - start)), int(left > 0))
    whole = listed(schedule.floating_leg(0.0, 1.0, "short-front"))[-1]
    for at in range(count):
        time = start + (period.end - start) * (at + 0.5) / count
        yield left / count, rate_within(schedule, period, index, time, whole.end - whole.start)
