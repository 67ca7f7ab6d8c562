"""The path that a lattice is laid along: the calibration's limit as the volatility vanishes.

It is the path of least entropy that reprices the fixed cash flows by itself, Avellaneda's tension
spline. A lattice along the prior's own path could not reach it at a low volatility.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import matmul
from entrojax.core import Bounds, PerInstrument, newton_direction, unbounded_where
from entrojax.models.lattice._cash_flows import Placed
from entrojax.models.lattice._diffusion import (
    ShortRateDiffusion,
    discounts_along,
    path_of,
    rates_at,
)

Shocks = Float[Array, " steps"]
_MOST_STEPS = 100
_CLOSE = 0.01  # In deviations of one step.
_LARGEST_MOVE = 0.05  # Of any rate, in one step of the search.
_HALVINGS = 24


class _Centring(NamedTuple):
    shocks: Shocks
    multipliers: PerInstrument
    steps: Int[Array, ""]
    found: Bool[Array, ""]


def centre_path(
    prior: ShortRateDiffusion, mesh: Array, blocks: list[Placed], bounds: Bounds, discounted: bool
) -> tuple[Float[Array, " mesh"], PerInstrument]:
    """States, and multipliers to start from, by Gauss–Newton; or if it fails, the prior's own."""
    unpaid = [jnp.zeros((len(mesh), len(block.amounts)), mesh.dtype) for block in blocks]
    cash = jnp.hstack(
        [zero if b.payoff else b.on_mesh for b, zero in zip(blocks, unpaid, strict=True)]
    )
    bounds = unbounded_where(~cash.any(axis=0), bounds)

    def rates(shocks: Shocks) -> Array:
        return rates_at(prior, path_of(prior, mesh, shocks))

    def cost_and_prices(shocks: Shocks) -> tuple[Array, tuple[Array, Array]]:
        discounts = discounts_along(rates(shocks), mesh)
        weights = (discounts[1:] + discounts[:-1]) / 2 if discounted else jnp.ones_like(shocks)
        both = jnp.append(matmul(weights, shocks**2) / 2, matmul(discounts, cash))
        return both, (both[1:], weights)

    def improve(search: _Centring) -> _Centring:
        shocks, point = search.shocks, search.multipliers
        slopes, (prices, weights) = jax.jacrev(cost_and_prices, has_aux=True)(shocks)
        free, responses = -slopes[0] / weights, slopes[1:] / weights[None, :]
        expected = prices + matmul(slopes[1:], free + matmul(point, responses))
        point += newton_direction(bounds, point, expected, matmul(responses, slopes[1:].T))
        move = free + matmul(point, responses)

        # As far as every rate still moves about as the linear model says.
        before, change = jax.jvp(rates, (shocks,), (move,))
        lengths = 0.5 ** jnp.arange(_HALVINGS, dtype=mesh.dtype)
        linear = jnp.outer(lengths, change)
        errors = jax.vmap(lambda length: rates(shocks + length * move) - before)(lengths) - linear
        sound = (abs(errors) <= abs(linear) / 2 + 1e-6) & (abs(linear) <= _LARGEST_MOVE)
        length = jnp.where(sound.all(axis=1), lengths, 0).max()
        steps = jnp.where(length > 0, search.steps + 1, _MOST_STEPS)
        return _Centring(shocks + length * move, point, steps, abs(move).max() < _CLOSE)

    first = _Centring(
        jnp.zeros_like(mesh[1:]), jnp.zeros_like(bounds.lower), jnp.int32(0), jnp.asarray(False)
    )
    last = lax.while_loop(lambda s: ~s.found & (s.steps < _MOST_STEPS), improve, first)
    shocks, multipliers = (jnp.where(last.found, x, 0) for x in last[:2])
    return path_of(prior, mesh, shocks), multipliers
