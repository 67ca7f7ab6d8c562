"""Helpers for code that must behave the same eagerly and under `jit`, `vmap` and `grad`."""

from collections.abc import Callable
from functools import partial, reduce
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from entrojax._numerics._platforms import by_platform
from entrojax._numerics._types import Reals, T

DEVICE_NUMBERS = 10**9
"""How many floats a program may work on at once on a device other than the CPU: at most 8 GB."""


def concrete(value: Reals) -> np.ndarray | None:
    """The value on the host, or None under `jit` or `vmap`. It sees through a bare `grad`."""
    try:
        value = lax.stop_gradient(value) if isinstance(value, jax.Array) else value
        # JAX takes long to word its error, which is left for sequences of tracers.
        return None if isinstance(value, Tracer) else np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return None


def run_if(needed: Bool[Array, ""], compute: Callable[[], T], otherwise: T) -> T:
    """`lax.cond` that still saves the work under `vmap`, when no member of the batch needs it."""
    return lax.cond(
        _any_in_batch(needed), lambda: select(needed, compute(), otherwise), lambda: otherwise
    )


@custom_vmap
def _any_in_batch(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    return flag


@_any_in_batch.def_vmap
def _any_in_batch_rule(_: int, __: list[bool], flags: Bool[Array, " batch"]) -> tuple[Array, bool]:
    return _any_in_batch(flags.any()), False


def power_of_two(size: int, least: int) -> int:
    """What a size is padded to, so that few sizes compile."""
    return 1 << (max(size, least) - 1).bit_length()


def padded_rows(count: int, least: int) -> np.ndarray:
    """Indices that repeat the last row, up to one of few sizes that waste at most a third."""
    step = max(power_of_two(count, least) // 4, least)
    return np.arange(count + -count % step).clip(max=count - 1)


def in_batches(function: Callable[[Any], T], items: PyTree, most: int) -> T:
    """Apply a function of whole batches to the leading axis of `items`, `most` or fewer at a time.

    Reverse mode recomputes each batch, and so holds no more of them than forward mode does.
    """
    count = len(jax.tree.leaves(items)[0])
    batches = -(-count // most)
    size = -(-count // batches)
    rows = (jnp.arange(batches * size) % count).reshape(batches, size)
    results = lax.map(jax.checkpoint(function), jax.tree.map(lambda x: x[rows], items))
    return jax.tree.map(lambda x: x.reshape(batches * size, *x.shape[2:])[:count], results)


def for_each(function: Callable[..., T], *stacks: PyTree, numbers_each: int = 1) -> T:
    """`in_blocks_on_cpu`, of a function of several arguments."""
    return in_blocks_on_cpu(lambda each: function(*each), stacks, numbers_each)


def in_blocks_on_cpu(function: Callable[[Any], T], blocks: PyTree, numbers_each: int) -> T:
    """`vmap` over blocks, but in turn on a CPU, whose cache holds one. Lowering makes the choice.

    Other devices take all at once, or as many as fit in 8 GB if each holds `numbers_each` floats.
    """
    count, most = len(jax.tree.leaves(blocks)[0]), max(DEVICE_NUMBERS // max(numbers_each, 1), 1)
    # Tracing is cached by the function, so both branches share one trace of it.
    function = jax.jit(function)
    whole = jax.vmap(function)
    return by_platform(
        blocks,
        cpu=partial(lax.map, function),
        default=whole if count <= most else lambda blocks: in_batches(whole, blocks, most),
    )


def stored(*arrays: Float[Array, "*shape"]) -> list[Float[Array, "*shape"]]:
    """The same few arrays, but worked out once, and not again inside each loop that reads them.

    On a CPU, XLA copies cheap operations into their readers, however many and past any barrier. It
    does not look through a product with the identity.
    """
    rows = jnp.stack(jnp.broadcast_arrays(*arrays))
    return list(jnp.tensordot(jnp.eye(len(rows), dtype=rows.dtype), rows, 1, precision="highest"))


def select(condition: Bool[Array, ""], chosen: T, otherwise: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def finite_or_zero(array: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.where(jnp.isfinite(array), array, 0)


def deviation(variance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The square root, with a finite derivative where the variance rounds to zero or below."""
    return jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))


@jax.jit
def inverse(positive: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Where the value is NaN so is this, in the manner of `nan_unless`."""
    return nan_unless(positive > 0, 1 / jnp.where(positive > 0, positive, 1))


@jax.custom_jvp
def nan_unless(valid: Bool[Array, "*#shape"], value: Float[Array, "*shape"]) -> Array:
    """`value` where valid, and elsewhere NaN, with NaN derivatives unless the caller masks it.

    A plain `where` would report a derivative of zero, which looks like a hedge. Multiplying by
    NaN would spoil gradients that the caller has masked, since `0 * NaN` is NaN.
    """
    return jnp.where(valid, value, jnp.nan)


@nan_unless.defjvp
def _nan_unless_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    valid, value = varying_like(*primals), primals[1]
    # Solving the identity is JAX's public way to give a linear map a transpose of one's own.
    tangent = lax.custom_linear_solve(
        lambda x: x,
        tangents[1],
        solve=lambda _, x: jnp.where(valid, x, jnp.nan),
        transpose_solve=lambda _, x: jnp.where(valid, x, jnp.where(x == 0, x, jnp.nan)),
    )
    return nan_unless(valid, value), tangent


def varying_like(tree: T, like: Array) -> T:
    """Mark arrays as differing between devices wherever `like` does."""
    if not jax.typeof(like).sharding.mesh.manual_axes:
        return tree
    return jax.tree.map(lambda x: jnp.where(jnp.ones_like(like, bool, ()), x, x), tree)


def guarded(
    formula: Callable[[PyTree], tuple[T, ArrayLike]],
    given: PyTree,
    holds: PyTree,
    stand_in: PyTree = 0.01,
) -> tuple[T, ArrayLike]:
    """What `formula` makes of `given`, with NaN wherever any of that is bad.

    `holds` says where each leaf is sound. The formula sees `stand_in` elsewhere, as a bad value's
    NaN would reach the gradients of a whole batch. One array or number may serve for all leaves.
    Beside its result the formula returns where that is sound, which is passed on for an error.
    """
    masks, others = (jax.tree.broadcast(each, given) for each in (holds, stand_in))
    found, sound = formula(jax.tree.map(jnp.where, masks, given, others))
    valid = reduce(jnp.logical_and, jax.tree.leaves(holds), sound)
    return jax.tree.map(partial(nan_unless, valid), found), sound


def namespace(*arrays: ArrayLike) -> ModuleType:
    """`jax.numpy` if any is its own, and otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(each, jax.Array) for each in arrays) else np
