"""Names for what arguments may be, and for shapes that every folder uses."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np
from jaxtyping import Array, ArrayLike, Float

T = TypeVar("T")


class HasArray(Protocol):
    """Such as a pandas Series or DataFrame."""

    def __array__(self) -> np.ndarray: ...


Reals = ArrayLike | HasArray | Sequence["Reals"]
"""A number, nested lists of numbers, or an array of NumPy, JAX or pandas. It may be traced."""
Flags = Reals
"""Likewise, of booleans."""
FixedTimes = Reals
"""Likewise, of years that decide the shape of a schedule, and so cannot be traced."""

Scalar = Float[Array, ""]
Values = Float[Array, "*shape"]
Named = dict[str, Array]
