"""Checks of the arguments that every model's simulation takes."""

from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from entrojax._errors import InputError


def require_counts(**counts: Any) -> None:
    for name, number in counts.items():
        if not (isinstance(number, Integral) and int(number) >= 1):
            raise InputError(f"`{name}` is {number!r}, but must be a positive Python integer.")


def require_key(key: Any) -> None:
    if not (isinstance(key, jax.Array) and (_is_key(key) or _is_raw_key(key))):
        raise InputError("`key` must be one random key, such as jax.random.key(0).")


def _is_key(key: jax.Array) -> bool:
    return jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.ndim == 0


def _is_raw_key(key: jax.Array) -> bool:
    return key.ndim == 1 and key.dtype == np.uint32
