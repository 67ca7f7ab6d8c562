"""A cap surface, from paths and today's market. The steps are compiled; the checks are between."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax.core._alerts import warn_if_few
from entrojax.core._fit import Fit
from entrojax.core._precision import matmul
from entrojax.core._status import Status
from entrojax.pricing._cap_book import Book, book_of
from entrojax.pricing._cap_checks import check_calendar, check_curve, check_market, check_reach
from entrojax.pricing._cap_dates import Dates, Quality
from entrojax.pricing._cap_fit import fit_quotes
from entrojax.pricing._cap_market import (
    CapMarket,
    Caps,
    MarketInputs,
    Resolved,
    cap_market,
    resolve,
)
from entrojax.pricing._cap_payoffs import instrument_payoffs
from entrojax.pricing._cap_rows import implied_vols
from entrojax.pricing._cap_values import Values, value_contracts
from entrojax.pricing._caplet_values import value_caplets
from entrojax.pricing._formulation import Fras, Method
from entrojax.scenarios._paths import Paths

PerCap = Float[Array, " caps"]

# For programs on small arrays, which run for far less time than optimising them would take.
_jit_quickly = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


class Surface(NamedTuple):
    """Prices are per unit of notional. A volatility is NaN where there is none."""

    strike: PerCap
    atm_strike: PerCap
    cap: PerCap
    floor: PerCap
    std_error: PerCap
    normal_vol: PerCap
    black_vol: PerCap
    hedge: Float[Array, "caps quotes"]
    """d price / d the quoted cap's price; the same for cap and floor."""
    cap_delta: Float[Array, "caps tenors"]
    """d price / d the curve's input, with the quotes as they were given and all strikes fixed."""
    floor_delta: Float[Array, "caps tenors"]


class Repricing(NamedTuple):
    """The quoted caps, in the market and under the calibrated weights."""

    strike: PerCap
    price: PerCap
    fitted_price: PerCap
    normal_vol: PerCap
    fitted_normal_vol: PerCap
    noise: PerCap


class _Slopes(NamedTuple):
    """What the prices depend on; or the derivatives of that, in a last axis of inputs."""

    discounts: Array
    terms: Array
    targets: Array
    vega: Array
    swap: Array


class _Found(NamedTuple):
    """Of the sides out of the money. The last two fields are the quotes'."""

    price: PerCap
    opposite_price: PerCap
    std_error: PerCap
    slopes: Float[Array, "caps inputs"]
    residuals: ArrayLike
    noise: ArrayLike


def price_surface(
    paths: Paths,
    inputs: MarketInputs,
    caps: Caps,
    *,
    method: Method,
    group: int,
    noise: float | None,
    shift: float,
    labels: Sequence[str],
) -> tuple[Surface, Repricing, Quality]:
    """`noise` is as in `fit_quotes`, and `group` as in `sampling_error`. `shift` is for the Black
    volatilities returned, and `labels` name the quotes, which need the joint formulation."""
    fras = method.fras(len(paths.mean_size)).of_measure(0)
    market, wanted, targets, slopes = _linearise_market(
        inputs, paths.mean_size, caps, fras, method.static
    )
    seen = jax.device_get(market)
    check_market(inputs, seen, labels)
    if not noise:
        check_calendar(seen, labels)

    if method.formulation == "joint":
        payoffs = instrument_payoffs(market.terms, paths, fras, market.quoted.contracts)
        if labels:
            check_reach(np.asarray(payoffs)[:, -len(labels) :], seen.price, labels, method.static)
        fit, noises = fit_quotes(
            payoffs,
            targets,
            paths.prior,
            quoted=inputs.quoted,
            vega=seen.vega,
            noise=noise,
            method=method,
            curve_noise=method.curve_noise * fras.years,
            labels=labels,
        )
        contracts = market.quoted.contracts, wanted.contracts
        values = value_contracts(fit, market.terms, paths, fras, *contracts, group)
        found, quality = _chain(fit, fras, market, values, slopes, noises)
    else:
        found, quality = _by_caplet(method, group, paths, market, wanted, slopes)
    check_curve(method, int(quality.status), float(quality.rate_miss))
    by_parity = method.curve_noise > 0 or method.formulation != "joint"
    return jax.device_get((*_assemble(market, wanted, found, slopes, shift, by_parity), quality))


def _by_caplet(
    method: Method, group: int, paths: Paths, market: CapMarket, wanted: Resolved, slopes: _Slopes
) -> tuple[_Found, Quality]:
    holds, strike, sign = jax.device_get(wanted.contracts)
    book = book_of(strike[None], holds.sum(axis=1)[None] - 1)
    date = Dates(market.discounts, Book(*(field[0] for field in book)), sign < 0)  # pyright: ignore
    (price, std_error, quality), to_discounts = value_caplets(method, group, paths, date)
    if quality.status == Status.SOLVED:
        warn_if_few(1 / (np.asarray(paths.prior) ** 2).sum(), quality.effective_scenarios)
    total, none = np.asarray(to_discounts) @ np.asarray(slopes.discounts), np.zeros(0)
    return _Found(price, price, std_error, jnp.asarray(total), none, none), quality


@partial(_jit_quickly, static_argnums=4)
def _linearise_market(
    inputs: MarketInputs, sizes: Float[Array, " resets"], caps: Caps, fras: Fras, static: bool
) -> tuple[CapMarket, Resolved, Float[Array, " instruments"], _Slopes]:
    """The market, the instruments' prices, and slopes in the curve's values and quotes' prices."""
    values = jnp.asarray(inputs.curve_values)

    def at(change: Array) -> tuple[_Slopes, tuple[CapMarket, Resolved, Array]]:
        of_curve, of_prices = jnp.split(change, [len(values)])
        moved = inputs._replace(curve_values=values + of_curve)
        market = cap_market(moved, sizes, of_prices, static)
        wanted = resolve(market.curve, caps)
        constraints = fras.of(market.discounts[:-1], market.discounts[1:])
        now = _Slopes(
            discounts=market.discounts,
            terms=jnp.stack(market.terms),
            targets=jnp.concatenate([constraints, market.price]),
            vega=market.vega,
            swap=wanted.swap,
        )
        return now, (market, wanted, now.targets)

    slopes, found = jax.jacfwd(at, has_aux=True)(jnp.zeros(len(values) + len(inputs.value)))
    return *found, slopes


@_jit_quickly
def _chain(
    fit: Fit,
    fras: Fras,
    market: CapMarket,
    values: Values,
    slopes: _Slopes,
    noise: Float[np.ndarray, " quotes"],
) -> tuple[_Found, Quality]:
    """From the slopes in the terms and instruments to those in the user's inputs."""
    first = len(fras.years)
    # A noisy quote is met at its price less `(noise × vega)² × multiplier`.
    pull = 2 * noise**2 * market.vega * fit.multipliers[first:]
    met = slopes.targets.at[first:].add(-pull[:, None] * slopes.vega)
    total = jnp.tensordot(values.to_terms, slopes.terms, 2) + matmul(values.hedge, met)
    misses = abs(fit.residuals)
    worst = misses.max(), (misses[:first] / fras.years).max()
    quality = Quality(fit.status, fit.steps, fit.effective_scenarios, *worst)
    return _Found(*values[:3], total, fit.residuals[first:], noise), quality


@_jit_quickly
def _assemble(
    market: CapMarket,
    wanted: Resolved,
    values: _Found,
    slopes: _Slopes,
    shift: float,
    by_parity: bool,
) -> tuple[Surface, Repricing]:
    """Weights that miss the curve would break parity, so then the swap is taken from the curve."""
    opposite = jnp.where(by_parity, values.price + abs(wanted.swap), values.opposite_price)
    delta, hedge = jnp.split(values.slopes, [values.slopes.shape[1] - len(market.price)], axis=1)
    is_cap = wanted.contracts.sign > 0
    swap_delta = slopes.swap[:, : delta.shape[1]]

    fitted = market.price + values.residuals
    normal_vol, black_vol, fitted_vol = implied_vols(
        (wanted.strip(), values.price),
        (wanted.strip(True, shift), values.price),
        (market.quoted.strip(), fitted),
    )
    surface = Surface(
        strike=wanted.contracts.strike,
        atm_strike=wanted.atm_strike,
        cap=jnp.where(is_cap, values.price, opposite),
        floor=jnp.where(is_cap, opposite, values.price),
        std_error=values.std_error,
        normal_vol=normal_vol,
        black_vol=black_vol,
        hedge=hedge,
        cap_delta=delta + jnp.where(is_cap[:, None], 0, swap_delta),
        floor_delta=delta - jnp.where(is_cap[:, None], swap_delta, 0),
    )
    repricing = Repricing(
        strike=market.quoted.contracts.strike,
        price=market.quoted.cap_price(market.price),
        fitted_price=market.quoted.cap_price(fitted),
        normal_vol=market.normal_vol,
        fitted_normal_vol=fitted_vol,
        noise=jnp.asarray(values.noise),
    )
    return surface, repricing
