"""The built-in example: a real curve of late November 1997, and a simulated history.

The quotes are Table 1 of M. Avellaneda, "Minimum-relative-entropy calibration of asset-pricing
models" (1998).
"""

import numpy as np
import pandas as pd

CURVE_LABEL = "built-in example: USD futures and swaps of November 1997 (Avellaneda, Table 1)"
DATE_LABEL = "November 1997"
HISTORY_LABEL = "built-in example: simulated, not market data"

# Months to the start: Eurodollar futures price, convexity adjustment in percentage points.
_FUTURES = {
    4: (94.20, 0.0012),
    10: (94.14, 0.0023),
    13: (94.08, 0.0030),
    16: (93.98, 0.0044),
    19: (93.98, 0.0092),
    22: (93.94, 0.0131),
    25: (93.91, 0.0176),
    28: (93.85, 0.0234),
    31: (93.87, 0.0232),
    34: (93.85, 0.0371),
    37: (93.83, 0.0447),
    40: (93.77, 0.0522),
    43: (93.79, 0.0637),
    46: (93.77, 0.0730),
    49: (93.75, 0.0830),
}
# Years: Treasury yield and swap spread, in percent.
_SWAPS = {
    6: (5.8150, 0.3975),
    7: (5.8236, 0.4150),
    10: (5.8470, 0.4475),
    12: (5.8683, 0.4700),
    15: (5.9002, 0.4800),
    20: (5.9535, 0.4750),
    30: (6.0600, 0.3750),
}


def example_curve() -> pd.DataFrame:
    rows = [(start, start + 3, 100 - price - bias) for start, (price, bias) in _FUTURES.items()]
    rows += [(0, 12 * years, bond + spread) for years, (bond, spread) in _SWAPS.items()]
    return pd.DataFrame(
        [(f"{start}M", f"{end}M", f"{rate:.4f}%") for start, end, rate in rows],
        columns=["start", "tenor", "par_rate"],
    )


def example_rate_quotes() -> pd.DataFrame:
    """The same, as the paper has them."""
    rows = [
        ("future", f"{start}M", f"{start + 3}M", f"{price:.2f}", f"{bias}%")
        for start, (price, bias) in _FUTURES.items()
    ]
    rows += [("swap", "", f"{years}Y", f"{sum(parts):.4f}%", "") for years, parts in _SWAPS.items()]
    return pd.DataFrame(rows, columns=["type", "start", "end", "quote", "convexity"])


def example_history() -> pd.DataFrame:
    """Eight years of daily rates in percent: level, slope and hump, with a wandering volatility."""
    dates = pd.bdate_range("1990-01-01", "1997-11-28", name="date")
    months = np.array([3, 6, 12, 24, 36, 60, 84, 120, 180, 240, 360])
    decay = months / 24
    slope = -np.expm1(-decay) / decay
    loadings = np.stack([np.ones_like(decay), slope, slope - np.exp(-decay)])

    day = 1 / 261
    # Level, slope, hump and log volatility, each reverting to zero.
    reversion, vol = np.array([0.1, 0.4, 1.0, 1.5]), np.array([0.75, 0.7, 1.5, 0.5])
    shocks = np.random.default_rng(1997).standard_normal((len(dates), 4)) * vol * np.sqrt(day)
    states = np.zeros_like(shocks)
    for today in range(1, len(dates)):
        shocks[today, :3] *= np.exp(states[today - 1, 3])
        states[today] = states[today - 1] * (1 - reversion * day) + shocks[today]
    rates = (states[:, :3] - states[-1, :3] + [6.4, -0.7, 0]) @ loadings
    return pd.DataFrame(rates.round(4), index=dates, columns=[f"{month}M" for month in months])
