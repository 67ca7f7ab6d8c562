"""Work on the dates of a group that are due. A CPU visits only those, and a GPU takes them all."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PyTree

from entrojax._numerics import T, by_platform, select

Due = Bool[Array, " dates"]
_TILE = 32


def one_by_one(work: Callable[[T, Any], T], due: Due, state: T, given: PyTree) -> T:
    """Replace each due date's state by `work` of it, on any device. For rare and heavy work."""
    order = jnp.argsort(~due)

    def one(at: Array, state: T) -> T:
        after = work(*jax.tree.map(lambda x: x[order[at]], (state, given)))
        return jax.tree.map(lambda x, new: x.at[order[at]].set(new), state, after)

    return lax.fori_loop(0, due.sum(), one, state)


def for_due(work: Callable[[T, Any], T], due: Due, state: T, given: PyTree) -> T:
    """Likewise, but off the CPU all at once."""
    work = jax.jit(work)  # Both shapes then share one trace.
    return by_platform(
        state,
        cpu=lambda state: one_by_one(work, due, state, given),
        default=lambda state: jax.vmap(select)(due, jax.vmap(work)(state, given), state),
    )


def in_tiles(work: Callable[[Any], T], due: Due, before: T, given: PyTree) -> T:
    """`work` of `given`, a function of many dates at once. Only the due dates' results count."""
    if len(due) <= _TILE:
        return work(given)

    def tiled(before: T) -> T:
        order = jnp.argsort(~due)

        def one(tile: Array, before: T) -> T:
            dates = lax.dynamic_slice_in_dim(order, tile * _TILE, _TILE)
            found = work(jax.tree.map(lambda x: x[dates], given))
            return jax.tree.map(lambda x, new: x.at[dates].set(new), before, found)

        return lax.fori_loop(0, -(-due.sum() // _TILE), one, before)

    return by_platform(before, cpu=tiled, default=lambda _: work(given))
