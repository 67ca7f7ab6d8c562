"""How near the cap surface comes to real smiles, in basis points of flat normal volatility."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from tables import Row, Table

import entrojax as ej
from entrojax.market import DiscountCurve, atm_strike, cap_price, cap_vol

NEAR_THE_MONEY = 0.0205


class Market(NamedTuple):
    currency: str
    date: str
    history: str
    rates: str


MARKETS = {
    "usd": Market("usd", "2025-03-10", "usd_sofr_swaps_2018-2025.csv", "par"),
    "eur": Market("eur", "2024-11-18", "eur_aaa_zero_2004-2024.csv", "zero"),
}


class Smile:
    """One day's quotes near the money, as normal volatilities."""

    def __init__(self, data: Path, market: Market) -> None:
        self.data, self.market = data, market
        factors = pd.read_csv(self._file("curve"))
        self.curve = DiscountCurve.from_discounts(_years(factors["tenor"]), factors["discount"])
        quotes = self._read("smile")
        self.quotes = quotes[abs(quotes["strike"] - quotes["atm"]) <= NEAR_THE_MONEY]

    def flat_error(self) -> float:
        """The root-mean-square error of using each maturity's at-the-money volatility."""
        flat = self.quotes["maturity"].map(self._read("atm").set_index("maturity")["normal_vol"])
        return 1e4 * float(np.sqrt(np.mean((flat - self.quotes["normal_vol"]) ** 2)))

    def misses(self, *given: str, seed: int = 0) -> np.ndarray:
        """Model less market, when calibrated to the files named: "atm", "smile" or both."""
        prices = ej.price_caps(
            self.data / "history" / self.market.history,
            rates=self.market.rates,
            date=self.market.date,
            curve=self._file("curve"),
            quotes=[self._file(name) for name in given],
            strikes=self.quotes["strike"].unique(),
            seed=seed,
        ).prices
        both = self.quotes.merge(prices, "left", ["maturity", "strike"], suffixes=("_market", ""))
        return 1e4 * (both["normal_vol"] - both["normal_vol_market"]).to_numpy()

    def _file(self, name: str) -> Path:
        return self.data / "caps" / f"{self.market.currency}_{self.market.date}_{name}.csv"

    def _read(self, name: str) -> pd.DataFrame:
        table = pd.read_csv(self._file(name))
        maturity = _years(table["maturity"])
        atm = np.asarray(atm_strike(self.curve, maturity))
        strike = atm if name == "atm" else _decimals(table["strike"])
        shift = _decimals(table["shift"]) if "shift" in table else 0.0
        vol = _decimals(table["black_vol"])
        price = cap_price(self.curve, maturity, strike, vol, model="black", shift=shift)
        normal = np.asarray(cap_vol(self.curve, maturity, strike, price, model="normal"))
        return pd.DataFrame(
            {"maturity": maturity, "strike": strike, "atm": atm, "normal_vol": normal}
        )


def _years(tenors: pd.Series) -> np.ndarray:
    return np.array([int(tenor[:-1]) / {"M": 12, "Y": 1}[tenor[-1]] for tenor in tenors])


def _decimals(percentages: pd.Series) -> np.ndarray:
    return percentages.str.rstrip("%").astype(float).to_numpy() / 100


def measure(data: Path | None) -> Iterator[Table]:
    if data:
        title = "Smiles: errors in bp of normal volatility, within 205 bp of the money"
        rows = {name: _row(Smile(data, market)) for name, market in MARKETS.items()}
        yield Table("smiles", title, rows)


def _row(smile: Smile) -> Row:
    flat = smile.flat_error()
    errors = [float(np.sqrt(np.mean(smile.misses("atm", seed=seed) ** 2))) for seed in range(3)]
    return {
        "caps": len(smile.quotes),
        "flat volatility": flat,
        "from ten quotes": errors[0],
        **{f"ratio, seed {seed}": error / flat for seed, error in enumerate(errors)},
        "largest, given the smile": float(abs(smile.misses("atm", "smile")).max()),
    }
