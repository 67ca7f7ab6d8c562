"""A simulated stock for the option tests. They keep to 4,096 scenarios, 7 quotes and 16 strikes,
so that all share one compiled program."""

import numpy as np
import pandas as pd
from scipy.stats import norm

VOL, WEEKDAYS = 0.2, 261
TODAY = "2024-06-28"  # A Friday.
_DATES = pd.bdate_range(end=TODAY, periods=4000, name="date")


def simulated_closes(seed=0, days=4000, drift=0.0):
    """Lognormal, with this expected return a year. The last is 100."""
    steps = np.random.default_rng(seed).normal(0, VOL / WEEKDAYS**0.5, days)
    walk = np.cumsum(steps + (drift - VOL**2 / 2) / WEEKDAYS)
    return pd.Series(100 * np.exp(walk - walk[-1]), _DATES[-days:], name="close")


def black_call(forward, strike, years, vol=VOL):
    """Undiscounted."""
    width = vol * np.sqrt(years)
    d1 = np.log(forward / strike) / width + width / 2
    return forward * norm.cdf(d1) - strike * norm.cdf(d1 - width)


def option_table(*rows):
    return pd.DataFrame(rows, columns=["strike", "type", "bid", "ask"])
