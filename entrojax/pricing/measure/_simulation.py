"""The simulator: a model's moves, scaled, applied to today's curve and reduced to what is seen.

A path depends on the key and its own number alone. So any contracts, priced at any time, see the
paths that were calibrated, and none needs to be stored.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from entrojax._errors import InputError
from entrojax._numerics import T, in_blocks_on_cpu, matmul
from entrojax.contracts._times import QUARTER
from entrojax.models._curve_generator import CurveGenerator
from entrojax.models._draws import LARGEST_RETURN
from entrojax.pricing.measure._grid import GridBook, Seen, loadings_of, today_of
from entrojax.pricing.measure._paths import PATHS, CurvePaths, block_draws, scale_on_grid


class Block(NamedTuple):
    seen: list[Seen]
    odds: Float[Array, " paths"]
    """Weights in the prior."""
    sizes: Float[Array, "steps maturities"]
    """The mean absolute move of each forward rate, before scaling."""


def simulate(
    paths: CurvePaths,
    grids: Sequence[GridBook],
    reduce: Callable[[Block, Any], T],
    given: PyTree = None,
) -> T:
    """What `reduce` makes of each block and of its part of `given`, with the blocks in front."""
    steps, quarters = max(x.steps for x in grids), max(x.quarters for x in grids)
    model, dtype = paths.model._sized(quarters), paths.curves[0]._dtype
    curves, between = 1 + model._projects, max(grid.between for grid in grids)
    todays = [today_of(grid.book, paths.curves) for grid in grids]
    loadings = [
        loadings_of(grid, today, steps, curves, between)
        for grid, today in zip(grids, todays, strict=True)
    ]
    scales = _summing(scale_on_grid(paths.knots, steps, quarters))
    lean = np.float32 if paths.single else dtype
    scales, loadings = jax.tree.map(lambda x: x.astype(lean), (scales, loadings))
    if model._gives_changes:
        model, dtype = jax.tree.map(lambda x: jnp.asarray(x, lean), model), lean

    @jax.checkpoint  # Reverse mode then keeps nothing of a block, and draws it again.
    def block(own: tuple[Array, PyTree]) -> T:
        uniforms, normals, stretch = block_draws(paths, own[0], steps, model._shocks(), between)
        uniforms, normals = uniforms.astype(dtype), normals.astype(dtype)
        states, odds = jax.vmap(model._drawn_start)(uniforms)
        normals = model._drawn(jnp.moveaxis(normals, 2, 0))
        states = jax.tree.map(lambda x: x.astype(jnp.result_type(x, dtype)), states)
        quarter = jax.checkpoint(partial(_quarter, model), prevent_cse=False)
        start = states, jnp.zeros((quarters + 1, curves, PATHS), lean)
        _, (moves, sizes) = lax.scan(
            quarter, start, (jnp.arange(steps), jnp.moveaxis(normals, 0, 2), scales, loadings)
        )
        seen = [
            Seen(grid.book, today.legs, grid.step * grid.places + grid.place, x.reshape(-1, PATHS))
            for grid, today, x in zip(grids, todays, moves, strict=True)
        ]
        odds, sizes = (x.astype(paths.knots.dtype) for x in (stretch * odds, sizes))
        return reduce(Block(seen, odds, sizes), own[1])

    places = sum(grid.places for grid in grids)
    held = PATHS * steps * (4 * quarters + 4 * model._shocks() + 3 * places)
    return in_blocks_on_cpu(block, (paths.first + jnp.arange(paths.blocks), given), held)


def _quarter(
    model: CurveGenerator,
    carry: tuple[PyTree, Float[Array, "maturities curves paths"]],
    given: tuple[Array, Float[Array, "twins factors paths"], Array, list[list[Array]]],
) -> tuple[tuple[PyTree, Array], tuple[list[Array], Array]]:
    """The grid is held less one, and its maturities count from the start of the quarter."""
    (states, grid), (step, draws, summing, loadings) = carry, given
    quarters, (twins, _, paths) = summing.shape[1], draws.shape
    ends = QUARTER * jnp.minimum(step + 1 + jnp.arange(quarters), quarters).astype(draws.dtype)
    time = QUARTER * step.astype(draws.dtype)

    def moved(normals: Array) -> tuple[PyTree, Array]:
        return jax.vmap(model._moves, (0, None, 1, None), (0, 1))(states, time, normals, ends)

    after, moves = jax.vmap(moved)(draws)
    returns = matmul(summing, moves.astype(grid.dtype).reshape(-1, quarters).T)
    returns = returns.reshape(len(grid), twins, -1, paths)
    bonds = (1 + grid[:, None, :1]) * returns[:, :, :1].clip(-LARGEST_RETURN, LARGEST_RETURN)
    changes = jnp.concatenate([bonds, returns[:, :, 1:]], axis=2)
    parts = jnp.concatenate([grid[:, None], changes], 1) if twins > 1 else grid[:, None] + changes
    seen = parts.reshape(-1, paths)
    legs = [jnp.concatenate([matmul(x, seen[: x.shape[1]]) for x in own]) for own in loadings]
    moved_on = parts[1:, 0] + parts[1:, 1] if twins > 1 else parts[1:, 0]
    grid = jnp.pad(moved_on, ((0, 1), (0, 0), (0, 0)))
    after = jax.tree.map(lambda x: x[0], after)
    return (_like(after, states), grid), (legs, abs(moves[0, -1]).mean(axis=0))


def _summing(scales: Float[Array, "steps quarters"]) -> Float[Array, "steps maturities quarters"]:
    """From the moves of forward rates to the scaled returns of bonds."""
    quarters = scales.shape[1]
    ones = np.tril(np.ones((quarters + 1, quarters), scales.dtype), -1)
    # The quarter's own forward rate moves as the next does, for the fixings that fall within it.
    ones[0, :2] = 1, -1
    return scales[:, None] * ones[None]


def _like(after: PyTree, before: PyTree) -> PyTree:
    shapes = [jax.tree.map(jnp.shape, each) for each in (after, before)]
    if shapes[0] != shapes[1]:
        raise InputError("A model's `step` must return a state of the same shapes as `start` does.")
    return jax.tree.map(lambda new, old: new.astype(old.dtype), after, before)
