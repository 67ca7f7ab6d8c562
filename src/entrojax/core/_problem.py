"""A calibration problem and its solution, as arrays of one dtype."""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax.core._divergence import Divergence, Scores
from entrojax.core._status import Status
from entrojax.core._tracing import finite_or_zero

Method = Literal["auto", "newton", "lbfgs"]
PerInstrument = Float[Array, " instruments"]
Coordinates = Float[Array, " 1+instruments"]
"""One entry for the constraint that weights sum to one, then one per standardised instrument."""


class Problem(eqx.Module):
    """Everything that a solution can be differentiated in. The prior need not sum to one."""

    payoffs: Float[Array, "scenarios instruments"]
    bid: PerInstrument
    ask: PerInstrument
    noise: PerInstrument
    prior: Float[Array, " scenarios"]
    divergence: Divergence

    @property
    def probabilities(self) -> Float[Array, " scenarios"]:
        """The normalised prior. It is finite even for invalid input, whose NaN must not spread."""
        prior = finite_or_zero(self.prior)
        total = prior.sum()
        return prior / jnp.where(total > 0, total, 1)

    def valid_apart_from_payoffs(self) -> Bool[Array, ""]:
        quotes = (self.bid <= self.ask) & (self.bid < jnp.inf) & (self.ask > -jnp.inf)
        noise = (self.noise >= 0) & jnp.isfinite(self.noise)
        total = self.prior.sum()
        prior = (self.prior >= 0).all() & (total > 0) & jnp.isfinite(total)
        gamma = jnp.isfinite(jnp.array(jax.tree.leaves(self.divergence))).all()
        return (quotes & noise).all() & prior & gamma

    def weights(self, score: Scores) -> Float[Array, " scenarios"]:
        """Prior times ratio. They sum to one only within the solver's tolerance."""
        return self.probabilities * self.finite_divergence.ratio(score)

    @property
    def finite_divergence(self) -> Divergence:
        return jax.tree.map(finite_or_zero, self.divergence)


class Settings(eqx.Module):
    """How to solve. None of it changes the solution by more than the tolerance."""

    method: Method = eqx.field(static=True)
    tolerance: Float[ArrayLike, ""]
    max_steps: Int[ArrayLike, ""]
    start: PerInstrument | None


class Scaling(eqx.Module):
    """The change of units `(payoff − centre) / scale` in which the dual is solved.

    The weights do not depend on it, so derivatives treat it as a constant.
    """

    centre: PerInstrument
    scale: PerInstrument
    varies: Bool[Array, " instruments"]

    @property
    def gain(self) -> PerInstrument:
        """`1 / scale`, but zero for a payoff whose only variation is rounding."""
        return jnp.where(self.varies, 1 / self.scale, 0)

    def rows(self, payoffs: Float[Array, "rows instruments"]) -> Float[Array, "rows 1+instruments"]:
        """Standardised payoffs, after a column of ones."""
        standardised = (payoffs - self.centre[None, :]) * self.gain[None, :]
        return jnp.pad(standardised, ((0, 0), (1, 0)), constant_values=1)

    def targets(self, prices: PerInstrument) -> Coordinates:
        return jnp.pad((prices - self.centre) / self.scale, (1, 0), constant_values=1)

    def variances(self, noise: PerInstrument) -> Coordinates:
        return jnp.pad((noise / self.scale) ** 2, (1, 0))


class Solution(eqx.Module):
    """The dual optimum. After a failure it is the prior's, so that everything derived is finite."""

    dual: Coordinates
    score: Scores
    scaling: Scaling
    status: Int[Array, ""]
    steps: Int[Array, ""]
    arbitrage: PerInstrument

    @property
    def solved(self) -> Bool[Array, ""]:
        return self.status == int(Status.SOLVED)


def calibrated_weights(problem: Problem, solution: Solution) -> Float[Array, " scenarios"]:
    """Normalised; after a failure they are a finite stand-in."""
    weights = problem.weights(solution.score)
    return weights / jnp.where(solution.solved, weights.sum(), 1)
