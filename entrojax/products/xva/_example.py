"""The built-in example of `price_xva`: invented quotes, shaped like the euro's of early 2011."""

import numpy as np
import pandas as pd

MARKET_LABEL = "built-in example: invented curves and volatilities, not market data"
TRADE_LABEL = "built-in example: a ten-year swap of 6M for 3M and a par spread, on 100"

_YEARS = (1, 2, 3, 4, 5, 7, 10, 15, 20, 30)
_OIS = (0.75, 1.1, 1.45, 1.8, 2.1, 2.55, 2.95, 3.3, 3.4, 3.3)  # Percent.


def example_curves() -> pd.DataFrame:
    rows = [("ois_swap", "3M", 0.6), ("libor_deposit", "3M", 1.0), ("libor_deposit", "6M", 1.22)]
    for years, rate in zip(_YEARS, _OIS, strict=True):
        rows += [
            ("ois_swap", f"{years}Y", rate),
            ("libor_3m_swap", f"{years}Y", rate + 0.15 + 0.25 * 0.9**years),
            ("basis_3m_6m", f"{years}Y", 0.1 + 0.11 * 0.925**years),
        ]
    rows = [(name, tenor, f"{rate:.4f}%") for name, tenor, rate in rows]
    return pd.DataFrame(rows, columns=["instrument", "tenor", "rate"])


def example_quotes(scale: float = 1) -> pd.DataFrame:
    rows = []
    for expiry, tenor in np.ndindex(10, 10):
        level = scale * (80 + 20 * 0.8**expiry - 0.5 * tenor)
        wings = (-200, -100, -50, -25, 25, 50, 100, 200) * (expiry in (0, 4, 8) and tenor < 2)
        for offset in (0, *wings):
            vol = level + 0.035 * offset + 1e-4 * offset**2
            rows.append((f"{expiry + 1}Y", f"{tenor + 1}Y", f"atm{offset:+}bp", f"{vol:.2f}bp"))
    return pd.DataFrame(rows, columns=["expiry", "tenor", "strike", "normal_vol"])


def example_quotes_6m() -> pd.DataFrame:
    return example_quotes(1.05)


def example_trades() -> pd.DataFrame:
    return pd.DataFrame([{"notional": 100, "maturity": "10Y", "pay": "3M+par", "receive": "6M"}])
