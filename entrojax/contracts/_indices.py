"""The rates that coupons observe, and the past fixings that they need."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from entrojax._errors import InputError
from entrojax._numerics import require_real
from entrojax.contracts._flows import Period, SeenLeg, SeenRate, known_rate, listed, swap_rate
from entrojax.contracts._schedule import Schedule
from entrojax.contracts._times import DAYS_A_YEAR, SAME_TIME, tenor_label

LONGEST = 100  # Years.
Index = tuple[float, ...]
"""Names an index: none for the floating rate, one for a swap rate, and two for their spread."""


@dataclass(frozen=True)
class CMS:
    """A constant-maturity swap rate, as the `index` of a contract. It is fixed in advance.

    Attributes:
        tenor: Of the swap, in years.
        less: That of another swap, whose rate is taken off: `CMS(10, less=2)` is a spread.
    """

    tenor: float
    less: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for tenor in self._tenors:
            require_real("tenor", tenor)
            if not 0 < tenor <= LONGEST or self.tenor == self.less:
                raise InputError(f"{self} needs different tenors, above 0 and to {LONGEST} years.")

    @property
    def _tenors(self) -> Index:
        return (self.tenor,) if self.less is None else (self.tenor, self.less)


def index_label(index: Index) -> str:
    return "-".join(f"CMS{tenor_label(tenor)}" for tenor in index) or "the floating rate"


class Fixings(ABC):
    """One contract's view of the past. Times are years from today."""

    @abstractmethod
    def rate(self, time: float, index: Index) -> float | None:
        """As fixed at that time. Only today's may be lacking, and then it is None."""

    @abstractmethod
    def growth(self, period: Period) -> tuple[float, float]:
        """What one unit has come to at the overnight rate, and the time to which that is known."""

    @abstractmethod
    def daily(self, period: Period, index: Index) -> list[float]:
        """The rate in force on each day of the period before today."""


class OneFixing(Fixings):
    """A contract's `fixing` argument."""

    def __init__(self, rate: float | None) -> None:
        if rate is not None:
            require_real("fixing", rate)
            if not abs(rate) < 1:
                raise InputError(f"`fixing` is {rate:g}. Write 4.3% as 0.043.")
        self._rate, self._times = rate, set[float]()

    def rate(self, time: float, index: Index) -> float | None:
        if time > -SAME_TIME and (self._rate is None or self._times - {time}):
            return None
        self._times.add(time)
        if self._rate is None:
            raise InputError(f"A rate was fixed {-time:.3g} years ago. Give it as `fixing`.")
        if len(self._times) > 1:
            raise InputError(
                "Two periods are fixed and not yet paid, and `fixing` is one number. Make a "
                "contract of each, or use price_book with a table of fixings."
            )
        return self._rate

    def growth(self, period: Period) -> tuple[float, float]:
        until = min(period.end, 0)
        share = (until - period.start) / (period.end - period.start)
        return 1 + (self.rate(period.start, ()) or 0) * period.accrual * share, until

    def daily(self, period: Period, index: Index) -> list[float]:
        return [self.rate(period.start, index) or 0] * days_gone(period)

    def require_used(self) -> None:
        if self._rate is not None and not self._times:
            raise InputError("The contract has a `fixing`, but no period is running. Remove it.")


def days_gone(period: Period) -> int:
    return max(round(DAYS_A_YEAR * (min(period.end, 0) - period.start)), 0)


def floating_rate(schedule: Schedule, period: Period, fixings: Fixings) -> SeenRate:
    """Of one period, seen when it is fixed or, if it is compounded, as it starts."""
    if not schedule.overnight:
        if period.fixing < SAME_TIME and (past := fixings.rate(period.fixing, ())) is not None:
            return known_rate(past, period)
        return swap_rate(period.fixing, (period,), (period,))
    growth, start = fixings.growth(period) if period.start < -SAME_TIME else (1.0, period.start)
    known, time = (growth - 1) / period.accrual, max(period.start, 0.0)
    if start > period.end - SAME_TIME:
        return known_rate(known, period)
    # Its variance dies away as its days are fixed, and so is that of a third of the time.
    further = max(period.fixing - time, 0) / 3
    floating = SeenLeg(time, True, (period._replace(start=start),), further)
    return SeenRate(floating, SeenLeg(time, False, (period,), further), growth, known)


def index_rate(
    schedule: Schedule, period: Period, index: Index, fixings: Fixings
) -> tuple[SeenLeg, SeenRate, SeenRate | None]:
    """A period's annuity, its rate, and any rate to take off that."""
    if not index:
        rate = floating_rate(schedule, period, fixings)
        return rate.annuity, rate, None
    swaps = [schedule.swap_from(period.start, tenor) for tenor in index]
    time = swaps[0][0]
    if time < SAME_TIME and (past := fixings.rate(time, index)) is not None:
        rate = known_rate(past, period)
        return rate.annuity, rate, None
    rate, less, *_ = *(swap_rate(time, *map(listed, legs)) for _, *legs in swaps), None
    assert rate is not None
    return SeenLeg(rate.annuity.time, False, (period,)), rate, less


def rate_within(
    schedule: Schedule, period: Period, index: Index, time: float, length: float
) -> tuple[SeenLeg, SeenRate, SeenRate | None]:
    """As `index_rate`, but fixed at a `time` within the period. A term rate has this `length`."""
    annuity = SeenLeg(time, False, (period,))
    if index:
        swaps = (schedule.swap_from(time + 1 / DAYS_A_YEAR, tenor)[1:] for tenor in index)
        rates = [swap_rate(time, *map(listed, legs)) for legs in swaps]
        return annuity, rates[0], rates[1] if rates[1:] else None
    length = 1 / DAYS_A_YEAR if schedule.overnight else length
    accrual = length * period.accrual / (period.end - period.start)
    own = (Period(time, time + length, time + length, accrual, time, time),)
    return annuity, swap_rate(time, own, own), None
