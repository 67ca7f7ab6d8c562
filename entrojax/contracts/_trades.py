"""The trades that a measure of rates prices. Each resolves to its flows as it is made."""

import datetime
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar, TypedDict, Unpack

import equinox as eqx
import numpy as np
from jaxtyping import Array

from entrojax._errors import InputError
from entrojax._numerics import Reals, fixed_times, namespace
from entrojax.contracts._amounts import Amounts, amounts_of, by_step, rate_of
from entrojax.contracts._caps import CapTerms, caplet_periods
from entrojax.contracts._flows import (
    NONE,
    Flow,
    Pays,
    Period,
    SeenLeg,
    SeenRate,
    known_rate,
    listed,
    swap_rate,
)
from entrojax.contracts._indices import CMS, LONGEST, Fixings, OneFixing, index_rate, rate_within
from entrojax.contracts._schedule import EvenSchedule, Schedule
from entrojax.contracts._times import QUARTER, SAME_TIME, When, span_label, when_label

_SAMPLES_A_YEAR = 12  # Of a range accrual's days to come.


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
    _flows: tuple[Flow, ...] = eqx.field(static=True)
    _label: str = eqx.field(static=True)

    def __repr__(self) -> str:
        return self._label

    @abstractmethod
    def _strikes(self) -> list[Amounts]: ...

    def _amounts(self) -> Amounts:
        return self.notional


class _Coupons:
    """The periods of a contract that are not yet paid, and the rates that they observe."""

    def __init__(
        self, start: When | None, end: When, terms: CouponTerms, name: str, swap: bool = False
    ) -> None:
        _require_known(terms, CouponTerms)
        self.schedule = _schedule_of(terms)
        self.start, self.end = 0.0 if start is None else _when("start", start), _when("end", end)
        if self.schedule.years_to(self.start) > self.schedule.years_to(self.end) - SAME_TIME:
            raise InputError(f"The {name} ends at {when_label(self.end)}, no later than its start.")
        index, fixing = terms.get("index"), terms.get("fixing")
        if not isinstance(index, CMS | None):
            raise InputError(f"`index` is {index!r}, but must be like CMS(10), or None.")
        self.index = index._tenors if index else ()
        self.fixings = fixing if isinstance(fixing, Fixings) else OneFixing(fixing)
        cap = CapTerms(self.end, self.start, None if start is None else True)
        if swap and not index:
            self.periods = listed(self.schedule.swap_legs(self.start, self.end, False)[1])
        else:
            self.periods = listed(caplet_periods(self.schedule, cap))
        given = terms.get("notional", 1.0), terms.get("end_notional")
        self.notional = amounts_of(*given, len(self.periods))
        self.label = f"{span_label(self.start, self.end)} {name}"

    def unpaid(self) -> Iterator[tuple[Period, int]]:
        """With the step of the notional that each carries."""
        each = len(self.periods) // np.size(self.notional)
        return ((p, at // each) for at, p in enumerate(self.periods) if p.paid > SAME_TIME)

    def flows(self, plain: Pays, other: Pays, sign: float) -> Iterator[Flow]:
        """`other` is for a swap rate."""
        for period, step in self.unpaid():
            seen = index_rate(self.schedule, period, self.index, self.fixings)
            pays = other if self.index else plain
            yield Flow(pays, *seen, sign, amount=step, expiry=max(period.expiry, 0))

    def fill(self, contract: Contract, flows: Iterator[Flow]) -> None:
        contract.notional, contract._flows, contract._label = self.notional, (*flows,), self.label
        if isinstance(self.fixings, OneFixing):
            self.fixings.require_used()


class _Caplets(Contract):
    strike: Amounts
    _sign: ClassVar[float]

    def __init__(
        self, *, start: When | None = None, end: When, strike: Reals, **terms: Unpack[CouponTerms]
    ) -> None:
        self.strike = rate_of("strike", strike)
        coupons = _Coupons(start, end, terms, "cap" if self._sign > 0 else "floor")
        coupons.fill(self, coupons.flows(Pays.OPTION, Pays.RAMP, self._sign))

    def _strikes(self) -> list[Amounts]:
        return [self.strike]


class Cap(_Caplets):
    """Each period pays notional × accrual × (rate − strike)⁺. Other terms are as in `Contract`.

    With no `start` it is the spot cap that markets quote, which leaves out a first period whose
    rate is fixed today. With one, every period from there counts.
    """

    _sign = 1.0


class Floor(_Caplets):
    """As a `Cap`, but it pays on (strike − rate)⁺."""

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
        coupons = _Coupons(start, end, terms, f"digital {'cap' if self._sign > 0 else 'floor'}")
        coupons.fill(self, coupons.flows(Pays.STEP, Pays.STEP, self._sign))

    def _strikes(self) -> list[Amounts]:
        return [self.strike]

    def _amounts(self) -> Amounts:
        return self.notional * self.payout


class DigitalCap(_Digitals):
    """Each period pays notional × accrual × `payout` if its rate is above the strike."""

    _sign = 1.0


class DigitalFloor(_Digitals):
    """Each period pays notional × accrual × `payout` if its rate is below the strike."""

    _sign = -1.0


class RangeAccrual(Contract):
    """Each period pays notional × accrual × `payout` × the share of its days in range.

    A day is in range if the index that is fixed on it lies from `lower` to `upper`; either may be
    left out. Days to come are sampled once a month. With `daily` false, the period's own rate
    decides for all its days. A `fixing` stands for every past day of the running period.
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
        coupons = _Coupons(start, end, terms, "range accrual")

        def flows() -> Iterator[Flow]:
            for period, step in coupons.unpaid():
                always = known_rate(1.0, period)
                yield Flow(Pays.FORWARD, always.annuity, always, strike=NONE, amount=step)
                for share, rates in _days(coupons, period, daily):
                    for at, sign in enumerate(signs):
                        yield Flow(Pays.STEP, *rates, sign, at, step, -share)

        coupons.fill(self, flows())

    def _strikes(self) -> list[Amounts]:
        return [each for each in (self.lower, self.upper) if each is not None]

    def _amounts(self) -> Amounts:
        return self.notional * self.payout


class Swap(Contract):
    """A `payer` pays the fixed `strike`, and receives the floating rate or the `index`."""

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
        self.strike, (sign, side) = rate_of("strike", strike), _side(payer)
        own = _Coupons(start, end, terms, f"{side} swap", swap=True)
        fixed = listed(own.schedule.swap_legs(own.start, own.end, False)[0])

        def flows() -> Iterator[Flow]:
            for flow in own.flows(Pays.FORWARD, Pays.SWAPLET, sign):
                yield flow._replace(strike=NONE)
            for period in by_step(fixed, own.periods, own.notional):
                rate = known_rate(0.0, period._replace(amount=NONE))
                if period.paid > SAME_TIME:
                    yield Flow(Pays.FORWARD, rate.annuity, rate, None, sign, amount=period.amount)

        own.fill(self, flows())

    def _strikes(self) -> list[Amounts]:
        return [self.strike]


class Swaption(Contract):
    """The right to enter a `Swap` at `expiry`, which counts from today. It is physically settled.

    Give the swap's `tenor` or its `end`. With `exercise` it is a Bermudan: at that interval after
    `expiry`, in years, the holder may still enter what is left of the swap. A chance that is past
    is taken to have been let go.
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
        _require_known(terms, DateTerms)
        self.strike = rate_of("strike", strike)
        schedule, expiry, (sign, side) = _schedule_of(terms), _when("expiry", expiry), _side(payer)
        if (tenor is None) == (end is None) or (tenor and isinstance(expiry, datetime.date)):
            raise InputError("Give a swaption its `end`; or, if `expiry` is no date, its `tenor`.")
        last = (
            schedule.years_to(expiry) + _span("tenor", tenor) if end is None else _when("end", end)
        )
        every = math.inf if exercise is None else _span("exercise", exercise, 1 / 12)
        chances = schedule.exercises(expiry, last, every)
        whole = listed(schedule.swap_legs(*chances[0][1:], False)[1])
        self.notional = amounts_of(notional, end_notional, len(whole))
        chances = [each for each in chances if each[0] > -SAME_TIME]

        def flow(time: float, start: When, end: When) -> Flow:
            legs = [listed(leg) for leg in schedule.swap_legs(start, end, False)]
            short = swap_rate(time, legs[1][:1], legs[1][:1]) if chances[1:] else None
            if np.size(self.notional) > 1:
                legs = [by_step(leg, whole, self.notional, first=1) for leg in legs]
            rate, pays = swap_rate(time, *legs), Pays.EXERCISE if short else Pays.OPTION
            return Flow(pays, rate.annuity, rate, short, sign, expiry=rate.annuity.time)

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


@dataclass(frozen=True)
class Rate:
    """What a `Payoff` observes: the par rate of a swap, as it starts. Both are in years.

    A swap of one period, as by default, is the floating rate itself.
    """

    _: KW_ONLY
    start: float
    tenor: float = QUARTER


class Payoff(Contract):
    """Your own contract. At the time `paid` it pays notional × `function(**rates)`.

    The function gets each `Rate` by its name, as an array of scenarios, and returns one like them.
    Write it in `jax.numpy`. A comparison has a slope of zero, so use `above` for a step.
    """

    function: Callable[..., Array]
    _names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., Array],
        *,
        rates: Mapping[str, Rate],
        paid: float,
        notional: Reals = 1.0,
        **terms: Unpack[DateTerms],
    ) -> None:
        _require_known(terms, DateTerms)
        named = isinstance(rates, Mapping) and all(isinstance(x, Rate) for x in rates.values())
        if not (callable(function) and named and rates):
            raise InputError("Give a function, and `rates` like {'short': Rate(start=1)}.")
        self.function, self._names = function, tuple(rates)
        self.notional, paid = rate_of("notional", notional, math.inf), _span("paid", paid)
        observe = partial(_observed, _schedule_of(terms), paid)
        seen = [observe(name, rate) for name, rate in rates.items()]
        payment = Period(paid, paid, paid, 1.0, paid, paid)
        bond = SeenLeg(max(rate.annuity.time for rate in seen), False, (payment,))
        self._flows = tuple(Flow(Pays.CUSTOM, bond, rate, strike=NONE) for rate in seen)
        self._label = f"payoff at {when_label(paid)}"

    def _strikes(self) -> list[Amounts]:
        return []


def _observed(schedule: Schedule, paid: float, name: str, rate: Rate) -> SeenRate:
    time, *legs = schedule.swap_from(_span("start", rate.start, 0), _span("tenor", rate.tenor))
    if time > paid + SAME_TIME:
        raise InputError(f"The rate {name!r} is fixed after the payment. Make `paid` later.")
    return swap_rate(time, *map(listed, legs))


def _days(
    coupons: _Coupons, period: Period, daily: bool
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


def _schedule_of(terms: DateTerms) -> Schedule:
    if (schedule := terms.get("schedule")) is None:
        period = _span("period", terms.get("period", QUARTER), 1 / 12)
        return EvenSchedule(
            period, _span("fixed_period", terms.get("fixed_period", period), 1 / 12)
        )
    if not isinstance(schedule, Schedule) or terms.keys() & {"period", "fixed_period"}:
        raise InputError("`schedule` must be from Convention.schedule, and has its own periods.")
    return schedule


def _require_known(terms: Mapping[str, object], known: type) -> None:
    for name in terms.keys() - known.__annotations__.keys():
        raise TypeError(f"This contract has no term `{name}`.")


def _side(payer: object) -> tuple[float, str]:
    if not isinstance(payer, bool | np.bool_):
        raise InputError(f"`payer` is {payer!r}, but must be True or False, and cannot be traced.")
    return (1.0, "payer") if payer else (-1.0, "receiver")


def _when(name: str, value: object) -> When:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return _span(name, value, -LONGEST)


def _span(name: str, value: object, least: float = 2 * SAME_TIME) -> float:
    years = fixed_times(name, value)  # pyright: ignore[reportArgumentType]
    if years.ndim or not least - SAME_TIME <= years <= LONGEST:
        low = "above 0" if 0 < least < 0.01 else f"from {least:.3g}"
        raise InputError(
            f"`{name}` is {value}, but must be one number of years {low} to {LONGEST}."
        )
    return float(years)
