"""What a calibration raises or warns of, where its result can be seen."""

import warnings
from typing import Any

from jax import lax
from jaxtyping import Array, Float

from entrojax._errors import (
    EntrojaxError,
    FewScenariosWarning,
    InfeasibleError,
    InputError,
    StalledError,
)
from entrojax.core._problem import Problem, Status


def failure(status: Any, message: str, result: Any) -> EntrojaxError:
    if status == Status.INVALID_INPUT:
        return InputError(message)
    return (InfeasibleError if status == Status.INFEASIBLE else StalledError)(message, result)


def prior_scenarios(problem: Problem) -> Float[Array, ""]:
    """The effective scenarios of the prior."""
    return 1 / problem.shards.sum((lax.stop_gradient(problem.probabilities) ** 2).sum())


def fewest_reliable(effective_before: float) -> float:
    """1% of the prior's effective scenarios, or the lesser of 10% and 100. One is always left."""
    spare = effective_before - 1
    return 1 + max(spare / 100, min(spare / 10, 100)) - 1e-6


def warn_if_few(effective_before: Any, effective_after: Any, when: str = "") -> None:
    before, after = float(effective_before), float(effective_after)
    if after < fewest_reliable(before):
        left = "1 effective scenario is" if after < 1.5 else f"{after:,.0f} effective scenarios are"
        warnings.warn(
            f"Only {left} left of {before:,.0f}{when}, so prices and their sampling errors are "
            "unreliable. Use more scenarios, a prior nearer the quotes, or looser quotes.",
            FewScenariosWarning,
            stacklevel=3,
        )
