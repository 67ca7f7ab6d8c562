"""The coupons that a bond has still to pay. They count back from its maturity, and do not roll."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_DAYS_A_YEAR = 365
_ROUNDING = 1e-9


class Coupons(NamedTuple):
    times: Float[np.ndarray, " payments"]
    """In years from today. The last is the maturity."""
    elapsed: float
    """The share of the current period that has passed, in actual days."""


def dated_coupons(today: np.datetime64, maturity: np.datetime64, per_year: int) -> Coupons:
    """A bond that matures at the end of a month pays at the ends of months."""
    last, apart = maturity.astype("datetime64[M]"), 12 // per_year
    count = (last - today.astype("datetime64[M]")).astype(int) // apart + 1
    months = last - np.arange(count, -1, -1) * np.timedelta64(apart, "M")
    day = np.timedelta64(1, "D")
    dates = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - day
    if maturity != dates[-1]:
        dates = np.minimum(months + (maturity - last), dates)
    days = (dates - today) / day
    before, later = days[days <= 0][-1], days[days > 0]
    return Coupons(later / _DAYS_A_YEAR, -before / (later[0] - before))


def even_coupons(years: float, per_year: int) -> Coupons:
    times = np.arange(years, _ROUNDING, -1 / per_year)[::-1]
    return Coupons(times, round(1 - times[0] * per_year, 9))
