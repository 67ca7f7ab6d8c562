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
_PILOT_BLOCKS = 16


class Moves(NamedTuple):
    """Displacements of continuously compounded forwards. Row `i` resets in `i + 1` quarters."""

    fixing: Float[Array, "*resets scenarios"]
    """Of the forward that fixes at the reset."""
    later: Float[Array, "*resets scenarios"]
    """Summed over the forwards after it, up to the terminal date."""
    total_variation: Float[Array, "*resets scenarios"]
    """The sum of the squared quarterly steps that led to `fixing + later`."""
    later_variation: Float[Array, "*resets scenarios"]
    """The same for `later`."""


class Paths(NamedTuple):
    moves: Moves
    prior: Float[Array, " scenarios"]
    mean_size: Float[Array, " resets"]
    """The mean of `|fixing|` on a pilot sample that is the same for every key. What is scaled by it
    therefore gains no sampling error."""


def group_size(scenarios: int) -> int:
    """Consecutive groups of this many paths are independent. The last may be shorter."""
    return 1


class _State(NamedTuple):
    curve: Float[Array, "paths ahead"]
    variation: Float[Array, "paths ahead+1"]
    """Of the sum of `curve` from each period on."""
    unusual: Float[Array, " paths"]
    storm: Float[Array, " paths"]


@partial(jax.jit, static_argnames=("scenarios", "resets"))
def simulate_paths(key: PRNGKeyArray, dynamics: Dynamics, scenarios: int, resets: int) -> Paths:
    """Independent paths. More scenarios or resets extend those that the same key gave before."""
    blocks = -(-scenarios // _BLOCK)
    fold_in = jax.vmap(jax.random.fold_in, (None, 0))
    pilot = fold_in(jax.random.key(0), 2**30 + jnp.arange(_PILOT_BLOCKS))
    keys = jnp.concatenate([fold_in(key, jnp.arange(blocks)), pilot])
    moves, odds = lax.map(lambda key: _block(key, dynamics, resets), keys)

    mean_size = (abs(moves.fixing[blocks:]) * odds[blocks:, None]).sum(axis=(0, 2))
    moves = Moves(*(x[:blocks].swapaxes(0, 1).reshape(resets, -1)[:, :scenarios] for x in moves))
    prior = odds.ravel()[:scenarios]
    return Paths(moves, prior / prior.sum(), mean_size / odds[blocks:].sum())


def _block(key: PRNGKeyArray, dynamics: Dynamics, resets: int) -> tuple[Moves, Array]:
    """The moves of one block of paths, and their prior weights."""
    shapes = jnp.asarray(dynamics.shapes)[:, :resets]
    dtype, ahead = shapes.dtype, jnp.arange(resets)
    innovation = dynamics.dispersion * jnp.sqrt(1 - dynamics.persistence**2)

    def draw(reset: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, reset), (2, _BLOCK), dtype, 1e-12)

    draws = jax.vmap(draw)(jnp.arange(resets + 1))
    stormy = draws[0, 0] < _STORM_SHARE
    odds = (_STORM_PROBABILITY / _STORM_SHARE, (1 - _STORM_PROBABILITY) / (1 - _STORM_SHARE))

    def quarter(state: _State, given: tuple[Array, Array]) -> tuple[_State, Moves]:
        curve, variation, unusual, storm = state
        (pick, shock), left = given
        unusual = unusual * dynamics.persistence + innovation * jax.scipy.special.ndtri(shock)
        vol = jnp.exp(dynamics.usual_log_vol + unusual + storm)
        curve, variation = (jnp.pad(x[:, 1:], ((0, 0), (0, 1))) for x in (curve, variation))
        # Like exp(rise) near zero, but it grows only linearly, so that no path explodes.
        rise = dynamics.elasticity * curve
        local = rise + jnp.sqrt(1 + rise**2)
        chosen = (pick * len(shapes)).astype(int).clip(max=len(shapes) - 1)
        step = jnp.where((ahead < left)[None, :], shapes[chosen] * vol[:, None] * local, 0)
        curve += step
        variation += jnp.pad(lax.cumsum(step, axis=1, reverse=True), ((0, 0), (0, 1))) ** 2
        moves = Moves(curve[:, 0], curve[:, 1:].sum(axis=1), variation[:, 0], variation[:, 1])
        return _State(curve, variation, unusual, storm * _STORM_DECAY), moves

    start = _State(
        jnp.zeros((_BLOCK, resets), dtype),
        jnp.zeros((_BLOCK, resets + 1), dtype),
        jnp.full(_BLOCK, dynamics.latest_log_vol, dtype) - dynamics.usual_log_vol,
        jnp.where(stormy, _WORST_STORM * draws[0, 1], 0),
    )
    _, moves = lax.scan(quarter, start, (draws[1:], resets - ahead))
    return moves, jnp.where(stormy, *odds).astype(dtype)
