"""From a history of prices and any quotes to the spot, the forward and the windows of an option."""

import math

import numpy as np
import pandas as pd

from entrojax._errors import InputError, listing
from entrojax.contracts._times import Day
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._price_history import PriceHistory, read_prices
from entrojax.market._option_chain import OptionMarket, OptionQuotes, parity_forward
from entrojax.models.history._returns import ReturnSample, rolling_windows
from entrojax.products.shared._inputs import STALE_DAYS, Inputs

_OPEN_SHARE = 0.05  # Of the dates. A day of the week with fewer is not a trading day.
_FEWEST_WINDOWS, _FEWEST_SEPARATE, _FEW_SEPARATE = 20, 10, 30
_LONG_GAP_DAYS = 7
_LIKE_A_SPLIT = 1.4
_ODD_YIELD, _ODD_GAP = 0.25, 0.02  # A year's, and the whole of it. A forward is odd beyond both.


def read_closes(
    files: Inputs, history: Sources | pd.Series, column: str | None, until: Day
) -> PriceHistory:
    if isinstance(history, pd.Series):
        history = history.to_frame("price" if history.name is None else history.name)
    if not (tables := files.tables(history, "history", "prices")):
        raise InputError("`history` is empty. Give a table of dates and prices.")
    return read_prices(tables, None if column is None else str(column), until)


def spot_on(history: PriceHistory, date: np.datetime64) -> float:
    """The close of `date`, which no later row follows. No other day stands in for it."""
    if history.dates[-1] != date:
        raise InputError(
            f"The history has no price for {date}. Use `date` {history.dates[-1]}, the latest "
            "before it, or give `spot`."
        )
    return float(history.prices[-1])


def windows_of(
    history: PriceHistory, date: np.datetime64, expiry: np.datetime64
) -> tuple[ReturnSample, str, list[str]]:
    """The windows, what they are in words, and notes for the user.

    They have as many trading days as the option, so that a weekend adds no risk. Holidays count
    as trading days, in the past as in the future.
    """
    week = _trading_week(history.dates)
    day = np.timedelta64(1, "D")
    if not (horizon := int(np.busday_count(date + day, expiry + day, week))):
        raise InputError(f"No trading day follows {date} by {expiry}. Pick a later `expiry`.")
    traded = np.is_busday(history.dates, week)
    dates, prices = history.dates[traded], history.prices[traded]
    windows = rolling_windows(np.busday_count(dates[0], dates, week), prices, horizon)

    count = len(windows.prior)
    if count < (needed := max(_FEWEST_WINDOWS, _FEWEST_SEPARATE * horizon)):
        raise InputError(
            f"The history from {dates[0]} to {dates[-1]} has {count:,} windows of {horizon:,} "
            f"trading days, and at least {needed:,} are needed. Give a longer history, or a "
            "nearer `expiry`."
        )
    if np.ptp(windows.log_return) < 1e-9:
        raise InputError(f"Every window of {history.title!r} has the same return. Check `column`.")

    notes = _history_notes(history, date, int((expiry - date).astype(int)))
    if not traded.all():
        stray = listing(list(history.dates[~traded].astype(str)))
        notes.append(f"Left out dates on a day of the week that seldom has a price: {stray}.")
    if count < _FEW_SEPARATE * horizon:
        notes.append(
            f"The history holds only about {count // horizon} windows that do not overlap, so "
            "prices are rough, and they and std_error tend to be too low. A longer one is better."
        )
    words = (
        f"{history.title}, {dates[0]} to {dates[-1]}; {count:,} overlapping windows of "
        f"{horizon:,} trading days"
    )
    return windows, words, notes


def _trading_week(dates: np.ndarray) -> list[bool]:
    """Monday first."""
    weekdays = (dates - np.datetime64("1970-01-05")).astype(int) % 7
    week = np.bincount(weekdays, minlength=7) > _OPEN_SHARE * len(dates)
    if week.sum() < 5 or np.median(np.diff(dates).astype(int)) > 1:
        raise InputError(
            f"The history has {len(dates):,} prices from {dates[0]} to {dates[-1]}, which is too "
            "few or not daily. Give a close for each trading day, for several years if you can."
        )
    return week.tolist()


def _history_notes(history: PriceHistory, date: np.datetime64, days: int) -> list[str]:
    """A window of so many calendar `days` may span a gap, and any leap inside it."""
    dates, notes = history.dates, []
    apart, moves = np.diff(dates).astype(int), np.diff(np.log(history.prices))
    if gaps := [f"{dates[i]} to {dates[i + 1]}" for i in np.flatnonzero(apart > _LONG_GAP_DAYS)]:
        notes.append(f"No window starts or ends in the history's gaps: {listing(gaps)}.")
    sudden = np.flatnonzero(
        (apart <= max(days + 2, _LONG_GAP_DAYS)) & (abs(moves) > np.log(_LIKE_A_SPLIT))
    )
    if jumps := [f"{np.expm1(moves[i]):+.0%} on {dates[i + 1]}" for i in sudden]:
        notes.append(
            f"The price moves by {listing(jumps)}. That is taken as a return; if it is a split or "
            "a slip, every price here is wrong until the history is corrected."
        )
    if history.blanks:
        notes.append(f"Rows of the history with no price, taken as holidays: {history.blanks:,}.")
    if (date - dates[-1]).astype(int) > STALE_DAYS:
        notes.append(f"The history ends on {dates[-1]}, long before {date}.")
    return notes


def market_of(
    spot: float,
    years: float,
    rate: float | None,
    forward: float | None,
    dividend_yield: float | None,
    quotes: OptionQuotes,
) -> tuple[OptionMarket, str, list[str]]:
    """With its forward in words, and notes.

    That is as given; or from the yield; or from parity; or as if nothing were paid out.
    """
    notes = []
    if rate is None:
        rate = 0
        notes.append("An interest rate of zero is assumed. Set `rate` to discount.")
    discount = math.exp(-rate * years)
    if forward is not None:
        source = "as given"
    elif dividend_yield is None and (parity := parity_forward(quotes, discount)):
        forward, low, high = parity
        source = "from put-call parity of the quotes"
        source += f", which allow {low:.7g} to {high:.7g}" if low < high else ""
        if forward <= 0:
            raise InputError(
                f"Put-call parity of the quotes gives a forward of {forward:.7g}. Check that "
                "calls and puts are not swapped, and that they are in the strikes' units."
            )
    else:
        forward, source = spot * math.exp((rate - (dividend_yield or 0)) * years), "from the spot"
        if dividend_yield is None:
            notes.append("No dividends are assumed. If any are due, set `dividend_yield`.")

    implied = round(rate - math.log(forward / spot) / years, 12) + 0.0
    if dividend_yield is None and abs(implied) > max(_ODD_YIELD, _ODD_GAP / years):
        notes.append(
            f"The forward is far from the spot: it implies a dividend yield of {implied:.0%}. "
            "Check `date`; and if the history is adjusted or in other units, give `spot`."
        )
    market = OptionMarket(spot, forward, discount, years, quotes)
    return market, f"{forward:.8g}, {source}; a dividend yield of {implied:.3%}", notes
