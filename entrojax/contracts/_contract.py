"""What all trades share: their terms, and the periods and rates of their coupons."""

import datetime
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import TypedDict

import equinox as eqx
import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import Reals, fixed_times
from entrojax.contracts._amounts import Amounts, amounts_of
from entrojax.contracts._flows import CashFlow, Pays, Period, listed
from entrojax.contracts._indices import CMS, LONGEST, Fixings, OneFixing, index_rate
from entrojax.contracts._schedule import EvenSchedule, Schedule
from entrojax.contracts._times import QUARTER, SAME_TIME, When, span_label, when_label


class DateTerms(TypedDict, total=False):
    period: float
    fixed_period: float
    schedule: Schedule | None


class CouponTerms(DateTerms, total=False):
    notional: Reals
    end_notional: Reals | None
    index: CMS | None
    fixing: float | Fixings | None


class Contract(eqx.Module):
    """What all trades share. Times are static; strikes and notionals may be traced.

    Times are years from today, and are negative in the past. With a `schedule` they are tenors from
    its spot date, or dates. A payment that is due today counts as made.

    Attributes:
        notional: Negative for a short position. An array amortises: its entries last for equal
            numbers of floating periods, counted from the start, past ones too.
        end_notional: That of the last period, for one that amortises in a straight line.
        period: Of the floating rate, in years; by default a quarter. An odd period comes first.
        fixed_period: Of fixed legs, those of `index` too; by default `period`.
        schedule: From `Convention.schedule`, for real dates in place of those two.
        index: A `CMS`, to observe in place of the floating rate.
        fixing: The rate of a period that is fixed and not yet paid. For an overnight rate it is
            compounded to today, and annualised.
    """

    notional: Amounts
    _flows: tuple[CashFlow, ...] = eqx.field(static=True)
    _label: str = eqx.field(static=True)

    def __repr__(self) -> str:
        return self._label

    @abstractmethod
    def _strikes(self) -> list[Amounts]: ...

    def _amounts(self) -> Amounts:
        return self.notional


class CouponPeriods:
    """The periods of a contract that are not yet paid, and the rates that they observe."""

    def __init__(
        self, start: When | None, end: When, terms: CouponTerms, name: str, swap: bool = False
    ) -> None:
        require_known(terms, CouponTerms)
        self.schedule = schedule_of(terms)
        self.start, self.end = (
            0.0 if start is None else as_when("start", start),
            as_when("end", end),
        )
        if self.schedule.years_to(self.start) > self.schedule.years_to(self.end) - SAME_TIME:
            raise InputError(f"The {name} ends at {when_label(self.end)}, no later than its start.")
        index, fixing = terms.get("index"), terms.get("fixing")
        if not isinstance(index, CMS | None):
            raise InputError(f"`index` is {index!r}, but must be like CMS(10), or None.")
        self.index = index._tenors if index else ()
        self.fixings = fixing if isinstance(fixing, Fixings) else OneFixing(fixing)
        if swap and not index:
            self.periods = listed(self.schedule.swap_legs(self.start, self.end, False)[1])
        else:
            self.periods = listed(self.schedule.floating_leg(self.start, self.end, "short-front"))
        if start is None and not self.schedule.first_caplet:
            self.periods = self.periods[1:]
        if not self.periods:
            raise InputError(
                f"The {name} has only its first period, which a spot {name} leaves out. Give it a "
                "start, or a later end."
            )
        given = terms.get("notional", 1.0), terms.get("end_notional")
        self.notional = amounts_of(*given, len(self.periods))
        self.label = f"{span_label(self.start, self.end)} {name}"

    def unpaid(self) -> Iterator[tuple[Period, int]]:
        """With the step of the notional that each carries."""
        each = len(self.periods) // np.size(self.notional)
        return ((p, at // each) for at, p in enumerate(self.periods) if p.paid > SAME_TIME)

    def flows(self, plain: Pays, other: Pays, sign: float) -> Iterator[CashFlow]:
        """`other` is for a swap rate."""
        for period, step in self.unpaid():
            seen = index_rate(self.schedule, period, self.index, self.fixings)
            pays = other if self.index else plain
            yield CashFlow(pays, *seen, sign, amount=step, expiry=max(period.expiry, 0))

    def fill(self, contract: Contract, flows: Iterator[CashFlow]) -> None:
        contract.notional, contract._flows, contract._label = self.notional, (*flows,), self.label
        if isinstance(self.fixings, OneFixing):
            self.fixings.require_used()


def schedule_of(terms: DateTerms) -> Schedule:
    if (schedule := terms.get("schedule")) is None:
        period = as_years("period", terms.get("period", QUARTER), 1 / 12)
        return EvenSchedule(
            period, as_years("fixed_period", terms.get("fixed_period", period), 1 / 12)
        )
    if not isinstance(schedule, Schedule) or terms.keys() & {"period", "fixed_period"}:
        raise InputError("`schedule` must be from Convention.schedule, and has its own periods.")
    return schedule


def require_known(terms: Mapping[str, object], known: type) -> None:
    for name in terms.keys() - known.__annotations__.keys():
        raise TypeError(f"This contract has no term `{name}`.")


def side_of(payer: object) -> tuple[float, str]:
    if not isinstance(payer, bool | np.bool_):
        raise InputError(f"`payer` is {payer!r}, but must be True or False, and cannot be traced.")
    return (1.0, "payer") if payer else (-1.0, "receiver")


def as_when(name: str, value: object) -> When:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return as_years(name, value, -LONGEST)


def as_years(name: str, value: object, least: float = 2 * SAME_TIME) -> float:
    years = fixed_times(name, value)  # pyright: ignore[reportArgumentType]
    if years.ndim or not least - SAME_TIME <= years <= LONGEST:
        low = "above 0" if 0 < least < 0.01 else f"from {least:.3g}"
        raise InputError(
            f"`{name}` is {value}, but must be one number of years {low} to {LONGEST}."
        )
    return float(years)
