"""From a history of rates to its curves, and the dynamics of the paths that move them."""

import numpy as np

from entrojax._errors import InputError, listing
from entrojax.contracts._times import QUARTER, Day, tenor_label
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._history import History
from entrojax.market._bootstrap import curve_instruments
from entrojax.models.history._dynamics import MEASURED_PERIODS, Dynamics, estimate_dynamics
from entrojax.models.history._prior import PastCurves, quarterly_forwards
from entrojax.models.history._typical import ShapeName, with_market_shape
from entrojax.products.shared._inputs import STALE_DAYS
from entrojax.products.shared._market import date_of, gap_notes, no_curve, own_curve

_SHORTEST_NEEDED = 1.0  # Years. A curve that starts later says little about the first caplets.
_FEW_QUARTERS = 12


def curve_on(history: History, date: Day, horizon: float) -> CurveQuotes:
    """`own_curve`, with the tenors that caps to the `horizon` need."""
    usable = history.spans(_SHORTEST_NEEDED, horizon)
    return own_curve(history, date, usable, needed_tenors(horizon), _tenor_remedy(history))


def curves_of(history: History, coupons_per_year: int, horizon: float) -> PastCurves:
    """Of the dates whose tenors span the horizon. One that no curve reprices has NaN forwards."""
    usable = history.spans(_SHORTEST_NEEDED, horizon)
    if not usable.any():
        raise InputError(
            f"No date of the history has {needed_tenors(horizon)}. {_tenor_remedy(history)}"
        )
    rates = history.rates[usable]
    quoted = ~np.isnan(rates)
    instruments = curve_instruments(history.terms.kind, history.tenors, None, coupons_per_year)
    times = QUARTER * np.arange(max(round(horizon / QUARTER), MEASURED_PERIODS) + 1)
    forwards = quarterly_forwards(instruments, rates, quoted, times)
    return PastCurves(history.dates[usable].astype(int), forwards, quoted)


def sound_curves(
    history: History, coupons_per_year: int, horizon: float
) -> tuple[PastCurves, list[str]]:
    """`curves_of`, refusing a date that no curve reprices, and notes for the user."""
    curves = curves_of(history, coupons_per_year, horizon)
    for day in curves.days[~np.isfinite(curves.forwards).all(axis=1)][:1]:
        raise no_curve(day)
    dates = history.dates[history.quoted]  # Reading has told of those with no rates at all.
    left_out = np.setdiff1d(dates, date_of(curves.days))
    return curves, [
        f"Left out {len(left_out):,} of the history's {len(dates):,} dates, the first on "
        f"{first}, for lack of {needed_tenors(horizon)}."
        for first in left_out[:1]
    ] + gap_notes(curves.days)


def dynamics_of(
    history: History, date: Day, coupons_per_year: int, horizon: float, shape: ShapeName
) -> tuple[Dynamics, str, list[str]]:
    """The dynamics, the dates that they come from in words, and notes for the user."""
    curves, notes = sound_curves(history, coupons_per_year, horizon)
    dynamics, coverage = estimate_dynamics(*curves)
    if shape == "market":
        dynamics = with_market_shape(dynamics, curves.forwards[-1])
    dates = date_of(curves.days)
    if coverage.quarters < _FEW_QUARTERS:
        notes.append(
            f"The history has changes from only {coverage.quarters} separate quarters. Prices rest "
            "on few market moves, which std_error does not count; three years or more are better."
        )
    notes += stale_notes(coverage.last_day, date)
    words = f"{dates[0]} to {dates[-1]}, {coverage.changes:,} overlapping quarterly changes"
    return dynamics, words, notes


def stale_notes(last_day: int, date: Day) -> list[str]:
    """`last_day` is the last that the scenarios use, counted from 1970."""
    if date is None or (days := date.astype(int) - last_day) <= STALE_DAYS:
        return []
    return [
        f"What is used of the history ends on {date_of(last_day)}, {days:,} days before {date}, so "
        "the scenarios know nothing of the market since."
    ]


def needed_tenors(horizon: float) -> str:
    short, long = tenor_label(_SHORTEST_NEEDED), tenor_label(horizon)
    return f"a tenor of {short} or less and one of {long} or more"


def _tenor_remedy(history: History) -> str:
    has = f"It has {listing([tenor_label(tenor) for tenor in history.tenors])}."
    if history.tenors[0] > _SHORTEST_NEEDED:
        return f"{has} Add the files of shorter tenors, which are joined by date."
    return f"{has} Shorten `maturities` and any longer quotes, or give more tenors."
