"""A file of legs on a fitted model's paths, which are simulated once."""

import warnings
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from entrojax._errors import CalibrationError, FewScenariosWarning, listing
from entrojax._numerics import Reals
from entrojax._programs import rehearse
from entrojax.contracts._times import Times, distinct, places
from entrojax.core import Quotes, calibrate
from entrojax.models.rational._family import OIS_FACTOR, Family
from entrojax.models.rational._fit import normal_prices
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._adjustments import ADJUSTMENTS, AGREED, by_scenario, shown_paths, terms_of
from entrojax.pricing._exposure import Draw, dated_legs, legs_timeline, over_paths
from entrojax.pricing._timeline import ShownPaths, Timeline, require_room_for_exposure
from entrojax.products.xva._fit_slopes import XvaValuation
from entrojax.products.xva._model import Fitted
from entrojax.products.xva._profile import profile
from entrojax.products.xva._reading import XvaMarket
from entrojax.products.xva._result import with_totals
from entrojax.products.xva._terms import CreditTerms, Simulation

FEWEST_PAYING = 100
_ENDS = 16


class XvaPaths(NamedTuple):
    adjustments: Float[np.ndarray, "scenarios adjustments"]
    libor_factor: Float[np.ndarray, "scenarios pinned"]
    ois_factor: Float[np.ndarray, "scenarios pinned"] | None
    shown: ShownPaths
    libor_state: Float[np.ndarray, "scenarios times"] | None


class Reweighted(NamedTuple):
    weights: Float[np.ndarray, " scenarios"]
    prices: Float[np.ndarray, "periods quotes"]
    """Per unit of annuity."""
    adjustments: Float[np.ndarray, " rows"]
    std_errors: Float[np.ndarray, " rows"]


class SimulatedLegs(NamedTuple):
    valuation: XvaValuation
    by_scenario: Float[np.ndarray, "scenarios rows"]
    """As `with_totals` gives them."""
    reweighted: Reweighted | None
    exposure: pd.DataFrame


def plan_times(market: XvaMarket, credit: CreditTerms, run: Simulation) -> tuple[Timeline, Times]:
    """The dates to value on, and the times at which reweighting keeps the factors' means."""
    expiries = market.swaptions.expiry
    pinned = distinct(expiries, np.arange(1, market.longest))
    line = legs_timeline(market.legs, run.step, credit.credit._jumps())
    require_room_for_exposure(run.scenarios, max(len(line.shown), len(pinned) + 2 * len(expiries)))
    return line, pinned


def simulate_netting_set(
    market: XvaMarket,
    fitted: Fitted,
    credit: CreditTerms,
    run: Simulation,
    times: tuple[Timeline, Times],
    notes: list[str],
) -> SimulatedLegs:
    (line, pinned), model, key = times, fitted.model, jax.random.key(run.seed)
    terms = terms_of(credit.credit, credit.spreads, credit.collateral, line)
    legs = dated_legs(model, market.legs, line, terms.margin_period, pinned)
    valuation = XvaValuation(fitted.family, market.layout, legs, terms, key, run.scenarios)
    at = places(np.asarray(legs.book.times), pinned), places(line.dates, line.shown)
    paths = jax.device_get(_sample(model, valuation, *at, run.real_world is not None))
    paths = paths._replace(adjustments=with_totals(paths.adjustments))
    engine = None if run.gamma is None else reweight(fitted, paths, pinned, run.gamma, notes)
    measures = {"pricing": np.asarray(paths.shown.deflators)}
    if engine:
        measures["reweighted"] = measures["pricing"] * engine.weights[:, None]
    if run.real_world:
        measures["real-world"] = _bridge_weights(model, paths, line.shown, *run.real_world)
    exposure = profile(line.shown, model.ois, paths.shown, measures)
    return SimulatedLegs(valuation, paths.adjustments, engine, exposure)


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
    columns, wanted = np.hstack([*means, payoffs[0]]), normal_prices(quotes, quotes.vol[0])[0]
    sides = (np.where(reached, wanted, open_) for open_ in (-np.inf, np.inf))
    bid, ask = (np.pad(side, (columns.shape[1] - len(side), 0)) for side in sides)
    with warnings.catch_warnings():
        warnings.simplefilter("error", FewScenariosWarning)
        try:
            weights, errors = map(np.asarray, _weigh(columns, bid, ask, gamma, paths.adjustments))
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
    return Reweighted(weights, weights @ payoffs, weights @ paths.adjustments, errors)


def rehearse_reweighting(
    market: XvaMarket, family: Family, credit: CreditTerms, run: Simulation, pinned: Times
) -> None:
    """It needs only sizes, and so can compile while the model is fitted."""
    factors = 1 + (family.heat or OIS_FACTOR[0] in market.fit.held)
    targets = np.zeros(factors * len(pinned) + len(market.swaptions.expiry))
    names = ADJUSTMENTS + AGREED * (credit.collateral is not None)
    widths = len(targets), with_totals(np.zeros((0, len(names)))).shape[1]

    def steps(gamma: float) -> None:
        columns, adjustments = (jnp.zeros((run.scenarios, width)) for width in widths)
        _weigh(columns, targets, targets, gamma, adjustments)

    if run.gamma is not None:
        rehearse(partial(steps, run.gamma))


def _weigh(
    columns: Reals, bid: np.ndarray, ask: np.ndarray, gamma: float, adjustments: Reals
) -> tuple[Array, Array]:
    fit = calibrate(columns, Quotes(bid, ask), gamma=gamma)
    return fit.weights, fit.std_error(adjustments)


@eqx.filter_jit
def _sample(
    model: RationalModel,
    valuation: XvaValuation,
    pinned: Int[np.ndarray, " pinned"],
    shown: Int[np.ndarray, " times"],
    with_states: bool,
) -> XvaPaths:
    """`pinned` are places among the times that are simulated, and `shown` among the dates."""
    legs, terms = valuation.legs, valuation.terms

    def summary(draw: Draw) -> XvaPaths:
        factors = jax.tree.map(lambda each: each[pinned].T, (draw.libor_factor, draw.ois_factor))
        states = draw.libor_state[jnp.asarray(legs.at)[shown]].T if with_states else None
        exposure = shown_paths(terms, draw.marked, shown)
        return XvaPaths(by_scenario(terms, draw.marked), *factors, exposure, states)  # pyright: ignore

    return over_paths(summary, model, legs, terms.credit.driver, valuation.key, valuation.scenarios)


def _bridge_weights(
    model: RationalModel, paths: XvaPaths, times: Times, shift: float, scale: float
) -> np.ndarray:
    """X is normal at twice the last time, which is far enough for a few ends to stand for that."""
    horizon = 2 * times[-1]
    mean, deviation = map(float, model.driver._moments(jnp.asarray(horizon)))
    scores, chances = np.polynomial.hermite_e.hermegauss(_ENDS)
    ends = mean + deviation * (shift + scale * scores)
    law = {"ends": ends, "probabilities": chances / chances.sum(), "horizon": horizon}
    return np.asarray(model.driver.bridge_weights(np.asarray(paths.libor_state), times, **law))
