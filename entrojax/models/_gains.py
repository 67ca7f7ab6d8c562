"""Trading rules, whose gains are worth nothing where prices are martingales."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def rule_holdings(standardised: Float[Array, "*shape"]) -> Float[Array, "4 *shape"]:
    """What four rules hold, given a state in standard deviations from its mean.

    They are 1, u, u² and u³ with u = tanh(state), which is bounded so that no outlier rules a gain.
    """
    u = jnp.tanh(standardised)
    return jnp.stack([jnp.ones_like(u), u, u**2, u**3])
