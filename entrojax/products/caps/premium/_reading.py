"""The dates of a run through time, each with its curve or why it has none, and the caps on each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER, SAME_TIME, DateLike, Day, tenor_label
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._doubts import Faults
from entrojax.io.markets._history import History
from entrojax.io.markets._vol_quotes import CapQuote
from entrojax.io.tables._dates import parse_date_option
from entrojax.models.history._prior import PastCurves
from entrojax.products.caps._reading import forwards_of, require_span
from entrojax.products.caps.premium._study import DatedCaps, DatedQuotes
from entrojax.products.shared._history import curves_of, needed_tenors
from entrojax.products.shared._inputs import given_date
from entrojax.products.shared._market import date_of, gap_notes

_RECENT = 5  # Curves.
_NO_FACTORS = (
    "No positive discount factors reprice this date's curve. Look for a rate far from its "
    "neighbours, and check `rates` and `units`."
)
_Slot = tuple[float, Strike]
_MOST_IDLE_SLOTS = 2  # Slots for each one that the fullest date uses.


class Slots(NamedTuple):
    caps: DatedCaps
    quoted: DatedQuotes | None
    shown: Bool[np.ndarray, "dates caps"]
    """False where a slot only pads a date."""


class PricingDates(NamedTuple):
    """Days count from 1970."""

    past: PastCurves
    """Every sound curve of the history."""
    days: Int[np.ndarray, " dates"]
    discounts: Float[np.ndarray, "dates resets+1"]
    thin: Bool[np.ndarray, " dates"]
    """Whether a curve lacks a tenor that the history had just before, and so may jump."""
    faults: Faults
    """Of the other dates that were asked for."""
    notes: list[str]


def parse_range(
    start: DateLike | None, end: DateLike | None, date: DateLike | None
) -> tuple[Day, Day]:
    if date is not None:
        if start is not None or end is not None:
            raise InputError("`date` stands for both `start` and `end`. Give it, or them.")
        day = parse_date_option("date", date)
        return day, day
    first = given_date("start", start)
    last = given_date("end", end)
    if first is not None and last is not None and first > last:
        raise InputError(f"`start` is {first}, after `end`, {last}. Swap them.")
    return first, last


def days_within(history: History, start: Day, end: Day) -> Int[np.ndarray, " dates"]:
    """The history has been read up to `end`. A single date counts even if it has no row."""
    if start is not None and start == end:
        return np.array([start]).astype(int)
    dates = history.dates if start is None else history.dates[history.dates >= start]
    if not len(dates):
        raise InputError(
            f"The history has no date from {start}{'' if end is None else f' to {end}'}; the last "
            f"before is {history.dates[-1]}. Change `start` or `end`."
        )
    return dates.astype(int)


def known_by(history: History, day: int) -> History:
    """Only the tenors quoted by then, or in the history's first few rows."""
    rows = max(np.searchsorted(history.dates.astype(int), day, side="right"), _RECENT)
    known = ~np.isnan(history.rates[:rows]).all(axis=0)
    known |= not known.any()
    return replace(history, tenors=history.tenors[known], rates=history.rates[:, known])


def calendar_of(
    history: History,
    today: CurveQuotes | None,
    wanted: Int[np.ndarray, " dates"],
    *,
    bad_rows: Faults,
    bad_quotes: Faults,
    coupons_per_year: int,
    horizon: float,
) -> PricingDates:
    """`today`, if given, is the curve of the one date that is wanted."""
    curves = curves_of(history, coupons_per_year, horizon)
    sound = np.isfinite(curves.forwards).all(axis=1)
    past = PastCurves(*(field[sound] for field in curves))
    lacking = f"The history lacks {needed_tenors(horizon)} on this date."
    unusable = (
        dict.fromkeys(np.setdiff1d(history.dates.astype(int), curves.days).tolist(), lacking)
        | dict.fromkeys(curves.days[~sound].tolist(), _NO_FACTORS)
        | bad_rows
    )
    periods = round(horizon / QUARTER)
    forwards = dict(zip(past.days.tolist(), past.forwards[:, :periods], strict=True))
    if today is not None:
        require_span(today, horizon)
        coupons = today.coupons_per_year or coupons_per_year
        if not np.isfinite(own := forwards_of(today, coupons, horizon)).all():
            raise InputError(_NO_FACTORS)
        forwards = {int(wanted[0]): own}

    faults = {
        day: bad_quotes.get(day) or unusable.get(day, "The history has no row for this date.")
        for day in wanted.tolist()
        if day in bad_quotes or day not in forwards
    }
    days = [day for day in wanted.tolist() if day not in faults]
    if not days:
        day, fault = min(faults.items())
        raise InputError(f"No date can be priced. On {date_of(day)}: {fault}")
    discounts = np.exp(-QUARTER * np.cumsum([forwards[day] for day in days], axis=1))
    left_out: dict[str, list[str]] = {}
    for day in sorted(unusable.keys() - faults.keys()):
        left_out.setdefault(unusable[day], []).append(str(date_of(day)))
    notes = [
        f"The scenarios leave out the history's {others[0]}"
        + f" and {len(others) - 1:,} more like it" * (len(others) > 1)
        + f". {reason}"
        for reason, others in left_out.items()
    ]
    thin = np.isin(days, _thin_days(past) if today is None else [])
    return PricingDates(past, np.array(days), discounts, thin, faults, notes + gap_notes(past.days))


def usable_quotes(
    quotes: Mapping[int, Sequence[CapQuote]],
    maturities: Sequence[float] | None,
    strikes: Sequence[Strike] | None,
    longest: float,
    faults: Faults,
) -> dict[int, list[CapQuote]]:
    """By day, those at the `maturities`. A day that leaves no cap to price, or has one beyond the
    curve's `longest` tenor, is recorded in `faults` instead."""
    kept = {
        day: [quote for quote in own if maturities is None or quote.maturity in maturities]
        for day, own in quotes.items()
    }
    unquoted = set(maturities or ()) - {quote.maturity for own in kept.values() for quote in own}
    if unquoted and strikes is None:
        raise InputError(
            f"No quote has a maturity of {tenor_label(min(unquoted))}. Take it out of "
            "`maturities`, or give `strikes`."
        )
    bad = {
        day: f"{quote.place}: the {quote.name} cap is longer than the curve, which ends at "
        f"{tenor_label(longest)}. Correct it, or leave it out with `maturities`."
        for day, own in kept.items()
        for quote in own
        if quote.maturity > longest + SAME_TIME
    }
    if strikes is None:
        none = "No quote of this date has one of the `maturities`."
        bad |= {day: none for day, own in kept.items() if not own}
    if len(bad) == len(kept):
        raise InputError(next(iter(bad.values())))
    faults |= bad
    return {day: own for day, own in kept.items() if day not in bad}


def same_caps(dates: int, maturities: Sequence[float], strikes: Sequence[Strike]) -> Slots:
    slots = [(maturity, strike) for maturity in maturities for strike in strikes]
    caps = DatedCaps(*(np.repeat(field, dates, axis=0) for field in _as_arrays([slots])))
    return Slots(caps, None, np.ones(caps.offset.shape, bool))


def quoted_caps(
    quotes: Sequence[Sequence[CapQuote]],
    maturities: Sequence[float] | None,
    strikes: Sequence[Strike] | None,
) -> Slots:
    """A list of quotes a date. What `maturities` and `strikes` leave open is the quotes' own."""
    wanted = [_wanted(own, maturities, strikes) for own in quotes]
    if not any(quote for own in wanted for quote in own.values()):
        raise InputError(
            "None of the caps asked for has a quote. Leave out `maturities` and `strikes` to "
            "price the quotes' own."
        )
    every, most = sorted({cap for own in wanted for cap in own}, key=_order), max(map(len, wanted))
    # Dates that share their slots share their payoffs, which is several times faster.
    slots = [every] * len(wanted)
    if len(every) > _MOST_IDLE_SLOTS * most:
        slots = [[*sorted(own, key=_order), *[every[0]] * most][:most] for own in wanted]

    shape = len(wanted), len(slots[0])
    kind, value, shift = np.zeros(shape, int), np.full(shape, np.nan), np.zeros(shape)
    shown = np.zeros(shape, bool)
    for date, (own, caps) in enumerate(zip(wanted, slots, strict=True)):
        for cap, quote in own.items():
            at = date, caps.index(cap)
            shown[at] = True
            if quote:
                kind[at], value[at], shift[at] = quote.kind, quote.value, quote.shift
    return Slots(_as_arrays(slots), DatedQuotes(kind, value, shift), shown)


def _thin_days(past: PastCurves) -> Int[np.ndarray, " days"]:
    counts = np.pad(past.quoted, ((_RECENT + 1, 0), (0, 0))).cumsum(axis=0)
    recent = counts[_RECENT:-1] > counts[: -_RECENT - 1]
    return past.days[(recent & ~past.quoted).any(axis=1)]


def _wanted(
    quotes: Sequence[CapQuote], maturities: Sequence[float] | None, strikes: Sequence[Strike] | None
) -> dict[_Slot, CapQuote | None]:
    own: dict[_Slot, CapQuote | None] = {_cap(each.maturity, each.strike): each for each in quotes}
    if strikes is None:
        return own
    maturities = maturities or sorted({maturity for maturity, _ in own})
    caps = (_cap(maturity, strike) for maturity in maturities for strike in strikes)
    return {cap: own.get(cap) for cap in caps}


def _cap(maturity: float, strike: Strike) -> _Slot:
    """Rounded, since "4.1%" and 0.041 differ in the last bit."""
    return maturity, Strike(round(strike.offset, 12), strike.relative)


def _order(cap: _Slot) -> tuple[float, bool, float]:
    return cap[0], cap[1].relative, cap[1].offset


def _as_arrays(slots: Sequence[Sequence[_Slot]]) -> DatedCaps:
    terms = np.array([[(maturity, *strike) for maturity, strike in caps] for caps in slots], float)
    maturity, offset, relative = np.moveaxis(terms, 2, 0)
    return DatedCaps(np.rint(maturity / QUARTER).astype(int), offset, relative.astype(bool))
