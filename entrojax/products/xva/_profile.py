"""A netting set's exposure through time, under each measure."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from entrojax.models.rational._model import RationalModel
from entrojax.pricing._exposure import Exposure

QUANTILES = {"q025": 0.025, "q250": 0.25, "q500": 0.5, "q750": 0.75, "q975": 0.975}
_ENDS = 16


def profile(
    model: RationalModel,
    paths: Exposure,
    reweighted: np.ndarray | None,
    real_world: tuple[float, float] | None,
) -> pd.DataFrame:
    """A row for each measure and time."""
    values, kernel = np.asarray(paths.values), np.asarray(paths.kernel)
    bridge = None if real_world is None else _bridge_weights(model, paths, *real_world)

    def measures(at: int) -> Iterator[tuple[str, np.ndarray]]:
        yield "pricing", kernel[:, at]
        if reweighted is not None:
            yield "reweighted", kernel[:, at] * reweighted
        if bridge is not None:
            yield "real-world", bridge[:, at]

    rows: dict[str, list[dict]] = {}
    discounts = np.asarray(model.ois.discount(paths.times))
    for at, time in enumerate(paths.times.tolist()):
        order = np.argsort(own := np.ascontiguousarray(values[:, at]))
        for name, weights in measures(at):
            row = {"measure": name, "time": time, "discount": discounts[at]}
            rows.setdefault(name, []).append(row | _summary(own[order], weights[order]))
    return pd.DataFrame([row for own in rows.values() for row in own])


def _bridge_weights(
    model: RationalModel, paths: Exposure, shift: float, scale: float
) -> np.ndarray:
    """X is normal at twice the last time, which is far enough for a few ends to stand for that."""
    horizon = 2 * paths.times[-1]
    mean, deviation = map(float, model.driver._moments(jnp.asarray(horizon)))
    scores, chances = np.polynomial.hermite_e.hermegauss(_ENDS)
    law = {
        "ends": mean + deviation * (shift + scale * scores),
        "probabilities": chances / chances.sum(),
    }
    return np.asarray(
        model.driver.bridge_weights(paths.libor_state, paths.times, horizon=horizon, **law)
    )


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
