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
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from entrojax._numerics import Scalar, by_platform, in_blocks_on_cpu, matmul, stored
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
_LANES = 4  # Of a vector register, which the rows of a block fill exactly.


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


_State = tuple[Weather, Float[Array, "paths ahead"]]
"""Of a block. The array is the variation of the sum of the curve from each period on."""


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
    dtype, first = jnp.result_type(dynamics.shapes), _PILOT_BLOCKS * pilot
    if pilot:
        keys = jnp.concatenate([fold_in(jax.random.key(0), 2**30 + jnp.arange(first)), keys])
        designs = [design_of(BLOCK, resets)] * first + designs

    @jax.jit
    def block(given: tuple[PRNGKeyArray, LatticeDesign]) -> tuple[ForwardMoves, Array, Array]:
        moves, odds = _move(dynamics, draw_block(*given, BLOCK // group, dtype))
        return moves, odds, matmul(abs(moves.fixing), odds)

    def at_once(given: tuple) -> tuple[ForwardMoves, list[Array]]:
        moves, *rest = in_blocks_on_cpu(block, given, BLOCK * 24 * resets)
        return ForwardMoves(*(x[first:].swapaxes(0, 1).reshape(resets, -1) for x in moves)), rest

    def in_place(given: tuple) -> tuple[ForwardMoves, list[Array]]:
        """This saves a copy of all the paths. The pilot's blocks are written over."""

        def add(kept: ForwardMoves, own: tuple) -> tuple[ForwardMoves, list[Array]]:
            moves, *rest = block(own[1])
            put = partial(lax.dynamic_update_slice_in_dim, start_index=own[0], axis=1)
            return jax.tree.map(put, kept, moves), rest

        starts = BLOCK * np.arange(-first, blocks, dtype=np.int32).clip(0)
        nothing = ForwardMoves(*[jnp.zeros((resets, blocks * BLOCK), dtype)] * 4)
        return lax.scan(add, nothing, (starts, given))

    lattices = LatticeDesign(*map(np.stack, zip(*designs, strict=True)))
    moves, (odds, sizes) = by_platform((keys, lattices), cpu=in_place, default=at_once)
    kept, prior = ForwardMoves(*(x[:, :scenarios] for x in moves)), odds[first:].ravel()[:scenarios]
    prior /= prior.sum()
    if not pilot:
        return Paths(kept, prior, matmul(abs(kept.fixing), prior))
    return Paths(kept, prior, sizes[:first].sum(axis=0) / odds[:first].sum())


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
    weather, row, regime, vol = _next_weather(dynamics, weather, row, shocks)
    curve = jnp.pad(weather.curve[1:], (0, 1))
    skews = _skews(dynamics, quarter + np.arange(len(curve), dtype=np.int32), curve.dtype)
    local = _local_vol(dynamics, skews, curve)
    step = _row(dynamics.shapes, row) * _row(dynamics.profiles, regime) * vol * local
    return weather._replace(curve=curve + step), step


def _next_weather(
    dynamics: Dynamics, weather: Weather, row: Array, shocks: Float[Array, " 2"]
) -> tuple[Weather, Int[Array, ""], Int[Array, ""], Scalar]:
    """With the curve not yet moved; and the quarter's row of shapes, regime and volatility."""
    curve, unusual, activity, storm = weather
    innovation = dynamics.dispersion * jnp.sqrt(1 - dynamics.persistence**2)
    renewal = jnp.sqrt(1 - dynamics.activity_persistence**2)
    unusual = unusual * dynamics.persistence + innovation * shocks[0]
    activity = activity * dynamics.activity_persistence + renewal * shocks[1]
    regime = (activity > BOUNDARIES.astype(curve.dtype)).sum()
    vol = jnp.exp(dynamics.usual_log_vol + unusual + storm)
    row, regime = (x.astype(jnp.int32) for x in stored(row.astype(curve.dtype), regime))
    return Weather(curve, unusual, activity, storm * _STORM_DECAY), row, regime, vol


def _row(table: Float[ArrayLike, "rows ahead"], row: Int[Array, ""]) -> Float[Array, " ahead"]:
    """Plain indexing leaves branches in a CPU's inner loop, which is then not vectorised."""
    return jnp.take(table, row, axis=0, mode="clip")


def _skews(dynamics: Dynamics, resets: Int[ArrayLike, " ahead"], dtype: np.dtype) -> Array:
    return jnp.asarray(dynamics.skews, dtype).take(resets, mode="clip")


def _local_vol(dynamics: Dynamics, skews: Array, curve: Float[Array, " ahead"]) -> Array:
    """What the displacements so far multiply the volatilities of these forwards by."""
    skewed = skews * curve
    # The added skew levels off, or a few stormy paths would outweigh all others. XLA would make a
    # division by the root into `rsqrt`, which a CPU works out one number at a time.
    rise = curve * dynamics.elasticity + skewed * jnp.sqrt(1 + skewed**2) / (1 + skewed**2)
    # Like exp(rise) near zero, but it grows only linearly, so that no path explodes.
    return rise + jnp.sqrt(1 + rise**2)


def _move(dynamics: Dynamics, draws: PathDraws) -> tuple[ForwardMoves, Float[Array, " paths"]]:
    """The moves of one block of paths, and their prior weights."""
    resets, rows = len(draws.major), row_of(dynamics, draws.major, draws.minor)
    weather, odds = jax.vmap(partial(drawn_weather, dynamics))(draws.start)
    nothing = jnp.zeros((BLOCK, resets + _LANES), draws.major.dtype)
    state, parts = (weather._replace(curve=nothing), nothing), []
    # Forwards that have fixed are dropped between stages, which saves a quarter of the work.
    for stage in np.array_split(np.arange(resets), min(-(-resets // _STAGE), _MOST_STAGES)):
        own = slice(stage[0], stage[-1] + 1)
        state, moves = _stage(
            dynamics, state, np.arange(stage[0], resets), rows[own], draws.shocks[own]
        )
        parts.append(moves)
    return jax.tree.map(lambda *x: jnp.concatenate(x), *parts), draws.odds * odds


def _stage(
    dynamics: Dynamics,
    state: _State,
    resets: Int[np.ndarray, " left"],
    rows: Int[Array, "quarters paths"],
    shocks: Float[Array, "quarters 2 paths"],
) -> tuple[_State, ForwardMoves]:
    """`advance` a block, of whose forwards these `resets` are left, and drop those that fix.

    Each forward keeps its column while the shapes slide past, so that no curve is copied.
    """
    (weather, variation), left, quarters = state, len(resets), len(rows)
    width, dtype = _LANES * (left // _LANES + 1), variation.dtype
    column, fixings = (np.arange(count, dtype=np.int32) for count in (width, quarters))
    ahead = column[None, :] - fixings[:, None]
    shapes = jnp.pad(jnp.asarray(dynamics.shapes)[:, :left], ((0, 0), (quarters, _LANES)))
    profiles = jnp.asarray(dynamics.profiles).T[ahead.clip(0, left - 1)].swapaxes(1, 2)
    profiles = jnp.where(((ahead >= 0) & (column < left))[:, None], profiles, 0)
    skews = _skews(dynamics, resets[0] + column, dtype)

    def quarter(state: _State, given: tuple) -> tuple[_State, ForwardMoves]:
        (weather, variation), (fixing, profiles, row, shocks) = state, given
        slid = lax.dynamic_slice_in_dim(shapes, quarters - fixing, width, axis=1)

        def one(weather: Weather, row: Array, shocks: Array) -> tuple[Weather, Array]:
            weather, row, regime, vol = _next_weather(dynamics, weather, row, shocks)
            local = _local_vol(dynamics, skews, weather.curve)
            step = _row(slid, row) * _row(profiles, regime) * vol * local
            return weather._replace(curve=weather.curve + step), step

        weather, step = jax.vmap(one, (0, 0, 1))(weather, row, shocks)
        # This product sums each period and those after it, in less time than `cumsum` takes.
        variation += matmul(step, np.tri(width, dtype=dtype)) ** 2
        later = matmul(weather.curve, (column > fixing).astype(dtype))
        variations = lax.dynamic_slice_in_dim(variation, fixing, 2, axis=1)
        return (weather, variation), ForwardMoves(weather.curve[:, fixing], later, *variations.T)

    curve, variation = (
        jnp.pad(x, ((0, 0), (0, _LANES)))[:, :width] for x in (weather.curve, variation)
    )
    start = weather._replace(curve=curve), variation
    (weather, variation), moves = lax.scan(quarter, start, (fixings, profiles, rows, shocks))
    return (weather._replace(curve=weather.curve[:, quarters:]), variation[:, quarters:]), moves
