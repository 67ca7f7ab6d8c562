"""The dates of a run through time, each with its curve or why it has none, and with its quotes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from entrojax._errors import InputError
from entrojax._numerics import require_at_most
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER, SAME_TIME, DateLike, Day, tenor_label
from entrojax.io.conventions._quoting import quoting_of
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._doubts import Faults
from entrojax.io.markets._history import History
from entrojax.io.markets._vol_quotes import CapQuote, common_shift, read_dated_quotes
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._sources import Source
from entrojax.market._bootstrap import curve_instruments
from entrojax.models.history._prior import CapPrior, PastCurves, quarterly_forwards
from entrojax.products.caps._formulation import CapMethod
from entrojax.products.caps._reading import default_maturities, quotes_within, require_span
from entrojax.products.caps._terms import require_few_caps, require_room_for_caps
from entrojax.products.caps.premium._slots import quoted_caps, same_caps
from entrojax.products.caps.premium._study import Redraw, Study
from entrojax.products.shared._day_counts import curve_notes, idealised_notes
from entrojax.products.shared._history import curves_of, needed_tenors, stale_notes
from entrojax.products.shared._inputs import Inputs, given_date
from entrojax.products.shared._market import Dating, date_of, gap_notes
from entrojax.products.shared._results_as_quotes import require_same_contracts

_RECENT = 5  # Curves.
_MOST_ROWS = 20_000_000
_DEFAULT_STRIKES = [Strike(percent / 100, False) for percent in range(1, 15)]
_NO_ROW = "The history has no row for this date."
_NO_FACTORS = (
    "No positive discount factors reprice this date's curve. Look for a rate far from its "
    "neighbours, and check `rates` and `units`."
)


class DatedMarket(NamedTuple):
    """What the tables of a run hold. Days count from 1970."""

    files: Inputs
    history: History
    today: CurveQuotes | None
    """If given, the curve of the one date that is wanted."""
    wanted: Int[np.ndarray, " dates"]
    quotes: dict[int, list[CapQuote]]
    """By day; empty if there are no tables."""
    bad_rows: Faults
    bad_quotes: Faults

    @property
    def coupons(self) -> int:
        """Of the fixed legs behind the history's par rates."""
        return self.files.coupons(self.history)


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


def read_dated_market(
    files: Inputs,
    history: Sources,
    curve: Source | None,
    quotes: Sources,
    first: Day,
    last: Day,
    option: str,
) -> DatedMarket:
    """`option` is the one that set the `last` day. With quotes, only their dates are wanted."""
    bad_rows: Faults = {}
    bad_quotes: Faults = {}
    tables = files.tables(quotes, "quotes", "cap_quotes")
    quoted = read_dated_quotes(tables, first, last, bad_quotes) if tables else {}
    require_same_contracts(tables, Dating(None), "Price them again with no convention.")
    if quoted:
        last, option = date_of(max(quoted | bad_quotes)), "the last date of `quotes`"
    past = files.history(history, last, bad_rows, option)
    today = None if curve is None else files.curve(curve, first)
    wanted = np.array(sorted(quoted | bad_quotes)) if quoted else _days_within(past, first, last)
    return DatedMarket(files, past, today, wanted, quoted, bad_rows, bad_quotes)


def with_usable_quotes(
    market: DatedMarket, maturities: Sequence[float] | None, strikes: Sequence[Strike] | None
) -> DatedMarket:
    """Only those at the `maturities`. A day that leaves no cap to price, or has one beyond the
    curve's longest tenor, is recorded in `bad_quotes` instead."""
    if not (quotes := market.quotes):
        return market
    longest = market.history.tenors[-1] if market.today is None else market.today.ends[-1]
    chosen = maturities or _maturities_within(market, longest)
    kept = {day: [each for each in own if each.maturity in chosen] for day, own in quotes.items()}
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
    usable = {day: own for day, own in kept.items() if day not in bad}
    return market._replace(quotes=usable, bad_quotes=market.bad_quotes | bad)


def plan_study(
    market: DatedMarket,
    maturities: list[float] | None,
    strikes: list[Strike] | None,
    shift: float | None,
    prior: CapPrior,
    method: CapMethod,
    redraw: Redraw,
) -> tuple[Study, list[str]]:
    """With notes on the history. What is None comes from the quotes, or has a default."""
    every_quote = [quote for own in market.quotes.values() for quote in own]
    ends = maturities or [quote.maturity for quote in every_quote]
    ends = ends or default_maturities(_known_by(market.history, market.wanted[0]), market.today)
    if strikes or not market.quotes:
        count, dates = len(set(ends)) * len(strikes or _DEFAULT_STRIKES), len(market.wanted)
        require_few_caps(count, prior.scenarios * min(dates, 10))  # Dates share much of the work.
        require_at_most(count * dates, _MOST_ROWS, "prices", "strikes", "maturities")
    past, unusable = _past_curves(market, max(ends))
    forwards = _forwards_by_day(market, past, max(ends))
    faults = {
        day: market.bad_quotes.get(day) or unusable.get(day, _NO_ROW)
        for day in market.wanted.tolist()
        if day in market.bad_quotes or day not in forwards
    }
    if not (days := [day for day in market.wanted.tolist() if day not in faults]):
        day, fault = min(faults.items())
        raise InputError(f"No date can be priced. On {date_of(day)}: {fault}")
    if market.quotes:
        caps = quoted_caps([market.quotes[day] for day in days], maturities, strikes)
    else:
        caps = same_caps(len(days), ends, strikes or _DEFAULT_STRIKES)
    study = Study(
        prior=prior,
        method=method.ending_at(ends),
        redraw=redraw,
        past=past,
        days=np.array(days),
        discounts=np.exp(-QUARTER * np.cumsum([forwards[day] for day in days], axis=1)),
        thin=np.isin(days, _thin_days(past) if market.today is None else []),
        caps=caps,
        shift=common_shift(every_quote) if shift is None else shift,
        faults=faults,
    )
    require_room_for_caps(prior.scenarios, study.resets, caps.shown.shape[1])
    notes = _left_out(unusable, faults) + gap_notes(past.days)
    notes += stale_notes(past.days.max(initial=0), date_of(days[-1]))
    return study, _day_count_notes(market, days) + (notes if prior.needs_history else [])


def _day_count_notes(market: DatedMarket, days: list[int]) -> list[str]:
    past, remedy = market.history, "For real caps, use entrojax caps with a convention."
    if market.today or past.terms.kind != "par":
        return curve_notes(market.today, None, remedy) if market.today else []
    rates = past.rates[np.isin(past.dates.astype(int), days)]
    return idealised_notes(quoting_of(past.terms.words), past.tenors, rates, remedy)


def _days_within(history: History, start: Day, end: Day) -> Int[np.ndarray, " dates"]:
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


def _known_by(history: History, day: int) -> History:
    """Only the tenors quoted by then, or in the history's first few rows."""
    rows = max(np.searchsorted(history.dates.astype(int), day, side="right"), _RECENT)
    known = ~np.isnan(history.rates[:rows]).all(axis=0)
    known |= not known.any()
    return replace(history, tenors=history.tenors[known], rates=history.rates[:, known])


def _maturities_within(market: DatedMarket, longest: float) -> set[float]:
    """The quoted ones, less any beyond `longest` that every date has. A stray one is a fault."""
    common = set.intersection(*({each.maturity for each in own} for own in market.quotes.values()))
    every = [quote for own in market.quotes.values() for quote in own]
    return {quote.maturity for quote in quotes_within(market.files, every, longest, common)}


def _past_curves(market: DatedMarket, horizon: float) -> tuple[PastCurves, Faults]:
    """The history's sound curves, and why each of its other dates has none."""
    curves = curves_of(market.history, market.coupons, horizon)
    sound = np.isfinite(curves.forwards).all(axis=1)
    short = np.setdiff1d(market.history.dates.astype(int), curves.days).tolist()
    unusable = (
        dict.fromkeys(short, f"The history lacks {needed_tenors(horizon)} on this date.")
        | dict.fromkeys(curves.days[~sound].tolist(), _NO_FACTORS)
        | market.bad_rows
    )
    return PastCurves(*(field[sound] for field in curves)), unusable


def _forwards_by_day(
    market: DatedMarket, past: PastCurves, horizon: float
) -> dict[int, np.ndarray]:
    """As in `PastCurves`, up to the `horizon`."""
    periods, curve = round(horizon / QUARTER), market.today
    if curve is None:
        return dict(zip(past.days.tolist(), past.forwards[:, :periods], strict=True))
    require_span(curve, horizon)
    coupons = curve.coupons_per_year or market.coupons
    instruments = curve_instruments(curve.kind, curve.ends, curve.starts, coupons)
    times, values = QUARTER * np.arange(periods + 1), curve.values[None, :]
    forwards = quarterly_forwards(instruments, values, np.ones(values.shape, bool), times)
    if not np.isfinite(forwards).all():
        raise InputError(_NO_FACTORS)
    return {int(market.wanted[0]): forwards[0]}


def _left_out(unusable: Faults, told: Faults) -> list[str]:
    """A note for each reason, of the dates that have no row to tell it."""
    dates: dict[str, list[str]] = {}
    for day in sorted(unusable.keys() - told.keys()):
        dates.setdefault(unusable[day], []).append(str(date_of(day)))
    return [
        f"The scenarios leave out the history's {others[0]}"
        + f" and {len(others) - 1:,} more like it" * (len(others) > 1)
        + f". {reason}"
        for reason, others in dates.items()
    ]


def _thin_days(past: PastCurves) -> Int[np.ndarray, " days"]:
    counts = np.pad(past.quoted, ((_RECENT + 1, 0), (0, 0))).cumsum(axis=0)
    recent = counts[_RECENT:-1] > counts[: -_RECENT - 1]
    return past.days[(recent & ~past.quoted).any(axis=1)]
