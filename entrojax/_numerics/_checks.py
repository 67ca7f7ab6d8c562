"""Checks of values: an error wherever they can be seen, and NaN under `jit` and `vmap`."""

from typing import Any

import numpy as np

from entrojax._errors import InputError, listing
from entrojax._numerics._tracing import concrete

_LONGEST = 100  # Years.


def require(holds: Any, fault: str, remedy: str, **values: Any) -> None:
    """Raise, naming each entry at which `holds` is false with its `values`."""
    seen = concrete(holds)
    if seen is None or seen.all():
        return
    shown = {name: concrete(value) for name, value in values.items()}

    def describe(index: tuple[int, ...]) -> str:
        parts = ", ".join(
            f"{name} {np.broadcast_to(value, seen.shape)[index]:.10g}"
            for name, value in shown.items()
            if value is not None
        )
        return f"entry {list(index)} ({parts})" if index else parts

    places = [describe(tuple(index)) for index in np.argwhere(~seen).tolist()]
    raise InputError(f"{fault}: {listing(places, '; ')}. {remedy}")


def require_broadcast(**arrays: Any) -> tuple[int, ...]:
    """The common shape."""
    shapes = {name: np.shape(array) for name, array in arrays.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise InputError(f"These shapes must broadcast together, but do not: {shapes}.") from None


def fixed_times(name: str, times: Any) -> np.ndarray:
    """Times that decide the shape of a schedule, and so cannot be traced."""
    try:
        seen = concrete(times)
        values = None if seen is None else seen.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` must be numbers of years, not {times!r}.") from None
    if values is None:
        raise InputError(
            f"`{name}` fixes a schedule, so it cannot be an argument of jit or vmap. Close over a "
            "number or a NumPy array instead."
        )
    return values


def payment_times(times: Any) -> np.ndarray:
    times = fixed_times("times", times)
    if times.ndim != 1 or not times.size:
        raise InputError(f"`times` has shape {times.shape}, but must be (payments,), not empty.")
    fault = f"A payment is past, or over {_LONGEST} years away"
    require((times >= 0) & (times <= _LONGEST), fault, "Count years from today.", time=times)
    return times
