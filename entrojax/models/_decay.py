"""Integrals of exponential decay, which every mean-reverting Gaussian model is made of.

Each takes `x`, the speed of reversion times a span of time, from zero up. Near zero their closed
forms cancel, so there they are integrated by a Gauss-Legendre rule. That is exact to rounding, and
so are its derivatives.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from entrojax._numerics import Values

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(9)
_NODES = (_ROOTS + 1) / 2


def mean_decay(x: Values) -> Values:
    """`(1 − exp(−x)) / x`, and one at zero: the mean over a span of what is left of a shock."""
    return _integral(x, lambda left, _: left, lambda x: -jnp.expm1(-x) / x)


def mean_response(x: Values) -> Values:
    """`(1 − mean_decay(x)) / x`, and a half at zero.

    A steady drift of one adds this times `span²` to the integral of the process.
    """
    return _integral(x, lambda left, rest: left * rest, lambda x: (1 + jnp.expm1(-x) / x) / x)


def mean_square_response(x: Values) -> Values:
    """`(1 − 2 mean_decay(x) + mean_decay(2x)) / x²`, and a third at zero.

    With a volatility of one, the integral of the process has this times `span³` as its variance.
    """

    def closed(x: Values) -> Values:
        lost = -jnp.expm1(-x)
        return (1 - lost * (1 + lost / 2) / x) / x**2

    return _integral(x, lambda left, rest: left * (2 * left - 1) * rest**2, closed)


def _integral(
    x: Values, integrand: Callable[[Array, Array], Array], closed: Callable[[Values], Values]
) -> Values:
    """Over `s` in [0, 1], of a function of `exp(−x s)` and `1 − s`."""
    nodes, weights = (
        jnp.asarray(each, x.dtype).reshape(-1, *[1] * x.ndim) for each in (_NODES, _WEIGHTS / 2)
    )
    small = x < 1
    near_zero = (weights * integrand(jnp.exp(-x[None] * nodes), 1 - nodes)).sum(axis=0)
    return jnp.where(small, near_zero, closed(jnp.where(small, 1, x)))
