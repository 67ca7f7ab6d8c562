"""Floating-point policy: which dtype a computation runs in, and products that honour it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import InputError
from entrojax._numerics._types import Reals

X64_REMEDY = "Call entrojax.enable_x64() before making any array, or set JAX_ENABLE_X64=1"


def enable_x64() -> None:
    """Let JAX compute in float64, for the whole process. Call it before making any array."""
    jax.config.update("jax_enable_x64", True)


def x64_enabled() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def require_own_precision(name: str, made: Array) -> None:
    """Of a result that may have been made while JAX ran in float64."""
    if made.dtype == np.float64 and not x64_enabled():
        raise InputError(f"This {name} is float64, but JAX now runs in float32. {X64_REMEDY}.")


def matmul(left: ArrayLike, right: ArrayLike) -> Array:
    """A product at full precision; a GPU would otherwise round float32 operands to TF32."""
    return jnp.matmul(left, right, precision="highest")


def epsilon(array: Array) -> float:
    return float(jnp.finfo(array.dtype).eps)


def as_floats(**values: Reals) -> list[Float[Array, "..."]]:
    """Convert to arrays of one float dtype, refusing to round float64 data to float32.

    Python scalars and integers take the dtype of the rest.
    """
    arrays = {name: as_real_array(name, value) for name, value in values.items()}
    sizes = {
        name: array.dtype.itemsize
        for name, array in arrays.items()
        if jnp.issubdtype(array.dtype, jnp.floating)
        and type(values[name]) is not float
        and not getattr(array, "weak_type", False)
    }
    doubles = [name for name, size in sizes.items() if size >= 8]
    if doubles and not x64_enabled():
        raise InputError(
            f"`{doubles[0]}` is float64, but JAX would round it to float32. {X64_REMEDY}; "
            "or pass float32 arrays if that precision is enough."
        )
    dtype = np.float64 if doubles or (not sizes and x64_enabled()) else np.float32
    return [jnp.asarray(array, dtype=dtype) for array in arrays.values()]


def as_real_array(name: str, value: Reals) -> Array | np.ndarray:
    if np.ma.is_masked(value):
        raise InputError(f"`{name}` has masked entries. Fill or remove them.")
    try:
        if isinstance(value, jax.Array):
            array = value
        elif any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            array = jnp.asarray(value)
        else:
            array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must be a rectangular array of real numbers.") from error
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise InputError(f"`{name}` must hold real numbers, but its dtype is {array.dtype}.")
    return array
