"""The path prior: forward curves moved from one reset date to the next by historical changes.

A path holds displacements from today's forward curve, and not the curve itself. One set of paths
therefore serves a bumped curve too, which is what makes all the curve deltas cheap.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from entrojax._numerics import matmul
from entrojax.models._draws import BLOCK, LatticeDesign, PathDraws, design_of, draw_block
from entrojax.models._draws import group_size as group_size
from entrojax.models.history._dynamics import STRATA, Dynamics
from entrojax.models.history._regimes import BOUNDARIES

# A few paths start in a storm, so that short caps far from the money have scenarios that pay.
# Their prior weight is small: they matter only if a quote calls on them.
_STORM_SHARE = 0.05
_STORM_PROBABILITY = 0.002
_WORST_STORM = math.log(6)
_STORM_DECAY = 0.5 ** (1 / 4)  # Per quarter: a half-life of one year.

_PILOT_BLOCKS = 8


class ForwardMoves(NamedTuple):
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
    moves: ForwardMoves
    prior: Float[Array, " scenarios"]
    mean_size: Float[Array, " resets"]
    """The mean of `|fixing|` on a pilot sample that is the same for every key. What is scaled by it
    therefore gains no sampling error."""


class _State(NamedTuple):
    curve: Float[Array, "paths ahead"]
    variation: Float[Array, "paths ahead+1"]
    """Of the sum of `curve` from each period on."""
    unusual: Float[Array, " paths"]
    activity: Float[Array, " paths"]
    storm: Float[Array, " paths"]


@partial(jax.jit, static_argnames=("scenarios", "resets", "pilot"))
def simulate_paths(
    key: PRNGKeyArray, dynamics: Dynamics, scenarios: int, resets: int, *, pilot: bool = True
) -> Paths:
    """Paths in independent groups of `group_size(scenarios)`.

    With one key, similar dynamics give similar paths. Without the `pilot` the paths are the same,
    and `mean_size` is measured on them.
    """
    group, blocks = group_size(scenarios), -(-scenarios // BLOCK)
    fold_in = jax.vmap(jax.random.fold_in, (None, 0))
    keys, designs = fold_in(key, jnp.arange(blocks)), [design_of(group, resets)] * blocks
    if pilot:
        fixed = fold_in(jax.random.key(0), 2**30 + jnp.arange(_PILOT_BLOCKS))
        keys = jnp.concatenate([keys, fixed])
        designs += [design_of(BLOCK, resets)] * _PILOT_BLOCKS

    def block(given: tuple[PRNGKeyArray, LatticeDesign]) -> tuple[ForwardMoves, Array]:
        dtype = jnp.result_type(dynamics.shapes)
        return _move(dynamics, draw_block(*given, BLOCK // group, dtype))

    moves, odds = lax.map(block, (keys, LatticeDesign(*map(np.stack, zip(*designs, strict=True)))))
    kept = ForwardMoves(
        *(x[:blocks].swapaxes(0, 1).reshape(resets, -1)[:, :scenarios] for x in moves)
    )
    prior = odds.ravel()[:scenarios]
    prior /= prior.sum()
    if not pilot:
        return Paths(kept, prior, matmul(abs(kept.fixing), prior))
    sizes = (abs(moves.fixing[blocks:]) * odds[blocks:, None]).sum(axis=(0, 2))
    return Paths(kept, prior, sizes / odds[blocks:].sum())


def _move(dynamics: Dynamics, draws: PathDraws) -> tuple[ForwardMoves, Float[Array, " paths"]]:
    """The moves of one block of paths, and their prior weights."""
    resets = len(draws.major)
    shapes, profiles = (jnp.asarray(x)[:, :resets] for x in (dynamics.shapes, dynamics.profiles))
    dtype, ahead = shapes.dtype, jnp.arange(resets)
    # A product with this sums each period and those after it, in less time than `cumsum` takes.
    onwards = jnp.tri(resets, resets + 1, dtype=dtype)
    innovation = dynamics.dispersion * jnp.sqrt(1 - dynamics.persistence**2)
    renewal = jnp.sqrt(1 - dynamics.activity_persistence**2)

    stratum = jnp.minimum(jnp.floor(draws.major * STRATA), STRATA - 1)
    rows = ((stratum + draws.minor) / STRATA * dynamics.changes).astype(int)
    rows = jnp.minimum(rows, dynamics.changes - 1)
    stormy = draws.start < _STORM_SHARE
    odds = (_STORM_PROBABILITY / _STORM_SHARE, (1 - _STORM_PROBABILITY) / (1 - _STORM_SHARE))

    def quarter(state: _State, given: tuple[Array, Array, Array]) -> tuple[_State, ForwardMoves]:
        curve, variation, unusual, activity, storm = state
        row, shocks, left = given
        unusual = unusual * dynamics.persistence + innovation * shocks[0]
        activity = activity * dynamics.activity_persistence + renewal * shocks[1]
        regime = (activity[:, None] > BOUNDARIES.astype(dtype)[None, :]).sum(axis=1)
        vol = jnp.exp(dynamics.usual_log_vol + unusual + storm)
        curve, variation = (jnp.pad(x[:, 1:], ((0, 0), (0, 1))) for x in (curve, variation))
        # Like exp(rise) near zero, but it grows only linearly, so that no path explodes.
        rise = dynamics.elasticity * curve
        local = rise + jnp.sqrt(1 + rise**2)
        live = jnp.where((ahead < left)[None, :], profiles, 0)
        step = shapes[row] * live[regime] * vol[:, None] * local
        curve += step
        variation += matmul(step, onwards) ** 2
        moves = ForwardMoves(
            curve[:, 0], curve[:, 1:].sum(axis=1), variation[:, 0], variation[:, 1]
        )
        return _State(curve, variation, unusual, activity, storm * _STORM_DECAY), moves

    start = _State(
        jnp.zeros((BLOCK, resets), dtype),
        jnp.zeros((BLOCK, resets + 1), dtype),
        jnp.full(BLOCK, dynamics.latest_log_vol, dtype) - dynamics.usual_log_vol,
        jnp.full(BLOCK, dynamics.latest_activity, dtype),
        jnp.where(stormy, _WORST_STORM * draws.start / _STORM_SHARE, 0),
    )
    _, moves = lax.scan(quarter, start, (rows, draws.shocks, resets - ahead))
    return moves, draws.odds * jnp.where(stormy, *odds)
