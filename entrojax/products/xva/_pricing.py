"""A netting set on a fitted model's paths: its adjustments, their slopes, and its exposure."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray

from entrojax._errors import CalibrationError, FewScenariosWarning, listing
from entrojax._numerics import Named
from entrojax.contracts._times import Times, distinct, places
from entrojax.core import calibrate
from entrojax.market._multi_curve import CurveSet
from entrojax.models.rational._family import Family
from entrojax.models.rational._fit import normal_prices
from entrojax.models.rational._kernel import Steps
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._adjustments import XvaTerms, adjustments_on, by_scenario, terms_of
from entrojax.pricing._credit import Credit
from entrojax.pricing._exposure import (
    Draw,
    Exposure,
    Timeline,
    exposure_on,
    over_paths,
    require_room_for_exposure,
    timeline,
)
from entrojax.products.xva._model import Fitted
from entrojax.products.xva._reading import XvaMarket
from entrojax.products.xva._terms import CreditTerms, Simulation

FEWEST_PAYING = 100
QUANTILES = {"q025": 0.025, "q250": 0.25, "q500": 0.5, "q750": 0.75, "q975": 0.975}
_ENDS = 16


class Levels(NamedTuple):
    quotes: Float[Array, " quotes"]
    parameters: Named
    loadings: dict[float, Steps]
    credit: Credit
    spreads: Named


class XvaValuation(eqx.Module):
    family: Family = eqx.field(static=True)
    curves: CurveSet
    terms: XvaTerms
    key: PRNGKeyArray
    scenarios: int = eqx.field(static=True)

    def __call__(self, levels: Levels) -> Float[Array, " 5"]:
        """The value, and the four adjustments. The model is not fitted again."""
        curves = self.curves.curves(levels.quotes)
        model = self.family.model(curves, levels.parameters, levels.loadings)
        terms = self.terms._replace(credit=levels.credit, spreads=levels.spreads)
        return jnp.stack(adjustments_on(model, terms, self.key, self.scenarios)[:5])


class XvaPaths(NamedTuple):
    adjustments: Float[np.ndarray, "scenarios 4"]
    libor_factor: Float[np.ndarray, "scenarios times"]
    ois_factor: Float[np.ndarray, "scenarios times"] | None


class Reweighted(NamedTuple):
    weights: Float[np.ndarray, " scenarios"]
    prices: Float[np.ndarray, "periods quotes"]
    """Per unit of annuity."""
    adjustments: Float[np.ndarray, " 4"]
    std_errors: Float[np.ndarray, " 4"]


class Simulated(NamedTuple):
    valuation: XvaValuation
    by_scenario: Float[np.ndarray, "scenarios 5"]
    """As `with_total` gives them."""
    reweighted: Reweighted | None
    exposure: pd.DataFrame


def plan_times(market: XvaMarket, credit: Credit, run: Simulation) -> tuple[Timeline, Times]:
    """All the times to simulate, and those at which reweighting keeps the factors' means."""
    expiries = market.swaptions.expiry
    pinned = distinct(expiries, np.arange(1, market.longest))
    line = timeline(market.legs, run.step, credit._jumps(), pinned)
    require_room_for_exposure(run.scenarios, max(len(line.shown), len(pinned) + 2 * len(expiries)))
    return line, pinned


def simulate_netting_set(
    market: XvaMarket,
    fitted: Fitted,
    credit: CreditTerms,
    run: Simulation,
    times: tuple[Timeline, Times],
    notes: list[str],
) -> Simulated:
    (line, pinned), model, key = times, fitted.model, jax.random.key(run.seed)
    terms = terms_of(model, market.legs, credit.credit, credit.spreads, line)
    at = jnp.asarray(places(line.times, pinned))
    paths = jax.device_get(_sample(model, terms, at, key, run.scenarios))
    paths = paths._replace(adjustments=with_total(paths.adjustments))
    engine = None if run.gamma is None else reweight(fitted, paths, pinned, run.gamma, notes)
    values = exposure_on(model, market.legs, line, key, run.scenarios)
    exposure = profile(model, values, engine and engine.weights, run.real_world)
    valuation = XvaValuation(fitted.family, market.layout, terms, key, run.scenarios)
    return Simulated(valuation, paths.adjustments, engine, exposure)


def reweight(
    fitted: Fitted, paths: XvaPaths, pinned: Times, gamma: float, notes: list[str]
) -> Reweighted | None:
    """None if no reliable weights are found. Quotes that are beyond reach are left out.

    The factors keep their zero means, so the curves stay fitted. Only the shortest LIBOR's quotes
    are imposed, as the others' payoffs are nearly the same. `pinned` are the sample's times.
    """
    quotes, quoted = fitted.quotes, jax.device_get(fitted.quoted)
    expiries = places(pinned, quotes.expiry)
    constant, first, second = (x[:, None] for x in quoted.legs.receiver(quoted.strike))
    swaps = constant + second * paths.libor_factor[:, expiries]
    means = [paths.libor_factor]
    if paths.ois_factor is not None:
        swaps += first * paths.ois_factor[:, expiries]
        means.append(paths.ois_factor)
    sign = np.where(quotes.offset > 0, -1, 1)
    payoffs = np.maximum(sign * swaps, 0) / np.asarray(quoted.legs.annuity)[:, None]
    reached = (payoffs[0] > 0).sum(axis=0) >= FEWEST_PAYING
    columns = np.concatenate([*means, payoffs[0][:, reached]], axis=1)
    wanted = normal_prices(quotes, quotes.vol[0])[0][reached]
    wanted = np.pad(wanted, (columns.shape[1] - len(wanted), 0))
    with warnings.catch_warnings():
        warnings.simplefilter("error", FewScenariosWarning)
        try:
            fit = calibrate(columns, wanted, gamma=gamma)
        except (CalibrationError, FewScenariosWarning):
            notes.append(
                "No reliable weights on this driver's scenarios fit the smile, so nothing is "
                "reweighted. Try more `scenarios`, or another `driver`."
            )
            return None
    if not reached.all():
        strikes = listing([f"{1e4 * offset:+.4g}" for offset in quotes.offset[~reached]])
        notes.append(
            f"Under {FEWEST_PAYING} scenarios pay at {strikes} bp from the money, so the weights "
            "do not fit those strikes."
        )
    weights, errors = np.asarray(fit.weights), np.asarray(fit.std_error(paths.adjustments))
    return Reweighted(weights, weights @ payoffs, weights @ paths.adjustments, errors)


@eqx.filter_jit
def slopes(valuation: Callable[[Levels], Array], levels: Levels) -> Levels:
    """From one reverse pass, with the valuation's own axes in front."""
    return jax.jacrev(valuation)(levels)


def with_total(adjustments: np.ndarray) -> np.ndarray:
    """Each scenario's four, and then its cost without collateral."""
    return np.column_stack([adjustments, adjustments @ [1, -1, 1, 0]])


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


@eqx.filter_jit
def _sample(
    model: RationalModel,
    terms: XvaTerms,
    at: Int[Array, " times"],
    key: PRNGKeyArray,
    scenarios: int,
) -> XvaPaths:
    """With the factors at these places among the book's times."""

    def summary(draw: Draw) -> XvaPaths:
        factors = jax.tree.map(lambda each: each[at].T, (draw.libor_factor, draw.ois_factor))
        return XvaPaths(by_scenario(terms, draw), *factors)  # pyright: ignore[reportArgumentType]

    return over_paths(summary, model, terms.book, terms.credit.driver, key, scenarios)


def _bridge_weights(
    model: RationalModel, paths: Exposure, shift: float, scale: float
) -> np.ndarray:
    """X is normal at twice the last time, which is far enough for a few ends to stand for that."""
    horizon = 2 * paths.times[-1]
    mean, deviation = map(float, model.driver._moments(jnp.asarray(horizon)))
    scores, chances = np.polynomial.hermite_e.hermegauss(_ENDS)
    ends = mean + deviation * (shift + scale * scores)
    law = {"ends": ends, "probabilities": chances / chances.sum(), "horizon": horizon}
    return np.asarray(model.driver.bridge_weights(paths.libor_state, paths.times, **law))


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
