"""The natural cubic spline through the origin, continued as a straight line past its last knot."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import matmul

PerKnot = Float[Array, " knots"]


class Spline(eqx.Module):
    """Each field starts with the origin. `bends` are the second derivatives."""

    knots: Float[Array, " 1+knots"]
    values: Float[Array, " 1+knots"]
    bends: Float[Array, " 1+knots"]

    def __call__(self, time: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        left = jnp.searchsorted(self.knots[:-1], time, side="right", method="compare_all") - 1
        left = left.clip(min=0)
        start, end = self.knots[left], self.knots[left + 1]
        width, offset = end - start, jnp.where(time > end, end, time) - start
        first, last = self.bends[left], self.bends[left + 1]
        chord = (self.values[left + 1] - self.values[left]) / width
        slope = chord - width * (2 * first + last) / 6
        cubic = offset * (slope + offset * (first / 2 + offset * (last - first) / (6 * width)))
        end_slope = slope + width * (first + last) / 2
        return self.values[left] + cubic + end_slope * jnp.where(time > end, time - end, 0)

    @property
    def jumps(self) -> PerKnot:
        """Of the third derivative at each knot. Where it is zero, the knot might as well go."""
        return jnp.diff(jnp.pad(jnp.diff(self.bends) / jnp.diff(self.knots), (0, 1)))


def spline_through(knots: PerKnot, values: PerKnot) -> Spline:
    knots, values = jnp.pad(knots, (1, 0)), jnp.pad(values, (1, 0))
    widths = jnp.diff(knots)
    turns = jnp.diff(jnp.diff(values) / widths)
    inner = jnp.arange(len(turns))
    neighbours = abs(inner[:, None] - inner[None, :]) == 1
    between = widths[jnp.maximum(inner[:, None], inner[None, :])]
    system = jnp.diag(2 * (widths[:-1] + widths[1:])) + jnp.where(neighbours, between, 0)
    # The inverse depends on the knots alone, so a batch of curves shares it.
    return Spline(knots, values, jnp.pad(matmul(jnp.linalg.inv(system), 6 * turns), 1))
