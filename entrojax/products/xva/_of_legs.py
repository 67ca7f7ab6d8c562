"""The route of a file of legs: a rational model of two LIBORs, fitted to a few swaptions."""

from collections.abc import Iterator
from itertools import compress

import jax.numpy as jnp
import numpy as np
import pandas as pd

from entrojax.contracts._times import SAME_TIME, tenor_label
from entrojax.models.rational._family import Family
from entrojax.models.rational._fit import QuotedSwaptions, model_quotes, normal_vols
from entrojax.models.rational._model import RationalModel
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared.book._quotes import quote_table
from entrojax.products.xva._fit_slopes import slope_rows
from entrojax.products.xva._misses import describe_misses, miss_doubts, miss_table
from entrojax.products.xva._model import Fitted, fitted_model
from entrojax.products.xva._pricing import plan_times, rehearse_reweighting, simulate_netting_set
from entrojax.products.xva._quotes import QuotedCube
from entrojax.products.xva._reading import XvaMarket
from entrojax.products.xva._result import XvaPrices, adjustment_table, exposure_doubts
from entrojax.products.xva._sensitivities import sensitivity_table
from entrojax.products.xva._terms import CreditTerms, FitChoice, Simulation


def adjust_legs(
    files: Inputs,
    market: XvaMarket,
    credit: CreditTerms,
    run: Simulation,
    sensitivities: bool,
    refit: bool,
) -> XvaPrices:
    """JAX must be in float64."""
    times, fit, notes = plan_times(market, credit, run), market.fit, files.notes
    family = Family(fit.driver, max(market.longest, market.fitted_to))
    rehearse_reweighting(market, family, credit, run, times[1])
    fitted = fitted_model(family, market.curves, market.swaptions, fit.held, notes)
    found = simulate_netting_set(market, fitted, credit, run, times, notes)
    misses, at_the_money = _misses(market, fitted)

    diagnosis = market.labels | files.findings() | _describe(fitted, fit) | describe_misses(misses)
    table, reweighted = fitted.table().assign(reweighted_normal_vol=np.nan), ()
    if engine := found.reweighted:
        vols = normal_vols(market.swaptions, engine.prices)
        table["reweighted_normal_vol"] = vols.ravel()
        reweighted = engine.adjustments, engine.std_errors
        effective = f"{1 / (engine.weights @ engine.weights):,.0f} effective scenarios"
        diagnosis["Reweighted"] = f"{fitted.smile_error(vols)}; {effective}"
    drawn, slopes = len(found.valuation.legs.book.times), None
    diagnosis |= credit.findings()
    diagnosis["Scenarios"] = f"{run.scenarios:,}, at {drawn} times; seed {run.seed}"
    notes += [*credit.doubts("Trades" in market.labels), *_doubts(market)]
    notes += miss_doubts(misses.loc[at_the_money], market.longest)
    notes += exposure_doubts(found.exposure, run.scenarios)
    if sensitivities:
        rows = slope_rows(market, fitted, found.valuation, refit)
        slopes = sensitivity_table(rows, found.valuation.terms.names)
        diagnosis["Deltas"] = "with the model fitted again" if refit else "with the model held"
    errors = found.by_scenario.std(axis=0, ddof=1) / run.scenarios**0.5
    return XvaPrices(
        adjustments=adjustment_table(found.by_scenario.mean(axis=0), errors, *reweighted),
        exposure=found.exposure,
        trades=market.trades,
        fit=table,
        misses=misses,
        parameters=fitted.fit.parameters,
        loadings=fitted.loadings(),
        sensitivities=slopes,
        model=fitted.model,
        legs=tuple(market.legs),
        measure=None,
        diagnosis=diagnosis,
        notes=tuple(dict.fromkeys(notes)),
    )


def _misses(market: XvaMarket, fitted: Fitted) -> tuple[pd.DataFrame, np.ndarray]:
    """Of every quote given; and which of those are at the money."""
    family, model = fitted.family, fitted.model
    # An OIS factor's conditions hold only to the horizon. Otherwise the last loading goes on.
    if model.ois_driver is None:
        reach = min(float(np.max(own.ends)) for own in market.layout.instruments.values())
        parameters = {name: jnp.asarray(x) for name, x in fitted.fit.parameters.items()}
        model = family._replace(horizon=reach).model(market.curves, parameters, model.loadings)
    cubes = {cube.role: cube for cube in market.cubes}.values()
    tables, offsets = zip(*(_cube_misses(cube, model, fitted) for cube in cubes), strict=True)
    return pd.concat(tables, ignore_index=True), np.concatenate(offsets) == 0


def _cube_misses(
    cube: QuotedCube, model: RationalModel, fitted: Fitted
) -> tuple[pd.DataFrame, np.ndarray]:
    table = quote_table(cube.given).assign(quote=[cube.name(quote) for quote in cube.given])
    expiry, tenor = table["expiry"].to_numpy(), table["tenor"].to_numpy()
    known = np.array([cube.is_whole(quote) for quote in cube.given])
    known &= expiry + tenor < model.horizon + SAME_TIME
    offset, vol, strike, ours = np.full((4, len(known)), np.nan)
    offset[known], vol[known] = cube.normal(list(compress(cube.given, known)))
    terms = (each[known] for each in (expiry, tenor, offset, vol))
    quotes = QuotedSwaptions(*terms, 0, fitted.quotes.fixed_period)  # pyright: ignore[reportCallIssue]
    found, row = model_quotes(model, quotes), sorted(model.libor).index(cube.schedule.period)
    strike[known] = np.asarray(found.strike)[row]
    ours[known] = normal_vols(quotes, np.asarray(found.price) / np.asarray(found.legs.annuity))[row]
    chosen = set(zip(*fitted.quotes[:3], strict=True))
    terms = zip(cube.given, zip(expiry, tenor, offset, strict=True), strict=True)
    used = [quote in cube.used and own in chosen for quote, own in terms]
    return miss_table(table.assign(strike=strike, normal_vol=vol), ours, fitted=used), offset


def _doubts(market: XvaMarket) -> Iterator[str]:
    fit = market.fit
    if fit.method == "tenors":
        yield (
            f"Only swaptions that expire in {tenor_label(fit.smile.expiry)} are fitted, so "
            "exposure at other times can be far from the market's. The coterminal `method` fits "
            "those."
        )
    if market.longest > market.fitted_to + SAME_TIME:
        yield (
            f"The swaptions end at {tenor_label(market.fitted_to)}, and the last loading is held "
            f"from there to {tenor_label(market.longest)}. Choose a `smile` that ends later."
        )


def _describe(fitted: Fitted, fit: FitChoice) -> dict[str, str]:
    values = ", ".join(f"{name} {value:.4g}" for name, value in fitted.fit.parameters.items())
    ois = "deterministic" if fitted.model.ois_driver is None else "stochastic"
    kind = "co-terminal swaptions" if fit.method == "coterminal" else "tenors"
    swaptions = f"{fit.smile} and {len(fitted.quotes.starts)} {kind}"
    return {
        "Model": f"{fitted.family.driver} driver, {values}; OIS rates {ois}",
        "Fit": f"{swaptions}; {fitted.smile_error(fitted.vols)}",
    }
