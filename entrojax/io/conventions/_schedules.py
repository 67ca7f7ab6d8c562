"""The schedule on real dates: a market's rules, applied on one pricing date.

Calendars, day counts and rolls are QuantLib's, and none of its global settings is touched.
"""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from entrojax._errors import InputError
from entrojax._numerics import T
from entrojax.contracts._schedule import Periods, Schedule, Stub, exercise_lags
from entrojax.contracts._times import DAYS_A_YEAR, When, months_in, when_label
from entrojax.io.tables._cells import parse_years
from entrojax.io.tables._table import suggestion

if TYPE_CHECKING:
    import QuantLib as ql
else:

    class _QuantLibOnDemand:
        """It is slow to load, and only real dates need it."""

        def __getattr__(self, name: str) -> object:
            return getattr(import_module("QuantLib"), name)

    ql = _QuantLibOnDemand()

_SHORTEST_SWAP = 0.98  # A year, less what business days may take from it.
_ISO_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]00:00:00(?:\.0+)?)?")
DAY_COUNTS = {
    "act/360": lambda: ql.Actual360(),
    "act/365f": lambda: ql.Actual365Fixed(),
    "act/act-isda": lambda: ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": lambda: ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": lambda: ql.Thirty360(ql.Thirty360.European),
}
ROLLS = {
    "following": lambda: ql.Following,
    "modified-following": lambda: ql.ModifiedFollowing,
    "preceding": lambda: ql.Preceding,
    "modified-preceding": lambda: ql.ModifiedPreceding,
}
# QuantLib's own range is 1901 to 2199, and a schedule looks a little beyond its ends.
_YEARS = range(1905, 2195)


@dataclass(frozen=True, kw_only=True)
class DateRules:
    """The fields of a `Convention` that date its own contracts."""

    calendar: str
    period: str
    day_count: str
    fixed_period: str
    fixed_day_count: str
    name: str = "user-defined"
    spot_lag: int = 2
    payment_lag: int = 0
    roll: str = "modified-following"
    end_of_month: bool = False
    fixing_calendar: str | None = None
    holidays: tuple[datetime.date, ...] = ()
    overnight: bool = False
    vol_decay: bool = False
    first_caplet: bool = False


class DatedSchedule(Schedule):
    def __init__(self, rules: DateRules, date: datetime.date, *, seasoned: bool = False) -> None:
        """Only if `seasoned` may a contract start before the spot date."""
        self._terms, self._today, self._seasoned = rules, to_quantlib(date), seasoned
        self.today, self.overnight = date, rules.overnight
        self._calendar = calendar_named("calendar", rules.calendar, rules.holidays)
        self._fixing_calendar = calendar_named(
            "fixing_calendar",
            rules.fixing_calendar or rules.calendar,
            rules.holidays,
        )
        self._roll = ROLLS[rules.roll]()
        self._spot = self._settled(self._fixing_calendar.adjust(self._today))
        self.spot: datetime.date = self._spot.to_date()
        self.spot_time, self.first_caplet = self._time(self._spot), rules.first_caplet

    def dates_of(self, times: ArrayLike | list[float]) -> pd.DatetimeIndex:
        """Of times that this schedule gave."""
        days = np.rint(np.multiply(times, DAYS_A_YEAR)).astype(int).tolist()
        return pd.to_datetime([(self._today + each).to_date() for each in days])

    def years_to(self, when: When) -> float:
        if not isinstance(when, datetime.date):
            return when
        # A date that a tenor would give is that tenor, so that a curve of its length spans it.
        months = round((when - self.spot).days * 12 / 365.25)
        tenor, day = self._unrolled(months / 12), to_quantlib(when)
        if months > 0 and day in (tenor, self._calendar.adjust(tenor, self._roll)):
            return months / 12
        return (when - self.spot).days / DAYS_A_YEAR

    def floating_leg(self, start: When, end: When, stub: Stub) -> Periods:
        return self._periods(
            self._dates(start, end, self._terms.period, stub), self._terms.day_count
        )

    def swap_legs(self, start: When, end: When, pays_once: bool) -> tuple[Periods, Periods]:
        """One that is shorter than a year has one period too."""
        terms = self._terms
        if pays_once or self.years_to(end) - self.years_to(start) < _SHORTEST_SWAP:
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

    def exercise(self, expiry: float, tenor: float) -> tuple[float, When, When]:
        """The expiry counts from today, and the swap's end is not rolled."""
        to_quantlib(self.spot + datetime.timedelta(366 * (expiry + tenor)))
        months = months_in(expiry)
        length = round(expiry * DAYS_A_YEAR) if months is None else ql.Period(months, ql.Months)
        roll = ql.Following if months is None else self._roll
        exercise = self._fixing_calendar.adjust(
            self._fixing_calendar.adjust(self._today) + length, roll
        )
        start = self._settled(exercise)
        return self._time(exercise), start.to_date(), self._after(start, tenor).to_date()

    def exercises(self, expiry: When, end: When, every: float) -> list[tuple[float, When, When]]:
        if isinstance(expiry, datetime.date):
            exercise = self._fixing_calendar.adjust(to_quantlib(expiry), self._roll)
            time, start, last = self._time(exercise), self._settled(exercise).to_date(), end
        else:
            time, start, last = self.exercise(expiry, self.years_to(end) - expiry)
        last = end if isinstance(end, datetime.date) else last
        first, length = self._unrolled(start), self.years_to(last) - self.years_to(start)
        later = [
            self._calendar.adjust(self._after(first, lag), self._roll)
            for lag in exercise_lags(length, every)[1:]
        ]
        return [(time, start, last), *((self._notice(x), x.to_date(), last) for x in later)]

    def swap_from(self, start: float, tenor: float) -> tuple[float, Periods, Periods]:
        first = self._calendar.adjust(self._today + round(start * DAYS_A_YEAR))
        legs = self.swap_legs(first.to_date(), self._after(first, tenor).to_date(), False)
        return self._notice(first), *legs

    def is_fixing_day(self, day: datetime.date) -> bool:
        return self._fixing_calendar.isBusinessDay(to_quantlib(day))

    def accrual(self, start: datetime.date, end: datetime.date) -> float:
        """Of the floating rate."""
        return DAY_COUNTS[self._terms.day_count]().yearFraction(*map(to_quantlib, (start, end)))

    def _settled(self, traded: "ql.Date") -> "ql.Date":
        start = self._fixing_calendar.advance(traded, self._terms.spot_lag, ql.Days)
        return self._calendar.adjust(start)

    def _notice(self, start: "ql.Date") -> float:
        return self._time(self._fixing_calendar.advance(start, -self._terms.spot_lag, ql.Days))

    def _after(self, start: "ql.Date", tenor: float) -> "ql.Date":
        """Not rolled."""
        end = start + ql.Period(round(12 * tenor), ql.Months)
        return self._calendar.endOfMonth(end) if self._keeps_month_ends(start.to_date()) else end

    def _unrolled(self, when: When) -> "ql.Date":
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

    def _ends(self, start: When, end: When, roll: int) -> "tuple[ql.Date, ql.Date]":
        first, last = (self._calendar.adjust(self._unrolled(when), roll) for when in (start, end))
        if first < self._spot and not self._seasoned:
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

    def _dates(self, start: When, end: When, period: str, stub: Stub) -> "list[ql.Date]":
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

    def _periods(self, dates: "Sequence[ql.Date]", day_count: str) -> Periods:
        terms, rows = self._terms, []
        for start, end in pairwise(dates):
            fixing = self._fixing_calendar.advance(start, -terms.spot_lag, ql.Days)
            if terms.overnight:
                fixing = max(start, self._fixing_calendar.advance(end, -1, ql.Days))
            paid = self._calendar.advance(end, terms.payment_lag, ql.Days)
            accrual, known = DAY_COUNTS[day_count]().yearFraction(start, end), self._time(fixing)
            rows.append((*map(self._time, (start, end, paid)), accrual, known, known))
        periods = Periods(*map(np.array, zip(*rows, strict=True)))
        return periods._replace(expiry=periods.variance_time) if terms.vol_decay else periods

    def _time(self, day: "ql.Date") -> float:
        return (day - self._today) / DAYS_A_YEAR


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


def calendar_named(field: str, names: str, holidays: Iterable[datetime.date] = ()) -> "ql.Calendar":
    """Like "TARGET" or "UnitedStates/SOFR". Of several joined by +, a holiday of any is one."""
    # Adding holidays to a named calendar would change it for every user of QuantLib here.
    extra = ql.BespokeCalendar("extra holidays")
    for day in holidays:
        extra.addHoliday(to_quantlib(day))
    joined = extra
    for name in names.split("+"):
        joined = ql.JointCalendar(joined, _one_calendar(field, name))
    return joined


def to_quantlib(day: datetime.date) -> "ql.Date":
    if day.year not in _YEARS:
        raise InputError(
            f"{day} is outside the calendars' years, {_YEARS[0]} to {_YEARS[-1]}. Check the date."
        )
    return ql.Date(day.day, day.month, day.year)


def _one_calendar(field: str, name: str) -> "ql.Calendar":
    place, _, market = (part.strip() for part in name.partition("/"))
    kinds = set(ql.Calendar.__subclasses__()) - {ql.BespokeCalendar, ql.JointCalendar}
    kind = _choose(field, place, {each.__name__: each for each in sorted(kinds, key=str)})
    markets = {key: code for key, code in vars(kind).items() if type(code) is int}
    if market or not markets:
        return kind(_choose(field, market, markets)) if market else kind()
    try:
        return kind()
    except TypeError:
        raise InputError(
            f"The convention's {field} {place} has several markets. Write {place}/ and one of "
            f"{', '.join(markets)}."
        ) from None


def _choose(field: str, name: str, known: dict[str, T]) -> T:
    for title, value in known.items():
        if title.casefold() == name.casefold():
            return value
    remedy = suggestion(name, list(known)) if known else "Leave it out."
    raise InputError(f"The convention's {field} has {name!r}, which QuantLib lacks. {remedy}")
