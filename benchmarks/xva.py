"""Rational models: the quadrature beside the report's grid, real fits, slopes and memory."""

import time
from collections.abc import Iterator
from pathlib import Path

import book_trades
import equinox as eqx
import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
from fresh import call_afresh, peak_gigabytes
from scipy.integrate import quad
from scipy.stats import chi2
from tables import Row, Table
from timing import compare

import entrojax as ej
from entrojax.io.markets._curve_set import read_curve_set
from entrojax.io.tables._sources import read_table
from entrojax.market._multi_curve import curve_set
from entrojax.models import HeatKernel
from entrojax.models.rational._driver import positive_sum
from entrojax.models.rational._family import FITTED, Family
from entrojax.models.rational._formulas import SwapShape, swap_legs
from entrojax.pricing._adjustments import SPREADS, terms_of
from entrojax.pricing._exposure import dated_legs, legs_timeline
from entrojax.products.xva._fit_slopes import Levels, XvaValuation, slopes


def measure(data: Path | None) -> Iterator[Table]:
    yield Table("xva_memory", "The built-in example, 100,000 paths", call_afresh(_example))
    rows = {f"{count} trades": call_afresh(_book, count) for count in (20, 200)}
    yield Table("xva_book", "Simulated SOFR trades to ten years, 100,000 paths", rows)
    if data:
        files = [data / "swaptions" / f"eur_2024-06-03_{name}.csv" for name in ("curves", "cube")]
        fits = {
            (driver, method): ej.price_xva(*files, driver=driver, method=method)
            for method in ("coterminal", "tenors")
            for driver in FITTED
        }
        rows = {" ".join(name): _fit_row(found) for name, found in fits.items()}
        yield Table("xva_fits", "Fits to the EUR cube, in bp of normal volatility", rows)
        yield _quadrature(fits["heat", "tenors"].model)
        drivers = ("lognormal", "nig", "heat")
        rows = {name: _reverse(files[0], name, fits[name, "coterminal"]) for name in drivers}
        yield Table("xva_slopes", "Slopes of a basis swap's adjustments, 100,000 paths", rows)


def _example() -> dict[str, Row]:
    rows = {}
    calls = {"first call": {}, "compiled": {}, "both": {"real_world": -0.5, "sensitivities": True}}
    for name, options in calls.items():
        start = time.perf_counter()
        ej.price_xva(**options)
        rows[name] = {"s": time.perf_counter() - start, "GB": peak_gigabytes()}
    return rows


def _book(count: int) -> Row:
    trades = book_trades.trades(10).sample(count, random_state=0)
    terms, row = book_trades.market(10) | {"model": "history"}, {}
    for name in ("first s", "s"):
        start = time.perf_counter()
        ej.price_xva(trades=trades, **terms)
        row[name] = time.perf_counter() - start
    return row | {"peak GB": peak_gigabytes()}


def _fit_row(found: ej.XvaPrices) -> Row:
    fit = found.fit
    last = fit.iloc[-1]
    smile = fit.query("period == 0.25 and expiry == @last.expiry and tenor == @last.tenor")
    own, engine = (1e4 * (smile[name] - smile["normal_vol"]) for name in fit.columns[-2:])
    money = 1e4 * abs(fit["model_normal_vol"] - fit["normal_vol"])[fit["offset"] == 0]
    return {
        "at the money": money.max(),
        "smile rms": np.sqrt((own**2).mean()),
        "worst": abs(own).max(),
        "reweighted": abs(engine).max() if last.notna().all() else np.nan,
        "effective": found.diagnosis.get("Reweighted", "; -").split("; ")[-1].split()[0],
        "cva": found.adjustments["value"][0],
    }


def _grid(xp: object, constant: float, first: float, second: float, expiry: float) -> float:
    """The report's trapezoids on 100 × 100 points within three deviations, as whole arrays."""
    scores = np.linspace(-3, 3, 100)
    weights = (
        np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi) * np.pad(np.ones(98), 1, constant_values=0.5)
    )
    weights, factor = weights * 6 / 99, expiry * (scores**2 - 1)
    values = xp.maximum(constant + first * factor[:, None] + second * factor[None], 0)
    return weights @ values @ weights


def adaptive(constant: float, first: float, second: float, expiry: float) -> float:
    """The mean of (constant + first A₁ + second A₂)⁺ for the heat kernel, with second < 0."""

    def given(score: float) -> float:
        level = max((constant + first * expiry * (score**2 - 1)) / (-second * expiry) + 1, 0)
        put = level * chi2.cdf(level, 1) - chi2.cdf(level, 3)
        return -second * expiry * put * np.exp(-(score**2) / 2) * np.sqrt(2 / np.pi)

    kink = np.sqrt(np.clip(1 + (second * expiry - constant) / (first * expiry), 0, 100))
    return quad(given, 0, 12, points=[kink], epsabs=1e-17, epsrel=1e-12, limit=500)[0]


def _quadrature(model: ej.models.RationalModel) -> Table:
    expiry, tenor, offset = (
        jnp.array(each.ravel())
        for each in np.meshgrid([0.25, 1.0, 3.0, 5.0], [1.0, 3.0, 5.0], np.linspace(0, 0.02, 9))
    )
    legs = swap_legs(model, SwapShape(0.25, 1.0, 5.0), expiry, tenor)
    terms = (*legs.receiver(legs.floating / legs.annuity + offset), expiry)
    rows, kernel = np.array(terms).T.tolist(), HeatKernel(horizon=25.0)
    ours = jax.jit(jax.vmap(lambda *each: positive_sum(kernel, kernel, *each)))
    theirs = jax.jit(jax.vmap(lambda *each: _grid(jnp, *each)))
    timings = compare(
        {"entrojax": lambda: ours(*terms), "grid in JAX": lambda: theirs(*terms)},
        {"grid in NumPy": lambda: np.array([_grid(np, *each) for each in rows])},
        repeats=20,
    )
    exact = np.array([adaptive(*each) for each in rows])
    table = {
        name: {
            "µs each": 1e6 * each.seconds / len(rows),
            "median error": float(np.median(abs(each.result / exact - 1))),
            "worst": float(abs(each.result / exact - 1).max()),
        }
        for name, each in timings.items()
    }
    return Table("xva_quadrature", f"{len(rows)} two-factor receivers: relative errors", table)


def _reverse(curves: Path, driver: str, found: ej.XvaPrices) -> Row:
    quotes, legs = read_curve_set(read_table(curves, "curves"), None), list(found.legs)
    credit, spreads = ej.Credit(intensity=0.01, recovery=0.0), dict.fromkeys(SPREADS, 0.02)
    line = legs_timeline(legs, 0.25)
    dated, terms = dated_legs(found.model, legs, line), terms_of(credit, spreads, None, line)
    family, layout = Family(driver, found.model.horizon), curve_set(quotes, 1, 360)
    valuation = XvaValuation(family, layout, dated, terms, jax.random.key(0), 100_000)
    numbers = jax.tree.map(jnp.asarray, (np.array([x.rate for x in quotes]), found.parameters))
    levels = Levels(*numbers, found.model.loadings, credit, terms.spreads)
    value = eqx.filter_jit(lambda levels: valuation(levels))
    cva = jax.jit(jax.value_and_grad(lambda levels: valuation(levels)[1]))
    calls = {"value": value, "cva": cva, "all": lambda levels: slopes(valuation, levels)}
    timings = compare({name: lambda f=f: f(levels) for name, f in calls.items()}, repeats=1)

    flat, unflatten = jax.flatten_util.ravel_pytree(levels[:3])
    start, bumped = time.perf_counter(), []
    for unit in np.eye(len(flat)):
        size = 1e-7 * min(abs(float(unit @ flat)) * 100, 1)
        moved = value(Levels(*unflatten(flat + size * unit), *levels[3:]))
        bumped.append(float(moved[1] - timings["value"].result[1]) / size)
    bumping, exact = time.perf_counter() - start, timings["cva"].result[1][:3]
    exact = jax.flatten_util.ravel_pytree(exact)[0]
    one, seconds = timings["value"].seconds, timings["cva"].seconds
    return {
        "inputs": len(flat),
        "value, s": one,
        "CVA's over it": seconds / one,
        "all five's": timings["all"].seconds / one,
        "bumping over CVA's": bumping / seconds,
        "over all five's": bumping / timings["all"].seconds,
        "gap": float(abs(exact - np.array(bumped)).max() / abs(exact).max()),
    }
