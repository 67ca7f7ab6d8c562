"""A calibration problem and its solution, as arrays of one dtype."""

from dataclasses import replace
from enum import IntEnum
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from entrojax._numerics import finite_or_zero
from entrojax.core._divergence import Divergence, Scores
from entrojax.core._shards import WHOLE, Shards

SolverName = Literal["auto", "newton", "lbfgs"]
PerInstrument = Float[Array, " instruments"]
Coordinates = Float[Array, " 1+instruments"]
"""One entry for the constraint that weights sum to one, then one per standardised instrument."""
Sides = tuple[PerInstrument, PerInstrument, PerInstrument]
"""Bid, ask and noise."""


class Status(IntEnum):
    """What became of a calibration. `fit.status` is an integer array that compares with these."""

    SOLVED = 0
    """The residual, recomputed from the returned weights, is within tolerance."""
    INFEASIBLE = 1
    """No weights reprice the quotes; `fit.arbitrage` proves it."""
    STALLED = 2
    """Neither solved nor proved infeasible within `max_steps`."""
    INVALID_INPUT = 3
    """A value is NaN or infinite, a bid exceeds its ask, or a prior or noise is negative."""


class Problem(eqx.Module):
    """Everything that a solution can be differentiated in. The prior need not sum to one.

    For many dates, the quotes have the dates in front.
    """

    payoffs: Float[Array, "scenarios instruments"]
    bid: PerInstrument
    ask: PerInstrument
    noise: PerInstrument
    prior: Float[Array, " scenarios"]
    divergence: Divergence
    shards: Shards = eqx.field(static=True)

    @property
    def layout(self) -> Any:
        """How each field is split over devices."""
        rows, dates = self.shards.by_scenario, self.shards.by_date
        return replace(self.quoted((dates,) * 3), payoffs=rows, prior=rows, divergence=WHOLE)

    @property
    def quotes(self) -> Sides:
        return self.bid, self.ask, self.noise

    def quoted(self, quotes: PyTree) -> "Problem":
        bid, ask, noise = quotes
        return replace(self, bid=bid, ask=ask, noise=noise)

    @property
    def probabilities(self) -> Float[Array, " scenarios"]:
        """The normalised prior. It is finite even for invalid input, whose NaN must not spread."""
        prior = finite_or_zero(self.prior)
        total = self.shards.sum(prior.sum())
        return prior / jnp.where(total > 0, total, 1)

    def valid_apart_from_payoffs(self) -> Bool[Array, ""]:
        quotes = (self.bid <= self.ask) & (self.bid < jnp.inf) & (self.ask > -jnp.inf)
        noise = (self.noise >= 0) & jnp.isfinite(self.noise)
        total = self.shards.sum(jnp.where(self.prior >= 0, self.prior, jnp.nan).sum())
        prior = (total > 0) & jnp.isfinite(total)
        gamma = jnp.isfinite(jnp.array(jax.tree.leaves(self.divergence))).all()
        return (quotes & noise).all() & prior & gamma

    def weights(self, score: Scores) -> Float[Array, " scenarios"]:
        """Prior times ratio. They sum to one only within the solver's tolerance."""
        return self.probabilities * self.finite_divergence.ratio(score)

    def usable(self, score: Scores) -> Scores:
        """Reset scenarios outside the prior whose ratio is so large that `0 × ratio` may be NaN."""
        divergence = lax.stop_gradient(self.finite_divergence)
        huge = float(jnp.finfo(score.dtype).max) ** 0.25
        keep = (self.prior > 0) | (divergence.ratio(lax.stop_gradient(score)) < huge)
        return jnp.where(keep, score, divergence.origin)

    @property
    def finite_divergence(self) -> Divergence:
        return jax.tree.map(finite_or_zero, self.divergence)


class Settings(eqx.Module):
    """How to solve. None of it changes the solution by more than the tolerance."""

    method: SolverName = eqx.field(static=True)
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


class Optimum(eqx.Module):
    """The dual optimum. After a failure it is the prior's, so that everything derived is finite.

    For many dates, every field but the scaling has the dates in front.
    """

    dual: Coordinates
    scaling: Scaling
    status: Int[Array, ""]
    steps: Int[Array, ""]
    arbitrage: PerInstrument

    @property
    def solved(self) -> Bool[Array, ""]:
        return self.status == int(Status.SOLVED)

    @property
    def by_date(self) -> tuple[Array, ...]:
        return self.dual, self.status, self.steps, self.arbitrage

    def on(self, by_date: tuple[Array, ...]) -> "Optimum":
        """Other dates in the same scaling."""
        return Optimum(by_date[0], self.scaling, *by_date[1:])


class Solution(Optimum):
    """One date's optimum, with the scores that give its weights."""

    score: Scores


def solution_layout(shards: Shards) -> Any:
    rest: Any = WHOLE
    score: Any = shards.by_scenario
    return Solution(rest, rest, rest, rest, rest, score)


def calibrated_weights(problem: Problem, solution: Solution) -> Float[Array, " scenarios"]:
    """Normalised; after a failure they are a finite stand-in."""
    weights = problem.weights(solution.score)
    return weights / jnp.where(solution.solved, problem.shards.sum(weights.sum()), 1)


def status_of(valid: ArrayLike, solved: ArrayLike) -> Int[Array, ""]:
    """Of a search that has no proof of infeasibility to give."""
    failure = jnp.where(valid, jnp.int32(Status.STALLED), jnp.int32(Status.INVALID_INPUT))
    return jnp.where(solved, jnp.int32(Status.SOLVED), failure)
