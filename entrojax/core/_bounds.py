"""The part of a dual that the quotes supply: `Σ_j (½ variance_j θ_j² − edge_j θ_j)`."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from entrojax.core._problem import Coordinates


class Bounds(eqx.Module):
    """What each price must lie between, how softly, and within what rounding."""

    lower: Coordinates
    upper: Coordinates
    variance: Coordinates
    tolerance: Coordinates

    @property
    def exact(self) -> Bool[Array, " 1+instruments"]:
        """Where the dual has no kink at zero."""
        return self.lower == self.upper

    def edge(self, side: Coordinates) -> Coordinates:
        """The bound that binds a multiplier of this sign; zero where none does."""
        binding = jnp.where(side > 0, self.lower, self.upper)
        return jnp.where(self.exact | (side != 0), binding, 0)

    def misses(self, point: Coordinates, prices: Coordinates) -> Coordinates:
        """How far each optimality condition is from holding."""
        binding = prices + self.variance * point - self.edge(point)
        return abs(jnp.where(point != 0, binding, prices - prices.clip(self.lower, self.upper)))

    def residuals(self, point: Coordinates, moments: Coordinates) -> Coordinates:
        """The misses once the weights, whose sum is the first moment, are normalised."""
        return self.misses(
            point, jnp.where(jnp.arange(len(point)) > 0, moments / moments[0], moments)
        )

    def converged(self, point: Coordinates, moments: Coordinates) -> Bool[Array, ""]:
        return (self.residuals(point, moments) <= self.tolerance).all()
