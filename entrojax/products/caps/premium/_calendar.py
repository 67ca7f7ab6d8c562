"""The dates of a run through time, each with its curve or the reason that it has none."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import InputError
from entrojax.contracts._times import QUARTER, Day
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._doubts import Faults
from entrojax.io.markets._history import History
from entrojax.io.tables._dates import parse_date_option
from entrojax.models.history._prior import PastCurves
from entrojax.products.caps._history import curves_of, forwards_of, needed_tenors, require_span
from entrojax.products.shared._history import date_of, gap_notes
from entrojax.products.shared._options import given_date

_RECENT = 5  # Curves.
_NO_FACTORS = (
    "No positive discount factors reprice this date's curve. Look for a rate far from its "
    "neighbours, and check `rates` and `units`."
)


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


def parse_range(start: Any, end: Any, date: Any) -> tuple[Day, Day]:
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


def _thin_days(past: PastCurves) -> Int[np.ndarray, " days"]:
    counts = np.pad(past.quoted, ((_RECENT + 1, 0), (0, 0))).cumsum(axis=0)
    recent = counts[_RECENT:-1] > counts[: -_RECENT - 1]
    return past.days[(recent & ~past.quoted).any(axis=1)]
