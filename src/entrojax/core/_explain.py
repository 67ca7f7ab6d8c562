"""Verdicts in words. Everything here runs on the host, and only when someone asks."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array

from entrojax._errors import InputError
from entrojax.core._arbitrage import sure_gain
from entrojax.core._problem import Problem, Solution
from entrojax.core._status import Status
from entrojax.core._tracing import concrete

_MOST_NAMED = 12


def explain(problem: Problem, solution: Solution, labels: Sequence[str] | None) -> str:
    status = concrete(solution.status)
    if status is None or status.ndim:
        raise InputError(
            "`message` describes one fit, outside jit and vmap. Read `status` instead, or take one "
            "fit from a batch with jax.tree.map(lambda x: x[i], fits)."
        )
    problem, solution = jax.tree.map(concrete, (problem, solution))
    names = labels or [f"quote {index}" for index in range(len(problem.bid))]
    match Status(int(status)):
        case Status.SOLVED:
            return f"Solved in {solution.steps} steps."
        case Status.INVALID_INPUT:
            return _invalid(problem, names)
        case Status.INFEASIBLE:
            return (
                f"{infeasibility(problem, solution.arbitrage, names)} Check these quotes; or widen "
                "the scenarios, or loosen the quotes with Quotes(bid, ask, noise)."
            )
        case Status.STALLED:
            return (
                f"The solver stalled after {solution.steps} steps: it neither repriced the quotes "
                "nor proved that impossible. They are probably at the edge of what the scenarios "
                "can reach. Loosen them with Quotes(bid, ask, noise), add scenarios, bring gamma "
                "closer to 0, or raise `max_steps` or `tolerance`."
            )


def infeasibility(problem: Problem, arbitrage: Array, names: Sequence[str]) -> str:
    """Name the quotes at fault: those out of reach alone, or else the legs of the arbitrage."""
    payoffs = np.asarray(problem.payoffs)[np.asarray(problem.prior) > 0]
    low, high = payoffs.min(axis=0), payoffs.max(axis=0)
    bid, ask = np.asarray(problem.bid), np.asarray(problem.ask)
    alone = np.flatnonzero((np.asarray(problem.noise) == 0) & ((bid > high) | (ask < low)))
    if len(alone):
        reasons = [
            f"{names[j]} is {bid[j] if bid[j] > high[j] else ask[j]:.10g}, but its payoff ranges "
            f"from {low[j]:.10g} to {high[j]:.10g}"
            for j in alone.tolist()
        ]
        return f"Infeasible, as an arbitrage exists: {listing(reasons, '; ')}."
    holdings = np.asarray(arbitrage)
    legs = [
        f"{'buy' if holdings[j] > 0 else 'sell'} {abs(holdings[j]):.4g} of {names[j]}"
        for j in essential_legs(problem, arbitrage)
    ]
    return f"Infeasible, as this arbitrage gains in every scenario: {listing(legs, ', ')}."


def essential_legs(problem: Problem, arbitrage: Array) -> list[int]:
    """The instruments left, largest first, after dropping each that the arbitrage can spare."""
    payoffs = np.asarray(problem.payoffs)[np.asarray(problem.prior) > 0]
    holdings = np.array(arbitrage)
    sizes = abs(holdings) * np.ptp(payoffs, axis=0)
    order = [int(j) for j in np.argsort(sizes) if holdings[j] != 0]
    gain, problem = jax.jit(sure_gain), jax.device_put(problem)
    for j in order:
        without = np.where(np.arange(len(holdings)) == j, 0, holdings)
        if gain(problem, without) > 0:
            holdings = without
    return [j for j in reversed(order) if holdings[j] != 0]


def listing(items: Sequence[str], separator: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    rest = len(items) - _MOST_NAMED
    return separator.join(items[:_MOST_NAMED]) + (f"{separator}and {rest} more" if rest > 0 else "")


def require_finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity wherever the values can be seen."""
    values = concrete(array)
    if values is not None and (fault := _first_non_finite(name, values)):
        raise InputError(fault)


def _first_non_finite(name: str, values: np.ndarray) -> str | None:
    if np.isfinite(values).all():
        return None
    index = tuple(int(i) for i in np.argwhere(~np.isfinite(values))[0])
    place = f"{name}{list(index)}" if index else name
    return f"`{place}` is {values[index]}, but must be finite. Correct or remove it."


def _invalid(problem: Problem, names: Sequence[str]) -> str:
    prior = np.asarray(problem.prior)
    gammas = [("gamma", gamma) for gamma in jax.tree.leaves(problem.divergence)]
    for name, values in [("payoffs", problem.payoffs), ("prior", prior), *gammas]:
        if fault := _first_non_finite(name, np.asarray(values)):
            return fault
    if (prior < 0).any():
        index = int(np.argmax(prior < 0))
        return f"`prior[{index}]` is {prior[index]}, but prior weights must be zero or more."
    if not prior.any():
        return "`prior` is zero everywhere. Give at least one scenario a positive weight."
    for name, bid, ask, noise in zip(names, problem.bid, problem.ask, problem.noise, strict=True):
        if np.isnan(bid) or np.isnan(ask):
            return f"{name} is NaN. Remove it, or leave it open with Quotes(-inf, inf)."
        if bid == np.inf or ask == -np.inf:
            return f"{name} is infinite. Only a bid of -inf or an ask of inf leaves a side open."
        if bid > ask:
            return f"{name} has its bid {bid:.10g} above its ask {ask:.10g}. Correct or swap them."
        if not 0 <= noise < np.inf:
            return f"{name} has noise {noise}, but noise must be finite and zero or more."
    return "The payoffs or the prior overflow when summed. Express them in larger units."
