"""The random numbers behind paths: a key, or draws that are independent, mirrored or quasi-random.

Quasi-random ones come in independent groups, each one lattice with its own random shift. Any single
path has exactly the law that independent draws would give it, and the spread between groups
measures the sampling error.
"""

from functools import cache, partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from entrojax._numerics import matmul

BLOCK = 2000
"""Paths drawn and moved together, as their curves fit in cache. It holds whole groups."""
LARGEST_RETURN = 0.9
"""Of a bond in a quarter, either way. Only long ones in a storm reach it, and stay positive."""
FEWEST_GROUPS = 40
# How much prices depend on each of a quarter's uniforms: `major`, the two `shocks` and `minor`.
_IMPORTANCE = (1, 0.4, 0.3, 0.1)
LATTICE_FACTORS = len(_IMPORTANCE)
_START_IMPORTANCE = 0.15
_KNOTS = (3, 16, 8, 1, 32, 5, 12, 2, 24)  # Quarters whose positions get the best coordinates.
# A one-year cap far from the money pays after a rare large move, so the first quarters' are drawn
# too often and weighted down.
_STRETCHED_QUARTERS = 3
_STRETCH = 0.04
Draws = Literal["independent", "antithetic", "quasi"]
_LONGEST_BRIDGE = 512  # Steps. Beyond that the rotation costs more than it saves.
Noise = PRNGKeyArray | Float[Array, "steps factors scenarios"]


class LatticeDesign(NamedTuple):
    """Where the paths of a block lie before their groups are shifted."""

    generator: Int[ArrayLike, " dimensions"]
    group: Int[ArrayLike, ""]


class PathDraws(NamedTuple):
    start: Float[Array, " paths"]
    """Uniform."""
    major: Float[Array, "resets paths"]
    """Uniform, and with the most even sums over time."""
    minor: Float[Array, "resets paths"]
    """Uniform."""
    shocks: Float[Array, "resets 2 paths"]
    """Standard normal."""
    odds: Float[Array, " paths"]
    """Importance weights with a mean of one, under which all the rest are independent."""


def group_size(scenarios: int) -> int:
    """Consecutive groups of this many paths are independent. The last may be shorter."""
    most = min(max(scenarios // FEWEST_GROUPS, 1), BLOCK)
    return max(size for size in range(1, most + 1) if BLOCK % size == 0)


def design_of(group: int, resets: int, factors: int = LATTICE_FACTORS) -> LatticeDesign:
    """A lattice's first coordinates are its most even, so they go to what matters most."""
    later = np.outer(1 / np.arange(1, resets + 1), _IMPORTANCE[:factors])
    importance = np.append(_START_IMPORTANCE, later)
    rank = np.argsort(-importance, kind="stable").argsort()
    return LatticeDesign(lattice_generator(group, len(rank))[rank], np.array(group))


def draw_block(
    key: PRNGKeyArray, design: LatticeDesign, most_groups: int, dtype: DTypeLike
) -> PathDraws:
    """`most_groups` bounds the number of groups in the block, which may be traced."""
    uniforms = lattice_uniforms(key, design, most_groups, dtype, BLOCK)
    *bridged, minor = uniforms[1:].reshape(-1, len(_IMPORTANCE), BLOCK).swapaxes(0, 1)
    normals, odds = bridged_normals(jnp.stack(bridged))
    return PathDraws(uniforms[0], ndtr(normals[0]), minor, normals[1:].swapaxes(0, 1), odds)


def bridged_normals(
    uniforms: Float[Array, "factors quarters paths"],
) -> tuple[Float[Array, "factors quarters paths"], Float[Array, " paths"]]:
    """With importance weights, as in `PathDraws`."""
    bridge = jnp.asarray(brownian_bridge(uniforms.shape[1], _KNOTS), uniforms.dtype)
    normals = matmul(bridge, ndtri(uniforms))
    plain = normals[0, :_STRETCHED_QUARTERS]
    stretched = plain + _STRETCH * plain**3
    odds = jnp.exp((plain**2 - stretched**2) / 2) * (1 + 3 * _STRETCH * plain**2)
    return normals.at[0, :_STRETCHED_QUARTERS].set(stretched), odds.prod(axis=0)


def lattice_uniforms(
    key: PRNGKeyArray,
    design: LatticeDesign,
    most_groups: int,
    dtype: DTypeLike,
    paths: int,
    first: ArrayLike = 0,
) -> Float[Array, "dimensions paths"]:
    generator, size = jnp.asarray(design.generator), jnp.asarray(design.group)
    group, index = jnp.divmod(first + jnp.arange(paths), size)
    shifts = jax.random.uniform(key, (most_groups, len(generator)), dtype).T[:, group]
    points = generator[:, None].astype(dtype) * index[None, :] / size + shifts
    # Folding makes the integrand periodic, which is what a lattice integrates well.
    folded = abs(2 * (points - jnp.floor(points)) - 1)
    edge = float(jnp.finfo(dtype).eps)
    return folded.clip(edge, 1 - edge)


def brownian_bridge(steps: int, knots: tuple[int, ...]) -> Float[np.ndarray, "steps steps"]:
    """The rotation after which the first normals set the sums up to these `knots`."""
    ends = np.arange(1, steps + 1)
    order = [*(k for k in knots if k <= steps), *(k for k in ends if k not in knots)]
    rotation, triangle = np.linalg.qr((ends[:, None] <= np.array(order)[None, :]).astype(float))
    return rotation * np.sign(np.diag(triangle))[None, :]


@cache
def lattice_generator(points: int, dimensions: int) -> Int[np.ndarray, " dimensions"]:
    """Chosen one component at a time, to integrate best what depends most on the first ones.

    Point `k` of a rank-1 lattice of `n` is `k × generator / n`, modulo one. After a uniform shift
    each is uniform on the cube, so a poor generator costs accuracy and never biases a mean.
    """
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
