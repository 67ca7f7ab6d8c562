"""The simulator: a model's moves, scaled, applied to today's curve, and reduced to what is observed.

A path depends on the key and its own number alone. So any contracts, priced at any time, see the
paths that were calibrated, and none needs to be stored.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from entrojax._errors import InputError
from entrojax._numerics import T, in_blocks_on_cpu, in_threads, matmul
from entrojax.contracts._book import Book
from entrojax.contracts._times import QUARTER
from entrojax.models._curve_generator import CurveGenerator, Curves
from entrojax.models._draws import (
    BLOCK,
    FEWEST_GROUPS,
    LARGEST_RETURN,
    LATTICE_FACTORS,
    bridged_normals,
    design_of,
    lattice_uniforms,
)
from entrojax.pricing.measure._grid import GridBook, loadings_of, today_of

PATHS = 500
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
    """Whether the moves from today's values are in float32, which halves the time. It changes a
    price by about a millionth of itself. Today's values and all payoffs keep their precision."""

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


class Seen(NamedTuple):
    """One book's legs in one block of paths, deflated."""

    book: Book
    today: Float[Array, " legs"]
    slots: Array
    moves: Float[Array, "slots paths"]

    def leg(self, which: Array) -> Float[Array, "*which paths"]:
        return self.today[which][..., None] + self.moves[self.slots[which]].astype(self.today.dtype)

    def rate(self, which: Array) -> Float[Array, "*which paths"]:
        floating, annuity, gearing, known = (jnp.asarray(x)[which] for x in self.book.rates)
        level = jnp.where(gearing[..., None] != 0, self.leg(annuity), 1)
        gearing, known = (x[..., None].astype(level.dtype) for x in (gearing, known))
        return known + gearing * self.leg(floating) / level

    def swap(self, which: Array, strike: Array) -> Float[Array, "*which paths"]:
        """The value of paying the strike for each rate, on its own annuity."""
        floating, annuity, gearing, known = (jnp.asarray(x)[which] for x in self.book.rates)
        gearing, spread = (x[..., None].astype(self.today.dtype) for x in (gearing, known - strike))
        return gearing * self.leg(floating) + spread * self.leg(annuity)

    def now(self) -> "Seen":
        """Today's values, as one path."""
        return seen_today(self.book, self.today)


class Block(NamedTuple):
    seen: list[Seen]
    odds: Float[Array, " paths"]
    """Weights in the prior."""
    sizes: Float[Array, "steps maturities"]
    """The mean absolute move of each forward rate, before scaling."""


def as_rows(blocks: Float[Array, "blocks paths *rest"]) -> Float[Array, " scenarios *rest"]:
    return blocks.reshape(len(blocks) * PATHS, *blocks.shape[2:])


def seen_today(book: Book, legs: Float[Array, " legs"]) -> Seen:
    return Seen(book, legs, jnp.zeros(len(legs), int), jnp.zeros((1, 1), legs.dtype))


def largest_group(scenarios: int) -> int:
    return max(size for size in _GROUPS if size * FEWEST_GROUPS <= scenarios)


def knot_shares(times: ArrayLike, knots: Sequence[float]) -> Float[np.ndarray, "*times knots"]:
    """Of a linear interpolation that is flat outside."""
    return np.stack([np.interp(times, knots, unit) for unit in np.eye(len(knots))], axis=-1)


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


def simulate(
    paths: CurvePaths,
    grids: Sequence[GridBook],
    reduce: Callable[[Block, Any], T],
    given: PyTree = None,
) -> T:
    """What `reduce` makes of each block and of its part of `given`, with the blocks in front."""
    steps, quarters = (
        max(each) for each in zip(*((g.steps, g.quarters) for g in grids), strict=True)
    )
    model, dtype = paths.model._sized(quarters), paths.curves[0]._dtype
    curves, between = 1 + model._projects, any(grid.between for grid in grids)
    todays = [today_of(grid.book, paths.curves) for grid in grids]
    loadings = [
        loadings_of(grid, today, steps, curves, between)
        for grid, today in zip(grids, todays, strict=True)
    ]
    scales, lean = (
        scale_on_grid(paths.knots, steps, quarters),
        np.float32 if paths.single else dtype,
    )
    scales, loadings = jax.tree.map(lambda x: x.astype(lean), (scales, loadings))
    if model._gives_changes:
        model, dtype = jax.tree.map(lambda x: jnp.asarray(x, lean), model), lean

    @jax.checkpoint  # Reverse mode then keeps nothing of a block, and draws it again.
    def block(own: tuple[Array, PyTree]) -> T:
        uniforms, normals, stretch = _draws(paths, own[0], steps, model._shocks(), between)
        uniforms, normals = uniforms.astype(dtype), normals.astype(dtype)
        states, odds = jax.vmap(model._drawn_start)(uniforms)
        normals = model._drawn(jnp.moveaxis(normals, 2, 0))
        states = jax.tree.map(lambda x: x.astype(jnp.result_type(x, dtype)), states)
        quarter = jax.checkpoint(partial(_quarter, model), prevent_cse=False)
        start = states, jnp.zeros((curves, quarters + 1, PATHS), lean)
        _, (moves, sizes) = lax.scan(
            quarter, start, (jnp.arange(steps), jnp.moveaxis(normals, 0, 2), scales, loadings)
        )
        seen = [
            Seen(grid.book, today.legs, grid.step * grid.places + grid.place, x.reshape(-1, PATHS))
            for grid, today, x in zip(grids, todays, moves, strict=True)
        ]
        odds, sizes = (x.astype(paths.knots.dtype) for x in (stretch * odds, sizes))
        return reduce(Block(seen, odds, sizes), own[1])

    held = (
        PATHS
        * steps
        * (4 * quarters + 4 * model._shocks() + 3 * sum(grid.places for grid in grids))
    )
    return in_blocks_on_cpu(block, (paths.first + jnp.arange(paths.blocks), given), held)


def on_cores(
    work: Callable[[CurvePaths, Any, Any], T], paths: CurvePaths, given: PyTree, shared: PyTree
) -> T:
    """`work(paths, given, shared)`, of which `given` and the results have the blocks in front.

    XLA would keep one core busy, so outside any transformation each core of a CPU takes a share.
    """
    work, leaves = eqx.filter_jit(work), jax.tree.leaves((paths, given, shared, jnp.zeros(()) + 0))
    # A user's function may hold traced values where they cannot be seen.
    hidden = any(isinstance(x, jax.core.Tracer) or callable(x) for x in leaves)
    threads = min(os.cpu_count() or 1, _MOST_THREADS, paths.blocks // _FEWEST_BLOCKS)
    if hidden or threads < 2 or jax.default_backend() != "cpu":
        return work(paths, given, shared)
    size, given = -(-paths.blocks // threads), jax.device_get(given)

    def share(first: int) -> tuple[CurvePaths, PyTree, PyTree]:
        def own(x: np.ndarray) -> np.ndarray:
            beyond = max(first + size - len(x), 0)
            return np.pad(x[first : first + size], [(0, beyond), *[(0, 0)] * (x.ndim - 1)])

        part = replace(paths, first=np.int32(first), scenarios=size * PATHS)
        return part, jax.tree.map(own, given), shared

    shares = [share(first) for first in range(0, paths.blocks, size)]
    compiled = work.lower(*shares[0]).compile()  # pyright: ignore[reportFunctionMemberAccess]
    found = in_threads(lambda x: jax.block_until_ready(compiled(*x)), shares, threads, alone=0)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *found)


def _draws(
    paths: CurvePaths, block: Array, steps: int, factors: int, twins: bool
) -> tuple[
    Float[Array, " paths"], Float[Array, "steps twins factors paths"], Float[Array, " paths"]
]:
    """A uniform draw for today, normal ones for each quarter and its twin, and their weights."""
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
    return uniforms[0], jnp.stack([normals, independent(keys[2])] if twins else [normals], 1), odds


def _quarter(
    model: CurveGenerator,
    carry: tuple[PyTree, Float[Array, "curves maturities paths"]],
    given: tuple[Array, Array, Array, list[list[Array]]],
) -> tuple[tuple[PyTree, Array], tuple[list[Array], Array]]:
    """The grid is held less one, and its maturities count from the start of the quarter."""
    (states, grid), (step, draws, scale, loadings) = carry, given
    quarters, dtype = len(scale), grid.dtype
    ends = QUARTER * jnp.minimum(step + 1 + jnp.arange(quarters), quarters).astype(draws.dtype)
    # The quarter's own forward rate moves as the next does, for the fixings that fall within it.
    summing = np.tril(np.ones((quarters + 1, quarters), dtype), -1)
    summing[0, :2] = 1, -1

    def moved(normals: Array) -> tuple[PyTree, Array, Array]:
        terms = states, QUARTER * step.astype(draws.dtype), normals, ends
        after, moves = jax.vmap(model._moves, (0, None, 1, None), (0, 1))(*terms)
        first, *rest = (matmul(summing * scale[None], each.astype(dtype).T) for each in moves)
        bonds = (1 + grid[0]) * first.clip(-LARGEST_RETURN, LARGEST_RETURN)
        return after, moves[-1], jnp.stack([bonds, *rest])

    after, moves, change = moved(draws[0])
    parts = [grid, change, moved(draws[1])[2]] if len(draws) > 1 else [grid + change]

    def observed(matrix: Array) -> Array:
        seen = jnp.stack([part[:, : matrix.shape[-1]] for part in parts])
        return matmul(matrix.reshape(len(matrix), -1), seen.reshape(-1, PATHS))

    legs = [jnp.concatenate([observed(matrix) for matrix in own]) for own in loadings]
    grid = jnp.pad((grid + change)[:, 1:], ((0, 0), (0, 1), (0, 0)))
    return (_like(after, states), grid), (legs, abs(moves).mean(axis=0))


def _like(after: PyTree, before: PyTree) -> PyTree:
    shapes = [jax.tree.map(jnp.shape, each) for each in (after, before)]
    if shapes[0] != shapes[1]:
        raise InputError("A model's `step` must return a state of the same shapes as `start` does.")
    return jax.tree.map(lambda new, old: new.astype(old.dtype), after, before)
