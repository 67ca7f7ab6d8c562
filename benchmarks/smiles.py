"""How near the cap surface comes to real smiles, and its sampling error, in bp of normal vol."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tables import Row, Table

import entrojax as ej
from entrojax.market import DiscountCurve, atm_strike, cap_price, cap_vol

NEAR_THE_MONEY = 0.0205
SEEDS = 20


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
        strikes = self.quotes["strike"].unique()
        prices = ej.price_caps(**self.options(*given), strikes=strikes, seed=seed).prices
        both = self.quotes.merge(prices, "left", ["maturity", "strike"], suffixes=("_market", ""))
        return 1e4 * (both["normal_vol"] - both["normal_vol_market"]).to_numpy()

    def options(self, *given: str) -> dict[str, Any]:
        """Of `price_caps`."""
        return {
            "history": self.data / "history" / self.market.history,
            "rates": self.market.rates,
            "date": self.market.date,
            "curve": self._file("curve"),
            "quotes": [self._file(name) for name in given],
        }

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
        title = f"Sampling error in bp of normal volatility, 1Y to 10Y, over {SEEDS} seeds"
        rows = {name: sampling_row(options) for name, options in sampling_cases(data).items()}
        yield Table("sampling", title, rows)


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


def sampling_cases(data: Path) -> dict[str, dict[str, Any]]:
    """Options of `price_caps`. The data has no caps of 2008, so those quotes are simulated."""
    cases = {}
    for name, market in MARKETS.items():
        smile = Smile(data, market)
        cases |= {name: smile.options(), f"{name}, ten quotes": smile.options("atm")}
    crisis = {"history": data / "history" / "usd_libor_swaps_2000-2016.csv", "date": "2008-10-10"}
    vols = np.linspace(0.016, 0.012, 10)
    quotes = pd.DataFrame({"maturity": range(1, 11), "strike": "atm", "normal_vol": vols})
    return cases | {"2008": crisis, "2008, ten simulated quotes": crisis | {"quotes": quotes}}


def sampling_row(options: dict[str, Any], seeds: int = SEEDS) -> Row:
    """Over the caps within 100 bp of the money. The largest spread is itself a noisy figure."""
    strikes = "atm-100bp,atm-50bp,atm,atm+50bp,atm+100bp"
    runs = [ej.price_caps(**options, strikes=strikes, seed=seed) for seed in range(seeds)]
    vols, errors = (
        np.array([run.prices[column] for run in runs]) for column in ("normal_vol", "std_error")
    )
    spread = 1e4 * vols.std(axis=0, ddof=1)
    prices = np.array([run.prices["price"] for run in runs])
    free = spread > 1e-4  # A quoted cap has no sampling error.
    # Vega is the slope of price against volatility across the seeds.
    vega = prices.std(axis=0, ddof=1)[free] / spread[free]
    reported = np.sqrt((errors**2).mean(axis=0))[free] / vega
    return {
        "spread, rms": float(np.sqrt(np.mean(spread[free] ** 2))),
        "std_error, rms": float(np.sqrt(np.mean(reported**2))),
        "spread, largest": float(spread.max()),
        "std_error, largest": float(reported.max()),
        "fewest effective": min(run.effective_scenarios for run in runs),
    }
