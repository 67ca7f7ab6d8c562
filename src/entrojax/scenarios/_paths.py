"""The path prior: forward curves moved from one reset date to the next by historical changes.

A path holds displacements from today's forward curve, and not the curve itself. One set of paths
therefore serves a bumped curve too, which is what makes all the curve deltas cheap.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from entrojax.scenarios._dynamics import Dynamics

# A few paths start in a storm, so that short caps far from the money have scenarios that pay.
# Their prior weight is small: they matter only if a quote calls on them.
_STORM_SHARE = 0.05
_STORM_PROBABILITY = 0.002
_WORST_STORM = math.log(6)
_STORM_DECAY = 0.5 ** (1 / 4)  # Per quarter: a half-life of one year.

_BLOCK = 2000  # Paths whose curves fit in cache together.


class Paths(NamedTuple):
    """Displacements of continuously compounded forwards. Row `i` resets in `i + 1` quarters."""

    fixing: Float[Array, "resets scenarios"]
    """Of the forward that fixes at the reset."""
    later: Float[Array, "resets scenarios"]
    """Summed over the forwards after it, up to the terminal date."""
    prior: Float[Array, " scenarios"]


@partial(jax.jit, static_argnames=("scenarios", "resets"))
def simulate_paths(key: PRNGKeyArray, dynamics: Dynamics, scenarios: int, resets: int) -> Paths:
    """Independent paths. More scenarios or resets extend those that the same key gave before."""
    blocks = -(-scenarios // _BLOCK)
    fixing, later, prior = lax.map(
        lambda block: _block(jax.random.fold_in(key, block), dynamics, resets), jnp.arange(blocks)
    )
    fixing, later = (x.swapaxes(0, 1).reshape(resets, -1)[:, :scenarios] for x in (fixing, later))
    prior = prior.ravel()[:scenarios]
    return Paths(fixing, later, prior / prior.sum())


def _block(key: PRNGKeyArray, dynamics: Dynamics, resets: int) -> Paths:
    shapes = jnp.asarray(dynamics.shapes)[:, :resets]
    dtype, ahead = shapes.dtype, jnp.arange(resets)
    innovation = dynamics.dispersion * jnp.sqrt(1 - dynamics.persistence**2)

    def draw(reset: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, reset), (2, _BLOCK), dtype, 1e-12)

    draws = jax.vmap(draw)(jnp.arange(resets + 1))
    stormy = draws[0, 0] < _STORM_SHARE
    odds = (_STORM_PROBABILITY / _STORM_SHARE, (1 - _STORM_PROBABILITY) / (1 - _STORM_SHARE))

    def quarter(
        state: tuple[Array, Array, Array], given: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        curve, unusual, storm = state
        (pick, shock), left = given
        unusual = unusual * dynamics.persistence + innovation * jax.scipy.special.ndtri(shock)
        vol = jnp.exp(dynamics.usual_log_vol + unusual + storm)
        curve = jnp.pad(curve[:, 1:], ((0, 0), (0, 1)))
        # Like exp(rise) near zero, but it grows only linearly, so that no path explodes.
        rise = dynamics.elasticity * curve
        local = rise + jnp.sqrt(1 + rise**2)
        chosen = (pick * len(shapes)).astype(int).clip(max=len(shapes) - 1)
        curve += shapes[chosen] * vol[:, None] * local
        later = jnp.where(((ahead > 0) & (ahead < left))[None, :], curve, 0).sum(axis=1)
        return (curve, unusual, storm * _STORM_DECAY), (curve[:, 0], later)

    start = (
        jnp.zeros((_BLOCK, resets), dtype),
        jnp.full(_BLOCK, dynamics.latest_log_vol, dtype) - dynamics.usual_log_vol,
        jnp.where(stormy, _WORST_STORM * draws[0, 1], 0),
    )
    _, (fixing, later) = lax.scan(quarter, start, (draws[1:], resets - ahead))
    return Paths(fixing, later, jnp.where(stormy, *odds).astype(dtype))
