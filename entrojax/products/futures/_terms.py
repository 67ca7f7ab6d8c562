"""Today's futures curve, the options asked for, and a history cut to what is wanted."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax._numerics import require_choice
from entrojax.contracts._times import SAME_TIME, DateLike, OneOrMore, Times, WhenLike, tenor_label
from entrojax.io.markets._futures import FuturesHistory, contract_places, read_futures
from entrojax.io.markets._futures_quotes import (
    FuturesOption,
    parse_price_strike,
    parse_years_to,
    require_early_expiry,
)
from entrojax.io.tables._cells import parse_tenor
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._sources import Source
from entrojax.products.futures._stored import StoredModel
from entrojax.products.shared._inputs import (
    Inputs,
    Strikes,
    Tenors,
    given_list,
    parse_list,
    parse_option,
)

_USUAL_MATURITY = 16 / 12
_NEAR = 0.05  # Years beyond the curve that need no note.


class Today(NamedTuple):
    model: StoredModel
    day: np.datetime64
    curve: pd.Series
    """The market's prices by increasing years left; it may be empty."""

    def futures(self, maturities: list[float] | Times) -> np.ndarray:
        """The model's, times the market's ratio to them: interpolated, and flat beyond the ends."""
        years = np.concatenate([maturities, self.curve.index])
        wanted, quoted = np.split(self.model._futures_on(self.day, years), [len(maturities)])
        if self.curve.empty:
            return wanted
        gaps = np.log(self.curve.to_numpy() / quoted)
        return wanted * np.exp(np.interp(maturities, self.curve.index, gaps))

    def findings(self) -> dict[str, str]:
        seasons = " with monthly premia" * bool(self.model.premia)
        quoted = f"{len(self.curve)} of the market's" if len(self.curve) else "the model's"
        return {
            "Model": f"Schwartz97{seasons}; {self.model.label}",
            "Futures": f"{quoted}, on {self.day}; rate {self.model.parameters['rate']:.3%}",
        }

    def notes(self, maturities: Times) -> list[str]:
        longest, last = max(maturities), max(self.curve.index, default=np.inf)
        words = f"The curve ends at {tenor_label(last)}" if len(self.curve) else ""
        words += f", so the future at {tenor_label(longest)} is the model's extrapolation."
        return [words] * bool(longest > last + _NEAR)


def legs_of(option: FuturesOption) -> list[float]:
    return [years for years in (option.maturity, option.short_maturity) if years is not None]


def forward_of(legs: np.ndarray) -> np.ndarray:
    """The last axis is the long future's price and then any short one's."""
    return legs[..., 0] - legs[..., 1:].sum(axis=-1)


def strike_of(option: FuturesOption, legs: np.ndarray) -> np.ndarray:
    return option.strike.offset + option.strike.relative * forward_of(legs)


def formula_terms(model: StoredModel, option: FuturesOption, legs: np.ndarray) -> dict[str, Any]:
    """As `option_price` takes them."""
    terms = dict(zip(("maturity", "short_maturity"), legs_of(option), strict=False))
    terms |= {"expiry": option.expiry, "put": float(option.put)}
    return {**model.parameters, **terms, "strike": strike_of(option, legs)}


def describe_option(option: FuturesOption, *, strike: bool = True) -> str:
    offset, relative = option.strike
    struck = f"atm{offset:+.10g}".removesuffix("+0") if relative else f"{offset:.10g}"
    legs = " - ".join(map(tenor_label, legs_of(option)))
    words = f"{tenor_label(option.expiry)} {'put' if option.put else 'call'} on {legs}"
    return f"{words} at {struck}" if strike else words


def choose_options(
    today: Today,
    expiry: WhenLike | None,
    maturity: WhenLike | None,
    short_maturity: WhenLike | None,
    strikes: Strikes,
    put: bool,
    *,
    tenors_only: bool = False,
) -> list[FuturesOption]:
    require_choice("put", put, (True, False))
    parse = parse_tenor if tenors_only else partial(parse_years_to, today.day)
    given = {"expiry": expiry, "maturity": maturity, "short_maturity": short_maturity}
    end, long, short = (x if x is None else parse_option(n, x, parse) for n, x in given.items())
    if long is None:
        if short is not None:
            raise InputError("`short_maturity` needs `maturity`, which is the long future's.")
        long = min(_USUAL_MATURITY, max(today.curve.index, default=np.inf))
        long = max(int(12 * long + SAME_TIME), 2) / 12
        short = int(9 * long + SAME_TIME) / 12
        end = end or max(int(9 * short + 1e-9), 1) / 12
    end = end or min(long, short or long)
    options = [
        FuturesOption(end, long, short, strike, bool(put))
        for strike in parse_list("strikes", strikes, parse_price_strike)
    ]
    require_early_expiry(options[0], "`expiry`, `maturity` and `short_maturity`")
    return options


def read_panel(
    files: Inputs,
    history: Source,
    days: Source | None,
    maturities: Tenors | None,
    contracts: OneOrMore[int | str] | None,
    start: DateLike | None,
    end: DateLike | None,
) -> FuturesHistory:
    tenors = given_list("maturities", maturities, parse_tenor)
    table = files.any_table(history, "history")
    past = read_futures(table, None if days is None else files.any_table(days, "days"), tenors)
    files.notes += past.notes
    first = past.dates[0] if start is None else parse_date_option("start", start)
    last = past.dates[-1] if end is None else parse_date_option("end", end)
    named = given_list("contracts", contracts, str)
    places = None if named is None else contract_places(past, named)
    chosen = past.take((past.dates >= first) & (past.dates <= last), places)
    if len(chosen.dates) < 2:
        raise InputError(
            f"{table.name} runs from {past.dates[0]} to {past.dates[-1]}, and has too few dates "
            f"from {first} to {last}. Give more, or change `start` and `end`."
        )
    return chosen
