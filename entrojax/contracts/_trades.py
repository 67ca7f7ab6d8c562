"""The trades that a measure of rates prices. Each resolves to its flows as it is made."""

import datetime
import math
from collections.abc import Iterator
from typing import ClassVar, Unpack

import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import Reals, namespace
from entrojax.contracts._amounts import Amounts, amounts_of, by_step, rate_of
from entrojax.contracts._contract import (
    Contract,
    CouponPeriods,
    CouponTerms,
    DateTerms,
    as_when,
    as_years,
    require_known,
    schedule_of,
    side_of,
)
from entrojax.contracts._flows import NONE, CashFlow, Pays, known_rate, listed, swap_rate
from entrojax.contracts._times import SAME_TIME, When, when_label


class _CapOrFloor(Contract):
    strike: Amounts
    _sign: ClassVar[float]

    def __init__(
        self, *, start: When | None = None, end: When, strike: Reals, **terms: Unpack[CouponTerms]
    ) -> None:
        self.strike = rate_of("strike", strike)
        coupons = CouponPeriods(start, end, terms, "cap" if self._sign > 0 else "floor")
        coupons.fill(self, coupons.flows(Pays.OPTION, Pays.RAMP, self._sign))

    def _strikes(self) -> list[Amounts]:
        return [self.strike]


class Cap(_CapOrFloor):
    """Each period pays notional × accrual × (rate − strike)⁺. Other terms are as in `Contract`.

    With no `start` it is the spot cap that markets quote, which leaves out a first period whose
    rate is fixed today. With one, every period from there counts.

    Args:
        start: When the first period begins. Years from today, or with a `schedule` a tenor or a
            date.
        end: When the last period ends, likewise.
        strike: A decimal rate.
    """

    _sign = 1.0


class Floor(_CapOrFloor):
    """As a `Cap`, but it pays on (strike − rate)⁺.

    Args:
        start: When the first period begins. Years from today, or with a `schedule` a tenor or a
            date.
        end: When the last period ends, likewise.
        strike: A decimal rate.
    """

    _sign = -1.0


class _Digitals(Contract):
    strike: Amounts
    payout: Amounts
    _sign: ClassVar[float]

    def __init__(
        self,
        *,
        start: When | None = None,
        end: When,
        strike: Reals,
        payout: Reals = 1.0,
        **terms: Unpack[CouponTerms],
    ) -> None:
        self.strike, self.payout = rate_of("strike", strike), rate_of("payout", payout, math.inf)
        coupons = CouponPeriods(
            start, end, terms, f"digital {'cap' if self._sign > 0 else 'floor'}"
        )
        coupons.fill(self, coupons.flows(Pays.STEP, Pays.STEP, self._sign))

    def _strikes(self) -> list[Amounts]:
        return [self.strike]

    def _amounts(self) -> Amounts:
        return self.notional * self.payout


class DigitalCap(_Digitals):
    """Each period pays notional × accrual × `payout` if its rate is above the strike.

    Args:
        start: When the first period begins. Years from today, or with a `schedule` a tenor or a
            date.
        end: When the last period ends, likewise.
        strike: A decimal rate.
        payout: The decimal rate a year that is paid; the default of 1 is 100%.
    """

    _sign = 1.0


class DigitalFloor(_Digitals):
    """Each period pays notional × accrual × `payout` if its rate is below the strike.

    Args:
        start: When the first period begins. Years from today, or with a `schedule` a tenor or a
            date.
        end: When the last period ends, likewise.
        strike: A decimal rate.
        payout: The decimal rate a year that is paid; the default of 1 is 100%.
    """

    _sign = -1.0


class Swap(Contract):
    """A `payer` pays the fixed `strike`, and receives the floating rate or the `index`.

    Args:
        start: When the first period begins. Years from today, or with a `schedule` a tenor or a
            date.
        end: When the last period ends, likewise.
        strike: The fixed rate, a decimal.
        payer: Whether the holder pays the fixed rate. Otherwise the holder receives it.
    """

    strike: Amounts

    def __init__(
        self,
        *,
        start: When = 0.0,
        end: When,
        strike: Reals,
        payer: bool = True,
        **terms: Unpack[CouponTerms],
    ) -> None:
        self.strike, (sign, side) = rate_of("strike", strike), side_of(payer)
        own = CouponPeriods(start, end, terms, f"{side} swap", swap=True)
        fixed = listed(own.schedule.swap_legs(own.start, own.end, False)[0])

        def flows() -> Iterator[CashFlow]:
            for flow in own.flows(Pays.FORWARD, Pays.SWAPLET, sign):
                yield flow._replace(strike=NONE)
            for period in by_step(fixed, own.periods, own.notional):
                rate = known_rate(0.0, period._replace(amount=NONE))
                if period.paid > SAME_TIME:
                    yield CashFlow(
                        Pays.FORWARD, rate.annuity, rate, None, sign, amount=period.amount
                    )

        own.fill(self, flows())

    def _strikes(self) -> list[Amounts]:
        return [self.strike]


class Swaption(Contract):
    """The right to enter a `Swap` at `expiry`, which counts from today. It is physically settled.

    Give the swap's `tenor` or its `end`. With `exercise` it is a Bermudan: at that interval after
    `expiry`, in years, the holder may still enter what is left of the swap. A chance that is past
    is taken to have been let go.

    Args:
        expiry: The first chance to exercise. Years from today, or with a `schedule` a tenor or a
            date.
        tenor: The swap's length in years.
        end: When the swap ends, in place of `tenor`.
        strike: The swap's fixed rate, a decimal.
        payer: Whether the holder would pay that rate.
        exercise: The years between a Bermudan's chances; at least a month.
    """

    strike: Amounts

    def __init__(
        self,
        *,
        expiry: When,
        tenor: float | None = None,
        end: When | None = None,
        strike: Reals,
        payer: bool = True,
        exercise: float | None = None,
        notional: Reals = 1.0,
        end_notional: Reals | None = None,
        **terms: Unpack[DateTerms],
    ) -> None:
        require_known(terms, DateTerms)
        self.strike = rate_of("strike", strike)
        schedule, expiry, (sign, side) = (
            schedule_of(terms),
            as_when("expiry", expiry),
            side_of(payer),
        )
        if (tenor is None) == (end is None) or (tenor and isinstance(expiry, datetime.date)):
            raise InputError("Give a swaption its `end`; or, if `expiry` is no date, its `tenor`.")
        last = (
            schedule.years_to(expiry) + as_years("tenor", tenor)
            if end is None
            else as_when("end", end)
        )
        every = math.inf if exercise is None else as_years("exercise", exercise, 1 / 12)
        chances = schedule.exercises(expiry, last, every)
        whole = listed(schedule.swap_legs(*chances[0][1:], False)[1])
        self.notional = amounts_of(notional, end_notional, len(whole))
        chances = [each for each in chances if each[0] > -SAME_TIME]

        def flow(time: float, start: When, end: When) -> CashFlow:
            legs = [listed(leg) for leg in schedule.swap_legs(start, end, False)]
            short = swap_rate(time, legs[1][:1], legs[1][:1]) if chances[1:] else None
            if np.size(self.notional) > 1:
                legs = [by_step(leg, whole, self.notional, first=1) for leg in legs]
            rate, pays = swap_rate(time, *legs), Pays.EXERCISE if short else Pays.OPTION
            return CashFlow(pays, rate.annuity, rate, short, sign, expiry=rate.annuity.time)

        self._flows = tuple(flow(*each) for each in chances)
        kind = f"{'Bermudan ' * bool(exercise)}{side} swaption"
        self._label = f"{when_label(expiry)} to {when_label(last)} {kind}"

    def _strikes(self) -> list[Amounts]:
        return [self.strike]

    def _amounts(self) -> Amounts:
        """The mean notional, and then each step over that."""
        xp = namespace(self.notional)
        mean = xp.mean(self.notional)
        return xp.append(mean, self.notional / xp.where(mean == 0, 1, mean))
