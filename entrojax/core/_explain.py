"""Verdicts in words, and what a calibration raises or warns of. No scenarios reach the host."""

import warnings
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax._errors import (
    EntrojaxError,
    FewScenariosWarning,
    InfeasibleError,
    InputError,
    PriorUnderflowWarning,
    StalledError,
    listing,
)
from entrojax._numerics import Reals, concrete
from entrojax.core._arbitrage import sure_gain
from entrojax.core._problem import Problem, Solution, Status, calibrated_weights
from entrojax.core._shards import WHOLE
from entrojax.core._stalls import why_stalled

_MUST_BE_FINITE = "but must be finite. Correct or remove it."
_BRINK, _NOTABLE_WEIGHT = 1e4, 1e-6


def explain(problem: Problem, solution: Solution, labels: Sequence[str] | None) -> str:
    status = concrete(solution.status)
    if status is None or status.ndim:
        raise InputError(
            "`message` describes one fit, outside jit and vmap. Read `status` instead, or take one "
            "fit from a batch with jax.tree.map(lambda x: x[i], fits)."
        )
    problem, solution = lax.stop_gradient((problem, solution))
    names = names_of(problem, labels)
    match Status(int(status)):
        case Status.SOLVED:
            return f"Solved in {solution.steps} steps."
        case Status.INVALID_INPUT:
            return _invalid(problem, names)
        case Status.INFEASIBLE if may_have_underflowed(problem):
            return (
                f"{infeasibility(problem, solution.arbitrage, names)} But `prior` seems to have "
                "underflowed to zero, which rules scenarios out. Pass its logarithm as `log_prior`."
            )
        case Status.INFEASIBLE:
            return (
                f"{infeasibility(problem, solution.arbitrage, names)} Check these quotes; or widen "
                "the scenarios, or loosen the quotes with Quotes(bid, ask, noise)."
            )
        case Status.STALLED:
            return why_stalled(problem, solution.steps, lambda x: infeasibility(problem, x, names))


def names_of(problem: Problem, labels: Sequence[str] | None) -> Sequence[str]:
    return labels or [f"quote {index}" for index in range(problem.payoffs.shape[-1])]


def infeasibility(problem: Problem, arbitrage: Array, names: Sequence[str]) -> str:
    """Name the quotes at fault: those out of reach alone, or else the legs of the arbitrage."""
    low, high = map(np.asarray, _ranges(problem))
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
    low, high = map(np.asarray, _ranges(problem))
    holdings = np.array(arbitrage)
    sizes = abs(holdings) * (high - low)
    order = [int(j) for j in np.argsort(sizes) if holdings[j] != 0]
    for j in order:
        without = np.where(np.arange(len(holdings)) == j, 0, holdings)
        if _gain(problem, without) > 0:
            holdings = without
    return [j for j in reversed(order) if holdings[j] != 0]


def require_finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity wherever the values can be seen."""
    if fault := _first_fault(name, lax.stop_gradient(array), _not_finite):
        raise InputError(f"{fault}, {_MUST_BE_FINITE}")


def require_numbers(name: str, array: Array) -> None:
    """Refuse NaN wherever the values can be seen."""
    if fault := _first_fault(name, lax.stop_gradient(array), jnp.isnan):
        raise InputError(f"{fault}. Fill or remove it.")


def failure(status: ArrayLike, message: str, result: object) -> EntrojaxError:
    if status == Status.INVALID_INPUT:
        return InputError(message)
    # Under a bare `grad` the result is traced, and whoever catches the error could not use it.
    result = lax.stop_gradient(result)
    return (InfeasibleError if status == Status.INFEASIBLE else StalledError)(message, result)


def prior_scenarios(problem: Problem) -> Float[Array, "*dates"]:
    """The effective scenarios of the prior."""
    return 1 / problem.shards.sum((lax.stop_gradient(problem.probabilities) ** 2).sum(axis=-1))


def fewest_reliable(effective_before: float) -> float:
    """1% of the prior's effective scenarios, or the lesser of 10% and 100. One is always left."""
    spare = effective_before - 1
    return 1 + max(spare / 100, min(spare / 10, 100)) - 1e-6


def warn_if_few(
    effective_before: float | Array, effective_after: float | Array, when: str = ""
) -> None:
    before, after = float(effective_before), float(effective_after)
    if after < fewest_reliable(before):
        left = "1 effective scenario is" if after < 1.5 else f"{after:,.0f} effective scenarios are"
        warnings.warn(
            f"Only {left} left of {before:,.0f}{when}, so prices and their sampling errors are "
            "unreliable. Use more scenarios, a prior nearer the quotes, or looser quotes.",
            FewScenariosWarning,
            stacklevel=3,
        )


@jax.jit
def may_have_underflowed(problem: Problem) -> Bool[Array, "*dates"]:
    """Whether the prior has zeros beside numbers that are nearly too small to hold."""
    prior = lax.stop_gradient(problem.prior)
    return (prior == 0).any(axis=-1) & _is_on_brink(prior).any(axis=-1)


def weight_on_brink(problem: Problem, solution: Solution) -> Float[Array, ""]:
    """On such numbers, if there are zeros: those scenarios would have had weight too."""
    on_brink = jnp.where(_is_on_brink(problem.prior), calibrated_weights(problem, solution), 0)
    weight, zeros = problem.shards.sum((on_brink.sum(), (problem.prior == 0).sum()))
    return jnp.where(zeros > 0, weight, 0)


def _is_on_brink(prior: Array) -> Array:
    return (prior > 0) & (prior < _BRINK * jnp.finfo(prior.dtype).tiny)


def warn_if_underflowed(on_brink: Reals) -> None:
    if (weight := float(np.asarray(concrete(on_brink)))) > _NOTABLE_WEIGHT:
        warnings.warn(
            f"{weight:.2g} of the weight is on priors that barely escape underflow, and the "
            "scenarios beyond them, whose prior is zero, get none. Prices and derivatives are "
            "those of a prior that is cut off there. Pass its logarithm as `log_prior`.",
            PriorUnderflowWarning,
            stacklevel=3,
        )


@jax.jit
def _ranges(problem: Problem) -> tuple[Array, Array]:
    """The least and greatest of each payoff, over the scenarios of the prior."""

    def own_scenarios(problem: Problem) -> tuple[Array, Array]:
        possible, shards = (problem.prior > 0)[:, None], problem.shards
        low = shards.min(problem.payoffs.min(axis=0, where=possible, initial=jnp.inf))
        return low, shards.max(problem.payoffs.max(axis=0, where=possible, initial=-jnp.inf))

    return problem.shards.run(own_scenarios, (problem,), (problem.layout,), WHOLE)


@jax.jit
def _gain(problem: Problem, holdings: ArrayLike) -> Array:
    return problem.shards.run(sure_gain, (problem, holdings), (problem.layout, WHOLE), WHOLE)


def _not_finite(values: Array) -> Array:
    return ~jnp.isfinite(values)


def _first_fault(name: str, values: Array, faulty: Callable[[Array], Array]) -> str | None:
    """As in "`prior[3]` is -1.0"; None if there is none, or under `jit` or `vmap`."""
    faults = faulty(values)
    if not concrete(faults.any()):
        return None
    # Reductions alone, which work however the array is split over devices.
    index, entry = [], faults
    for axis, length in enumerate(values.shape):
        positions = jnp.expand_dims(
            jnp.arange(length), [a for a in range(values.ndim) if a != axis]
        )
        index.append(int(jnp.where(entry, positions, length).min()))
        entry &= positions == index[-1]
    return f"`{name}{index or ''}` is {jnp.where(entry, values, 0).sum()}"


def _invalid(problem: Problem, names: Sequence[str]) -> str:
    gammas = [("gamma", gamma) for gamma in jax.tree.leaves(problem.divergence)]
    if problem.log_prior is not None:
        if fault := _first_fault("log_prior", problem.log_prior, lambda logs: ~(logs < jnp.inf)):
            return f"{fault}, but must be finite, or -inf for a prior of zero."
        if not problem.prior.any():
            return "`log_prior` is -inf everywhere. Give at least one scenario a finite one."
    for name, values in [("payoffs", problem.payoffs), ("prior", problem.prior), *gammas]:
        if fault := _first_fault(name, values, _not_finite):
            return f"{fault}, {_MUST_BE_FINITE}"
    if fault := _first_fault("prior", problem.prior, lambda prior: prior < 0):
        return f"{fault}, but prior weights must be zero or more."
    if not problem.prior.any():
        return "`prior` is zero everywhere. Give at least one scenario a positive weight."
    for name, bid, ask, noise in zip(names, *map(np.asarray, problem.quotes), strict=True):
        if np.isnan(bid) or np.isnan(ask):
            return f"{name} is NaN. Remove it, or leave it open with Quotes(-inf, inf)."
        if bid == np.inf or ask == -np.inf:
            return f"{name} is infinite. Only a bid of -inf or an ask of inf leaves a side open."
        if bid > ask:
            return f"{name} has its bid {bid:.10g} above its ask {ask:.10g}. Correct or swap them."
        if not 0 <= noise < np.inf:
            return f"{name} has noise {noise}, but noise must be finite and zero or more."
    return "The payoffs or the prior overflow when summed. Express them in larger units."
