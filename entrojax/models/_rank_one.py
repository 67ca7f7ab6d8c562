"""Rank-1 lattices: points that fill the unit cube more evenly than independent ones.

Point `k` of `n` is `k × generator / n`, modulo one. After a uniform shift each point is uniform on
the cube, so a poor generator costs accuracy and never biases a mean.
"""

from functools import cache

import numpy as np
from jaxtyping import Int


@cache
def lattice_generator(points: int, dimensions: int) -> Int[np.ndarray, " dimensions"]:
    """Chosen one component at a time, to integrate best what depends most on the first ones."""
    index = np.arange(points)
    candidates = np.arange(1, max(points // 2, 1) + 1)
    candidates = candidates[np.gcd(candidates, points) == 1]
    x = np.outer(candidates, index) % points / points
    kernel = 2 * np.pi**2 * (x**2 - x + 1 / 6)  # Of functions with a square-integrable derivative.

    chosen, product = [], np.ones(points)
    for weight in 0.3 / (1 + np.arange(dimensions) / 3) ** 1.5:
        errors = kernel @ product / points
        # Some candidates tie exactly, and rounding must not choose between them.
        best = np.argmax(errors < errors.min() + 1e-11)
        chosen.append(candidates[best])
        product *= 1 + weight * kernel[best]
    return np.array(chosen)
