"""How well quotes were fitted, and how far volatilities can be trusted, in words."""

import numpy as np
import pandas as pd

from entrojax._errors import listing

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


def quote_notes(quotes: pd.DataFrame, noise: float | None) -> list[str]:
    """Say so if quotes that were to be exact had to be loosened, and name those missed most."""
    if noise is not None or not quotes["noise"].to_numpy().any():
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


def vol_cases(prices: pd.DataFrame, rough: np.ndarray, remedy: str = "") -> dict[str, np.ndarray]:
    """For `named_notes`: the rows with no time value, a `rough` one, and no Black volatility."""
    found = prices["normal_vol"].notna().to_numpy()
    return {
        "The scenarios give no time value to {}, so these have no volatility and no true sampling "
        "error." + remedy: ~found,
        "Very few scenarios cross the strike of {}, so these volatilities and sampling errors are "
        "rough." + remedy: found & rough,
        "No Black volatility exists for {}, as rates are too near or below zero. Read normal_vol, "
        "or set a larger `shift`.": found & prices["black_vol"].isna().to_numpy(),
    }


def _misses(quotes: pd.DataFrame) -> np.ndarray:
    """In bp. A fitted price with no time value has a volatility of zero."""
    fitted = np.nan_to_num(quotes["fitted_normal_vol"].to_numpy())
    return 1e4 * (fitted - quotes["normal_vol"].to_numpy())
