"""What `price_xva` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax.contracts._legs import Leg
from entrojax.io._inert import printable
from entrojax.models._curve_generator import CurveGenerator
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.products.shared._report import Report, figures

_MOST_TRADES = 20
_WITHOUT = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [1, -1, 1, 0]]
_FULL = [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 1]]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class XvaPrices(Report):
    """From `price_xva`. Amounts are in the units of the notionals, and times are years.

    Attributes:
        adjustments: A row for each `collateral` (none, full, and with any terms agreed) and
            `adjustment` (cva, dva, lva and total, which is the cost cva − dva + lva): its `value`
            and `std_error`. For a file of legs, `reweighted` and `reweighted_std_error` are those
            with the engine's weights. For a book they are NaN, as `value` has the weights.
        exposure: A row for each `measure` and `time`, just after any payment and not discounted:
            `discount`, `mean`, `positive` and `negative` with their `_std_error`, the quantiles
            `q025` to `q975` (in thousandths), and `effective_scenarios`. With terms of collateral
            there are rows for each `collateral`, none and agreed.
        trades: A row a trade, with any par rate filled in, and its `value` today.
        fit: For a book, as `BookPrices.quotes`. For a file of legs, a row for each swaption that
            is fitted: LIBOR's `period`, `expiry`, `tenor`, `offset` from the money, `strike`,
            `normal_vol`, `model_normal_vol` and `reweighted_normal_vol`.
        misses: A row a `quote`: its `type`, `expiry`, `tenor`, `strike` and `normal_vol`, the
            `model_normal_vol`, the `miss` of model less market, and whether it was `fitted`.
        parameters: Of the model or its drivers, by name.
        loadings: The steps of b₂, or for a heat kernel f₂: a row a start, and a column a LIBOR.
            For a book it is empty.
        sensitivities: If asked for, a row an `input`: its `kind` and `level`, and the slopes of
            `value`, `cva`, `dva`, `lva` and `collateralised_lva` for a rise of 1. With terms of
            collateral there are `agreed_cva`, `agreed_dva` and `agreed_lva` too.
        model: In float64. For a file of legs it is the fitted `RationalModel`, for
            `value_adjustments` and `simulate_exposure`. For a book it is as before calibration.
        legs: For those two functions. A book has none.
        measure: A book's calibrated measure, as in `BookPrices`; otherwise None.
        diagnosis: What was read, assumed and achieved, in words, by topic.
        notes: What to know before trusting it.
    """

    adjustments: pd.DataFrame
    exposure: pd.DataFrame
    trades: pd.DataFrame
    fit: pd.DataFrame
    misses: pd.DataFrame
    parameters: dict[str, float]
    loadings: pd.DataFrame
    sensitivities: pd.DataFrame | None
    model: CurveGenerator
    legs: tuple[Leg, ...]
    measure: RatesMeasure | None


def with_totals(
    adjustments: Float[np.ndarray, "scenarios adjustments"],
) -> Float[np.ndarray, "scenarios rows"]:
    """From the order of `by_scenario` to that of `adjustment_table`."""
    usual, agreed = np.split(adjustments, [4], axis=1)
    rows = [usual @ np.transpose([*_WITHOUT, *_FULL])]
    return np.hstack(rows + ([agreed @ np.transpose(_WITHOUT)[:3]] if agreed.size else []))


def adjustment_table(*columns: Float[np.ndarray, " rows"]) -> pd.DataFrame:
    """Of means and their errors, and then of any reweighted ones."""
    cases = ["none", "full", "agreed"][: len(columns[0]) // 4]
    labels = {
        "collateral": [case for case in cases for _ in range(4)],
        "adjustment": ["cva", "dva", "lva", "total"] * len(cases),
    }
    names = "value", "std_error", "reweighted", "reweighted_std_error"
    numbers = {
        name: own + 0.0 for name, own in zip(names, (*columns, np.nan, np.nan), strict=False)
    }
    return pd.DataFrame(labels | numbers)


def exposure_doubts(exposure: pd.DataFrame, scenarios: int) -> list[str]:
    thin = exposure.loc[exposure["effective_scenarios"].to_numpy() < scenarios / 100].head(1)
    return [
        f"From {time:g} years the {measure} exposure rests on under 1% of the scenarios, and is "
        "rough."
        for measure, time in thin[["measure", "time"]].to_numpy()
    ]


def xva_text(found: XvaPrices) -> str:
    trades, value = found.trades.head(_MOST_TRADES).round(9), found.trades["value"].sum()
    more = f" It has {len(found.trades)} trades." * (len(found.trades) > len(trades))
    worth = f"{value:z,.{max(0, 6 - int(np.log10(max(abs(value), 1))))}f}"
    if found.measure is not None:
        trades = trades.dropna(axis=1, how="all").assign(id=[*map(printable, trades["id"])])
        words = trades.select_dtypes(exclude="number").columns
        trades = trades.fillna(dict.fromkeys(words, "-"))
    legend = ["The total is a cost: cva - dva + lva."]
    shown = found.exposure.query("measure == 'pricing'")
    cases = shown.groupby("collateral", sort=False) if "collateral" in shown else [("none", shown)]
    for collateral, own in cases:
        peak = own.loc[own["q975"].idxmax()]
        legend.append(
            f"{'Positive exposure' if collateral == 'none' else 'With the agreed collateral it'} "
            f"peaks at {_amount(own['positive'].max())} on average, and at {_amount(peak['q975'])} "
            f"({peak['time']:.4g} years) in one case in forty."
        )
    blocks = (
        figures(trades, f"The netting set is worth {worth}.{more}"),
        figures(found.adjustments.dropna(axis=1), "\n".join(legend)),
    )
    return "\n\n".join(blocks)


def _amount(value: Any) -> str:
    return f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
