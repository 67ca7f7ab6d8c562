"""Paths of lognormal forward rates, with the bond that matures last as numeraire."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import matmul
from entrojax.models._noise import Noise, is_drawn

PerRate = Float[Array, "scenarios periods"]


class LiborScenarios(eqx.Module):
    """Equally likely scenarios, from `LiborMarketModel.simulate`.

    Attributes:
        rates: Each period's simply compounded rate when it fixes. The first is today's.
        deflators: What discounts a payment that is known when a period starts and made when it
            ends. Under the forward measure, the mean of their product is the payment's price.
        likelihood_ratio: Girsanov's density of the forward measure to the one simulated, at the
            last fixing. It is one if there is no price of risk.
    """

    rates: PerRate
    deflators: PerRate
    likelihood_ratio: Float[Array, " scenarios"]


def simulate_forwards(
    noise: Noise,
    forwards: Float[Array, " periods"],
    vols: Float[Array, " periods"],
    loadings: Float[Array, "periods factors"],
    risk_price: Float[Array, ""],
    *,
    period: float,
    scenarios: int,
    steps: int,
) -> LiborScenarios:
    """Predictor-corrector steps in the logarithms, `steps` a period. The last rate's drift is
    constant, so that rate and the likelihood ratio are exact. Rows of `loadings` have norm one."""
    count, dtype, dt = len(forwards), forwards.dtype, period / steps
    exposures = vols[:, None] * loadings
    covariance = matmul(exposures, exposures.T)
    steady = (risk_price * matmul(exposures, loadings[-1]) - vols**2 / 2)[None, :]
    terminal = jnp.prod(1 / (1 + period * forwards))

    def drift(rates: PerRate) -> PerRate:
        # Only later rates enter, so those already fixed can run on unread.
        return steady - matmul(period * rates / (1 + period * rates), jnp.tril(covariance, -1))

    def step(state: tuple[PerRate, Array], own: Noise) -> tuple[tuple, None]:
        rates, motion = state
        shape = scenarios, loadings.shape[1]
        shocks = dt**0.5 * (own.T if is_drawn(own) else jax.random.normal(own, shape, dtype))
        shocked, early = rates * jnp.exp(matmul(shocks, exposures.T)), drift(rates)
        late = drift(shocked * jnp.exp(dt * early))
        rates = shocked * jnp.exp(dt * (early + late) / 2)
        return (rates, motion + matmul(shocks, loadings[-1])), None

    def observe(rates: PerRate, index: Array | int) -> tuple[Array, Array]:
        later = (jnp.arange(count) > index)[None, :]
        return rates[:, index], terminal * jnp.where(later, 1 + period * rates, 1).prod(axis=1)

    @jax.checkpoint  # Reverse mode then keeps one array of rates a period.
    def to_fixing(state: tuple[PerRate, Array], index: Array) -> tuple[tuple, tuple]:
        if is_drawn(noise):
            own = noise[index - 1][None]
        else:
            own = jax.random.split(jax.random.fold_in(noise, index), steps)
        state, _ = lax.scan(step, state, own)
        return state, observe(state[0], index)

    today = jnp.broadcast_to(forwards, (scenarios, count))
    start = today, jnp.zeros(scenarios, dtype)
    (_, motion), fixings = lax.scan(to_fixing, start, jnp.arange(1, count))
    rates, deflators = (
        jnp.column_stack([first, rest.T])
        for first, rest in zip(observe(today, 0), fixings, strict=True)
    )
    ratio = jnp.exp(-risk_price * motion - risk_price**2 * period * (count - 1) / 2)
    return LiborScenarios(rates, deflators, ratio)
