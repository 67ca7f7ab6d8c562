"""Stutzer's canonical valuation: calls and puts from a history of prices."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Unpack

import jax
import numpy as np
import pandas as pd

from entrojax._errors import CalibrationError, InputError, counted
from entrojax._numerics import require_real, require_room, require_whole
from entrojax.contracts._times import DAYS_A_YEAR, DateLike, WhenLike
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._option_quotes import (
    OptionStrike,
    parse_option_expiry,
    parse_option_strike,
    parse_price,
    read_option_quotes,
)
from entrojax.io.tables._cells import parse_decimal
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.market._option_chain import OptionMarket
from entrojax.models.history._returns import ReturnSample, smoothed_bootstrap
from entrojax.products.options._pricing import OptionFit, check_quotes, fit_options
from entrojax.products.options._reading import market_of, read_closes, spot_on, windows_of
from entrojax.products.options._result import OptionPrices, option_prices
from entrojax.products.shared._inputs import (
    Inputs,
    Strikes,
    given_date,
    given_list,
    parse_given,
    parse_option,
)

_DRAWS, _FEWEST_DRAWS = 100_000, 1000
_DEFAULT_DEVIATIONS = np.linspace(-2, 2, 9)
_BOOTSTRAPPED = (
    "The windows alone cannot fit the quotes, so a bootstrap with wider tails is used. Set "
    "`scenarios` to 0 to be told which quotes they miss."
)


def price_options(
    history: Source | pd.Series | Sequence[Source],
    *,
    expiry: WhenLike,
    date: DateLike | None = None,
    column: str | None = None,
    spot: float | str | None = None,
    rate: float | str | None = None,
    forward: float | str | None = None,
    dividend_yield: float | str | None = None,
    quotes: Sources = None,
    noise: float | str = 0.0,
    strikes: Strikes | None = None,
    scenarios: int | None = None,
    gamma: float = 0.0,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> OptionPrices:
    """Price European calls and puts on the past returns of their asset.

    Every window of the history that is as long as the option is a scenario. They are reweighted to
    reprice the forward and any quotes. The work is in float64, whatever JAX's setting. Each table
    is a DataFrame or a path, as for `read_market`, and prices are in the units of the history.

    Args:
        history: Dates, as the index or first column, and daily closes. Several tables are joined.
        expiry: Whole calendar days, a tenor such as "3M", or a date.
        date: The pricing date, by default the history's last. No later row is used.
        column: The history's column of prices, if it has several; or its asset, if it is long.
        spot: Today's price, by default the history's close on `date`.
        rate: The interest rate to expiry, compounded continuously over years of 365 days: a
            decimal, or text such as "2%". By default zero, with a note.
        forward: The price agreed today for delivery at expiry. Without it or `dividend_yield`, it
            comes from put–call parity of the quotes; failing that, no dividends are assumed.
        dividend_yield: In place of `forward`, and compounded as `rate` is.
        quotes: Options to reprice: `strike`, `type`, and `bid` and `ask` or `price`; or `strike`
            and columns like `call_bid` and `put_ask`.
        noise: A price by which quotes may be missed, at the cost that `Quotes.noise` describes.
        strikes: Prices, or "95%", "atm" and "atm+5%" of the forward. By default those quoted, or
            else nine within two standard deviations.
        scenarios: How many to draw from a smoothed bootstrap of the windows, whose tails reach
            every quote; or 0 for the windows themselves. By default the windows if they can fit
            the quotes, and otherwise 100,000 draws, with a note.
        gamma: The Cressie–Read exponent, as in `calibrate`. Stutzer's is 0.
        seed: Of the bootstrap. One seed gives one answer.
        **reading: What settles a table that is in doubt, as in `read_market`.

    Raises:
        InputError: A table or option cannot be used; the message names the place.
        InfeasibleError: The quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict.
    """
    files = Inputs(reading, price_options)
    if scenarios not in (None, 0):
        require_whole("scenarios", scenarios, _FEWEST_DRAWS)
    require_whole("seed", seed, 0)
    require_real("gamma", gamma)
    if forward is not None and dividend_yield is not None:
        raise InputError("`forward` and `dividend_yield` each fix the other. Give only one.")
    spot = parse_given("spot", spot, parse_price)
    forward = parse_given("forward", forward, parse_price)
    rate = parse_given("rate", rate, _parse_rate)
    dividend_yield = parse_given("dividend_yield", dividend_yield, _parse_rate)
    noise = parse_option("noise", noise, partial(parse_price, zero=True))
    wanted = given_list("strikes", strikes, parse_option_strike)
    day = given_date("date", date)

    past = read_closes(files, history, column, day)
    day = past.dates[-1] if day is None else day
    last_day = parse_option("expiry", expiry, partial(parse_option_expiry, today=day))
    days = int((last_day - day).astype(int))
    years = days / DAYS_A_YEAR
    today = spot or spot_on(past, day)
    windows, span, history_notes = windows_of(past, day, last_day)
    chains = files.tables(quotes, "quotes", "option_quotes")
    quoted, quote_notes = read_option_quotes(chains, day, last_day)
    market, source, notes = market_of(today, years, rate, forward, dividend_yield, quoted)

    levels = _strike_levels(wanted, market, windows)
    with jax.enable_x64(True):
        calibrated, drawn = _fit(windows, market, scenarios, noise, gamma, seed)
        if drawn and scenarios is None:
            notes.append(_BOOTSTRAPPED)
        sample = f"a smoothed bootstrap of the windows, seed {seed}" if drawn else "the windows"
        diagnosis = {
            "Date": str(day),
            "Expiry": f"{last_day}, in {counted(days, 'calendar day')}",
            "History": span,
            **files.findings(),
            "Scenarios": sample,
            "Spot": f"{today:.8g}, {'as given' if spot else 'from the history'}",
            "Rate": f"{rate or 0:.3%}, continuously compounded",
            "Forward": source,
            "Quotes": _describe_quotes(market, noise),
            "Status": f"solved in {calibrated.steps} steps, gamma {gamma:g}",
        }
        notes += history_notes + quote_notes
        return option_prices(calibrated, market, windows, levels, day, last_day, diagnosis, notes)


def _parse_rate(text: str) -> float:
    if abs(rate := parse_decimal(text)) > 1:
        raise ValueError("is beyond 100%; check its unit")
    return rate


def _fit(
    windows: ReturnSample,
    market: OptionMarket,
    scenarios: int | None,
    noise: float,
    gamma: float,
    seed: int,
) -> tuple[OptionFit, bool]:
    """The fit, and whether scenarios were drawn for it, as the windows did not serve."""
    if not noise:
        check_quotes(market)
    needed = np.log(market.quotes.strike[market.must_cross] / market.spot)
    # With noise the windows would always do, by passing over the quotes that they cannot reach.
    spanned = np.all((windows.log_return.min() < needed) & (needed < windows.log_return.max()))
    if scenarios == 0 or (scenarios is None and spanned):
        try:
            return fit_options(windows, market, noise, gamma), False
        except CalibrationError:
            if scenarios == 0 or not len(market.quotes.strike):
                raise
    draws = int(scenarios or _DRAWS)
    require_room(draws, 4 * len(market.quotes.strike) + 192)
    sample = smoothed_bootstrap(windows, draws, seed, needed)
    return fit_options(sample, market, noise, gamma), True


def _strike_levels(
    wanted: list[OptionStrike] | None, market: OptionMarket, windows: ReturnSample
) -> np.ndarray:
    if wanted is not None:
        return np.array(
            [value * market.forward if relative else value for value, relative in wanted]
        )
    if len(market.quotes.strike):
        return np.unique(market.quotes.strike)
    levels = market.forward * np.exp(windows.log_return.std() * _DEFAULT_DEVIATIONS)
    # Round numbers, to a tenth or less of the smallest step between them.
    return levels.round(1 - math.floor(math.log10(levels[1] - levels[0])))


def _describe_quotes(market: OptionMarket, noise: float) -> str:
    put = market.quotes.put
    if not len(put):
        return "none, so volatility is the history's and not the market's"
    how = f"with noise of {noise:g}" if noise else "at their price or within their bid and ask"
    return f"{(~put).sum()} on calls and {put.sum()} on puts, fitted {how}"
