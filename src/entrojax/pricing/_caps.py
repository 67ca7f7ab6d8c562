"""A cap surface, from paths and today's market. The steps are compiled; the checks are between."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax.core._fit import Fit
from entrojax.core._precision import matmul
from entrojax.market._strip import Strip, strip_vol
from entrojax.pricing._cap_checks import check_calendar, check_market, check_reach
from entrojax.pricing._cap_fit import fit_quotes
from entrojax.pricing._cap_market import (
    CapMarket,
    Caps,
    MarketInputs,
    Resolved,
    cap_market,
    resolve,
)
from entrojax.pricing._cap_payoffs import instrument_payoffs, martingales
from entrojax.pricing._cap_values import Values, value_contracts
from entrojax.scenarios._paths import Paths, group_size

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


class Quality(NamedTuple):
    steps: Array
    effective_scenarios: Array
    repricing_error: Array


class _Slopes(NamedTuple):
    """What the prices depend on; or the derivatives of that, in a last axis of inputs."""

    terms: Array
    targets: Array
    vega: Array
    swap: Array


def price_surface(
    paths: Paths,
    inputs: MarketInputs,
    caps: Caps,
    *,
    noise: float | None,
    gamma: float,
    shift: float,
    labels: Sequence[str],
) -> tuple[Surface, Repricing, Quality]:
    """`noise` is as in `fit_quotes`, `shift` is for the Black volatilities returned, and `labels`
    name the quotes."""
    market, wanted, targets, slopes = _linearise_market(inputs, paths.mean_size, caps)
    seen = jax.device_get(market)
    check_market(inputs, seen, labels)
    if not noise:
        check_calendar(seen, labels)

    payoffs = instrument_payoffs(market.terms, paths, market.quoted.contracts)
    if labels:
        check_reach(np.asarray(payoffs)[:, -len(labels) :], seen.price, labels)
    fit, noises = fit_quotes(
        payoffs,
        targets,
        paths.prior,
        quoted=inputs.quoted,
        vega=seen.vega,
        noise=noise,
        gamma=gamma,
        labels=labels,
    )

    contracts = market.quoted.contracts, wanted.contracts
    values = value_contracts(fit, market.terms, paths, *contracts, group_size(len(paths.prior)))
    return jax.device_get(_assemble(fit, market, wanted, values, slopes, noises, shift))


@_jit_quickly
def _linearise_market(
    inputs: MarketInputs, sizes: Float[Array, " resets"], caps: Caps
) -> tuple[CapMarket, Resolved, Float[Array, " instruments"], _Slopes]:
    """The market, the instruments' prices, and slopes in the curve's values and quotes' prices."""
    values = jnp.asarray(inputs.curve_values)

    def at(change: Array) -> tuple[_Slopes, tuple[CapMarket, Resolved, Array]]:
        of_curve, of_prices = jnp.split(change, [len(values)])
        market = cap_market(inputs._replace(curve_values=values + of_curve), sizes, of_prices)
        wanted, constraints = resolve(market.curve, caps), martingales(*market.terms[:2])
        now = _Slopes(
            terms=jnp.stack(market.terms),
            targets=jnp.concatenate([constraints, market.price]),
            vega=market.vega,
            swap=wanted.swap,
        )
        return now, (market, wanted, now.targets)

    slopes, found = jax.jacfwd(at, has_aux=True)(jnp.zeros(len(values) + len(inputs.value)))
    return *found, slopes


@_jit_quickly
def _assemble(
    fit: Fit,
    market: CapMarket,
    wanted: Resolved,
    values: Values,
    slopes: _Slopes,
    noise: Float[np.ndarray, " quotes"],
    shift: float,
) -> tuple[Surface, Repricing, Quality]:
    quotes = len(market.price)
    first = len(slopes.targets) - quotes
    # A noisy quote is met at its price less `(noise × vega)² × multiplier`.
    pull = 2 * noise**2 * market.vega * fit.multipliers[first:]
    met = slopes.targets.at[first:].add(-pull[:, None] * slopes.vega)
    total = jnp.tensordot(values.to_terms, slopes.terms, 2) + matmul(values.hedge, met)
    delta, hedge = jnp.split(total, [total.shape[1] - quotes], axis=1)
    is_cap = wanted.contracts.sign > 0
    swap_delta = slopes.swap[:, : delta.shape[1]]

    fitted = market.price + fit.residuals[first:]
    normal_vol, black_vol, fitted_vol = _implied_vols(
        (wanted.strip(), values.price),
        (wanted.strip(True, shift), values.price),
        (market.quoted.strip(), fitted),
    )
    surface = Surface(
        strike=wanted.contracts.strike,
        atm_strike=wanted.atm_strike,
        cap=jnp.where(is_cap, values.price, values.opposite_price),
        floor=jnp.where(is_cap, values.opposite_price, values.price),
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
        noise=jnp.asarray(noise),
    )
    return surface, repricing, Quality(fit.steps, fit.effective_scenarios, abs(fit.residuals).max())


def _implied_vols(*groups: tuple[Strip, PerCap]) -> list[PerCap]:
    """Of each group's prices, in one inversion, which is the slow part to compile."""
    vols, _ = strip_vol(*jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups))
    ends = np.cumsum([len(price) for _, price in groups])
    # Zero would only mean that no scenario reaches the strike.
    return jnp.split(jnp.where(vols > 0, vols, jnp.nan), ends[:-1])
