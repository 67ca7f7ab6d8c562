"""The dual problem in standardised units.

With `g_k` the standardised row of scenario `k`, the dual minimises over θ

    Σ_k p_k φ*(θ·g_k)  +  Σ_j (½ variance_j θ_j² − edge_j θ_j),

where `edge_j` is the bid while `θ_j > 0` and the ask while `θ_j < 0`.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax._numerics import epsilon, finite_or_zero, matmul, run_if
from entrojax.core._bounds import Bounds
from entrojax.core._divergence import Divergence, Scores
from entrojax.core._passes import Payoffs, PerScenario, centred_sums, portfolio_payoff, weighted_sum
from entrojax.core._prior import Prior
from entrojax.core._problem import Coordinates, PerInstrument, Problem, Scaling
from entrojax.core._shards import Shards

# Payoffs and quotes are taken to be known to this many units in the last place.
ROUNDING_ULPS = 4
_SUMMATION_ULPS = 1000
_CENTRE_ROWS = 1024


class Dual(Bounds):
    payoffs: Payoffs
    prior: Prior
    divergence: Divergence
    scaling: Scaling
    prior_moments: Coordinates
    shards: Shards = eqx.field(static=True)

    @property
    def possible(self) -> Bool[Array, " scenarios"]:
        return self.prior.possible

    def scores(self, point: Coordinates) -> Scores:
        """`θ·g_k` for every scenario: one pass."""
        holdings = point[1:] * self.scaling.gain
        level = point[0] - matmul(self.scaling.centre, holdings)
        return portfolio_payoff(self.payoffs, holdings) + level

    def weights(self, score: Scores) -> PerScenario:
        return self._times_prior(self.divergence.ratio, score)

    def curvatures(self, score: Scores) -> PerScenario:
        """The weight of each row in the Hessian."""
        return self._times_prior(self.divergence.curvature, score)

    def conjugates(self, score: Scores) -> PerScenario:
        return self._times_prior(self.divergence.conjugate, score)

    def _times_prior(self, function: Callable[[Scores, Prior], Scores], score: Scores) -> Scores:
        return jnp.where(self.possible, function(score, self.prior), 0)

    def moments(self, weights: PerScenario) -> Coordinates:
        """`Σ_k weights_k g_k`, the gradient of the smooth part: one pass."""
        total, sums = self.shards.sum((weights.sum(), weighted_sum(self.payoffs, weights)))
        centre, gain = self.scaling.centre, self.scaling.gain
        # Centring afterwards cancels digits, which matters if a level dwarfs its spread.
        rounding = _SUMMATION_ULPS * epsilon(total) * abs(centre) * gain
        centred = run_if(
            (rounding > self.tolerance[1:]).any(),
            lambda: self.shards.sum(centred_sums(self.payoffs, centre, weights)[0]),
            sums - total * centre,
        )
        return jnp.concatenate([total[None], centred * gain])

    def value(self, point: Coordinates, score: Scores) -> Float[Array, ""]:
        """The objective, which is zero at the prior."""
        smooth = self.total(self.conjugates(score))
        return smooth + (point * (self.variance * point / 2 - self.edge(point))).sum()

    def total(self, values: PerScenario) -> Float[Array, ""]:
        return self.shards.sum(values.sum())


class Survey(NamedTuple):
    """Each payoff under the prior: a centre near its mean, and the mean and mean size of the rest.

    Sizes are absolute rather than squared deviations, which overflow or vanish in extreme units.
    """

    centre: PerInstrument
    offset: PerInstrument
    spread: PerInstrument

    @property
    def finite(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.spread).all()

    @property
    def rounding(self) -> PerInstrument:
        return ROUNDING_ULPS * epsilon(self.centre) * abs(self.centre)

    def scaling(self, bid: ArrayLike, ask: ArrayLike) -> Scaling:
        """By each payoff's spread, or by its distance from its quote if that is larger."""
        varies = self.spread > self.rounding
        gap = abs(self.centre.clip(bid, ask) - self.centre)
        scale = jnp.maximum(jnp.where(varies, self.spread, abs(self.centre)), gap)
        scale = jnp.where(jnp.isfinite(scale) & (scale > 0), scale, 1)
        return Scaling(finite_or_zero(self.centre), scale, varies)


def survey_payoffs(problem: Problem) -> Survey:
    """One pass."""
    prior = problem.probabilities
    centre = _approximate_mean(problem.payoffs, prior, problem.shards)
    survey = Survey(centre, *problem.shards.sum(centred_sums(problem.payoffs, centre, prior)))
    # A payoff may vary only where the prior is too small to show it.
    hidden = survey.spread <= survey.rounding
    reach = run_if(hidden.any(), lambda: even_spread(problem, centre), survey.spread)
    return survey._replace(spread=jnp.where(hidden, reach, survey.spread))


def even_spread(problem: Problem, centre: PerInstrument) -> PerInstrument:
    """The mean distance of each payoff from the centre, over the scenarios of the prior alike."""
    possible, shards = (problem.prior > 0).astype(centre.dtype), problem.shards
    total, count = shards.sum((centred_sums(problem.payoffs, centre, possible)[1], possible.sum()))
    return total / jnp.maximum(count, 1)


def standardise(
    problem: Problem,
    survey: Survey,
    tolerance: Float[ArrayLike, ""],
    scaling: Scaling | None = None,
) -> Dual:
    """The dual in the units of `scaling`, by default its own. The tolerance is in its own."""
    own = survey.scaling(problem.bid, problem.ask)
    mean = survey.offset if scaling is None else survey.offset + (survey.centre - scaling.centre)
    scaling = scaling or own
    allowed = (survey.rounding + tolerance * own.scale) / scaling.scale
    return Dual(
        payoffs=problem.payoffs,
        prior=problem.normalised_prior,
        divergence=problem.divergence,
        scaling=scaling,
        lower=scaling.targets(problem.bid),
        upper=scaling.targets(problem.ask),
        variance=scaling.variances(problem.noise),
        tolerance=jnp.pad(allowed, (1, 0), constant_values=tolerance),
        prior_moments=jnp.pad(mean * scaling.gain, (1, 0), constant_values=1),
        shards=problem.shards,
    )


def _approximate_mean(payoffs: Payoffs, prior: PerScenario, shards: Shards) -> PerInstrument:
    """From evenly spaced rows and the likeliest one. It is exact for a constant payoff."""
    count, likeliest = len(prior), jnp.argmax(prior)
    stride = -(-count // _CENTRE_ROWS)
    rows = (likeliest + stride * jnp.arange(count // stride)) % count
    pivot = shards.max(jnp.where(prior[likeliest] > 0, payoffs[likeliest], -jnp.inf))
    weights = prior[rows] / shards.sum(prior[rows].sum())
    return pivot + shards.sum(matmul(weights, payoffs[rows] - pivot[None, :]))
