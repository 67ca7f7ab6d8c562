"""The exposure through time, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from entrojax.contracts._times import Times
from entrojax.market._curve import DiscountCurve
from entrojax.pricing._timeline import ShownPaths

QUANTILES = {"q025": 0.025, "q250": 0.25, "q500": 0.5, "q750": 0.75, "q975": 0.975}


def profile(
    times: Times, curve: DiscountCurve, paths: ShownPaths, measures: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each measure and time. `measures` have weights, (scenarios, times)."""
    rows: dict[tuple[str, str], list[dict]] = {}
    discounts, cases = np.asarray(curve.discount(times)), {"none": paths.values}
    cases |= {} if paths.uncovered is None else {"agreed": paths.uncovered}
    for collateral, values in cases.items():
        for at, time in enumerate(times.tolist()):
            order = np.argsort(own := np.ascontiguousarray(np.asarray(values)[:, at]))
            for name, weights in measures.items():
                row = {"measure": name, "time": time, "discount": discounts[at]}
                row |= _summary(own[order], weights[order, at])
                row |= {"collateral": collateral} if len(cases) > 1 else {}
                rows.setdefault((collateral, name), []).append(row)
    return pd.DataFrame([row for own in rows.values() for row in own])


def _summary(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """The values are sorted."""
    weights = weights / weights.sum()
    found: dict[str, Any] = {"mean": weights @ values}
    for name, side in {"positive": values.clip(min=0), "negative": values.clip(max=0)}.items():
        found[name] = weights @ side
        found[f"{name}_std_error"] = np.linalg.norm(weights * (side - found[name]))
    ranks = np.searchsorted(np.cumsum(weights), list(QUANTILES.values()))
    found |= dict(zip(QUANTILES, values[ranks], strict=True))
    return found | {"effective_scenarios": 1 / float(weights @ weights)}
