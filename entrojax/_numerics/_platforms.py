"""Steps that take one form on a CPU and another on any other device."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from entrojax._numerics._types import T

_cpu_only = jax.make_user_context(False)  # JAX keeps the traces of each value apart.


@contextmanager
def only_for(device: Any) -> Iterator[None]:
    """Promise that no thread lowers for another device. A CPU then traces only its own forms."""
    if not hasattr(_cpu_only, "set_global"):  # JAX 0.10.0 can set it only for one thread.
        yield
        return
    before = _cpu_only.get_global()
    _cpu_only.set_global(device.platform == "cpu")
    try:
        yield
    finally:
        _cpu_only.set_global(before)


def by_platform(*operands: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """Lowering makes the choice, unless `only_for` has made it."""
    if _cpu_only.value:
        return cpu(*operands)
    return lax.platform_dependent(*operands, cpu=cpu, default=default)


def on_cpu() -> Bool[Array, ""]:
    return jnp.asarray(by_platform(cpu=lambda: True, default=lambda: False))
