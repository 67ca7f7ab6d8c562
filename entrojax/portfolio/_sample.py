"""Scenarios with probabilities: their checks and their moments."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax._numerics import Reals, as_floats, eigen, epsilon, matmul, require

ByScenario = Float[Array, " scenarios"]
PerAsset = Float[Array, " assets"]
Returns = Float[Array, "scenarios assets"]
Covariance = Float[Array, "assets assets"]


def checked_sample(
    name: str, sample: Reals, probabilities: Reals | None, axis: int
) -> tuple[Array, Array]:
    """The scenarios are along `axis`. The probabilities, (scenarios,), need not sum to one."""
    given = {} if probabilities is None else {"probabilities": probabilities}
    sample, *chances = as_floats(**{name: sample}, **given)
    if not -sample.ndim <= axis < sample.ndim or sample.shape[axis] < 2 or not sample.size:
        shape = "(scenarios, assets)" if axis else "(scenarios, ...)"
        raise InputError(
            f"`{name}` has shape {sample.shape}, but must be {shape} with two scenarios or more."
        )
    chances = chances[0] if chances else jnp.ones(sample.shape[axis], sample.dtype)
    if chances.shape != (sample.shape[axis],):
        raise InputError(
            f"`probabilities` has shape {chances.shape}, but must be ({sample.shape[axis]},). For "
            "many sets of them use jax.vmap."
        )
    require(jnp.isfinite(sample), f"`{name}` is not finite", "Fill or remove it.", value=sample)
    usable = (chances >= 0) & (chances < jnp.inf)
    require(usable, "A probability is negative or not finite", "Correct it.", value=chances)
    fault = "Fewer than two scenarios have a probability"
    require((chances > 0).sum() > 1, fault, "Give more.", total=chances.sum())
    return sample, normalised(chances)


@jax.jit
def normalised(chances: ByScenario) -> ByScenario:
    """NaN unless they are sound."""
    return chances / chances.sum() * jnp.where((chances >= 0).all(), 1, jnp.nan)


def centred(sample: Array, chances: ByScenario) -> Array:
    """Along the first axis. A constant gives exact zeros."""
    moves = sample - sample[jnp.argmax(chances)][None]
    return moves - jnp.tensordot(chances, moves, 1, precision="highest")[None]


def covariance_of(returns: Returns, chances: ByScenario) -> Covariance:
    """Of the law itself, with no correction for the sample's size."""
    moves = centred(returns, chances)
    return matmul(moves.T * chances[None], moves)


def correlation_of(covariance: Covariance) -> tuple[Covariance, PerAsset]:
    """And the deviations. An asset that does not move has zeros, and a deviation of one."""
    variances = jnp.diag(covariance)
    deviations = jnp.sqrt(jnp.where(variances > 0, variances, 1))
    return covariance / jnp.outer(deviations, deviations), deviations


def is_covariance(covariance: Covariance) -> Bool[Array, ""]:
    """To the rounding of a matrix that was worked out in this precision."""
    scaled, slack = correlation_of(covariance)[0], epsilon(covariance) ** 0.5
    positive = eigen(scaled)[0][0] > -slack * len(scaled)
    return (abs(scaled - scaled.T) <= slack).all() & (jnp.diag(covariance) >= 0).all() & positive


def shannon(shares: Array) -> Array:
    """Along the last axis. An empty share adds nothing, and has no slope."""
    return -(shares * jnp.log(jnp.where(shares > 0, shares, 1))).sum(axis=-1)
