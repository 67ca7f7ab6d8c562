"""The result of a calibration, and everything that follows from it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from entrojax._errors import InputError
from entrojax.core._explain import explain, require_finite
from entrojax.core._passes import rows_summed
from entrojax.core._precision import as_floats, matmul
from entrojax.core._problem import Problem, Solution, calibrated_weights
from entrojax.core._response import Claims, responder
from entrojax.core._tracing import nan_unless


class Fit(eqx.Module):
    """Calibrated weights, from `calibrate`. All of it is differentiable but `arbitrage`.

    Unless `status` is `SOLVED`, every number that depends on the weights is NaN. A `Fit` that
    comes out of `vmap` puts the batch axes in front of each shape stated here.
    """

    _problem: Problem
    _solution: Solution
    _labels: tuple[str, ...] | None = eqx.field(static=True)

    @property
    def status(self) -> Int[Array, ""]:
        """The verdict; compare it with the members of `Status`."""
        return self._solution.status

    @property
    def steps(self) -> Int[Array, ""]:
        """How many steps the solver took."""
        return self._solution.steps

    @property
    def message(self) -> str:
        """The verdict in words, with the cause and remedy of a failure. Not under `jit`."""
        return explain(self._problem, self._solution, self._labels)

    @property
    def arbitrage(self) -> Float[Array, " instruments"]:
        """If infeasible, holdings that gain in every scenario of the prior; otherwise zeros.

        Positive holdings are bought at the ask and negative ones sold at the bid.
        """
        return self._solution.arbitrage

    @property
    def weights(self) -> Float[Array, " scenarios"]:
        """The calibrated probabilities, which sum to one."""
        return self._derive(calibrated_weights)

    @property
    def multipliers(self) -> Float[Array, " instruments"]:
        """The slope of the minimised objective in each quote, per unit of price.

        Positive where the quote pulls the price up, and zero inside a bid–ask spread.
        """
        return self._derive(_multipliers)

    @property
    def residuals(self) -> Float[Array, " instruments"]:
        """Each calibrated price less the nearest price that its quote allows, in price units."""
        return self._derive(_residuals)

    @property
    def divergence(self) -> Float[Array, ""]:
        """The Cressie–Read divergence of the weights from the prior; nats at γ = 0."""
        return self._derive(_divergence)

    @property
    def effective_scenarios(self) -> Float[Array, ""]:
        """`1 / Σ weights²`: how many equally likely scenarios would be as informative."""
        return self._derive(_effective_scenarios)

    def price(self, payoff: Any) -> Float[Array, "*claims"]:
        """The weighted mean of a discounted payoff, shaped (scenarios,) or (scenarios, claims)."""
        return self._per_claim(_price, payoff)

    def hedge(self, payoff: Any) -> Float[Array, "*claims instruments"]:
        """d price / d quotes: the units of each instrument that replicate the claim best.

        Sell them to hedge a long position. Bid and ask move together, so a quote that does not
        bind has a zero hedge. Redundant instruments share theirs.
        """
        return self._per_claim(_hedge, payoff)

    def std_error(self, payoff: Any) -> Float[Array, "*claims"]:
        """The standard deviation of `price` over independent draws of the scenarios.

        It is net of what the quotes pin down, and holds to first order: with few effective
        scenarios, or few that pay, it is itself unreliable.
        """
        return self._per_claim(_std_error, payoff)

    def _derive(self, quantity: Callable[..., Array], *claims: Claims) -> Array:
        return _evaluate(quantity, self._problem, self._solution, *claims)

    def _per_claim(self, quantity: Callable[..., Array], payoff: Any) -> Array:
        (claims,) = as_floats(payoff=payoff)
        scenarios = self._solution.score.shape[-1]
        if claims.ndim not in (1, 2) or len(claims) != scenarios:
            raise InputError(
                f"`payoff` has shape {claims.shape}, but must be ({scenarios},) or "
                f"({scenarios}, claims): one row per scenario."
            )
        require_finite("payoff", claims)
        columns = claims.reshape(scenarios, -1).astype(self._solution.score.dtype)
        result = self._derive(quantity, columns)
        return result if claims.ndim == 2 else result.squeeze(self.status.ndim)


def unpack(fit: Fit) -> tuple[Problem, Solution]:
    """For the package's own pricers, which go further than the public methods."""
    return fit._problem, fit._solution


@partial(jax.jit, static_argnums=0)
def _evaluate(
    quantity: Callable[..., Array], problem: Problem, solution: Solution, *claims: Claims
) -> Array:
    def one(problem: Problem, solution: Solution) -> Array:
        # Quantities are worked out from finite stand-ins and only then made NaN, so that a failure
        # which the caller masks leaves no NaN in the gradients of shared inputs.
        return nan_unless(solution.solved, quantity(problem, solution, *claims))

    for _ in range(solution.status.ndim):
        one = jax.vmap(one)
    return one(problem, solution)


def _multipliers(_: Problem, solution: Solution) -> Array:
    return solution.dual[1:] / solution.scaling.scale


def _residuals(problem: Problem, solution: Solution) -> Array:
    centre, weights = solution.scaling.centre, calibrated_weights(problem, solution)
    # A payoff that does not vary has no gain, and its price is its centre.
    means = rows_summed(problem.payoffs, solution.scaling, weights[:, None])[1:, 0]
    prices = means * solution.scaling.scale
    bid, ask = problem.bid - centre, problem.ask - centre
    return prices - jnp.where(prices <= bid, bid, jnp.where(prices > ask, ask, prices))


def _divergence(problem: Problem, solution: Solution) -> Array:
    return (problem.probabilities * problem.finite_divergence.cost(solution.score)).sum()


def _effective_scenarios(problem: Problem, solution: Solution) -> Array:
    return 1 / jnp.where(solution.solved, (calibrated_weights(problem, solution) ** 2).sum(), 1)


def _price(problem: Problem, solution: Solution, claims: Claims) -> Array:
    return matmul(calibrated_weights(problem, solution), claims)


def _hedge(problem: Problem, solution: Solution, claims: Claims) -> Array:
    return responder(problem, solution)(claims).hedge


def _std_error(problem: Problem, solution: Solution, claims: Claims) -> Array:
    return responder(problem, solution)(claims).std_error
