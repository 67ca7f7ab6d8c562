"""Schwartz's model as of a date, with its seasons and that date's curve."""

import datetime
from dataclasses import dataclass
from typing import Literal, Unpack

import jax
import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax._numerics import require_choice, require_real, require_whole
from entrojax.contracts._times import DateLike, OneOrMore, WhenLike
from entrojax.io.markets._futures_quotes import read_futures_curve, read_futures_options
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.products.futures._hedges import HedgeProfits, backtest_hedges, simulate_hedges
from entrojax.products.futures._prices import FuturesPrices, price_futures_options
from entrojax.products.futures._stored import StoredModel
from entrojax.products.futures._terms import Today, choose_options, read_panel
from entrojax.products.shared._inputs import Inputs, RateLike, Strikes, TenorLike


@dataclass(frozen=True, kw_only=True)
class FuturesModel(StoredModel):
    """From `fit_futures` or `load`, or of your own numbers. Its methods work in float64.

    A time is a tenor from today, like "9M" or 0.75, or a date. An option is on the future of its
    `maturity`, less that of any `short_maturity`. With neither, it is a spread near the end of the
    curve. A strike is in the prices' units, or is like "atm" or "atm-5".

    Attributes:
        parameters: The keywords of `entrojax.models.Schwartz97`, without seasons.
        date: That of the spot price, the convenience yield and the `curve`.
        mu: The spot's total return a year in the real world. Without it, paths are risk-neutral.
        premia: Twelve factors on the futures, by month of expiry from January.
        curve: The market's prices on `date`, by years left. Options are priced from these.
        std_errors: Of the fitted parameters.
        fitted_to: The last date that the parameters have seen.
        label: Where it came from, in words.
    """

    def price(
        self,
        expiry: WhenLike | None = None,
        maturity: WhenLike | None = None,
        short_maturity: WhenLike | None = None,
        *,
        strikes: Strikes = "atm",
        put: bool = False,
        quotes: Source | None = None,
        curve: Source | None = None,
        date: DateLike | None = None,
        rescale: bool = True,
        gamma: float = 0.0,
        scenarios: int = 100_000,
        seed: int = 0,
        **reading: Unpack[Reading],
    ) -> FuturesPrices:
        """A European option at several strikes, with its hedges.

        Args:
            expiry: The option's; by default when the nearer future matures.
            maturity: Of the future, or of a spread's long leg.
            short_maturity: Of a spread's short leg.
            strikes: One or several.
            put: In place of a call.
            quotes: Options to calibrate to: `expiry`, `maturity`, `strike`, any `short_maturity`
                and `type`, and `price`, `bid` and `ask`, or `black_vol`.
            curve: Today's futures, as `maturity` and `price`, or a history that ends today.
            date: Today, for a `curve` that has none; by default the model's.
            rescale: Whether the prior's two volatilities first move towards the quotes.
            gamma: The Cressie–Read exponent.
            scenarios: To calibrate; without quotes, to check the formula.
            seed: One seed gives one answer.
            **reading: As for `read_market`.

        Raises:
            InputError: A term or a table is invalid.
            CalibrationError: The scenarios cannot reprice the quotes.
        """
        files = Inputs(reading, FuturesModel.price)
        require_whole("scenarios", scenarios, 100)
        require_whole("seed", seed, 0)
        require_real("gamma", gamma)
        today = self._today(files, curve, date)
        options = choose_options(today, expiry, maturity, short_maturity, strikes, put)
        quoted = []
        if quotes is not None:
            quoted = read_futures_options(files.any_table(quotes, "quotes"), today.day)
        with jax.enable_x64(True):
            settings = {"scenarios": int(scenarios), "gamma": gamma, "rescale": rescale}
            return price_futures_options(today, options, quoted, files, seed, settings)

    def simulate_hedge(
        self,
        expiry: WhenLike | None = None,
        maturity: WhenLike | None = None,
        short_maturity: WhenLike | None = None,
        *,
        strike: RateLike = "atm",
        put: bool = False,
        intervals: OneOrMore[int] = (1, 2, 5, 10, 21),
        scenarios: int = 4500,
        seed: int = 0,
    ) -> HedgeProfits:
        """Sell an option at the model's price, and delta-hedge it on the model's own paths.

        Args:
            expiry: The option's, like "3M"; by default when the nearer future matures.
            maturity: Of the future, or of a spread's long leg.
            short_maturity: Of a spread's short leg.
            strike: In the units of the futures' prices, or "atm".
            put: In place of a call.
            intervals: The trading days, 252 a year, between changes of the hedge. Each is tested.
            scenarios: How many paths; at least two.
            seed: One seed gives one answer.
        """
        require_whole("scenarios", scenarios, 2)
        require_whole("seed", seed, 0)
        today = self._today()
        options = choose_options(today, expiry, maturity, short_maturity, [strike], put)
        with jax.enable_x64(True):
            return simulate_hedges(today, options[0], intervals, int(scenarios), seed)

    def backtest(
        self,
        history: Source,
        expiry: WhenLike | None = None,
        maturity: WhenLike | None = None,
        short_maturity: WhenLike | None = None,
        *,
        strike: RateLike = "atm",
        put: bool = False,
        vol: Literal["historical", "realised"] = "historical",
        intervals: OneOrMore[int] = 1,
        start: DateLike | None = None,
        end: DateLike | None = None,
        every: TenorLike = "1M",
        days: Source | None = None,
        **reading: Unpack[Reading],
    ) -> HedgeProfits:
        """Sell the option again and again in a history, and delta-hedge each sale to expiry.

        Its times are tenors from each sale, and the contracts are those that mature nearest them.

        Args:
            history: As for `fit_futures`, like `days`.
            expiry: As for `price`, like the other terms.
            maturity: Of the future, or of a spread's long leg.
            short_maturity: Of a spread's short leg.
            strike: At each sale.
            put: In place of a call.
            vol: The model's volatilities, or with hindsight those that each option went on to see.
            intervals: The history's dates between changes of the hedge.
            start: The first sale; by default the first date.
            end: The last date to use.
            every: The time between sales.
            days: Calendar days to expiry, if the history does not hold them.
            **reading: As for `read_market`.
        """
        files, today = Inputs(reading, FuturesModel.backtest), self._today()
        require_choice("vol", vol, ("historical", "realised"))
        times = expiry, maturity, short_maturity
        (option,) = choose_options(today, *times, [strike], put, tenors_only=True)
        past = read_panel(files, history, days, None, None, start, end)
        with jax.enable_x64(True):
            return backtest_hedges(today, option, past, files, vol, intervals, every)

    def _today(
        self, files: Inputs | None = None, curve: Source | None = None, date: DateLike | None = None
    ) -> Today:
        day = parse_date_option("date", self.date if date is None else date)
        years, prices = np.array([*self.curve.items()]).reshape(-1, 2).T
        if files and curve is not None:
            own, years, prices, notes = read_futures_curve(files.any_table(curve, "curve"), day)
            if date is not None and own != day:
                raise InputError(f"`curve` ends on {own}, but `date` is {day}. Leave it out.")
            day, files.notes = own, files.notes + notes
        elif day != np.datetime64(self.date):
            raise InputError(f"The model's prices are of {self.date}. Give a `curve` for {day}.")
        return Today(self, day, pd.Series(prices, years).sort_index())


def example_model() -> FuturesModel:
    """Table 1 of the report on copper. Its mu of 0.999 looks like a failed fit, and is left out."""
    parameters = {"spot": 8000, "convenience_yield": 0.02, "rate": 0.03, "spot_vol": 0.3626}
    parameters |= {"kappa": 0.5212, "alpha": 0.3513, "yield_vol": 0.1023, "rho": 0.9207}
    return FuturesModel(
        parameters=parameters | {"risk_price": 0.1698},
        date=datetime.date(2012, 12, 11),
        label="built-in example: published parameters for copper, and an invented curve",
    )
