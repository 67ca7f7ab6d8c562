"""A table of fixings, as contracts ask for them."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from entrojax._errors import InputError
from entrojax.contracts._flows import Period
from entrojax.contracts._indices import Fixings, Index, index_label
from entrojax.contracts._times import DAYS_A_YEAR, SAME_TIME
from entrojax.io.conventions._schedules import DatedSchedule
from entrojax.io.markets._trades import years_by_months

_DAY = datetime.timedelta(1)
_LONGEST_HOLIDAY = 4  # Days, with its weekend.


@dataclass(frozen=True)
class FixingTable(Fixings):
    """With no `dates` the calendar has only weekends, and every month is a twelfth of a year."""

    known: Mapping[Index, Mapping[datetime.date, float]]
    today: datetime.date | None
    dates: DatedSchedule | None

    def years_to(self, day: datetime.date) -> float:
        """With no `dates`."""
        later, today = years_by_months(np.array([day, self._today], "datetime64[D]"))
        return float(later - today)

    def rate(self, time: float, index: Index) -> float | None:
        if time > -SAME_TIME:
            return None if self.today is None else self._on(self.today, index)
        days = self._days_at(time)
        found = (self._on(self._last_open(day), index) for day in days)
        rate = next((each for each in found if each is not None), None)
        return self._needed(self._last_open(days[0]), index) if rate is None else rate

    def growth(self, period: Period) -> tuple[float, float]:
        assert self.dates is not None
        day, end, growth = self._days_at(period.start)[0], self._days_at(period.end)[0], 1.0
        while day < end and (
            day < self._today or (day == self._today and self.rate(0, ()) is not None)
        ):
            following = day + _DAY
            while following < end and not self._is_open(following):
                following += _DAY
            growth *= 1 + self._needed(self._last_open(day), ()) * self.dates.accrual(
                day, following
            )
            day = following
        return growth, (day - self._today).days / DAYS_A_YEAR

    def daily(self, period: Period, index: Index) -> list[float]:
        first, end = self._days_at(period.start)[0], min(self._days_at(period.end)[0], self._today)

        def in_force(day: datetime.date) -> float:
            # With no calendar, a day that has no fixing is taken for a holiday.
            back = range(1 if self.dates else 1 + _LONGEST_HOLIDAY)
            found = (self._on(self._last_open(day - each * _DAY), index) for each in back)
            rate = next((each for each in found if each is not None), None)
            return self._needed(self._last_open(day), index) if rate is None else rate

        return [in_force(first + each * _DAY) for each in range(max((end - first).days, 1))]

    @property
    def _today(self) -> datetime.date:
        if self.today is None:
            raise InputError("Dates and past fixings need today's date. Give it as `date`.")
        return self.today

    def _days_at(self, time: float) -> list[datetime.date]:
        """Counting by months, the 30th and the 31st are one time."""
        if self.dates:
            return [self._today + round(time * DAYS_A_YEAR) * _DAY]
        near = [self._today + (round(365.25 * time) + each) * _DAY for each in range(5, -6, -1)]
        gaps = np.array([abs(self.years_to(day) - time) for day in near])
        return [near[at] for at in np.flatnonzero(gaps < gaps.min() + SAME_TIME)]

    def _is_open(self, day: datetime.date) -> bool:
        return self.dates.is_fixing_day(day) if self.dates else day.weekday() < 5

    def _last_open(self, day: datetime.date) -> datetime.date:
        while not self._is_open(day):
            day -= _DAY
        return day

    def _on(self, day: datetime.date, index: Index) -> float | None:
        if (rate := self.known.get(index, {}).get(day)) is not None or len(index) < 2:
            return rate
        first, second = (self._on(day, (tenor,)) for tenor in index)
        return None if first is None or second is None else first - second

    def _needed(self, day: datetime.date, index: Index) -> float:
        if (rate := self._on(day, index)) is None:
            remedy = "Add it to `fixings`" if self.known else "Give past rates as `fixings`"
            holiday = "; if that was a holiday, name a `convention`" * (
                not self.dates and bool(self.known)
            )
            raise InputError(
                f"It needs the fixing of {index_label(index)} on {day}. {remedy}{holiday}."
            )
        return rate
