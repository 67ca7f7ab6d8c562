"""The prior, held so that neither its weights nor their derivatives are lost to underflow."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax._numerics import finite_or_zero
from entrojax.core._shards import Shards


class Prior(NamedTuple):
    """Probabilities, as `mass × exp(log)`. No mass exceeds one, and none is lost to normalising.

    One that was given plainly is all in its masses, and one given as logarithms all in `log`.
    """

    mass: Float[ArrayLike, "*#shape"] = 1.0
    log: Float[ArrayLike, "*#shape"] = 0.0

    @property
    def possible(self) -> Bool[Array, "*shape"]:
        return jnp.asarray(self.mass) > 0

    @property
    def logarithms(self) -> Float[Array, "*shape"]:
        """Of the probabilities, for work that is not differentiated."""
        return jnp.log(self.mass) + self.log

    def times_exp(self, exponent: Array) -> Array:
        """The probabilities times `exp(exponent)`, which need not be a number on its own."""
        return _times_exp(jnp.asarray(self.mass, exponent.dtype), exponent + self.log)


def normalised(plain: Array, logs: Array | None, shards: Shards) -> Prior:
    """Along the last axis. It is finite even for invalid input, whose NaN must not spread."""

    def largest(values: Array) -> Array:
        return shards.max(lax.stop_gradient(values).max(axis=-1, keepdims=True))

    mass = jnp.where((plain >= 0) & (plain < jnp.inf), plain, 0)
    if logs is None:
        top = largest(mass)
        mass, log = mass / jnp.where(top > 0, top, 1), jnp.zeros_like(top)
    else:
        log = finite_or_zero(logs - largest(jnp.where(mass > 0, logs, -jnp.inf)))
    total = shards.sum((mass * jnp.exp(log)).sum(axis=-1, keepdims=True))
    return Prior(mass, log - jnp.log(jnp.where(total > 0, total, 1)))


@jax.custom_jvp
def _times_exp(mass: Array, exponent: Array) -> Array:
    return mass * jnp.exp(exponent)


@partial(_times_exp.defjvp, symbolic_zeros=True)
def _times_exp_jvp(primals: tuple[Array, Array], tangents: tuple) -> tuple[Array, Array]:
    """Plain reverse mode would multiply by a tiny mass first, and so underflow."""
    product = _times_exp(*primals)
    slopes = jnp.exp(primals[1]), product
    pairs = zip(slopes, tangents, strict=True)
    first, *rest = (slope * own for slope, own in pairs if not isinstance(own, SymbolicZero))
    return product, jnp.broadcast_to(sum(rest, first), product.shape)
