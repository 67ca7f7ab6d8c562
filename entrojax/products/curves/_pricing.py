"""Curves from quotes, with the slopes of some swaps' values in each quote."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from entrojax._numerics import namespace
from entrojax.contracts._schedule import PerPeriod
from entrojax.contracts._swaps import PerSwap, Swaps
from entrojax.contracts._times import distinct, places
from entrojax.core import bounds_of
from entrojax.market._curve import DiscountCurve, swap_values
from entrojax.market._discount_fit import DiscountFit, Falls, fit_falls
from entrojax.market._smooth_fit import SmoothFit
from entrojax.models.lattice._cash_flows import CashFlows
from entrojax.models.lattice._diffusion import ShortRateDiffusion
from entrojax.models.lattice._diffusion_fit import DiffusionFit, calibrate_diffusion
from entrojax.products.curves._result import discounting

Slopes = Float[Array, "swaps quotes"]
Amounts = Float[Array | np.ndarray, "swaps times"]

_DELAY_PASSES = 3  # Each leaves about a thousandth of the last one's error.
_SPANNED = 1e-9


class Payments(NamedTuple):
    """Where the start, the end and the payment of each period fall among their distinct times."""

    times: tuple[float, ...]
    places: Int[np.ndarray, "3 periods"]

    def amounts(self, swaps: Swaps, rates: PerSwap, delays: PerPeriod) -> Amounts:
        """Of receivers. `delays` discount from each period's end to its payment."""
        xp = namespace(delays)
        start, end, paid = xp.eye(len(self.times))[self.places]
        fixed = (swaps.fixed * xp.asarray(swaps.periods.accrual)[None, :]) @ paid
        floating = (swaps.floating * xp.asarray(delays)[None, :]) @ (start - end)
        return xp.asarray(rates)[:, None] * fixed - floating


class RatePrior(NamedTuple):
    """Numbers are arrays, so that a change of one does not compile."""

    lognormal: bool
    steps_per_year: int
    vol: Float[ArrayLike, ""]
    reversion: Float[ArrayLike, ""]
    short_rate: Float[ArrayLike, ""] | None
    """With None it is that of the quote that ends first, and moves with it."""


def _receivers(swaps: Swaps, strikes: PerSwap, curve: DiscountCurve) -> Array:
    """A strike of NaN is today's par rate."""
    floating, annuity = swap_values(swaps, curve)
    par = lax.stop_gradient(floating / annuity)
    return jnp.where(jnp.isnan(strikes), par, strikes) * annuity - floating


@eqx.filter_jit
def fit_rates(
    quoted: Swaps,
    payments: Payments,
    rates: Array,
    delayed: bool,
    hedged: Swaps,
    strikes: PerSwap,
    prior: RatePrior,
) -> tuple[Slopes, DiffusionFit]:
    """A floating payment that is `delayed` is not linear in the curve, so its delay is iterated."""
    first, last = jnp.argmin(quoted.ends), jnp.argmax(quoted.ends)
    _, end, paid, accrual, *_ = map(jnp.asarray, quoted.periods)

    def values(rates: Array) -> tuple[Array, DiffusionFit]:
        start = prior.short_rate
        if start is None:
            period = jnp.argmax(jnp.asarray(quoted.fixed)[first])
            length = (end - quoted.periods.start)[period]
            start = jnp.log1p(rates[first] * accrual[period]) / length
        if prior.lognormal:
            model = ShortRateDiffusion.lognormal(rate=start, vol=prior.vol)
        else:
            terms = {"vol": prior.vol, "kappa": prior.reversion, "theta": rates[last]}
            model = ShortRateDiffusion.mean_reverting(rate=start, **terms)

        def fit_with(delays: Array, _: None) -> tuple[Array, DiffusionFit]:
            flows = CashFlows(payments.times, payments.amounts(quoted, rates, delays))
            fit = calibrate_diffusion(model, flows, 0.0, steps_per_year=prior.steps_per_year)
            ratios = fit.curve.discount(paid) / fit.curve.discount(end)
            return jnp.where(jnp.isfinite(ratios), ratios, 1), fit

        if delayed:
            _, fits = lax.scan(fit_with, jnp.ones_like(end), length=_DELAY_PASSES)
            fit = jax.tree.map(lambda field: field[-1], fits)
        else:
            _, fit = fit_with(jnp.ones_like(end), None)
        return _receivers(hedged, strikes, fit.curve), fit

    jacobian = jax.jacrev if np.size(strikes) < len(rates) else jax.jacfwd
    return jacobian(values, has_aux=True)(rates)


@jax.jit
def fit_bonds(
    falls: Falls, cash: Array, bid: Array, ask: Array, allowed: Array, hedged: Swaps, strikes: Array
) -> tuple[Slopes, DiscountFit]:
    """Slopes are in a move of both sides of a bond's quote."""

    def values(moves: Array) -> tuple[Array, DiscountFit]:
        bounds = bounds_of([bid + moves, ask + moves, jnp.zeros_like(bid)], cash.max(axis=1))
        fit = fit_falls(falls, cash, bounds, allowed)
        return _receivers(hedged, strikes, fit.curve), fit

    return jax.jacrev(values, has_aux=True)(jnp.zeros_like(bid))


def smooth_slopes(
    fit: SmoothFit, hedged: Swaps, strikes: PerSwap
) -> Float[np.ndarray, "swaps bonds"]:
    """As those of `fit_bonds`. The swaps pay as their periods end."""
    par = np.divide(*hedged.legs(*np.log(discounting(fit.curve, hedged.times))))
    payments, rates = payments_of(hedged), np.where(np.isnan(strikes), par, strikes)
    amounts = payments.amounts(hedged, rates, np.ones_like(hedged.periods.accrual))
    times = np.array(payments.times)
    return np.asarray(amounts) * discounting(fit.curve, times) @ fit.slopes(times)


def payments_of(swaps: Swaps) -> Payments:
    times = distinct(*swaps.times)
    return Payments(tuple(times.tolist()), places(times, swaps.times))


def spanned(swaps: Swaps) -> dict[int, list[int]]:
    """Each swap whose rate follows from those of shorter or earlier ones, and which those are.

    At the par rates of any one curve, its cash flows are then a combination of theirs.
    """
    rates = np.divide(*swaps.legs(*(-0.03 * swaps.times - 0.02 * np.sqrt(swaps.times))))
    accruals = np.asarray(swaps.periods.accrual)
    flows = payments_of(swaps).amounts(swaps, rates, np.ones_like(accruals))
    kept, found = [], {}
    for swap in np.argsort(np.round(swaps.fixed @ accruals, 6), kind="stable").tolist():
        weights = np.linalg.lstsq(flows[kept].T, flows[swap])[0]
        if abs(weights @ flows[kept] - flows[swap]).max() < _SPANNED:
            found[swap] = sorted(np.array(kept)[abs(weights) > 1e3 * _SPANNED].tolist())
        else:
            kept.append(swap)
    return found
