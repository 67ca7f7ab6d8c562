"""The table of slopes, on either route."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax._numerics import Named
from entrojax.contracts._times import tenor_label
from entrojax.models.rational._kernel import Steps
from entrojax.pricing._credit import Credit


class SlopeRow(NamedTuple):
    input: str
    kind: str
    level: float
    slopes: Float[np.ndarray, " 1+adjustments"]


def sensitivity_table(rows: Sequence[SlopeRow], adjustments: Sequence[str]) -> pd.DataFrame:
    cells = [(*row[:2], float(row.level), *(np.asarray(row.slopes) + 0.0)) for row in rows]
    return pd.DataFrame(cells, columns=["input", "kind", "level", "value", *adjustments])


def step_rows(name: str, kind: str, levels: Steps, slopes: Steps) -> list[SlopeRow]:
    rows = zip(levels.starts, np.asarray(levels.values), np.asarray(slopes.values).T, strict=True)
    return [SlopeRow(f"{name} from {tenor_label(start)}", kind, *own) for start, *own in rows]


def credit_rows(levels: tuple[Credit, Named], slopes: tuple[Credit, Named]) -> list[SlopeRow]:
    """And those of the spreads of funding."""
    credits, rows = (levels[0], slopes[0]), []
    for name in ("intensity", "own_intensity"):
        rows += step_rows(name, "credit", *(getattr(each, name) for each in credits))
    for name in ("recovery", "own_recovery"):
        rows.append(SlopeRow(name, "credit", *(getattr(each, name) for each in credits)))
    spreads = sorted(levels[1].items())
    return rows + [
        SlopeRow(name, "funding", float(x), np.asarray(slopes[1][name])) for name, x in spreads
    ]
