"""A small simulated market for the cap tests, and the real data where there is any."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DATA = Path(os.environ.get("ENTROJAX_DATA", Path(__file__).parents[2] / "shared" / "data"))
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="vendor data is not distributed; point ENTROJAX_DATA at a copy"
)

TENORS = {"3M": 0.25, "1Y": 1, "2Y": 2, "5Y": 5}
NORMAL_VOL = 0.008


def simulated_history(days=1500):
    """In percent. The curve moves in parallel, as a random walk with `NORMAL_VOL`."""
    dates = pd.bdate_range(end="2024-06-28", periods=days, name="date")
    walk = np.random.default_rng(0).normal(0, 100 * NORMAL_VOL / 261**0.5, days).cumsum()
    rates = (walk - walk[-1])[:, None] + np.array([3.0, 3.1, 3.2, 3.4])
    return pd.DataFrame(rates.round(4), dates, list(TENORS))


def quote_table(*rows, kind="normal_vol"):
    return pd.DataFrame(rows, columns=["maturity", "strike", kind])
