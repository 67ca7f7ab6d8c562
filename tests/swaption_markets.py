"""A small simulated market for the swaption tests. Its shapes are shared, as each one compiles."""

import numpy as np
import pandas as pd

import entrojax as ej

NORMAL_VOL = 0.008
TENORS = {"1Y": 0.0, "5Y": 0.3, "30Y": 0.6}
CURVE = pd.DataFrame({"tenor": [1, 2, 5, 10, 30], "zero_rate": [0.03, 0.031, 0.033, 0.036, 0.035]})
STRIKES = [0.02, 0.03, 0.035, 0.04, 0.05]


def history(*, stormy=True, level=3.0, days=1280):
    """In percent. The curve moves in parallel; if `stormy`, with a volatility that trebles."""
    dates = pd.bdate_range(end="2024-06-28", periods=days, name="date")
    steps = np.random.default_rng(0).normal(0, 100 * NORMAL_VOL / 261**0.5, days)
    walk = (steps * (np.linspace(0.4, 1.2, days) if stormy else 1)).cumsum()
    rates = (walk - walk[-1])[:, None] + level + np.array(list(TENORS.values()))
    return pd.DataFrame(rates.round(4), dates, list(TENORS))


def quotes(*rows, kind="normal_vol"):
    return pd.DataFrame(rows, columns=["expiry", "tenor", "strike", kind])


def price(past=None, **options):
    """Three smiles of five strikes."""
    usual = {"curve": CURVE, "expiries": "1Y,4Y,10Y", "tenors": "5Y", "strikes": STRIKES}
    past = history() if past is None else past
    return ej.price_swaptions(past, **{"rates": "zero", "units": "percent"} | usual | options)


ATM = quotes(("1Y", "5Y", "atm", 0.009), ("10Y", "5Y", "atm", 0.007))
SMILE = quotes(
    *[("1Y", "5Y", k, v) for k, v in (("2.5%", 0.0097), ("3.5%", 0.009), ("4.5%", 0.01))],
    ("10Y", "5Y", "3.8%", 0.007),
)
