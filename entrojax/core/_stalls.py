"""Why a calibration stalled. Relative entropy seldom does, so its verdict tells the cases apart."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from entrojax.core._divergence import RelativeEntropy
from entrojax.core._problem import (
    Problem,
    Status,
    calibrated_weights,
    usual_settings,
)
from entrojax.core._shards import WHOLE
from entrojax.core._solver import minimise

_VANISHING = 1e-5  # Of a scenario's prior.
_LOOSEN = "loosen the quotes with Quotes(bid, ask, noise), or add scenarios"


def why_stalled(problem: Problem, steps: Array, infeasibility: Callable[[Array], str]) -> str:
    """`infeasibility` puts an arbitrage into words."""
    stalled = f"The solver stalled after {steps} steps"
    status, arbitrage, ruled_out = _by_entropy(replace(problem, divergence=RelativeEntropy()))
    if status == Status.INFEASIBLE:
        return (
            f"{stalled}, but gamma = 0 shows why. {infeasibility(arbitrage)} Check them; {_LOOSEN}."
        )
    if status != Status.SOLVED:
        return (
            f"{stalled}: it neither repriced the quotes nor proved that impossible. They are "
            f"probably at the edge of what the scenarios can reach. Raise `tolerance`; {_LOOSEN}."
        )
    if isinstance(problem.divergence, RelativeEntropy):
        return f"{stalled}, but the quotes can be met. Raise `max_steps` or `tolerance`."
    (gamma,) = jax.tree.leaves(problem.divergence)
    if ruled_out == 0:
        return (
            f"{stalled}. The quotes can be met, but at gamma = {gamma:g} the weights are slow to "
            "find, or too extreme to hold. Raise `max_steps`, or bring gamma closer to 0."
        )
    cost = (
        "a zero weight has an infinite divergence, so on the edge no weights are closest, and "
        "beside it they are too extreme to find"
        if gamma <= -1
        else "such weights are too extreme to find"
    )
    return (
        f"{stalled}. The quotes are on or very near the edge of what the scenarios can reach: they "
        f"all but rule out scenarios that hold {100 * ruled_out:.2g}% of the prior. At gamma = "
        f"{gamma:g} {cost}. Use gamma = 0, which meets them; {_LOOSEN}."
    )


@jax.jit
def _by_entropy(problem: Problem) -> tuple[Array, Array, Array]:
    """The status, any arbitrage, and the prior of the scenarios whose weights vanish."""

    def own_scenarios(problem: Problem) -> tuple[Array, Array, Array]:
        solution, prior = minimise(problem, usual_settings(problem)), problem.probabilities
        vanishing = calibrated_weights(problem, solution) < _VANISHING * prior
        lost = problem.shards.sum(jnp.where(vanishing, prior, 0).sum())
        return solution.status, solution.arbitrage, lost

    return problem.shards.run(own_scenarios, (problem,), (problem.layout,), WHOLE)
