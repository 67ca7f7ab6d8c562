"""What a user should know about a cap surface before trusting it, in words."""

import numpy as np
import pandas as pd

from entrojax._errors import listing
from entrojax.io.tables._cells import tenor_label

UNRELIABLE = 0.25  # Sampling error over the price of the side out of the money.
_VISIBLE_MISS = 0.5  # In bp of normal volatility.


def describe_quotes(quotes: pd.DataFrame, noise: float | None, static: bool) -> str:
    if quotes.empty:
        return (
            f"none, so volatility is the {'grid' if static else 'history'}'s and not the market's"
        )
    if not quotes["noise"].to_numpy().any():
        return f"{len(quotes)}, fitted exactly"
    how = f"with noise of {noise * 1e4:g} bp" if noise else "not exactly"
    worst = abs(_misses(quotes)).max()
    return f"{len(quotes)}, fitted {how}; worst miss {worst:.2g} bp of normal volatility"


def quote_notes(quotes: pd.DataFrame) -> list[str]:
    """Say so if quotes that were to be exact had to be loosened, and name those missed most."""
    if not quotes["noise"].to_numpy().any():
        return []
    misses = _misses(quotes)
    order = np.argsort(-abs(misses))
    named = order[: max(1, int((abs(misses) > _VISIBLE_MISS).sum()))].tolist()
    largest = [f"{str(quotes.index[j]).replace('_', ' ')} {misses[j]:+.2g}" for j in named]
    rest = abs(np.delete(misses, named)).max(initial=0)
    return [
        "No exact fit to all the quotes was found, so they are fitted closely instead. Fit less "
        f"quote, in bp of normal volatility: {listing(largest)}; the rest are within {rest:.2g}. "
        "Set `noise` to 0 to insist on an exact fit, and be told which quotes prevent it."
    ]


def _misses(quotes: pd.DataFrame) -> np.ndarray:
    """In bp. A fitted price with no time value has a volatility of zero."""
    fitted = np.nan_to_num(quotes["fitted_normal_vol"].to_numpy())
    return 1e4 * (fitted - quotes["normal_vol"].to_numpy())


def cap_doubts(prices: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which caps have no time value, which a rough one, and which no Black volatility."""
    normal, black, cap, floor, error = (
        prices[column].to_numpy()
        for column in ("normal_vol", "black_vol", "price", "floor_price", "std_error")
    )
    found = ~np.isnan(normal)
    return ~found, found & (error > UNRELIABLE * np.minimum(cap, floor)), found & np.isnan(black)


def price_notes(prices: pd.DataFrame, static: bool) -> list[str]:
    """Name the caps whose numbers are missing or rest on a handful of scenarios."""
    names = np.array(
        [
            f"{tenor_label(m)} {k}"
            for m, k in zip(prices["maturity"], prices["strike_label"], strict=True)
        ]
    )
    remedy = "Use another `grid`" if static else "Raise `scenarios`"
    cases = (
        "The scenarios give no time value to {}, so these have no volatility and no true sampling "
        f"error. {remedy} if they matter.",
        "Very few scenarios cross the strike of {}, so these volatilities and sampling errors are "
        f"rough. {remedy} if they matter.",
        "No Black volatility exists for {}, as rates are too near or below zero. Read normal_vol, "
        "or set a larger `shift`.",
    )
    doubts = zip(cap_doubts(prices), cases, strict=True)
    return [words.format(listing(list(names[chosen]))) for chosen, words in doubts if chosen.any()]
