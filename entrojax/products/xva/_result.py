"""What `price_xva` returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd

from entrojax.io.tables._cells import tenor_label
from entrojax.market._multi_curve import CurveQuote
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._adjustments import NAMES
from entrojax.pricing._netting import Leg
from entrojax.products.shared._report import Report
from entrojax.products.xva._slopes import Levels


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class XvaPrices(Report):
    """From `price_xva`. Amounts are in the units of the notionals, and times are years.

    Attributes:
        adjustments: A row for each `collateral` (none or full) and `adjustment` (cva, dva, lva and
            total, which is the cost cva − dva + lva): its `value` and `std_error`, and with the
            engine's weights `reweighted` and `reweighted_std_error`, or NaN.
        exposure: A row for each `measure` and `time`, just after any payment and not discounted:
            `discount`, `mean`, `positive` and `negative` with their `_std_error`, the quantiles
            `q025` to `q975` (in thousandths), and `effective_scenarios`.
        trades: A row a trade, with any par rate filled in, and its `value` today.
        fit: A row a swaption: LIBOR's `period`, `expiry`, `tenor`, `offset` from the money,
            `strike`, `normal_vol`, `model_normal_vol` and `reweighted_normal_vol`.
        parameters: Of the drivers, by name.
        loadings: The steps of b₂, or for a heat kernel f₂: a row a start, and a column a LIBOR.
        sensitivities: If asked for, a row an `input`: its `kind` and `level`, and the slopes of
            `value`, `cva`, `dva`, `lva` and `collateralised_lva` for a rise of 1, with all the
            other rows fixed. They are of the model's own weights.
        model: For `value_adjustments` and `simulate_exposure`, in float64.
        legs: Likewise.
        diagnosis: What was read, assumed and achieved, in words, by topic.
        notes: What to know before trusting it.
    """

    adjustments: pd.DataFrame
    exposure: pd.DataFrame
    trades: pd.DataFrame
    fit: pd.DataFrame
    parameters: dict[str, float]
    loadings: pd.DataFrame
    sensitivities: pd.DataFrame | None
    model: RationalModel
    legs: tuple[Leg, ...]
    diagnosis: dict[str, str]
    notes: tuple[str, ...]

    def _shown(self) -> list[pd.DataFrame]:
        return [self.adjustments]


def with_total(adjustments: np.ndarray) -> np.ndarray:
    """Each scenario's four, and then its cost without collateral."""
    return np.column_stack([adjustments, adjustments @ [1, -1, 1, 0]])


def adjustment_table(by_scenario: np.ndarray, reweighted: Sequence[np.ndarray]) -> pd.DataFrame:
    """From `with_total`; and its reweighted means and errors."""
    means, errors = (
        by_scenario.mean(axis=0),
        by_scenario.std(axis=0, ddof=1) / len(by_scenario) ** 0.5,
    )
    names = "value", "std_error", "reweighted", "reweighted_std_error"
    # Full collateral leaves no loss on default: the appended column is that zero.
    columns = {
        name: np.append(own, 0 * own[0])[[0, 1, 2, 4, 5, 5, 3, 3]]
        for name, own in zip(names, (means, errors, *reweighted), strict=True)
    }
    labels = {"collateral": ["none"] * 4 + ["full"] * 4, "adjustment": [*NAMES[:3], "total"] * 2}
    return pd.DataFrame(labels | columns)


def sensitivity_table(
    quotes: Sequence[CurveQuote], levels: Levels, slopes: Levels, loading: str
) -> pd.DataFrame:
    def entries(of: Levels) -> dict[tuple[str, str], np.ndarray]:
        of = jax.device_get(of)
        found = {("curve", quote.name): of.quotes[..., at] for at, quote in enumerate(quotes)}
        found |= {("driver", name): x for name, x in of.parameters.items()}
        steps = {("loading", f"{loading} {tenor_label(p)}"): own for p, own in of.loadings.items()}
        steps |= {
            ("credit", name): getattr(of.credit, name) for name in ("intensity", "own_intensity")
        }
        for (kind, name), own in steps.items():
            for at, start in enumerate(own.starts):
                found[kind, f"{name} from {tenor_label(start)}"] = own.values[..., at]
        found |= {
            ("credit", name): getattr(of.credit, name) for name in ("recovery", "own_recovery")
        }
        return found | {("funding", name): x for name, x in of.spreads.items()}  # pyright: ignore[reportReturnType]

    rows = [
        (name, kind, float(level), *own)
        for ((kind, name), level), own in zip(
            entries(levels).items(), entries(slopes).values(), strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["input", "kind", "level", "value", *NAMES])
