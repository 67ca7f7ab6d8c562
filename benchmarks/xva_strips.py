"""Single swaps' CVAs on the joint measure, beside QuantLib's strips of market swaptions.

A default costs an option on what is left of the swap. QuantLib gives its dates, interpolates the
quoted cube bilinearly, and prices it by Bachelier's formula. Only the discount factors are ours.

On a fixed coupon's date that option is a swaption. Between those dates it holds a running coupon
too, which no quote covers: the strip gives that the volatility of the rest of the swap.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql
from tables import Row, Table

import entrojax as ej
from entrojax.contracts import Swap
from entrojax.io.tables._cells import parse_strike, parse_tenor
from entrojax.pricing._adjustments import SPREADS, terms_of
from entrojax.pricing.netting._adjusting import adjust_on_measure, contracts_timeline
from entrojax.pricing.netting._ledger import payment_sizes

INTENSITY, YEARS, OFFSETS = 0.01, (2, 5, 7, 10), (-0.005, 0.0, 0.005)
_THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
_CONVENTIONS = {
    "eur-euribor-6m": (ql.TARGET(), "6M", "1Y", _THIRTY),
    "eur-estr": (ql.TARGET(), "1Y", "1Y", ql.Actual360()),
    "usd-sofr": (ql.UnitedStates(ql.UnitedStates.SOFR), "1Y", "1Y", ql.Actual360()),
}


def markets(data: Path) -> dict[str, dict[str, Any]]:
    """Keywords of `price_xva`."""
    eur = {"history": data / "history" / "eur_aaa_zero_2004-2024.csv"}
    sofr = {"history": data / "history" / "usd_sofr_swaps_2018-2025.csv"}

    def files(stem: str, convention: str, curve: str | None = "curve") -> dict[str, Any]:
        own = {"curve": data / f"{stem}_{curve}.csv"} if curve else {}
        terms = {"date": stem[-10:], "convention": convention}
        return own | terms | {"quotes": data / f"{stem}_cube.csv"}

    return {
        "EUR 2024-06-03": files("swaptions/eur_2024-06-03", "eur-euribor-6m", "curves")
        | eur
        | {"rates": "zero"},
        "EUR 2024-03-15": files("smiles/eur_ore_2024-03-15", "eur-estr") | eur | {"rates": "zero"},
        "USD 2024-06-03": files("smiles/usd_ore_2024-06-03", "usd-sofr") | sofr,
        "USD 2024-01-31": files("smiles/usd_vc_2024-01-31", "usd-sofr", None) | sofr,
    }


def measure(data: Path | None) -> Iterator[Table]:
    if data is None:
        return
    found = {}
    for (name, market), model in product(markets(data).items(), ("rational", "history")):
        with suppress(ej.InfeasibleError):  # One factor does not reach every cube.
            found[f"{name}, {model}"] = errors(market, model)
    for when in ("on coupon dates", "at any time"):
        title = f"CVA over the strip, less one, in %, for a default {when}: at par, and the worst"
        rows = {name: _summary(own, when) for name, own in found.items()}
        yield Table(f"xva_strips_{when.split()[1]}", title, rows)


def _summary(found: pd.DataFrame, when: str) -> Row:
    return {
        f"{years}Y": " / ".join(
            f"{100 * max(x[when], key=abs):+.1f}" for x in (own[own["offset"] == 0], own)
        )
        for years, own in found.groupby("years")
    }


def errors(
    market: dict[str, Any], model: str, years: tuple[int, ...] = YEARS, **options: Any
) -> pd.DataFrame:
    """Of payers and receivers, at par and either side of it."""
    trade = {"type": "payer_swap", "notional": 1, "end": f"{max(years)}Y", "strike": "par"}
    own = ej.price_book(pd.DataFrame([trade]), **market | options, model=model).measure
    schedule = ej.Convention.load(market["convention"]).schedule(market["date"])
    strips, rows = _Strips(market, own._paths.curves), []
    # With both parties alike, a payer's DVA is the receiver's CVA.
    credit = ej.Credit(intensity=INTENSITY, recovery=0.0, own_intensity=INTENSITY)
    for end, offset in product(years, OFFSETS):
        strike = strips.par(end) + offset
        swap = [Swap(end=end, strike=strike, schedule=schedule)]
        paid = np.unique(payment_sizes(swap)[0])
        paid = paid[abs(paid - paid.round()) < 0.1][:-1]
        line = contracts_timeline(swap, 0.25, credit)._replace(shown=np.append(0, paid))
        terms = terms_of(credit, dict.fromkeys(SPREADS, 0.0), None, line)
        found, weights = adjust_on_measure(own, swap, terms, line), np.asarray(own.fit.weights)
        values, chances = np.multiply(*found.shown[:2])[:, 1:], np.exp(-INTENSITY * paid)
        for side, cva in zip((1, -1), weights @ found.adjustments, strict=False):
            ours = weights @ (side * values).clip(0) @ chances
            rows.append(
                {"years": end, "offset": offset, "payer": side > 0}
                | {"on coupon dates": ours / (strips.swaptions(end, strike, side) @ chances) - 1}
                | {"at any time": cva / strips.cva(end, strike, side) - 1}
            )
    return pd.DataFrame(rows)


class _Strips:
    def __init__(self, market: dict[str, Any], curves: tuple) -> None:
        self.today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(market["date"])
        self.calendar, *self.periods, self.count = _CONVENTIONS[market["convention"]]
        self.compounded = market["convention"] in ("eur-estr", "usd-sofr")
        days = np.arange(11 * 365)
        dates = [self.today + day for day in days.tolist()]
        self.projecting, self.discounting = (
            ql.DiscountCurve(
                dates, np.asarray(x.discount(days / 365)).tolist(), ql.Actual365Fixed()
            )
            for x in curves
        )
        cube = pd.read_csv(market["quotes"])
        cube = cube.assign(
            expiry=cube["expiry"].map(parse_tenor),
            tenor=cube["tenor"].map(parse_tenor),
            strike=cube["strike"].map(lambda text: parse_strike(text).offset),
            vol=cube["normal_vol"].str[:-2].astype(float) / 1e4,
        )
        self.grids = {
            offset: own.pivot_table("vol", "expiry", "tenor")
            for offset, own in cube.groupby("strike")
        }
        money = self.grids[0]
        self.spreads = {
            offset: (own - money).loc[own.index, own.columns] for offset, own in self.grids.items()
        }

    def legs(self, years: int) -> list[list[tuple[ql.Date, ql.Date]]]:
        start = self.calendar.advance(self.today, 2, ql.Days)
        ends = start, start + ql.Period(years, ql.Years)
        rules = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False
        return [
            list(pairwise(ql.Schedule(*ends, ql.Period(x), self.calendar, *rules)))
            for x in self.periods
        ]

    def values(self, floating: list, fixed: list) -> tuple[float, float]:
        grown, bond = self.projecting.discount, self.discounting.discount
        return (
            sum((grown(a) / grown(b) - 1) * bond(b) for a, b in floating),
            sum(self.count.yearFraction(a, b) * bond(b) for a, b in fixed),
        )

    def par(self, years: int) -> float:
        return float(np.divide(*self.values(*self.legs(years))))

    def vol(self, expiry: float, tenor: float, offset: float) -> float:
        """Flat beyond the cube."""

        def at(grid: pd.DataFrame) -> float:
            grid = grid.interpolate("index", limit_direction="both").dropna(axis=1)
            axes = [ql.Array(x.tolist()) for x in (grid.columns, grid.index)]
            point = (
                np.clip(x, min(own), max(own)) for x, own in zip((tenor, expiry), axes, strict=True)
            )
            matrix = ql.Matrix(grid.to_numpy().tolist())
            return ql.BilinearInterpolation(*axes, matrix)(*map(float, point))

        smile = [at(grid) for grid in self.spreads.values()]
        return at(self.grids[0]) + float(np.interp(offset, list(self.spreads), smile))

    def swaptions(self, years: int, strike: float, side: int) -> np.ndarray:
        """Into what is left after each fixed coupon."""
        legs, prices = self.legs(years), []
        for at, (start, _) in enumerate(legs[1][1:], 1):
            value, annuity = self.values(*([x for x in leg if x[0] >= start] for leg in legs))
            vol = self.vol(at, years - at, strike - value / annuity)
            deviation = vol * ((start - self.today) / 365) ** 0.5
            prices.append(
                ql.bachelierBlackFormula(side, strike, value / annuity, deviation, annuity)
            )
        return np.array(prices)

    def cva(self, years: int, strike: float, side: int) -> float:
        (floating, fixed), total, before = self.legs(years), 0.0, 0.0
        for at, (start, end) in enumerate(floating):
            begun, ended, last = ((x - self.today) / 365 for x in (start, end, floating[-1][1]))
            left, length = [(a, b) for a, b in fixed if b > start], ended - begun
            # The fixed interest that has accrued is known, and so is a part of the strike.
            value, annuity = self.values(floating[at:], [(start, left[0][1]), *left[1:]])
            rates = strike * self.values([], left)[1] / annuity, value / annuity
            running = 1 / (len(floating) - at)
            for low, high in pairwise(np.linspace(0, 1, 1 + round(4 * length))):
                # The running coupon has stopped moving, or if it is compounded stops day by day.
                gone = (low + high) / 2
                share = (1 - running) ** 2
                if self.compounded:
                    share = 1 - running * gone + (running * gone) ** 2 / 3
                time, until = begun + share * gone * length, begun + high * length
                deviation = self.vol(time, last - begun, rates[0] - rates[1]) * time**0.5
                chance = (np.exp(-2 * INTENSITY * before) - np.exp(-2 * INTENSITY * until)) / 2
                total += chance * annuity * ql.bachelierBlackFormula(side, *rates, deviation)
                before = until
        return total
