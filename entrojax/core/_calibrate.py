"""The engine's entry point."""

from collections.abc import Sequence

import jax
from jax import lax
from jaxtyping import Array

from entrojax._numerics import Reals, concrete
from entrojax.core._explain import (
    failure,
    prior_scenarios,
    warn_if_few,
    warn_if_underflowed,
    weight_on_brink,
)
from entrojax.core._fit import Fit
from entrojax.core._implicit import solve
from entrojax.core._inputs import build_problem, build_settings, prior_as_given
from entrojax.core._labels import build_labels, row_labels
from entrojax.core._problem import (
    Problem,
    Settings,
    Solution,
    SolverName,
    Status,
    solution_layout,
    usual_settings,
)
from entrojax.core._quantities import effective_scenarios
from entrojax.core._quotes import QuotesLike
from entrojax.core._shards import WHOLE


def calibrate(
    payoffs: Reals,
    quotes: QuotesLike,
    prior: Reals | None = None,
    *,
    log_prior: Reals | None = None,
    gamma: Reals = 0.0,
    throw: bool = True,
    method: SolverName = "auto",
    warm_start: Fit | Reals | None = None,
    tolerance: float | None = None,
    max_steps: int = 500,
    labels: Sequence[str] | None = None,
) -> Fit:
    """Find the scenario weights closest to the prior that reprice the quotes.

    The result is differentiable in the payoffs, quotes, prior and gamma, in both modes and to any
    order, and the call composes with `jit` and `vmap`. If the rows of `payoffs` are sharded over
    devices, so is the work.

    Args:
        payoffs: Discounted payoffs, (scenarios, instruments).
        quotes: Exact prices, (instruments,), or `Quotes` for bounds and noise.
        prior: Relative weights, (scenarios,), zero or more; uniform by default. A scenario with a
            zero prior gets zero weight.
        log_prior: Their logarithms instead, such as a network's logits; −∞ for a zero. They cannot
            underflow, so prefer them wherever the prior is sharp.
        gamma: The Cressie–Read exponent: 0 is relative entropy, −1 empirical likelihood and 1
            chi-square. Above zero, weights can be exactly zero.
        throw: Whether a failure raises. Under `jit` or `vmap` it never does: read `status`.
        method: "newton", "lbfgs", or "auto" for the faster at this size.
        warm_start: An earlier `Fit`, or its multipliers. It changes the time taken and not the
            answer; one that is NaN, or a worse start than the prior, is not used.
        tolerance: The largest repricing error, in units of each payoff's mean absolute deviation
            under the prior (or of its quote's distance from the prior mean, if that is larger).
            By default 1e-10 in float64 and 1e-5 in float32.
        max_steps: The solver stalls after this many steps.
        labels: Names of the instruments, for messages; by default a DataFrame's columns.

    Raises:
        InputError: A shape, type or size is wrong, or float64 is given while JAX runs in float32;
            or, with `throw`, a value is invalid.
        InfeasibleError: With `throw`, no weights reprice the quotes.
        StalledError: With `throw`, the solver reached no verdict.

    Warns:
        FewScenariosWarning: Outside `jit` and `vmap`, few effective scenarios are left.
        PriorUnderflowWarning: Likewise, `prior` seems to have underflowed where it matters.
    """
    problem = build_problem(payoffs, quotes, prior, gamma, log_prior=log_prior)
    settings = build_settings(problem, method, tolerance, max_steps, warm_start)
    names = build_labels(labels, payoffs, quotes, len(problem.bid))
    rows = row_labels(payoffs, *prior_as_given(prior, log_prior))
    solution, effective, brink = _solve(problem, settings)
    fit = Fit(_problem=problem, _solution=solution, _labels=names, _rows=rows)

    status = concrete(solution.status)
    if status is None:
        return fit
    if status == Status.SOLVED:
        warn_if_few(*effective)
        warn_if_underflowed(brink)
    elif throw:
        raise failure(status, fit.message, fit)
    return fit


def fit_of(problem: Problem) -> Fit:
    """With the usual settings. It neither raises nor warns."""
    solution, *_ = _solve(problem, usual_settings(problem))
    return Fit(_problem=problem, _solution=solution, _labels=None)


@jax.jit
def _solve(problem: Problem, settings: Settings) -> tuple[Solution, tuple[Array, Array], Array]:
    """The solution, the effective scenarios before and after it, and its `weight_on_brink`."""

    def own_scenarios(
        problem: Problem, settings: Settings
    ) -> tuple[Solution, tuple[Array, Array], Array]:
        solution = solve(problem, settings)
        fixed = lax.stop_gradient((problem, solution))
        effective = prior_scenarios(problem), effective_scenarios(*fixed)
        return solution, effective, weight_on_brink(*fixed)

    result = solution_layout(problem.shards), WHOLE, WHOLE
    return problem.shards.run(own_scenarios, (problem, settings), (problem.layout, WHOLE), result)
