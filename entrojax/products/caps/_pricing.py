"""A cap surface, from paths and today's market. The steps are compiled; the checks are between."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import EntrojaxError, FewScenariosWarning
from entrojax._numerics import matmul, padded_rows
from entrojax._programs import rehearse
from entrojax.core import Fit, Quotes, Status, calibrate, failure, warn_if_few
from entrojax.models.history._paths import Paths
from entrojax.pricing._guides import GUIDE_NOISE
from entrojax.pricing._quote_fit import (
    Attempt,
    ByProblem,
    Chosen,
    Slack,
    fit_guides,
    fit_quotes,
    why_not_fitted,
)
from entrojax.products.caps._checks import (
    check_calendar,
    check_market,
    check_reach,
    curve_fault,
)
from entrojax.products.caps._claims import CapClaims, claims_of_caps
from entrojax.products.caps._dates import CapQuality, DatedBook
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._market import (
    CapMarket,
    Caps,
    MarketInputs,
    PerCap,
    Resolved,
    cap_market,
    cap_vols,
    contains,
    resolve,
)
from entrojax.products.caps._payoffs import QuarterlyCaps, instrument_payoffs
from entrojax.products.caps._values import CapValues, lengths_of, value_caplets, value_contracts
from entrojax.products.shared._market import Sticky

# For programs on small arrays, which run for far less time than optimising them would take.
_jit_quickly = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
_EXACT_STEPS = 100
_FEWEST_CAPS = 16  # Caps are padded to a multiple of this, so that one more seldom compiles.
_LOOSEN = "remove them, let them be missed with `noise` (try 1bp), or raise `scenarios`"
_Guided = tuple[Fit, float]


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
    """d cap / d the quoted cap's price; the same for the floor if the curve is met exactly."""
    cap_delta: Float[Array, "caps tenors"]
    """d price / d the curve's input, with the quotes as given and our caps' strikes fixed."""
    floor_delta: Float[Array, "caps tenors"]
    guide_miss: Float[Array, " guides"]
    """As a normal volatility at the money."""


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
    strikes: Array


class _Found(NamedTuple):
    """Caps come before floors. The last two fields are the quotes'."""

    prices: Float[Array, "2 caps"]
    std_error: PerCap
    slopes: Float[Array, "2 caps inputs"]
    residuals: ArrayLike
    noise: ArrayLike


def price_surface(
    paths: Paths,
    inputs: MarketInputs,
    caps: Caps,
    method: CapMethod,
    group: int,
    noise: float | None,
    shift: float,
    labels: Sequence[str],
    sticky: Sticky = "strike",
) -> tuple[Surface, Repricing, CapQuality]:
    """`noise` is as in `Slack`, and `group` as in `sampling_error`. `shift` is for the Black
    volatilities returned, and `labels` name the quotes that are not guides. Quotes need the joint
    formulation, and a layout needs that and paths."""
    fras = method.fras(len(paths.mean_size)).of_measure(0)
    restruck = sticky == "moneyness" and bool(inputs.quoted.relative.any())
    count, given, guides = len(caps.offset), len(labels), len(inputs.value) - len(labels)
    order = np.argsort(-lengths_of(caps.holds), kind="stable")
    caps = Caps(*(field[order[padded_rows(count, _FEWEST_CAPS)]] for field in caps))
    linearise = partial(
        _linearise_market, inputs, paths.mean_size, caps, fras, method.static, restruck
    )
    moving = restruck or guides > 0

    def every_step() -> None:
        market, wanted, targets, slopes = linearise()
        quoted = market.quoted.contracts
        payoffs = instrument_payoffs(market.terms, paths, fras, quoted)
        fit = calibrate(payoffs, Quotes(targets, targets, targets), paths.prior, gamma=method.gamma)
        found = value_contracts(
            fit, market.terms, paths, fras, quoted, wanted.contracts, group, moving
        )
        found, _ = _chain(fit, fras, market, wanted, found, slopes, np.zeros(given), 0.0)
        _assemble(market, wanted, found, shift)

    if inputs.layout is not None:
        paths = inputs.layout.arrange(paths)
    if method.formulation == "joint" and not method.curve_noise:
        rehearse(every_step)
    market, wanted, targets, slopes = linearise()
    seen = jax.device_get(market)
    check_market(inputs, seen, [*labels, *["a guide from other smiles"] * guides])
    if not noise:
        check_calendar(seen, labels)

    if method.formulation == "joint":
        payoffs = instrument_payoffs(market.terms, paths, fras, market.quoted.contracts)
        if labels:
            own = np.asarray(payoffs)[:, len(fras.years) :][:, :given]
            check_reach(own, seen.price[:given], labels, method.static)
        within, relative = contains(inputs.quoted.holds[:given]), inputs.quoted.relative[:given]
        beside_stated = relative & (within & within.T)[:, ~relative].any(axis=1)
        vega, guide_vega = np.split(np.asarray(seen.vega), [given])
        slack = Slack(noise, vega[None], beside_stated[None], [labels])
        others = method.curve_noise * fras.years, guide_vega
        fit, *noises = _fit_caps(payoffs, targets, paths.prior, slack, method, *others)
        # Parity gives one side from the other only if the weights meet the curve exactly.
        valued = _with_floors(wanted.contracts) if method.curve_noise else wanted.contracts
        quoted = market.quoted.contracts
        values = value_contracts(fit, market.terms, paths, fras, quoted, valued, group, moving)
        found, quality = _chain(fit, fras, market, wanted, values, slopes, *noises)
    else:
        found, quality = _by_caplet(method, group, paths, market, wanted, slopes)
    if fault := curve_fault(method, int(quality.status), float(quality.rate_miss)):
        raise failure(int(quality.status) or Status.INFEASIBLE, fault, None)
    surface, repricing = jax.device_get(_assemble(market, wanted, found, shift))
    *by_cap, guide_miss = surface
    asked = Surface(*(field[np.argsort(order)] for field in by_cap), guide_miss=guide_miss)
    return asked, repricing, jax.device_get(quality)


def _with_floors(caps: QuarterlyCaps) -> QuarterlyCaps:
    holds, strike, sign = (np.concatenate([field] * 2) for field in jax.device_get(caps))
    return QuarterlyCaps(holds, *jax.device_put((strike, np.repeat([1.0, -1.0], len(sign) // 2))))


def _by_caplet(
    method: CapMethod,
    group: int,
    paths: Paths,
    market: CapMarket,
    wanted: Resolved,
    slopes: _Slopes,
) -> tuple[_Found, CapQuality]:
    holds, strike, _ = jax.device_get(wanted.contracts)
    book = claims_of_caps(strike[None], holds.sum(axis=1)[None] - 1)
    date = DatedBook(market.discounts, CapClaims(*(field[0] for field in book)))  # pyright: ignore
    (*prices, std_error, quality), to_discounts = value_caplets(method, group, paths, date)
    if quality.status == Status.SOLVED:
        warn_if_few(1 / (np.asarray(paths.prior) ** 2).sum(), quality.effective_scenarios)
    total, none = np.asarray(to_discounts) @ np.asarray(slopes.discounts), np.zeros(0)
    return _Found(jnp.stack(prices), std_error, jnp.asarray(total), none, none), quality


@partial(_jit_quickly, static_argnums=(4, 5))
def _linearise_market(
    inputs: MarketInputs,
    sizes: Float[Array, " resets"],
    caps: Caps,
    fras: Fras,
    static: bool,
    restruck: bool,
) -> tuple[CapMarket, Resolved, Float[Array, " instruments"], _Slopes]:
    """The market, the instruments' prices, and slopes in the curve's values and quotes' prices."""
    values = jnp.asarray(inputs.curves.values)

    def at(change: Array) -> tuple[_Slopes, tuple[CapMarket, Resolved, Array]]:
        of_curve, of_prices = jnp.split(change, [len(values)])
        moved = inputs._replace(curves=inputs.curves._replace(values=values + of_curve))
        market = cap_market(moved, sizes, of_prices, static, restruck)
        wanted = resolve(market.periods, caps)
        bonds = (market.discounts[:-1], market.discounts[1:]) if static else market.terms[:2]
        now = _Slopes(
            discounts=market.discounts,
            terms=market.terms.of_market,
            targets=jnp.concatenate([fras.of(*bonds), market.price]),
            vega=market.vega,
            swap=wanted.swap,
            strikes=market.quoted.contracts.strike,
        )
        return now, (market, wanted, now.targets)

    slopes, found = jax.jacfwd(at, has_aux=True)(jnp.zeros(len(values) + inputs.given))
    return *found, slopes


@_jit_quickly
def _chain(
    fit: Fit,
    fras: Fras,
    market: CapMarket,
    wanted: Resolved,
    values: CapValues,
    slopes: _Slopes,
    noise: Float[np.ndarray, " quotes"],
    guide_noise: float,
) -> tuple[_Found, CapQuality]:
    """From the slopes in the terms and instruments to those in the user's inputs."""
    first, given = len(fras.years), len(noise)
    every = jnp.pad(noise, (0, len(market.vega) - given), constant_values=guide_noise)
    # A noisy quote is met at its price less `(noise × vega)² × multiplier`.
    pull = 2 * every**2 * market.vega * fit.multipliers[first:]
    met = slopes.targets.at[first:].add(-pull[:, None] * slopes.vega)
    total = jnp.tensordot(values.to_terms, slopes.terms, 2) + matmul(values.hedge, met)
    if values.to_strikes is not None:
        total += matmul(values.to_strikes, slopes.strikes)
    misses = abs(fit.residuals[: first + given])
    worst = misses.max(), (misses[:first] / fras.years).max()
    quality = CapQuality(fit.status, fit.steps, fit.effective_scenarios, *worst)
    caps, is_cap = len(wanted.swap), wanted.contracts.sign > 0
    if len(total) > caps:
        prices, total = values.price.reshape(2, caps), total.reshape(2, caps, -1)
    else:
        own = jnp.stack([is_cap, ~is_cap])
        prices = jnp.where(own, values.price[None], values.opposite_price[None])
        total = total[None] + jnp.where(own[..., None], 0, jnp.stack([slopes.swap, -slopes.swap]))
    return _Found(prices, values.std_error[:caps], total, fit.residuals[first:], noise), quality


@_jit_quickly
def _assemble(
    market: CapMarket, wanted: Resolved, values: _Found, shift: float
) -> tuple[Surface, Repricing]:
    """Volatilities are those of the side out of the money."""
    given = jnp.size(values.noise)
    deltas, hedges = jnp.split(values.slopes, [values.slopes.shape[2] - given], axis=2)
    cap, floor = values.prices
    price = jnp.where(wanted.contracts.sign > 0, cap, floor)

    fitted = market.price + values.residuals
    normal_vol, black_vol, fitted_vol = cap_vols(
        (wanted.strip(), price),
        (wanted.strip(True, shift), price),
        (market.quoted.strip(), fitted),
    )
    surface = Surface(
        strike=wanted.contracts.strike,
        atm_strike=wanted.atm_strike,
        cap=cap,
        floor=floor,
        std_error=values.std_error,
        normal_vol=normal_vol,
        black_vol=black_vol,
        hedge=hedges[0],
        cap_delta=deltas[0],
        floor_delta=deltas[1],
        guide_miss=(jnp.asarray(values.residuals) / market.vega)[given:],
    )
    repricing = Repricing(
        strike=market.quoted.contracts.strike,
        price=market.quoted.cap_price(market.price),
        fitted_price=market.quoted.cap_price(fitted),
        normal_vol=market.normal_vol,
        fitted_normal_vol=fitted_vol,
        noise=jnp.asarray(values.noise),
    )
    return surface, Repricing(*(field[:given] for field in repricing))


def _fit_caps(
    payoffs: Float[Array, "scenarios instruments"],
    targets: Float[Array, " instruments"],
    prior: Float[Array, " scenarios"],
    slack: Slack,
    method: CapMethod,
    curve_noise: Float[np.ndarray, " fras"],
    guide_vega: Float[np.ndarray, " guides"],
) -> tuple[Fit, Float[np.ndarray, " quotes"], float]:
    """The fit, the noise that it gave each quote, and that of the guides, which come last."""
    one, effective = np.ones(1, bool), 1 / np.square(np.asarray(prior)).sum()

    def attempt(_: Chosen, noise: ByProblem, before: _Guided | None) -> Attempt[_Guided]:
        steps: dict[str, Any] = (
            {"max_steps": _EXACT_STEPS} if slack.may_loosen[0] and before is None else {}
        )

        def solve(_: Chosen, looseness: float, __: _Guided | None) -> tuple[_Guided, np.ndarray]:
            noises = curve_noise, *noise * slack.vega, looseness * GUIDE_NOISE * guide_vega
            quotes = Quotes(targets, targets, np.hstack(noises))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FewScenariosWarning)  # This may not be the last.
                fit = calibrate(payoffs, quotes, prior, gamma=method.gamma, throw=False, **steps)
            kept = np.nan_to_num(np.asarray(fit.effective_scenarios)) * (
                fit.status == Status.SOLVED
            )
            return (fit, looseness * GUIDE_NOISE), np.asarray(kept)[None] / effective

        found = fit_guides(solve, one, one & (len(guide_vega) > 0))
        fit = found[0]
        misses = np.asarray(fit.residuals)[None, len(curve_noise) :][:, : noise.shape[1]]
        return Attempt(found, np.asarray(fit.status)[None], misses, lambda _: fit)

    def explain(fit: Fit, _: list[int]) -> EntrojaxError:
        labels = [*[""] * len(curve_noise), *slack.labels[0], *[""] * len(guide_vega)]
        words = why_not_fitted(fit, labels, _LOOSEN) if slack.labels[0] else None
        return failure(fit.status, words or str(curve_fault(method, int(fit.status), 0)), fit)

    (fit, guide_noise), noise = fit_quotes(attempt, one, slack, _LOOSEN, explain)
    warn_if_few(effective, float(fit.effective_scenarios))
    return fit, noise[0], guide_noise
