"""A calibration problem and its solution, as arrays of one dtype."""

from dataclasses import replace
from enum import IntEnum
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from entrojax._numerics import finite_or_zero
from entrojax.core._divergence import Divergence, Scores
from entrojax.core._prior import Prior, normalised
from entrojax.core._shards import WHOLE, Shards

DEFAULT_TOLERANCE = {"float64": 1e-10, "float32": 1e-5}
SolverName = Literal["auto", "newton", "lbfgs"]
PerInstrument = Float[Array, " instruments"]
Coordinates = Float[Array, " 1+instruments"]
"""One entry for the constraint that weights sum to one, then one per standardised instrument."""
Sides = tuple[PerInstrument, PerInstrument, PerInstrument]
"""Bid, ask and noise."""
Dated = tuple[Sides, tuple[Array, Array | None] | None]
"""The quotes; and the prior in its two parts, unless all dates share it."""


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
    """Everything that a solution can be differentiated in.

    The prior is `prior × exp(log_prior)`, and need not sum to one. For many dates, the quotes have
    the dates in front, and the prior may.
    """

    payoffs: Float[Array, "scenarios instruments"]
    bid: PerInstrument
    ask: PerInstrument
    noise: PerInstrument
    prior: Float[Array, " scenarios"]
    divergence: Divergence
    shards: Shards = eqx.field(static=True)
    log_prior: Float[Array, " scenarios"] | None = None

    @property
    def layout(self) -> Any:
        """How each field is split over devices."""
        rows, dates = self.shards.by_scenario, self.shards.by_date
        prior = self.shards.by_both if self.has_dated_prior else rows
        logs = None if self.log_prior is None else prior
        quoted = self.quoted((dates,) * 3)
        return replace(quoted, payoffs=rows, prior=prior, log_prior=logs, divergence=WHOLE)

    @property
    def quotes(self) -> Sides:
        return self.bid, self.ask, self.noise

    def quoted(self, quotes: PyTree) -> "Problem":
        bid, ask, noise = quotes
        return replace(self, bid=bid, ask=ask, noise=noise)

    @property
    def has_dated_prior(self) -> bool:
        return self.prior.ndim == self.bid.ndim > 1

    @property
    def by_date(self) -> Dated:
        """Of many dates, all that differs between them."""
        return self.quotes, (self.prior, self.log_prior) if self.has_dated_prior else None

    def on(self, dated: Dated) -> "Problem":
        """One date, or some others, on the same grid."""
        prior, log_prior = dated[1] or (self.prior, self.log_prior)
        return replace(self.quoted(dated[0]), prior=prior, log_prior=log_prior)

    @property
    def normalised_prior(self) -> Prior:
        return normalised(self.prior, self.log_prior, self.shards)

    @property
    def probabilities(self) -> Float[Array, " scenarios"]:
        return self.normalised_prior.times_exp(jnp.zeros((), self.prior.dtype))

    def valid_apart_from_payoffs(self) -> Bool[Array, ""]:
        quotes = (self.bid <= self.ask) & (self.bid < jnp.inf) & (self.ask > -jnp.inf)
        noise = (self.noise >= 0) & jnp.isfinite(self.noise)
        total = self.shards.sum(jnp.where(self.prior >= 0, self.prior, jnp.nan).sum())
        prior = (total > 0) & jnp.isfinite(total)
        gamma = jnp.isfinite(jnp.array(jax.tree.leaves(self.divergence))).all()
        return (quotes & noise).all() & prior & gamma

    def weights(self, score: Scores) -> Float[Array, " scenarios"]:
        """Prior times ratio. They sum to one only within the solver's tolerance."""
        return self.finite_divergence.ratio(score, self.normalised_prior)

    def curvatures(self, score: Scores) -> Float[Array, " scenarios"]:
        """The weight of each row in the Hessian."""
        return self.finite_divergence.curvature(score, self.normalised_prior)

    def usable(self, score: Scores) -> Scores:
        """Reset scenarios outside the prior whose ratio is so large that `0 × ratio` may be NaN."""
        divergence = lax.stop_gradient(self.finite_divergence)
        huge = float(jnp.finfo(score.dtype).max) ** 0.25
        keep = self.normalised_prior.possible | (divergence.ratio(lax.stop_gradient(score)) < huge)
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


def usual_settings(problem: Problem) -> Settings:
    dtype = problem.payoffs.dtype
    return Settings("auto", np.asarray(DEFAULT_TOLERANCE[dtype.name], dtype), np.int32(500), None)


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


class Optima(Optimum):
    """Of many dates. Weights are made again from the multipliers, or else from kept scores."""

    slot: Int[Array, " dates"]
    """Each date's row of `kept`, or −1."""
    kept: Float[Array, "slots scenarios"]

    @property
    def by_date(self) -> tuple[Array, ...]:
        return self.dual, self.status, self.steps, self.arbitrage, self.slot

    def on(self, by_date: tuple[Array, ...]) -> "Optima":
        """One date, or some others, in the same scaling."""
        dual, status, steps, arbitrage, slot = by_date
        return Optima(dual, self.scaling, status, steps, arbitrage, slot, self.kept)


def optima_layout(shards: Shards, dates: Any) -> Any:
    """`dates` is how the fields with one entry a date are split."""
    whole: Any = WHOLE
    kept: Any = shards.by_both
    return Optima(dates, whole, dates, dates, dates, dates, kept)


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
