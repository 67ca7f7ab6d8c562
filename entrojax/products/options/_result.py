"""The result of `price_options`."""

import datetime
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrojax.market._option_chain import OptionMarket
from entrojax.models.history._returns import ReturnSample
from entrojax.products.options._pricing import (
    OptionFit,
    OptionValues,
    PerStrike,
    implied_vols,
    value_options,
)
from entrojax.products.shared._report import Report, formatted, named_notes, text_table

_UNRELIABLE = 0.5  # Sampling error over the price of the side out of the money.
_ENOUGH_ERAS = 3


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OptionPrices(Report):
    """European calls and puts of one expiry, from `price_options`.

    Prices are paid today, in the units of the history, for one unit of the asset. The first two
    tables share their rows, one a strike.

    Attributes:
        prices: `maturity` (years), `strike`, `forward`, `call_price`, `put_price`, `std_error` (of
            either, over histories as long as this one) and `black_vol` (a decimal). A volatility
            that does not exist is NaN, and `notes` says why.
        hedges: What to sell against one long option. `forward` and `put_forward` are the forward
            contracts for a call and for a put. A column like `call_1550` is the number of that
            quoted option, for either: d price / d its quote.
        quotes: A row a quote: `strike`, `type`, `bid`, `ask`, `fitted_price`, and the Black
            volatilities `bid_vol` and `ask_vol`. An open side is NaN.
        date: The pricing date.
        expiry: The options'.
        scenarios: How many windows or draws were weighted.
        effective_scenarios: `1 / Σ weights²`. It takes no account of the windows' overlap.
        repricing_error: The largest miss of the forward's value or of any quote.
        diagnosis: What was read, assumed and reached, in words, by topic.
        notes: What was left out, and what should not be trusted.
    """

    prices: pd.DataFrame
    hedges: pd.DataFrame
    quotes: pd.DataFrame
    date: datetime.date
    expiry: datetime.date
    scenarios: int
    effective_scenarios: float
    repricing_error: float

    def to_frame(self) -> pd.DataFrame:
        """`prices`, then `hedges` with the prefix `hedge_`: what `--out` writes."""
        return self.prices.join(self.hedges.add_prefix("hedge_"))


def option_prices(
    calibrated: OptionFit,
    market: OptionMarket,
    windows: ReturnSample,
    strikes: PerStrike,
    date: np.datetime64,
    expiry: np.datetime64,
    diagnosis: dict[str, str],
    notes: list[str],
) -> OptionPrices:
    """The `diagnosis` and `notes` are of the inputs, and are added to. It needs float64."""
    values = value_options(calibrated, market, strikes)
    weights, misses = np.asarray(calibrated.fit.weights), abs(np.asarray(calibrated.fit.residuals))
    effective = float(1 / (weights**2).sum())
    worst = ["the forward", *market.quotes.take(calibrated.chosen).labels][misses.argmax()]
    reached = {
        "Worst repricing error": f"{misses.max():.2g}, on {worst}",
        "Effective scenarios": f"{effective:,.0f} of {calibrated.scenarios:,}",
    }
    return OptionPrices(
        **_tables(calibrated, market, strikes, values),
        date=datetime.date.fromisoformat(str(date)),
        expiry=datetime.date.fromisoformat(str(expiry)),
        scenarios=calibrated.scenarios,
        effective_scenarios=effective,
        repricing_error=float(misses.max()),
        diagnosis=diagnosis | reached,
        notes=(*notes, *_strike_notes(windows, market, strikes, values)),
    )


def _tables(
    calibrated: OptionFit, market: OptionMarket, strikes: PerStrike, values: OptionValues
) -> dict[str, pd.DataFrame]:
    """The tables of an `OptionPrices`, by name."""
    quotes = market.quotes
    kinds = np.where(quotes.put, "put", "call")
    names = [f"{kind}_{strike:.10g}" for kind, strike in zip(kinds, quotes.strike, strict=True)]
    prices = {
        "maturity": market.years,
        "strike": strikes,
        "forward": market.forward,
        "call_price": values.call,
        "put_price": values.put,
        "std_error": values.std_error,
        "black_vol": values.black_vol,
    }
    hedges = np.column_stack([values.call_forwards, values.call_forwards - 1, values.hedge])
    sides = {"bid": quotes.bid, "ask": np.where(quotes.ask < np.inf, quotes.ask, np.nan)}
    fitted = {"fitted_price": calibrated.fitted} | {
        f"{side}_vol": implied_vols(market, quotes.strike, price - market.intrinsic)
        for side, price in sides.items()
    }
    return {
        "prices": pd.DataFrame(prices),
        "hedges": pd.DataFrame(hedges + 0.0, columns=["forward", "put_forward", *names]),
        "quotes": pd.DataFrame({"strike": quotes.strike, "type": kinds} | sides | fitted, names),
    }


def _strike_notes(
    windows: ReturnSample, market: OptionMarket, strikes: PerStrike, values: OptionValues
) -> list[str]:
    """Name the strikes whose numbers are missing or rest on little of the history."""
    ends = market.spot * np.exp(windows.log_return)
    by_era = [ends[windows.era == era] for era in np.unique(windows.era)]
    crossings = np.where(
        strikes < market.forward,
        sum(era.min() < strikes for era in by_era),
        sum(era.max() > strikes for era in by_era),
    )
    unreached = np.isnan(values.black_vol)
    # Between quotes that have time value, it is they and not the history that settle a price.
    held = market.quotes.strike[market.must_cross]
    free = ~unreached & ((strikes < held.min(initial=np.inf)) | (strikes > held.max(initial=0)))
    rare = crossings < min(_ENOUGH_ERAS, len(by_era))
    rough = rare | (values.std_error > _UNRELIABLE * np.minimum(values.call, values.put))
    cases = {
        "No weight lies beyond the strikes {}, so these show intrinsic value alone, with no "
        "volatility and no true sampling error. Quote them, or give a longer history.": unreached,
        "No window of the history crosses the strikes {}, so these prices rest on the "
        "bootstrap's assumed tail, which std_error does not count.": free & (crossings == 0),
        "Few episodes of the history cross the strikes {}, so these volatilities and sampling "
        "errors are rough.": free & (crossings > 0) & rough,
    }
    return named_notes(np.array([f"{strike:.6g}" for strike in strikes]), cases)


def options_text(result: OptionPrices) -> str:
    prices = result.prices
    digits = max(6 - math.floor(math.log10(prices["forward"].iloc[0])), 0)
    columns = {
        "strike": (prices["strike"], ".7g"),
        "call": (prices["call_price"], f".{digits}f"),
        "put": (prices["put_price"], f".{digits}f"),
        "error": (prices["std_error"], f".{digits}f"),
        "Black %": (100 * prices["black_vol"], ".2f"),
    }
    if result.quotes.empty:  # Beside hedges in other options, the forward's is no delta.
        columns["call hedge"] = result.hedges["forward"], ".3f"
    shown = {title: formatted(*column) for title, column in columns.items()}
    return text_table(shown, "The error is either price's, over histories as long as this one.")
