"""Vasicek's closed forms and exact paths, unchecked. Arguments have one rank, and broadcast."""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._numerics import Values, deviation, epsilon, increasing_root
from entrojax.market._options import black_price
from entrojax.models._decay import mean_decay, mean_response, mean_square_response
from entrojax.models._draws import Noise, normal

PerPayment = Float[Array, "*#shape payments"]

_LEAST_REACH = 0.01
PerTime = Float[Array, "scenarios times"]


class VasicekScenarios(eqx.Module):
    """Equally likely scenarios, from `Vasicek.simulate`.

    Attributes:
        rates: The short rate at each time, in decimals.
        deflators: One over the bank account at each time. Under the risk-neutral measure, the mean
            of its product with a payment made then is the payment's price.
        likelihood_ratio: Girsanov's density of the risk-neutral measure to the one simulated, at
            the last time. It is one if there is no price of risk.
    """

    rates: PerTime
    deflators: PerTime
    likelihood_ratio: Float[Array, " scenarios"]


class RateLaw(NamedTuple):
    """`dr = (drift − kappa r) dt + sigma dW`. Unlike theta, `drift` has a meaning at kappa = 0."""

    kappa: Values
    drift: Values
    sigma: Values

    def yield_terms(self, time: Values) -> tuple[Values, Values]:
        """A zero rate is the first of these plus the second times the short rate."""
        x = self.kappa * time
        convexity = (self.sigma * time) ** 2 * mean_square_response(x) / 2
        return self.drift * time * mean_response(x) - convexity, mean_decay(x)

    def duration(self, time: Values) -> Values:
        """How far the logarithm of a zero-coupon bond falls as the short rate rises by one."""
        return time * mean_decay(self.kappa * time)

    def effective_time(self, time: Values) -> Values:
        """The variance of the short rate at `time`, over `sigma²`."""
        return time * mean_decay(2 * self.kappa * time)


class FixedLeg(NamedTuple):
    """A fixed leg. Shorter legs are padded with payments at their end that accrue nothing."""

    times: PerPayment
    """Years from the swap's start."""
    accruals: PerPayment


def zero_rate(dynamics: RateLaw, rate: Values, time: Values) -> Values:
    level, loading = dynamics.yield_terms(time)
    return level + loading * rate


def discount(dynamics: RateLaw, rate: Values, time: Values) -> Values:
    return jnp.exp(-time * zero_rate(dynamics, rate, time))


def bond_option(
    dynamics: RateLaw, rate: Values, expiry: Values, maturity: Values, strike: Values, put: Values
) -> Values:
    life = jnp.where(maturity >= expiry, maturity - expiry, 0)
    start, forward = _forward_bonds(dynamics, rate, expiry, life[..., None])
    vol = dynamics.sigma * dynamics.duration(life)
    time = dynamics.effective_time(expiry)
    return start * black_price(jnp.exp(forward[..., 0]), strike, time, vol, put=put)


def annuity(dynamics: RateLaw, rate: Values, expiry: Values, swap: FixedLeg) -> Values:
    start, forwards = _forward_bonds(dynamics, rate, expiry, swap.times)
    return start * (swap.accruals * jnp.exp(forwards)).sum(axis=-1)


def swap_rate(dynamics: RateLaw, rate: Values, expiry: Values, swap: FixedLeg) -> Values:
    _, forwards = _forward_bonds(dynamics, rate, expiry, swap.times)
    return -jnp.expm1(forwards[..., -1]) / (swap.accruals * jnp.exp(forwards)).sum(axis=-1)


def swaption(
    dynamics: RateLaw, rate: Values, expiry: Values, strike: Values, payer: Values, swap: FixedLeg
) -> Values:
    """Jamshidian's sum of bond options, each struck at its price where the swap is worth nothing.

    Only the swaption that is out of the money is split up, and parity gives the other: with
    negative coupons the strikes can be vast, and options in the money would cancel each other.
    """
    start, forwards = _forward_bonds(dynamics, rate, expiry, swap.times)
    count = swap.times.shape[-1]
    principal = (jnp.arange(count) == count - 1).reshape(*[1] * strike.ndim, count)
    flows = strike[..., None] * swap.accruals + principal
    receiver_swap = (flows * jnp.exp(forwards)).sum(axis=-1) - 1

    time = dynamics.effective_time(expiry)
    variance = dynamics.sigma**2 * time
    durations = _by_payment(dynamics).duration(swap.times)
    centred = forwards - durations**2 * variance[..., None] / 2
    shock, reached = _break_even(flows, centred, durations, variance)
    strikes = jnp.exp(centred - durations * shock[..., None])

    puts = receiver_swap > 0
    vols = dynamics.sigma[..., None] * durations
    options = black_price(jnp.exp(forwards), strikes, time[..., None], vols, put=puts[..., None])
    time_value = jnp.where(reached, (flows * options).sum(axis=-1), 0)
    intrinsic = jnp.where(payer != 0, -receiver_swap, receiver_swap)
    return start * (time_value + jnp.where(puts == (payer != 0), 0, intrinsic))


def _by_payment(dynamics: RateLaw) -> RateLaw:
    return jax.tree.map(lambda parameter: parameter[..., None], dynamics)


def _forward_bonds(
    dynamics: RateLaw, rate: Values, start: Values, lives: PerPayment
) -> tuple[Values, PerPayment]:
    """The discount factor to `start`, and the log forward prices then of bonds with these lives."""
    times = start[..., None] + jnp.concatenate([jnp.zeros_like(lives[..., :1]), lives], axis=-1)
    logs = -times * zero_rate(_by_payment(dynamics), rate[..., None], times)
    return jnp.exp(logs[..., 0]), logs[..., 1:] - logs[..., :1]


def _break_even(
    flows: PerPayment, centred: PerPayment, durations: PerPayment, variance: Values
) -> tuple[Values, Bool[Array, "*shape"]]:
    """How far from its forward the short rate must end for the flows to be worth one.

    `centred` are the bonds' log prices at that forward. Minus one and the flows change sign once,
    even with negative coupons, so by Descartes' rule there is one root. The second result is
    false, and the first zero, if it is so far out that its probability underflows.
    """

    def values(shock: Values) -> PerPayment:
        return flows * jnp.exp(centred - durations * shock[..., None])

    def log_shortfall(shock: Values) -> Values:
        each = values(shock)
        paid, received = (jnp.maximum(side, 0).sum(axis=-1) for side in (-each, each))
        return jnp.log1p(paid) - jnp.log(received)

    deviations = math.sqrt(-2 * math.log(jnp.finfo(flows.dtype).tiny))
    reach = _LEAST_REACH + deviations * jnp.sqrt(variance) + durations[..., -1] * variance
    reach = jnp.broadcast_to(lax.stop_gradient(reach), values(reach).shape[:-1])
    # Bonds that overflow make a NaN, which leaves the root in reach.
    reached = ~((log_shortfall(-reach) >= 0) | (log_shortfall(reach) <= 0))

    def surplus(shock: Values) -> Values:
        return jnp.where(reached, values(shock).sum(axis=-1) - 1, shock)

    def search(_: object, zero: Values) -> Values:
        found = increasing_root(
            lambda distance: log_shortfall(distance - reach),
            jnp.where(reached, reach, 0),
            tolerance=16 * epsilon(flows),
            limit=2 * reach,
        )
        found = jnp.where(reached, found - reach, zero)
        # A last step of Newton's recovers the digits that the offset cost.
        miss, slope = jax.jvp(surplus, (found,), (jnp.ones_like(found),))
        return found - miss / slope

    def divide(slope: Callable[[Values], Values], right: Values) -> Values:
        return right / slope(jnp.ones_like(right))

    return lax.custom_root(surplus, jnp.zeros_like(reach), search, divide), reached


def simulate_rates(
    noise: Noise,
    dynamics: RateLaw,
    rate: Float[Array, ""],
    risk_price: Float[Array, ""],
    times: Float[Array, " times"],
    scenarios: int,
) -> VasicekScenarios:
    """Over any step the rate and its integral are jointly normal, so two draws make it exact."""
    kappa, drift, sigma = dynamics
    drift += risk_price * sigma
    spans = jnp.diff(times, prepend=0)[:, None]
    root = deviation(spans)
    x = kappa * spans
    decay, spread = mean_decay(x), jnp.sqrt(mean_decay(2 * x))
    shared = decay**2 / (2 * spread)
    own = jnp.sqrt(mean_square_response(x) - shared**2)

    draws = normal(noise, (len(times), 2, scenarios), times.dtype)
    rate_shocks = root * spread * draws[:, 0]
    integral_shocks = root * spans * (shared * draws[:, 0] + own * draws[:, 1])

    def step(state: tuple[Array, Array], terms: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (rate, integral), (kept, rate_gain, duration, integral_gain) = state, terms
        state = kept * rate + rate_gain, integral + duration * rate + integral_gain
        return state, state

    terms = (
        jnp.exp(-x),
        drift * spans * decay + sigma * rate_shocks,
        spans * decay,
        drift * spans**2 * mean_response(x) + sigma * integral_shocks,
    )
    zeros = jnp.zeros(scenarios, times.dtype)
    _, (rates, integrals) = lax.scan(step, (zeros + rate, zeros), terms)
    motion = (rate_shocks + kappa * integral_shocks).sum(axis=0)
    ratio = jnp.exp(-risk_price * motion - risk_price**2 * times[-1] / 2)
    return VasicekScenarios(rates.T, jnp.exp(-integrals.T), ratio)
