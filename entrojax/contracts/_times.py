"""Times, which are years from today unless a schedule says otherwise."""

import datetime
import math
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from entrojax._errors import InputError
from entrojax._numerics import FixedTimes, T, fixed_times, require

When = float | datetime.date
"""A tenor in years, counted from the spot date, or a date before any roll."""
DateLike = str | datetime.date | np.datetime64
"""Text like "2030-06-17", or a date of Python, NumPy or pandas."""
WhenLike = float | DateLike
"""A date, or a tenor in years or like "5Y"."""
Times = Float[np.ndarray, " times"]

SAME_TIME = 1e-5
"""Times within this, about five minutes, are one. Float32 rounds a century by less."""
QUARTER = 0.25
DAYS_A_YEAR = 365  # The clock of curves and volatilities.
Day = np.datetime64 | None
OneOrMore = str | Iterable[T] | T
"""Several may also be text with commas between."""
Whens = OneOrMore[WhenLike]


def distinct(*times: ArrayLike | Sequence[float]) -> Times:
    """In order, with those that differ by rounding taken as one."""
    every = np.sort(np.hstack(times))
    return every[np.diff(every, prepend=-1) > SAME_TIME]


def places(times: Times, wanted: np.ndarray) -> Int[np.ndarray, "*shape"]:
    """Where each that is `wanted` falls among `distinct` times."""
    return np.searchsorted(times, wanted + SAME_TIME / 2, side="right").clip(1) - 1


def months_in(years: float) -> int | None:
    """If they are whole."""
    months = round(12 * years)
    return months if abs(years - months / 12) < SAME_TIME else None


def quarters_in(years: float) -> int | None:
    """If they are whole."""
    months = months_in(years)
    return None if months is None or months % 3 else months // 3


def count_periods(
    name: str, years: FixedTimes, period: FixedTimes, fewest: int = 1, longest: float = math.inf
) -> Int[np.ndarray, "*shape"]:
    """Refuse `years` that are not `fewest` whole periods or more, or are beyond `longest`."""
    years, period = fixed_times(name, years), fixed_times("period", period)
    if period.ndim or not 0 < period < np.inf:
        raise InputError(f"`period` is {period}, but must be one positive number of years.")
    counts = np.rint(years / period)
    # The rounding of a period like 0.0833333 grows with their number.
    whole = np.isclose(counts * period, years, rtol=1e-6, atol=SAME_TIME) & (counts < 2**31)
    end = "on" if longest == math.inf else f"to {longest:g}"
    remedy = f"Use a multiple of {period:g} years, from {fewest * period:g} {end}."
    require(whole, "is not a whole number of periods", remedy, name, years=years)
    short = "leaves no caplet after the first period" if fewest > 1 else "is too short"
    require(counts >= fewest, short, remedy, name, years=years)
    require(counts * period < longest + SAME_TIME, "is too long", remedy, name, years=years)
    return counts.astype(int)


def tenor_label(years: float) -> str:
    for unit, per_year in (("Y", 1), ("M", 12), ("W", 365 / 7), ("D", 365)):
        if math.isclose(years * per_year, round(years * per_year)):
            return f"{round(years * per_year)}{unit}"
    return f"{years * 12:.6g}M"


def when_label(when: When) -> str:
    return str(when) if isinstance(when, datetime.date) else tenor_label(when)


def span_label(start: When, end: When) -> str:
    return f"{when_label(start)}x{when_label(end)}" if start else when_label(end)
