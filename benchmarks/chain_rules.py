"""The caps' hedges and deltas by their hand-written chain rules, beside plain autodiff.

Each way goes from the same paths and market to all prices, sampling errors, hedges and deltas, with
one solve. Autodiff linearises once, so that the solve and the Hessian's factors serve every pass.
The passes go one at a time: on a CPU, batches of five or eight take more memory and more CPU time.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from fresh import call_afresh, peak_gigabytes
from jax import lax
from tables import Row, Table
from timing import compare

import entrojax as ej
from entrojax.core._fit import unpack
from entrojax.core._response import responder, sampling_error
from entrojax.models.history._paths import Paths
from entrojax.products.caps._market import cap_market, resolve
from entrojax.products.caps._payoffs import bonds_at, caplet_payoffs, contract_payoffs
from entrojax.products.caps._pricing import price_surface
from entrojax.products.caps._reading import CapJob, draw_paths, read_cap_job
from entrojax.products.caps._terms import Deal, read_settings
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._market import read_rates_market

# Maturities and strikes. The first are the command's defaults, and the second suit reverse mode.
_CASES = {"50 caps": (None, None), "1 cap": ("10Y", "atm+100bp")}
_QUOTES = {"maturity": range(1, 11), "strike": "atm", "normal_vol": np.linspace(0.007, 0.01, 10)}
_AGREEMENT = 1e-6


class Found(NamedTuple):
    cap: jax.Array
    std_error: jax.Array
    hedge: jax.Array
    cap_delta: jax.Array
    floor_delta: jax.Array


def measure(scenarios: int) -> Iterator[Table]:
    ways = {"by hand": _by_hand, "forward mode": _forward, "reverse mode": _reverse}
    rows = {}
    for case in _CASES:
        runs = {name: call_afresh(_run, way, case, scenarios) for name, way in ways.items()}
        base, expected = runs["by hand"]
        for name, (row, found) in runs.items():
            gaps = [abs(a - b).max() / abs(b).max() for a, b in zip(found, expected, strict=True)]
            if not (gap := float(np.max(gaps))) < _AGREEMENT:
                raise ArithmeticError(f"{case}, {name}: differs from the chain rules by {gap:.0e}")
            rows[f"{case}, {name}"] = row | {
                "over by hand": row["ms"] / base["ms"],
                "in CPU time": row["CPU ms"] / base["CPU ms"],
                "difference": gap,
            }
    title = "Caps to ten years on ten quotes, with all hedges and deltas, each in a new process"
    yield Table("chain_rules", title, rows)


def _run(way: Callable[..., Found], case: str, scenarios: int) -> tuple[Row, Found]:
    prior, method = read_settings("paths", "joint", None, None, None, scenarios, 0.0, 0)
    deal = Deal.read(None, *_CASES[case], None, None, None, None)
    files = Inputs({}, ej.price_caps, None, None, None)
    market = read_rates_market(files, deal.dating, None, None, None, None)
    job = read_cap_job(market, deal, pd.DataFrame(_QUOTES), prior, method)
    paths, *_ = draw_paths(market, prior, job.horizon)
    call, spent = way(job), []

    def counted() -> Found:
        start = time.process_time()
        found = jax.block_until_ready(call(paths))
        spent.append(time.process_time() - start)
        return found

    (timing,) = compare({"call": counted}, rounds=1).values()
    row = {"ms": timing.ms, "CPU ms": 1e3 * np.median(spent[1:]), "compiling s": timing.compiling}
    return row | {"peak GB": peak_gigabytes()}, jax.device_get(timing.result)


def _by_hand(job: CapJob) -> Callable[[Paths], Found]:
    """It also checks the quotes and inverts volatilities, which the others are spared."""
    labels = [quote.name for quote in job.quotes]

    def call(paths: Paths) -> Found:
        own = job.inputs, job.wanted, job.method, job.prior.group
        surface, *_ = price_surface(paths, *own, None, 0.0, labels)
        return Found(*(getattr(surface, name) for name in Found._fields))

    return call


def _forward(job: CapJob) -> Callable[[Paths], Found]:
    """A tangent for each of the curve's inputs and each quote."""

    def call(paths: Paths) -> Found:
        def prices(change: jax.Array) -> tuple[jax.Array, tuple]:
            fit, bonds, wanted = _calibrated(job, paths, change)
            weights, contracts = fit.weights, wanted.contracts

            # Recomputed, which is quicker than keeping scenarios × caps numbers for every reset.
            @jax.checkpoint
            def of_reset(reset: tuple) -> jax.Array:
                return weights @ caplet_payoffs(*reset, contracts)

            price = lax.map(of_reset, (bonds, jnp.asarray(contracts.holds).T)).sum(axis=0)
            return _both_sides(wanted, price), (fit, bonds, contracts)

        zero = _no_change(job)
        price, along, (fit, bonds, contracts) = jax.linearize(prices, zero, has_aux=True)
        slopes = jnp.moveaxis(lax.map(along, jnp.eye(len(zero))), 0, -1)
        return _found(job, fit, contract_payoffs(bonds, contracts), price[0], slopes)

    return jax.jit(call)


def _reverse(job: CapJob) -> Callable[[Paths], Found]:
    """A cotangent for each cap, which passes through no other priced cap's payoff."""

    def call(paths: Paths) -> Found:
        def shared(change: jax.Array) -> tuple[tuple, tuple]:
            fit, bonds, wanted = _calibrated(job, paths, change)
            return (fit.weights, bonds), (fit, wanted)

        def price(weights: jax.Array, bonds: tuple, contract: tuple) -> jax.Array:
            return (
                weights @ contract_payoffs(bonds, jax.tree.map(lambda x: x[None], contract))[:, 0]
            )

        def swaps(change: jax.Array) -> jax.Array:
            wanted = resolve(_market(job, paths, change).periods, job.wanted)
            return _both_sides(wanted, jnp.zeros_like(wanted.swap))

        zero = _no_change(job)
        (weights, bonds), back, (fit, wanted) = jax.vjp(shared, zero, has_aux=True)
        gradient = partial(jax.grad(price, (0, 1)), weights, bonds)
        slopes = lax.map(lambda contract: back(gradient(contract))[0], wanted.contracts)
        payoffs = contract_payoffs(bonds, wanted.contracts)
        cap = wanted.cap_price(weights @ payoffs)
        return _found(job, fit, payoffs, cap, slopes[None] + jax.jacfwd(swaps)(zero))

    return jax.jit(call)


def _no_change(job: CapJob) -> jax.Array:
    """To the curve's inputs, and then to the quotes' prices."""
    return jnp.zeros(len(job.inputs.curves.values) + len(job.quotes))


def _market(job: CapJob, paths: Paths, change: jax.Array) -> tuple:
    curves = job.inputs.curves
    of_curve, of_prices = jnp.split(change, [len(curves.values)])
    inputs = job.inputs._replace(curves=curves._replace(values=curves.values + of_curve))
    return cap_market(inputs, paths.mean_size, of_prices, static=False, restruck=False)


def _calibrated(job: CapJob, paths: Paths, change: jax.Array) -> tuple:
    market, fras = _market(job, paths, change), job.method.fras(len(paths.mean_size)).of_measure(0)
    bonds = bonds_at(market.terms, paths.moves)
    payoffs = jnp.hstack([fras.of(*bonds).T, contract_payoffs(bonds, market.quoted.contracts)])
    targets = jnp.concatenate([fras.of(*market.terms[:2]), market.price])
    return ej.calibrate(payoffs, targets, paths.prior), bonds, resolve(market.periods, job.wanted)


def _both_sides(wanted: tuple, price: jax.Array) -> jax.Array:
    """Caps and floors, from the side out of the money."""
    cap = wanted.cap_price(price)
    return jnp.stack([cap, cap - wanted.swap])


def _found(
    job: CapJob, fit: ej.Fit, payoffs: jax.Array, cap: jax.Array, slopes: jax.Array
) -> Found:
    """`slopes` are (2, caps, inputs), with the floors' second."""
    error = sampling_error(responder(*unpack(fit))(payoffs).influence, job.prior.group)
    deltas, hedges = jnp.split(slopes, [len(job.inputs.curves.values)], axis=2)
    return Found(cap, error, hedges[0], *deltas)
