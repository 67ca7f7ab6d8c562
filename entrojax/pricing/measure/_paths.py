"""What fixes a measure's paths: the model, its scale and the draws, in blocks."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from entrojax._numerics import T, in_threads, matmul
from entrojax._programs import compiled_for, in_rehearsal
from entrojax.contracts._times import QUARTER
from entrojax.models._curve_generator import CurveGenerator, Curves
from entrojax.models._draws import (
    BLOCK,
    FEWEST_GROUPS,
    LATTICE_FACTORS,
    bridged_normals,
    design_of,
    lattice_uniforms,
)

PATHS = 250
"""Of a block. Groups of dependent paths divide it, or are made of whole ones."""
_MOST_THREADS, _FEWEST_BLOCKS = 8, 8
_GROUPS = (25, 50, 100, 125, 250, 500, 1000, 2000)
FEWEST_SCENARIOS = FEWEST_GROUPS * _GROUPS[0]
_LATTICE_STEPS = 40  # Later quarters get independent draws.
TIME_KNOTS = (0, 1, 2, 3, 5, 7, 10, 15, 30)
MATURITY_KNOTS = (0, 0.5, 1, 2, 3, 5, 10, 20)
KNOTS = len(TIME_KNOTS) + len(MATURITY_KNOTS)
Knots = Float[Array, " knots"]


class CurvePaths(eqx.Module):
    model: CurveGenerator
    curves: Curves
    knots: Knots
    """Of the log of what the model's moves are multiplied by: by time, and by time to maturity."""
    key: PRNGKeyArray
    first: Int[ArrayLike, ""]
    """The number of the first block."""
    scenarios: int = eqx.field(static=True)
    group: int = eqx.field(static=True)
    """Paths depend on each other only within consecutive groups of this size."""
    single: bool = eqx.field(static=True, default=False)
    """Whether the moves from today's values are in float32, which is quicker, and rounds by far
    less than the sampling error. Today's values and all payoffs keep their precision."""

    @property
    def blocks(self) -> int:
        return -(-self.scenarios // PATHS)

    def by_block(self, rows: Array) -> Array:
        """From a row a scenario. The last block is filled up with zeros."""
        filled = jnp.pad(rows, [(0, -len(rows) % PATHS), *[(0, 0)] * (rows.ndim - 1)])
        return filled.reshape(self.blocks, PATHS, *rows.shape[1:])

    def trimmed(self, rows: Array) -> Array:
        """Without those that only fill up a block or a core's share."""
        return rows if len(rows) == self.scenarios else rows[: self.scenarios]


def as_rows(blocks: Float[Array, "blocks paths *rest"]) -> Float[Array, " scenarios *rest"]:
    return blocks.reshape(len(blocks) * PATHS, *blocks.shape[2:])


def largest_group(scenarios: int) -> int:
    return max(size for size in _GROUPS if size * FEWEST_GROUPS <= scenarios)


def knot_shares(times: ArrayLike, knots: Sequence[float]) -> Float[np.ndarray, "*times knots"]:
    """Of a linear interpolation that is flat outside."""
    return np.stack(
        [np.interp(np.asarray(times), knots, unit) for unit in np.eye(len(knots))], axis=-1
    )


def scale_of(knots: Knots, times: ArrayLike, maturities: ArrayLike) -> Float[Array, "times ahead"]:
    by_time, by_maturity = (
        matmul(knot_shares(at, own).astype(knots.dtype), logs)
        for at, own, logs in zip(
            (times, maturities),
            (TIME_KNOTS, MATURITY_KNOTS),
            jnp.split(knots, [len(TIME_KNOTS)]),
            strict=True,
        )
    )
    return jnp.outer(jnp.exp(by_time), jnp.exp(by_maturity))


def scale_on_grid(knots: Knots, steps: int, quarters: int) -> Float[Array, "steps quarters"]:
    return scale_of(knots, QUARTER * (np.arange(steps) + 0.5), QUARTER * (np.arange(quarters) - 1))


def on_cores(
    work: Callable[[CurvePaths, Any, Any], T], paths: CurvePaths, given: PyTree, shared: PyTree
) -> T:
    """`work(paths, given, shared)`, of which `given` and the results have the blocks in front.

    XLA would keep one core busy, so outside any transformation each core of a CPU takes a share.
    """
    work, leaves = eqx.filter_jit(work), jax.tree.leaves((paths, given, shared, jnp.zeros(()) + 0))
    # A user's function may hold traced values where they cannot be seen.
    traced = not in_rehearsal() and any(isinstance(x, Tracer) for x in leaves)
    hidden = traced or any(map(callable, leaves))
    threads = min(os.cpu_count() or 1, _MOST_THREADS, paths.blocks // _FEWEST_BLOCKS)
    if hidden or threads < 2 or jax.default_backend() != "cpu":
        return work(paths, given, shared)
    size = -(-paths.blocks // threads)
    given = jax.tree.map(_zeros_like if in_rehearsal() else np.asarray, given)

    def share(first: int) -> tuple[CurvePaths, PyTree, PyTree]:
        def own(x: np.ndarray) -> np.ndarray:
            beyond = [(0, max(first + size - len(x), 0)), *[(0, 0)] * (x.ndim - 1)]
            return np.pad(x[first : first + size], beyond)

        part = replace(paths, first=np.int32(first), scenarios=size * PATHS)
        return part, jax.tree.map(own, given), shared

    shares = [share(first) for first in range(0, paths.blocks, size)]
    compiled = compiled_for(work, *shares[0])
    found = in_threads(lambda x: compiled(*x), shares, threads, alone=0)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *found)


def _zeros_like(array: Array) -> np.ndarray:
    return np.zeros(array.shape, array.dtype)


def block_draws(
    paths: CurvePaths, block: Array, steps: int, factors: int, twins: int
) -> tuple[
    Float[Array, " paths"], Float[Array, "steps twins factors paths"], Float[Array, " paths"]
]:
    """A uniform draw for today, normal ones for each quarter and its twins, and their weights."""
    dtype, even = paths.curves[0]._dtype, min(factors, LATTICE_FACTORS)
    (batch, first), keys = jnp.divmod(block * PATHS, BLOCK), jax.random.split(paths.key, 3)
    design, key = design_of(paths.group, _LATTICE_STEPS, even), jax.random.fold_in(keys[0], batch)
    uniforms = lattice_uniforms(key, design, BLOCK // paths.group, dtype, PATHS, first)
    if paths.single:
        dtype, edge = np.float32, np.finfo(np.float32).eps
        uniforms = uniforms.astype(dtype).clip(edge, 1 - edge)
    lattice, odds = bridged_normals(uniforms[1:].reshape(-1, even, PATHS).swapaxes(0, 1))
    normals = lattice.swapaxes(0, 1)[:steps]

    def independent(key: PRNGKeyArray) -> Array:
        each = jax.vmap(partial(jax.random.fold_in, jax.random.fold_in(key, block)))(
            np.arange(steps)
        )
        # Single precision halves the cost, and gives the same draws in both.
        draw = partial(jax.random.normal, shape=(factors, PATHS), dtype=jnp.float32)
        return jax.vmap(draw)(each).astype(dtype)

    if normals.shape[:2] != (steps, factors):
        normals = independent(keys[1]).at[: len(normals), :even].set(normals)
    others = [independent(key) for key in (keys[2], jax.random.fold_in(keys[2], 2**31))[:twins]]
    return uniforms[0], jnp.stack([normals, *others], 1), odds
