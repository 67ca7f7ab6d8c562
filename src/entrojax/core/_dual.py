"""The dual problem in standardised units, and the solver's passes over the payoff matrix.

With `g_k` the standardised row of scenario `k`, the dual minimises over θ

    Σ_k p_k φ*(θ·g_k)  +  Σ_j (½ variance_j θ_j² − edge_j θ_j),

where `edge_j` is the bid while `θ_j > 0` and the ask while `θ_j < 0`. The matrix is never copied:
allocating a copy costs as much as ten passes over it.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax.core._divergence import Divergence, Scores
from entrojax.core._precision import epsilon, matmul
from entrojax.core._problem import Coordinates, PerInstrument, Problem, Scaling
from entrojax.core._tracing import finite_or_zero

# Payoffs and quotes are taken to be known to this many units in the last place.
ROUNDING_ULPS = 4


class Dual(eqx.Module):
    payoffs: Float[Array, "scenarios instruments"]
    prior: Float[Array, " scenarios"]
    divergence: Divergence
    scaling: Scaling
    lower: Coordinates
    upper: Coordinates
    variance: Coordinates
    tolerance: Coordinates
    prior_moments: Coordinates
    finite_payoffs: Bool[Array, ""]

    @property
    def exact(self) -> Bool[Array, " 1+instruments"]:
        """Where the dual has no kink at zero."""
        return self.lower == self.upper

    def edge(self, side: Coordinates) -> Coordinates:
        """The bound that binds a multiplier of this sign; zero where none does."""
        binding = jnp.where(side > 0, self.lower, self.upper)
        return jnp.where(self.exact | (side != 0), binding, 0)

    def scores(self, point: Coordinates) -> Scores:
        """`θ·g_k` for every scenario: one pass."""
        holdings = point[1:] * self.scaling.gain
        return matmul(self.payoffs, holdings) + (point[0] - matmul(self.scaling.centre, holdings))

    def weights(self, score: Scores) -> Float[Array, " scenarios"]:
        return jnp.where(self.prior > 0, self.prior * self.divergence.ratio(score), 0)

    def curvatures(self, score: Scores) -> Float[Array, " scenarios"]:
        """The weight of each row in the Hessian."""
        return jnp.where(self.prior > 0, self.prior * self.divergence.curvature(score), 0)

    def moments(self, weights: Float[Array, " scenarios"]) -> Coordinates:
        """`Σ_k weights_k g_k`, the gradient of the smooth part: one pass."""
        centred = centred_sum(self.payoffs, self.scaling.centre, weights)
        return jnp.concatenate([weights.sum()[None], centred * self.scaling.gain])

    def residuals(self, point: Coordinates, moments: Coordinates) -> Coordinates:
        """How far each optimality condition is from holding, once the weights are normalised."""
        prices = jnp.concatenate([moments[:1], moments[1:] / moments[0]])
        binding = prices + self.variance * point - self.edge(point)
        return abs(jnp.where(point != 0, binding, prices - prices.clip(self.lower, self.upper)))

    def value(self, point: Coordinates, score: Scores) -> Float[Array, ""]:
        """The objective, which is zero at the prior."""
        smooth = jnp.where(self.prior > 0, self.prior * self.divergence.conjugate(score), 0).sum()
        return smooth + (point * (self.variance * point / 2 - self.edge(point))).sum()


def centred_sum(
    payoffs: Float[Array, "scenarios instruments"],
    centre: PerInstrument,
    weights: Float[Array, " scenarios"],
) -> PerInstrument:
    """`Σ_k weights_k (payoffs_k − centre)`, centring first so that a large level costs no digits.

    XLA fuses this reduction, whereas it would store the centred matrix for a matrix product.
    """
    return ((payoffs - centre[None, :]) * weights[:, None]).sum(axis=0)


def standardise(problem: Problem, tolerance: Float[ArrayLike, ""]) -> Dual:
    """Centre each payoff on its prior mean and scale it by its spread: two passes."""
    payoffs, prior = problem.payoffs, problem.probabilities
    pivot = payoffs[jnp.argmax(prior)]
    offset = centred_sum(payoffs, pivot, prior)
    centre = pivot + offset
    # Absolute rather than squared deviations, which overflow or vanish in extreme units.
    spread = (abs(payoffs - centre[None, :]) * prior[:, None]).sum(axis=0)

    rounding = ROUNDING_ULPS * epsilon(payoffs) * abs(centre)
    varies = spread > rounding
    gap = abs(centre.clip(problem.bid, problem.ask) - centre)
    scale = jnp.maximum(jnp.where(varies, spread, abs(centre)), gap)
    scale = jnp.where(jnp.isfinite(scale) & (scale > 0), scale, 1)
    scaling = Scaling(finite_or_zero(centre), scale, varies)

    return Dual(
        payoffs=payoffs,
        prior=prior,
        divergence=problem.divergence,
        scaling=scaling,
        lower=scaling.targets(problem.bid),
        upper=scaling.targets(problem.ask),
        variance=scaling.variances(problem.noise),
        tolerance=tolerance + jnp.pad(rounding / scale, (1, 0)),
        prior_moments=jnp.pad((pivot - centre + offset) * scaling.gain, (1, 0), constant_values=1),
        finite_payoffs=jnp.isfinite(spread).all(),
    )
