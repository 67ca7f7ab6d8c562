"""The result of `price_caps`."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrojax.io.markets._cap_quotes import CapQuote
from entrojax.io.markets._curve import CurveQuotes
from entrojax.products.caps._pricing import Repricing, Surface
from entrojax.products.caps._terms import Cap, Deal
from entrojax.products.shared._report import Report

_BASIS_POINT = 1e-4


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CapSurface(Report):
    """Caps and floors by maturity and strike, from `price_caps`.

    Rates and volatilities are decimals, and maturities years. The first four tables share their
    rows, one a cap, and are per unit of notional unless one was given; the rest always are.

    Attributes:
        prices: `maturity`, `strike`, `strike_label`, `atm_strike`, `price` (the cap's),
            `floor_price`, `std_error` (the cap's, and on paths the floor's too), `normal_vol`,
            `black_vol` and its `shift`. A volatility that does not exist is NaN; `notes` says why.
            A convention adds `start_date` and `end_date`. `forward_start`, `first_caplet` and
            `notional` are there if they were set.
        hedges: A column a quote: d price / d that cap's price, so the notional of it to sell
            against a long cap, or on paths a long floor.
        deltas: A column a curve tenor: the change in the cap's price for a rise of 1 bp in that
            input (in its zero rate, for a discount factor), with quotes and strikes unchanged.
            Those of a discount curve are named like "discount_5Y".
        floor_deltas: The same for the floor.
        quotes: A row a quote: `maturity`, `strike`, `price`, `fitted_price`, `normal_vol`,
            `fitted_normal_vol`, and the `noise` that it was given.
        date: The pricing date, or None if a curve was given without one.
        scenarios: How many were drawn.
        effective_scenarios: `1 / Σ weights²`.
        repricing_error: The largest miss of any constraint or quote, per unit of notional.
        diagnosis: What was read, assumed and reached, in words, by topic.
        notes: What was left out, and what should not be trusted.
    """

    prices: pd.DataFrame
    hedges: pd.DataFrame
    deltas: pd.DataFrame
    floor_deltas: pd.DataFrame
    quotes: pd.DataFrame
    date: datetime.date | None
    scenarios: int
    effective_scenarios: float
    repricing_error: float
    diagnosis: dict[str, str]
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """`prices`, then the `hedge_`, `delta_` and `floor_delta_` columns: what `--out` writes."""
        parts = {"hedge_": self.hedges, "delta_": self.deltas, "floor_delta_": self.floor_deltas}
        renamed = [table.add_prefix(prefix) for prefix, table in parts.items()]
        return pd.concat([self.prices, *renamed], axis=1)

    def _shown(self) -> list[pd.DataFrame]:
        return [self.prices]


def surface_tables(
    surface: Surface,
    repricing: Repricing,
    deal: Deal,
    caps: Sequence[Cap],
    quotes: Sequence[CapQuote],
    curve: CurveQuotes,
    discounting: CurveQuotes | None,
    shift: float,
) -> dict[str, pd.DataFrame]:
    """The tables of a `CapSurface`, by name."""
    notional = deal.notional or 1.0
    prices = {
        "maturity": [deal.years(maturity) for maturity, _ in caps],
        "strike": surface.strike,
        "strike_label": [str(strike) for _, strike in caps],
        "atm_strike": surface.atm_strike,
        "price": notional * surface.cap,
        "floor_price": notional * surface.floor,
        "std_error": notional * surface.std_error,
        "normal_vol": surface.normal_vol,
        "black_vol": surface.black_vol,
        "shift": shift,
        **deal.columns(caps),
    }
    tenors, bump = curve_bumps(curve, discounting)
    bump *= notional
    names = [quote.name.replace(" ", "_") for quote in quotes]
    maturities = np.array([quote.maturity for quote in quotes])
    return {
        "prices": pd.DataFrame(prices),
        "hedges": pd.DataFrame(notional * np.array(surface.hedge), columns=names),
        "deltas": pd.DataFrame(bump * np.asarray(surface.cap_delta), columns=tenors),
        "floor_deltas": pd.DataFrame(bump * np.asarray(surface.floor_delta), columns=tenors),
        "quotes": pd.DataFrame({"maturity": maturities} | repricing._asdict(), index=names),
    }


def curve_bumps(
    curve: CurveQuotes, discounting: CurveQuotes | None
) -> tuple[list[str], np.ndarray]:
    """The name of each input of the curves, and its change when its rate rises by 1 bp."""
    curves = [("", curve), *([("discount_", discounting)] if discounting else [])]
    per_rate = [
        -each.ends * each.values if each.kind == "discount" else np.ones_like(each.ends)
        for _, each in curves
    ]
    names = [prefix + label for prefix, each in curves for label in each.labels]
    return names, _BASIS_POINT * np.concatenate(per_rate)
