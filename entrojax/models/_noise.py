"""What a simulation runs on: a random key, or the normal draws that a generator was given."""

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

Noise = PRNGKeyArray | Float[Array, "steps factors scenarios"]


def as_noise(normals: Float[Array, "scenarios steps factors"]) -> Noise:
    return normals.transpose(1, 2, 0)


def is_drawn(noise: Noise) -> bool:
    return jnp.issubdtype(noise.dtype, jnp.floating)


def by_step(noise: Noise, steps: int) -> Noise:
    return noise if is_drawn(noise) else jax.random.split(noise, steps)


def normal(noise: Noise, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """The scenarios come last."""
    if is_drawn(noise):
        return noise.reshape(shape).astype(dtype)
    return jax.random.normal(noise, shape, dtype)
