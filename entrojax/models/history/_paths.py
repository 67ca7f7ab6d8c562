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
from jaxtyping import Array, Float, Int, PRNGKeyArray

from entrojax._numerics import Scalar, in_blocks_on_cpu, matmul, stored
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
_STAGE, _MOST_STAGES = 24, 2  # Quarters. Each stage compiles on its own.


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


class Weather(NamedTuple):
    """All that one path's next move depends on."""

    curve: Float[Array, " ahead"]
    """The displacements so far, from the forward that fixes now."""
    unusual: Scalar
    activity: Scalar
    storm: Scalar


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

    lattices = LatticeDesign(*map(np.stack, zip(*designs, strict=True)))
    moves, odds = in_blocks_on_cpu(block, (keys, lattices), BLOCK * 24 * resets)
    kept = ForwardMoves(
        *(x[:blocks].swapaxes(0, 1).reshape(resets, -1)[:, :scenarios] for x in moves)
    )
    prior = odds.ravel()[:scenarios]
    prior /= prior.sum()
    if not pilot:
        return Paths(kept, prior, matmul(abs(kept.fixing), prior))
    sizes = (abs(moves.fixing[blocks:]) * odds[blocks:, None]).sum(axis=(0, 2))
    return Paths(kept, prior, sizes / odds[blocks:].sum())


def drawn_weather(dynamics: Dynamics, uniform: Scalar) -> tuple[Weather, Scalar]:
    """Today's, and its weight in the prior."""
    stormy, nothing = uniform < _STORM_SHARE, jnp.zeros_like(uniform)
    odds = (_STORM_PROBABILITY / _STORM_SHARE, (1 - _STORM_PROBABILITY) / (1 - _STORM_SHARE))
    weather = Weather(
        jnp.zeros(np.shape(dynamics.shapes)[1], uniform.dtype),
        nothing + dynamics.latest_log_vol - dynamics.usual_log_vol,
        nothing + dynamics.latest_activity,
        jnp.where(stormy, _WORST_STORM * uniform / _STORM_SHARE, 0),
    )
    return weather, jnp.where(stormy, *odds)


def row_of(dynamics: Dynamics, major: Array, minor: Array) -> Int[Array, "*draws"]:
    """The change that two uniform draws pick."""
    stratum = jnp.minimum(jnp.floor(major * STRATA), STRATA - 1)
    rows = (stratum + minor) / STRATA * dynamics.changes
    return jnp.minimum(rows, dynamics.changes - 1).astype(int)


def advance(
    dynamics: Dynamics, quarter: Array, weather: Weather, row: Array, shocks: Float[Array, " 2"]
) -> tuple[Weather, Float[Array, " ahead"]]:
    """One path over a `quarter`, from zero; and the change of each forward that has yet to fix."""
    curve, unusual, activity, storm = weather
    innovation = dynamics.dispersion * jnp.sqrt(1 - dynamics.persistence**2)
    renewal = jnp.sqrt(1 - dynamics.activity_persistence**2)
    unusual = unusual * dynamics.persistence + innovation * shocks[0]
    activity = activity * dynamics.activity_persistence + renewal * shocks[1]
    regime = (activity > BOUNDARIES.astype(curve.dtype)).sum()
    vol = jnp.exp(dynamics.usual_log_vol + unusual + storm)
    row, regime = (x.astype(jnp.int32) for x in stored(row.astype(curve.dtype), regime))
    curve = jnp.pad(curve[1:], (0, 1))
    # Like exp(rise) near zero, but it grows only linearly, so that no path explodes.
    resets = quarter + np.arange(len(curve), dtype=np.int32)
    skews = jnp.asarray(dynamics.skews, curve.dtype).take(resets, mode="clip")
    # The added skew levels off, or a few stormy paths would outweigh all others.
    rise = dynamics.elasticity * curve + skews * curve / jnp.sqrt(1 + (skews * curve) ** 2)
    local = rise + jnp.sqrt(1 + rise**2)
    step = jnp.asarray(dynamics.shapes)[row] * jnp.asarray(dynamics.profiles)[regime] * vol * local
    return Weather(curve + step, unusual, activity, storm * _STORM_DECAY), step


def _move(dynamics: Dynamics, draws: PathDraws) -> tuple[ForwardMoves, Float[Array, " paths"]]:
    """The moves of one block of paths, and their prior weights."""
    resets, dtype = len(draws.major), draws.major.dtype
    dynamics = dynamics.of_forwards(slice(resets))

    def quarter(
        state: tuple[Weather, Array], given: tuple[Array, Array, Array]
    ) -> tuple[tuple[Weather, Array], ForwardMoves]:
        """The state's second part is the variation of the sum of the curve from each period on."""
        (row, shocks, left), width = given, state[0].curve.shape[1]
        own, ahead = dynamics.of_forwards(slice(width)), jnp.arange(width)
        live = own._replace(profiles=jnp.where((ahead < left)[None, :], own.profiles, 0))
        advanced = jax.vmap(partial(advance, live, resets - left), (0, 0, 1))
        weather, step = advanced(state[0], row, shocks)
        # This product sums each period and those after it, in less time than `cumsum` takes.
        onwards = matmul(step, jnp.tri(width, width + 1, dtype=dtype))
        variation = jnp.pad(state[1][:, 1:], ((0, 0), (0, 1))) + onwards**2
        later = weather.curve[:, 1:].sum(axis=1)
        moves = ForwardMoves(weather.curve[:, 0], later, variation[:, 0], variation[:, 1])
        return (weather, variation), moves

    weather, odds = jax.vmap(partial(drawn_weather, dynamics))(draws.start)
    given = row_of(dynamics, draws.major, draws.minor), draws.shocks, resets - jnp.arange(resets)
    variation, parts = jnp.zeros((BLOCK, resets + 1), dtype), []
    # Forwards that have fixed are dropped between stages, which saves a quarter of the work.
    for stage in np.array_split(np.arange(resets), min(-(-resets // _STAGE), _MOST_STAGES)):
        width = resets - stage[0] + 1
        start = weather._replace(curve=weather.curve[:, :width]), variation[:, : width + 1]
        own = [x[stage[0] : stage[-1] + 1] for x in given]
        (weather, variation), moves = lax.scan(quarter, start, tuple(own))
        parts.append(moves)
    return jax.tree.map(lambda *x: jnp.concatenate(x), *parts), draws.odds * odds
