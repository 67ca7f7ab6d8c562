"""A market's conventions, which turn tenors into dates and dates into arrays."""

import datetime
import math
import numbers
from dataclasses import dataclass
from os import PathLike
from typing import Any, get_args

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax._numerics import Reals, require_choice
from entrojax.contracts._caps import CapSchedule, CapTerms, caplet_periods, resolve_caps
from entrojax.contracts._schedule import Schedule, Stub
from entrojax.contracts._times import DateLike, When, WhenLike, Whens, months_in
from entrojax.io.conventions._convention_files import convention_fields, hyphenated
from entrojax.io.conventions._schedules import (
    DAY_COUNTS,
    ROLLS,
    DatedSchedule,
    DateRules,
    calendar_named,
    parse_when,
)
from entrojax.io.tables._cells import parse_at, parse_tenor
from entrojax.io.tables._dates import parse_date_option
from entrojax.market._bootstrap import par_instruments
from entrojax.market._curve import DiscountCurve

_LONGEST_LAG = 10
_PERIOD_MONTHS = (1, 3, 6, 12)


@dataclass(frozen=True, kw_only=True)
class Convention(DateRules):
    """How a market dates its caps and swaps. `load` gives the named ones.

    Define another by its fields, with `dataclasses.replace`, or in a file. Times on its curves and
    for its volatilities are years of 365 days from the pricing date.

    Attributes:
        calendar: QuantLib's, like "TARGET" or "UnitedStates/SOFR"; join several with +.
        period: Of caplets and of the rate: "1M", "3M", "6M" or "1Y".
        day_count: Of the rate: "act/360", "act/365f", "act/act-isda", "30/360" or "30e/360".
        fixed_period: Of the fixed legs of the swaps that make the curve.
        fixed_day_count: Of those legs.
        name: For reports.
        spot_lag: Business days from a trade to its start, and from a term rate's fixing to its own.
        payment_lag: Business days from the end of a period to its payment.
        roll: "following", "modified-following", "preceding" or "modified-preceding".
        end_of_month: Whether a schedule from a month's last business day stays on such days.
        fixing_calendar: For the spot lag and fixings, if it is not `calendar`.
        holidays: More of them, for both calendars.
        overnight: Whether the rate is compounded daily in arrears, and not fixed in advance.
        vol_decay: Whether an overnight rate's quoted volatility fades over its period. Otherwise it
            acts in full up to the last fixing.
        first_caplet: Whether a cap that starts on the spot date includes its first period.
        discounting: The convention, or its name, of a separate discount curve's swaps. With one,
            that curve must be given.
    """

    discounting: "Convention | None" = None

    def __post_init__(self) -> None:
        for field, value in _checked(self).items():
            object.__setattr__(self, field, value)

    @property
    def _coupons_per_year(self) -> int:
        return round(1 / parse_tenor(self.fixed_period))

    @classmethod
    def load(cls, source: "str | PathLike[str] | Convention") -> "Convention":
        """From a name or a TOML file.

        The names are usd-sofr, usd-libor-3m, eur-euribor-3m, eur-euribor-6m, eur-estr, gbp-sonia
        and zar-jibar-3m.

        Args:
            source: A name, or the path of a file. A `Convention` is returned as it is.
        """
        if isinstance(source, Convention):
            return source
        fields = convention_fields(source, cls)
        try:
            return cls(**fields)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def curve(
        self,
        date: DateLike,
        tenors: Whens,
        rates: Reals,
        *,
        starts: Whens | None = None,
        discount: DiscountCurve | None = None,
    ) -> DiscountCurve:
        """The curve that projects this rate, from the market's par quotes.

        It is differentiable in `rates` and `discount`; the other arguments cannot be traced.

        Args:
            date: The pricing date.
            tenors: Where each instrument ends, in order: like "3M" or in years from the spot date,
                or a date.
            rates: Decimals, (tenors,). An instrument shorter than a year pays once.
            starts: Where each begins, written like `tenors`, for FRAs and forward swaps; the spot
                date by default.
            discount: The curve that discounts the swaps, if not this one.
        """
        if discount is None and self.discounting:
            raise InputError(
                f"{self.name} swaps are discounted on the {self.discounting.name} curve. Build it "
                "with this convention's discounting.curve, and pass it as `discount`."
            )
        ends = _whens("tenors", tenors)
        begins = [0.0] * len(ends) if starts is None else _whens("starts", starts)
        if len(begins) != len(ends):
            raise InputError(f"`starts` has {len(begins)} entries. Give one for each of `tenors`.")
        instruments = par_instruments(schedule_on(self, date), begins, ends)
        return DiscountCurve._fit(instruments, "rates", rates, discount)

    def cap(
        self,
        date: DateLike,
        maturity: Whens,
        *,
        forward_start: WhenLike = 0,
        first_caplet: bool | None = None,
        stub: Stub = "short-front",
        notional: float = 1.0,
    ) -> CapSchedule:
        """Caps or floors, for `cap_price`, `cap_vol` and `atm_strike`.

        Args:
            date: The pricing date.
            maturity: Like "5Y" or in years from the spot date, or a date; or an array of them.
            forward_start: Likewise, but only one. The maturity still counts from the spot date.
            first_caplet: Whether to include the first period. By default a cap that starts later
                does, and one that starts on the spot date follows the convention.
            stub: Where an odd period goes, and whether it joins its neighbour: "short-front",
                "long-front", "short-back" or "long-back".
            notional: What prices are multiplied by.
        """
        caps = cap_terms(_whens("maturity", maturity), forward_start, first_caplet, stub)
        periods, holds = resolve_caps(schedule_on(self, date), caps)
        held = checked_notional(notional) * holds.reshape(*np.asarray(maturity, object).shape, -1)
        return CapSchedule(periods, held, self.discounting is not None)

    def schedule(self, date: DateLike) -> Schedule:
        """This market's dates on a pricing date, for the `schedule` of `entrojax.contracts`.

        Args:
            date: The pricing date, from which the contracts' times count.
        """
        return DatedSchedule(self, _date("date", date), seasoned=True)

    def caplets(
        self,
        date: DateLike,
        maturity: Whens,
        *,
        forward_start: WhenLike = 0,
        first_caplet: bool | None = None,
        stub: Stub = "short-front",
    ) -> pd.DataFrame:
        """One cap's periods, as `cap` takes them.

        The columns are `fixing_date` (an overnight rate's last), `start_date`, `end_date`,
        `payment_date` and `accrual`, in years by the day count.

        Args:
            date: The pricing date.
            maturity: Just one: like "5Y" or in years from the spot date, or a date.
            forward_start: When the cap starts, written likewise.
            first_caplet: Whether to include the first period, as in `cap`.
            stub: Where an odd period goes, as in `cap`.
        """
        (cap,) = cap_terms([_when("maturity", maturity)], forward_start, first_caplet, stub)
        periods = caplet_periods(schedule := schedule_on(self, date), cap)
        times = {"fixing": periods.fixing, "start": periods.start, "end": periods.end}
        times["payment"] = periods.paid
        dates = {f"{name}_date": schedule.dates_of(each) for name, each in times.items()}
        return pd.DataFrame(dates | {"accrual": periods.accrual})


ConventionLike = str | PathLike[str] | Convention
"""A name, a TOML file, or the convention itself."""


def schedule_on(convention: Convention, date: DateLike | None) -> DatedSchedule:
    return DatedSchedule(convention, _date("date", date))


def cap_terms(
    maturities: list[When], forward_start: WhenLike, first_caplet: bool | None, stub: Stub
) -> list[CapTerms]:
    require_choice("stub", stub, get_args(Stub))
    if not isinstance(first_caplet, bool | np.bool_ | None):
        raise InputError(f"`first_caplet` is {first_caplet!r}, but must be True, False or None.")
    start = _when("forward_start", forward_start)
    return [CapTerms(maturity, start, first_caplet, stub) for maturity in maturities]


def checked_notional(notional: object) -> float:
    if not (isinstance(notional, numbers.Real) and 0 < float(notional) < math.inf):
        raise InputError(f"`notional` is {notional!r}, but must be a positive number.")
    return float(notional)


def _date(name: str, value: object) -> datetime.date:
    return datetime.date.fromisoformat(str(parse_date_option(name, value)))


def _when(name: str, value: object) -> When:
    return parse_at(f"`{name}`", str(value).strip(), parse_when)


def _whens(name: str, values: Whens) -> list[When]:
    try:
        items = np.ravel(np.asarray(values, None if hasattr(values, "dtype") else object))
    except TypeError:
        raise InputError(
            f"`{name}` fixes a schedule, so it cannot be an argument of jit or vmap. Close over it."
        ) from None
    if not len(items):
        raise InputError(f"`{name}` is empty. Give at least one.")
    return [_when(name, item) for item in items]


def _checked(terms: Convention) -> dict[str, Any]:
    """The fields whose spelling is made uniform."""

    def require(field: str, holds: bool, wanted: str) -> None:
        if not holds:
            value = getattr(terms, field)
            raise InputError(f"The convention's {field} is {value!r}, but must be {wanted}.")

    uniform: dict[str, Any] = {}
    for field, known in (
        ("day_count", DAY_COUNTS),
        ("fixed_day_count", DAY_COUNTS),
        ("roll", ROLLS),
    ):
        uniform[field] = hyphenated(str(getattr(terms, field)))
        require(field, uniform[field] in known, f"one of {', '.join(known)}")
    for field in ("period", "fixed_period"):
        uniform[field] = str(getattr(terms, field)).strip().upper()
        years = parse_at(f"The convention's {field}", uniform[field], parse_tenor)
        require(field, months_in(years) in _PERIOD_MONTHS, "1M, 3M, 6M or 1Y")
    for field in ("spot_lag", "payment_lag"):
        days = getattr(terms, field)
        whole = type(days) is int and 0 <= days <= _LONGEST_LAG
        require(field, whole, f"a whole number of days from 0 to {_LONGEST_LAG}")
    for field in ("end_of_month", "overnight", "vol_decay", "first_caplet"):
        require(field, isinstance(getattr(terms, field), bool), "true or false")
    require("vol_decay", terms.overnight or not terms.vol_decay, "false for a term rate")
    require("holidays", isinstance(terms.holidays, list | tuple), "a list of dates")
    uniform["holidays"] = tuple(_date("holidays", day) for day in terms.holidays)
    require("name", isinstance(terms.name, str), "text")
    for field in ("calendar", "fixing_calendar")[: 1 + (terms.fixing_calendar is not None)]:
        require(field, isinstance(getattr(terms, field), str), 'text like "TARGET"')
        calendar_named(field, getattr(terms, field), uniform["holidays"])
    if terms.discounting is not None:
        uniform["discounting"] = other = Convention.load(terms.discounting)
        require("discounting", other.discounting is None, "a convention that discounts itself")
    return uniform
