"""The package's small searches, beside the same calls with a plain Optax or Optimistix search."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import optimistix as optx
import pandas as pd
from scipy_portfolios import objective
from tables import Row, Table
from timing import once

import entrojax as ej
from entrojax._numerics import _likelihood
from entrojax.market import _decay_search
from entrojax.models.rational import _fit as rational
from entrojax.portfolio import _descent, _optimal
from entrojax.products.futures import _calibration
from entrojax.products.futures._model import example_model

Minimiser = Callable[[Callable[[jax.Array], jax.Array], jax.Array], jax.Array]
_MOST_STEPS = 300


def lbfgs(cost: Callable, start: jax.Array) -> jax.Array:
    solver, evaluate = optax.lbfgs(), optax.value_and_grad_from_state(cost)

    def step(carry: tuple) -> tuple:
        at, state, _ = carry
        value, slope = evaluate(at, state=state)
        move, state = solver.update(slope, state, at, value=value, grad=slope, value_fn=cost)
        return at + move, state, abs(move).max()

    def moving(carry: tuple) -> jax.Array:
        return (carry[2] > 1e-8) & (optax.tree.get(carry[1], "count") < _MOST_STEPS)

    return jax.lax.while_loop(moving, step, (start, solver.init(start), jnp.inf))[0]


def bfgs(cost: Callable, start: jax.Array) -> jax.Array:
    solver = optx.BFGS(rtol=1e-8, atol=1e-8)
    return optx.minimise(
        lambda x, _: cost(x), solver, start, max_steps=_MOST_STEPS, throw=False
    ).value


def measure(data: Path | None) -> Iterator[Table]:
    if not data:
        return
    warnings.simplefilter("ignore", ej.UnidentifiedWarning)
    rows: dict[str, Row] = {}
    for case, (call, module, name, swap) in _cases(data).items():
        others = {"Optax": partial(swap, lbfgs), "Optimistix": partial(swap, bfgs)}
        ours = None
        for library, search in {"ours": None, **others}.items():
            with patch.object(module, name, search) if search else nullcontext():
                jax.clear_caches()
                first, *again = (once(call) for _ in range(4))
            found = first.seconds, min(each.seconds for each in again), np.ravel(first.result)
            ours = ours or found
            excess = np.nan_to_num(found[2] - ours[2], nan=np.inf)
            rows[f"{case}, {library}"] = {
                "first call, s": found[0],
                "over ours": found[0] / ours[0],
                "compiled, s": found[1],
                "over ours ": found[1] / ours[1],
                "worse": f"{(excess > 1e-6).sum()} of {len(excess)}",
                "worst excess": "failed" if np.isinf(excess).any() else excess.max(),
            }
    yield Table("optimisers", "Small searches; the excess is of the cost that each reaches", rows)


def _cases(data: Path) -> dict[str, tuple[Callable[[], Any], Any, str, Callable]]:
    """A call that gives its costs, where its search is, and that search by a `Minimiser`."""
    zeros = pd.read_csv(data / "history" / "eur_aaa_zero_2004-2024.csv", index_col=0) / 100
    tenors = np.array([int(name[:-1]) / (12 if name[-1] == "M" else 1) for name in zeros])
    rates, weeks = zeros.to_numpy(), np.arange(250) / 52
    stocks = pd.read_csv(data / "equity" / "us_20_stocks.csv", index_col=0).pct_change()
    windows = stocks.to_numpy()[-126 * 20 :].reshape(20, 126, -1)
    quotes = pd.DataFrame({"expiry": ["3M", "3M", "6M"], "maturity": ["4M", "1Y", "7M"]})
    quotes = quotes.assign(strike="atm", black_vol=[0.25, 0.2, 0.24])

    def svensson() -> np.ndarray:
        return 1e4 * ej.market.fit_svensson(tenors, rates[::20], throw=False).rms_error

    def vasicek() -> np.ndarray:
        fit = ej.models.fit_vasicek(tenors, rates[:1250:5], times=weeks, throw=False)
        return -fit.log_likelihood

    def nelson_siegel() -> np.ndarray:
        return 1e4 * ej.market.fit_nelson_siegel(tenors, rates[::20], throw=False).rms_error

    def schwartz() -> float:
        try:
            copper = data / "futures" / "copper_1996-2010.csv"
            return -ej.fit_futures(copper, start="2007-01-01").log_likelihood
        except ej.StalledError:
            return np.nan

    def smile() -> float:
        fit = ej.price_xva(scenarios=1000, reweight=False).fit.query("period == 0.25")
        return 1e8 * ((fit["model_normal_vol"] - fit["normal_vol"]) ** 2).sum()

    def rescaled() -> np.ndarray:
        return example_model().price(quotes=quotes).prices["price"].to_numpy()

    def portfolios(goal: Any) -> list[float]:
        best = jax.jit(partial(ej.portfolio.optimal_weights, measure=goal))
        return [objective(each, goal)(np.asarray(best(each)))[0] for each in windows]

    return {
        "Svensson decays": (svensson, _decay_search, "_descend", _decays_by),
        "Nelson–Siegel decay": (nelson_siegel, _decay_search, "_descend", _decays_by),
        "Vasicek likelihood": (vasicek, _likelihood, "_climb", _climb_by),
        "Schwartz likelihood": (schwartz, _likelihood, "_glide", _glide_by),
        "futures volatilities": (rescaled, _calibration, "_rescale", _rescale_by),
        "rational smile": (smile, rational, "least_squares", _smile_by),
        "least variance": (partial(portfolios, "variance"), _optimal, "descend", _weights_by),
        "most bets": (partial(portfolios, "effective_bets"), _optimal, "descend", _weights_by),
    }


def _decays_by(minimise: Minimiser, start: jax.Array, observed: Any) -> tuple:
    cost = partial(_decay_search.cost, observed=observed)
    end = minimise(cost, start)
    value = jnp.nan_to_num(cost(end), nan=jnp.inf)
    return _decay_search._Decays(end, value, end, end), jnp.isfinite(value)


def _climb_by(minimise: Minimiser, function: Callable, start: jax.Array) -> Any:
    """The Hessian is still needed at the end, for the standard errors."""
    return _likelihood._measure(function, minimise(lambda at: -function(at), start))


def _glide_by(minimise: Minimiser, function: Callable, start: jax.Array, count: int) -> jax.Array:
    return minimise(lambda at: -function(at) / count, start)


@partial(jax.jit, static_argnums=0)
def _rescaled(minimise: Minimiser, *terms: Any) -> tuple:
    logs = minimise(lambda logs: _calibration._cost(logs, *terms), jnp.zeros(2))
    _, slope, bend, mixed = _calibration._misfit(logs, *terms)
    return logs - jnp.linalg.solve(bend, slope), -jnp.linalg.solve(bend, mixed)


def _rescale_by(minimise: Minimiser, given: Any, market: Any, inputs: np.ndarray) -> tuple:
    return jax.device_get(_rescaled(minimise, inputs, given, market.maturities, market.book))


def _smile_by(minimise: Minimiser, misses: Any, start: Any, _: Any, bounds: Any, **__: Any) -> Any:
    """The driver and the anchor's loading are searched together, within the bounds."""
    problem, (low, high) = misses.__self__, np.array(bounds, float)
    quotes = problem._quotes
    share = ((np.array(start) - low) / (high - low)).clip(0.01, 0.99)
    first = np.append(
        np.log(share / (1 - share)), np.log(quotes.tenor * quotes.vol[0])[quotes.anchor]
    )
    vega = rational.normal_prices(quotes, quotes.vol[0])[1]
    weights = 1e4 * quotes.in_smile / vega * np.where(quotes.offset == 0, 100, 1)
    free, cost = _smile_search(
        minimise, problem._terms, problem._wanted[0], weights, low, high, first
    )
    return SimpleNamespace(x=np.asarray(free), cost=float(np.nan_to_num(cost, nan=np.inf)))


@eqx.filter_jit
def _smile_search(minimise: Minimiser, terms: tuple, *arrays: jax.Array) -> tuple:
    (family, curves, quotes, held), (wanted, weights, low, high, first) = terms, arrays

    def bounded(at: jax.Array) -> jax.Array:
        return low + (high - low) * jax.nn.sigmoid(at[:-1])

    def cost(at: jax.Array) -> jax.Array:
        model = family.model(curves, family.parameters(curves, held, bounded(at)), 1.0)
        legs, strike = rational.quoted_legs(model, quotes)
        legs = legs._replace(libor_loading=jnp.full_like(strike, jnp.exp(at[-1])))
        prices = rational._priced(model, quotes, legs, strike).price / legs.annuity
        return ((weights * (prices[0] - wanted)) ** 2).sum()

    end = minimise(cost, first)
    return bounded(end), cost(end)


def _weights_by(
    minimise: Minimiser, cost: Callable, _: Any, starts: jax.Array, __: Any, most_steps: int
) -> Any:
    """Weights are squares over their sum, which leaves the search no constraint."""

    def one(start: jax.Array) -> _descent.Minimum:
        roots = jnp.sqrt(start)
        if most_steps > _optimal._SCOUTING_STEPS:
            roots = minimise(lambda x: cost(x**2 / (x**2).sum()), roots)
        end = roots**2 / (roots**2).sum()
        return _descent.Minimum(end, cost(end), jnp.isfinite(cost(end)))

    return jax.vmap(one)(starts)
