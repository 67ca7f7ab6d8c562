"""Exact paths of Vasicek's short rate, with the bank account as numeraire."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax.models._decay import mean_decay, mean_response, mean_square_response
from entrojax.models._noise import Noise, normal
from entrojax.models.vasicek._formulas import RateLaw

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
    root = jnp.where(spans > 0, jnp.sqrt(jnp.where(spans > 0, spans, 1)), 0)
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
