"""S&P 500 options: fit every fifth strike, and count the others that land within bid and ask."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from tables import Row, Table

import entrojax as ej
from entrojax.market import black_price, black_vol

DATE, DAYS, EVERY = "2013-04-19", 62, 5
_ROUNDING = 1e-8


class Chain:
    """One day's quotes, split by strike. The interest rate was near zero, and is taken as zero."""

    def __init__(self, data: Path, offset: int) -> None:
        self.history = data / "equity" / "sp500_index.csv"
        quotes = pd.read_csv(data / "equity" / f"spx_options_{DATE}.csv")
        fitted = np.arange(len(quotes)) % EVERY == offset
        self.fitted, self.held_out = quotes[fitted], quotes[~fitted]
        self.strikes = self.held_out["strike"].to_numpy(float)
        self.result = self.canonical(quotes=self.fitted)
        # From the fitted strikes alone, and shared by every method.
        self.forward = float(self.result.prices["forward"].iloc[0])

    def canonical(self, **options: object) -> ej.OptionPrices:
        return ej.price_options(
            self.history, date=DATE, expiry=DAYS, rate=0, strikes=self.strikes, **options
        )

    def interpolated(self) -> np.ndarray:
        """Calls at the mid volatility out of the money: linear in strike, and flat at the ends."""
        strike = self.fitted["strike"].to_numpy(float)
        put = strike < self.forward
        mid = np.where(put, *(np.mean(_sides(self.fitted, kind), axis=0) for kind in "pc"))
        vols = black_vol(self.forward, strike, DAYS / 365, mid, put=put)
        between = np.interp(self.strikes, strike, vols)
        return np.asarray(black_price(self.forward, self.strikes, DAYS / 365, between))

    def shares(self, calls: np.ndarray) -> dict[str, float]:
        """The percentage of held-out quotes that these calls, and their puts, land within."""
        inside, has_bid = {}, {}
        for kind, price in (("c", calls), ("p", calls - self.forward + self.strikes)):
            bid, ask = _sides(self.held_out, kind)
            inside[kind] = (bid - _ROUNDING <= price) & (price <= ask + _ROUNDING)
            has_bid[kind] = bid > 0
        outside, with_bid = (
            np.where(self.strikes < self.forward, by["p"], by["c"]) for by in (inside, has_bid)
        )
        return {
            "all": 100 * float(np.mean([inside["c"], inside["p"]])),
            "out of the money": 100 * float(outside.mean()),
            "out of the money, with a bid": 100 * float(outside[with_bid].mean()),
        }


def _sides(quotes: pd.DataFrame, kind: str) -> np.ndarray:
    return quotes[[f"bid.{kind}", f"ask.{kind}"]].to_numpy().T


def measure(data: Path | None) -> Iterator[Table]:
    if not data:
        return
    rows: dict[str, Row] = {}
    for offset in range(EVERY):
        chain = Chain(data, offset)
        methods = {
            "canonical": chain.result.prices["call_price"],
            "interpolated volatility": chain.interpolated(),
            "no quotes": chain.canonical(forward=chain.forward).prices["call_price"],
        }
        for method, calls in methods.items():
            for subset, share in chain.shares(np.asarray(calls)).items():
                rows.setdefault(f"{method}: {subset}", {})[f"offset {offset}"] = share
    for row in rows.values():
        row["mean"] = float(np.mean(list(row.values())))
    yield Table("spx", "S&P 500 options: % of held-out quotes priced within bid and ask", rows)
