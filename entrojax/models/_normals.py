"""What a simulation runs on: a random key, or normal draws of one of three kinds."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from entrojax._numerics import matmul
from entrojax.models._draws import (
    LatticeDesign,
    brownian_bridge,
    group_size,
    lattice_generator,
    lattice_uniforms,
)

Draws = Literal["independent", "antithetic", "quasi"]

_LONGEST_BRIDGE = 512  # Steps. Beyond that the rotation costs more than it saves.
Noise = PRNGKeyArray | Float[Array, "steps factors scenarios"]


def group_of(draws: Draws, scenarios: int) -> int:
    """Consecutive groups of this many scenarios are independent."""
    return {"independent": 1, "antithetic": 2, "quasi": group_size(scenarios)}[draws]


@partial(jax.jit, static_argnums=(1, 2, 3))
def draw_normals(
    key: PRNGKeyArray, shape: tuple[int, int, int], draws: Draws, dtype: DTypeLike
) -> Float[Array, "scenarios steps factors"]:
    """Any one scenario's draws are independent, whatever the kind."""
    scenarios, steps, factors = shape
    if draws == "independent":
        return jax.random.normal(key, shape, dtype)
    if draws == "antithetic":
        half = jax.random.normal(key, (-(-scenarios // 2), steps, factors), dtype)
        return jnp.stack([half, -half], axis=1).reshape(-1, steps, factors)[:scenarios]
    group = group_of(draws, scenarios)
    design = LatticeDesign(lattice_generator(group, steps * factors), np.array(group))
    uniforms = lattice_uniforms(key, design, -(-scenarios // group), dtype, scenarios)
    normals = ndtri(uniforms).reshape(steps, factors * scenarios)
    if steps <= _LONGEST_BRIDGE:
        # The lattice's most even coordinates then set the paths' ends, and next their middles.
        halvings = [
            steps * odd // 2**level for level in range(6) for odd in range(1, 2**level + 1, 2)
        ]
        knots = tuple(dict.fromkeys(filter(None, halvings)))
        normals = matmul(jnp.asarray(brownian_bridge(steps, knots), dtype), normals)
    return normals.reshape(steps, factors, scenarios).transpose(2, 0, 1)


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
