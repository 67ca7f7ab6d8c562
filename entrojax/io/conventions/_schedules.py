"""From a convention and a pricing date to the dates of caps and swaps, and then to arrays."""

import datetime
import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import QuantLib as ql
from jaxtyping import Bool, Float

from entrojax._errors import InputError
from entrojax.io.conventions._calendars import DAY_COUNTS, ROLLS, calendar_named, to_quantlib
from entrojax.io.tables._cells import parse_years, tenor_label
from entrojax.market._swaps import Periods, Swaps

if TYPE_CHECKING:
    from entrojax.io.conventions._convention import Convention

Stub = Literal["short-front", "long-front", "short-back", "long-back"]
When = float | datetime.date
"""A tenor in years, counted from the spot date, or a date before any roll."""

DAYS_A_YEAR = 365  # The clock of curves and volatilities.
_SHORTEST_SWAP = 0.98  # A year, less what business days may take from it.
_ISO_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]00:00:00(?:\.0+)?)?")


class CapTerms(NamedTuple):
    maturity: When
    start: When = 0.0
    first_caplet: bool | None = None
    """None is the market's habit."""
    stub: Stub = "short-front"


class Period(NamedTuple):
    """QuantLib's dates. A term rate has one fixing, which is both first and last."""

    first_fixing: Any
    last_fixing: Any
    start: Any
    end: Any
    paid: Any
    accrual: float


class CapPeriods(NamedTuple):
    """The periods of some caps, each once. Times are years from today."""

    periods: Periods
    expiry: Float[np.ndarray, " periods"]
    """The time over which a quoted volatility acts."""
    variance_time: Float[np.ndarray, " periods"]
    """The time for which the rate really moves."""
    holds: Bool[np.ndarray, "caps periods"]


def parse_when(text: str) -> When:
    if not (match := _ISO_DATE.fullmatch(text)):
        try:
            return parse_years(text)
        except ValueError as error:
            raise ValueError(f"{error}, or as a date like 2030-06-17") from None
    try:
        return datetime.date.fromisoformat(match[1])
    except ValueError:
        raise ValueError("is not a day of the calendar; write it like 2030-06-17") from None


def when_label(when: When) -> str:
    return str(when) if isinstance(when, datetime.date) else tenor_label(when)


def no_caplets(cap: CapTerms) -> InputError:
    return InputError(
        f"The {when_label(cap.maturity)} cap has only its first period, which is left out. "
        "Give a longer maturity, or set `first_caplet`."
    )


def months_in(years: float) -> int | None:
    """If they are whole."""
    months = round(12 * years)
    return months if math.isclose(12 * years, months, abs_tol=1e-6) else None


class Scheduler:
    """One convention on one pricing date."""

    def __init__(self, convention: "Convention", date: datetime.date) -> None:
        self._terms, self._today = convention, to_quantlib(date)
        self._calendar = calendar_named("calendar", convention.calendar, convention.holidays)
        self._fixing_calendar = calendar_named(
            "fixing_calendar",
            convention.fixing_calendar or convention.calendar,
            convention.holidays,
        )
        self._roll = ROLLS[convention.roll]
        traded = self._fixing_calendar.adjust(self._today)
        self._spot = self._calendar.adjust(
            self._fixing_calendar.advance(traded, convention.spot_lag, ql.Days)
        )

    @property
    def spot(self) -> datetime.date:
        return self._spot.to_date()

    def years_to(self, when: When) -> float:
        """From the spot date, before any roll."""
        if not isinstance(when, datetime.date):
            return when
        # A date that a tenor would give is that tenor, so that a curve of its length spans it.
        months = round((when - self.spot).days * 12 / 365.25)
        tenor, day = self._unrolled(months / 12), to_quantlib(when)
        if months > 0 and day in (tenor, self._calendar.adjust(tenor, self._roll)):
            return months / 12
        return (when - self.spot).days / DAYS_A_YEAR

    def caplets(self, cap: CapTerms) -> list[Period]:
        dates = self._dates(cap.start, cap.maturity, self._terms.period, cap.stub)
        periods = self._periods(dates, self._terms.day_count)
        first = cap.first_caplet
        if first is None:
            first = self._terms.first_caplet or dates[0] > self._spot
        if not (periods := periods[0 if first else 1 :]):
            raise no_caplets(cap)
        return periods

    def cap_periods(self, caps: Sequence[CapTerms]) -> CapPeriods:
        legs = {cap: self.caplets(cap) for cap in set(caps)}
        periods, holds = _shared([legs[cap] for cap in caps])
        first, last = (self._times(dates) for dates in list(zip(*periods, strict=True))[:2])
        # The variance of a compounded rate dies away over its period, as its days are fixed.
        variance_time = first + (last - first) / 3
        expiry = variance_time if self._terms.vol_decay else last
        return CapPeriods(self._arrays(periods), expiry, variance_time, holds)

    def swaps(self, starts: Sequence[When], ends: Sequence[When]) -> Swaps:
        """Those of a curve, which must end in order."""
        swaps = self.any_swaps(starts, ends)
        for index in np.flatnonzero(np.diff(swaps.ends) <= 0)[:1].tolist():
            raise InputError(
                f"The curve's {when_label(ends[index + 1])} instrument does not end after its "
                f"{when_label(ends[index])} one, on business days. Sort them, or remove one."
            )
        return swaps

    def swaption_dates(self, expiry: float, tenor: float) -> tuple[datetime.date, ...]:
        """The exercise, which counts from today, and the start and the unrolled end of its swap."""
        to_quantlib(self.spot + datetime.timedelta(366 * (expiry + tenor)))
        months = months_in(expiry)
        length = round(expiry * DAYS_A_YEAR) if months is None else ql.Period(months, ql.Months)
        roll = ql.Following if months is None else self._roll
        exercise = self._fixing_calendar.adjust(
            self._fixing_calendar.adjust(self._today) + length, roll
        )
        start = self._fixing_calendar.advance(exercise, self._terms.spot_lag, ql.Days)
        start = self._calendar.adjust(start)
        end = start + ql.Period(round(12 * tenor), ql.Months)
        if self._keeps_month_ends(start.to_date()):
            end = self._calendar.endOfMonth(end)
        return exercise.to_date(), start.to_date(), end.to_date()

    def any_swaps(
        self, starts: Sequence[When], ends: Sequence[When], single: Sequence[bool] = ()
    ) -> Swaps:
        """In any order. One that is `single`, or shorter than a year, has one period."""
        legs = map(self._swap_legs, starts, ends, single or [False] * len(ends))
        fixed, floating = zip(*legs, strict=True)
        periods, holds = _shared([*fixed, *floating])
        last = self._times([leg[-1].paid for leg in floating])
        return Swaps(last, self._arrays(periods), *np.split(holds.astype(float), 2))

    def _swap_legs(self, start: When, end: When, single: bool) -> tuple[list[Period], list[Period]]:
        terms = self._terms
        if single or self.years_to(end) - self.years_to(start) < _SHORTEST_SWAP:
            # Deposits of days or weeks roll forward even into the next month.
            brief = not terms.overnight and self.years_to(end) < 27 / DAYS_A_YEAR
            first, last = self._ends(start, end, ql.Following if brief else self._roll)
            period = self._periods([first, last], terms.day_count)
            return period, period
        fixed = self._dates(start, end, terms.fixed_period, "short-front")
        floating = (
            fixed if terms.overnight else self._dates(start, end, terms.period, "short-front")
        )
        return self._periods(fixed, terms.fixed_day_count), self._periods(floating, terms.day_count)

    def _unrolled(self, when: When) -> Any:
        if isinstance(when, datetime.date):
            return to_quantlib(when)
        to_quantlib(self.spot + datetime.timedelta(366 * when))  # Refuses a year out of range.
        if (months := months_in(when)) is None:
            return self._spot + round(when * DAYS_A_YEAR)
        day = self._spot + ql.Period(months, ql.Months)
        return self._calendar.endOfMonth(day) if self._keeps_month_ends(when) else day

    def _keeps_month_ends(self, when: When) -> bool:
        if not isinstance(when, datetime.date) and months_in(when) is None:
            return False
        anchor = to_quantlib(when) if isinstance(when, datetime.date) else self._spot
        return self._terms.end_of_month and self._calendar.isEndOfMonth(anchor)

    def _ends(self, start: When, end: When, roll: int) -> tuple[Any, Any]:
        first, last = (self._calendar.adjust(self._unrolled(when), roll) for when in (start, end))
        if first < self._spot:
            raise InputError(
                f"A contract starts on {first.to_date()}, before the spot date {self.spot}, so it "
                "needs past fixings. Start it on the spot date or later."
            )
        if last <= first:
            raise InputError(
                f"The maturity {when_label(end)} falls on {last.to_date()}, which is not after the "
                f"start on {first.to_date()}. Both count from the spot date; give a later maturity."
            )
        return first, last

    def _dates(self, start: When, end: When, period: str, stub: Stub) -> list[Any]:
        self._ends(start, end, self._roll)
        months = round(12 * parse_years(period))
        # Counting forward from a start that a short month has clipped would leave a stub of days.
        counts = [None if isinstance(x, datetime.date) else months_in(x) for x in (start, end)]
        whole = (
            counts[0] is not None
            and counts[1] is not None
            and (counts[1] - counts[0]) % months == 0
        )
        backward = whole or stub.endswith("front")
        schedule = ql.Schedule(
            self._unrolled(start),
            self._unrolled(end),
            ql.Period(months, ql.Months),
            self._calendar,
            self._roll,
            self._roll,
            ql.DateGeneration.Backward if backward else ql.DateGeneration.Forward,
            self._keeps_month_ends(end if backward else start),
        )
        dates = list(schedule.dates())
        odd = not whole and not schedule.isRegular(1 if backward else len(dates) - 1)
        if odd and stub.startswith("long") and len(dates) > 2:
            del dates[1 if backward else -2]
        return dates

    def _periods(self, dates: Sequence[Any], day_count: str) -> list[Period]:
        terms, periods = self._terms, []
        for start, end in pairwise(dates):
            first = last = self._fixing_calendar.advance(start, -terms.spot_lag, ql.Days)
            if terms.overnight:
                first, last = start, max(start, self._fixing_calendar.advance(end, -1, ql.Days))
            paid = self._calendar.advance(end, terms.payment_lag, ql.Days)
            accrual = DAY_COUNTS[day_count].yearFraction(start, end)
            periods.append(Period(first, last, start, end, paid, accrual))
        return periods

    def _arrays(self, periods: Sequence[Period]) -> Periods:
        *_, start, end, paid, accrual = zip(*periods, strict=True)
        return Periods(self._times(start), self._times(end), self._times(paid), np.array(accrual))

    def _times(self, dates: Sequence[Any]) -> np.ndarray:
        return np.array([day - self._today for day in dates]) / DAYS_A_YEAR


def _shared(legs: Sequence[list[Period]]) -> tuple[list[Period], Bool[np.ndarray, "legs periods"]]:
    """The distinct periods in order, and which of them each leg has."""
    periods = sorted({period for leg in legs for period in leg})
    index = {period: at for at, period in enumerate(periods)}
    holds = np.zeros((len(legs), len(periods)), bool)
    for row, leg in zip(holds, legs, strict=True):
        row[[index[period] for period in leg]] = True
    return periods, holds
