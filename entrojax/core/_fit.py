"""The result of one calibration."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
from jaxtyping import Array, Float

from entrojax._numerics import concrete, nan_unless
from entrojax.core._explain import explain
from entrojax.core._problem import Problem, Solution, calibrated_weights, solution_layout
from entrojax.core._quantities import Quantity, grouped_error, std_error
from entrojax.core._regression import Claims
from entrojax.core._result import Result, headline, summary
from entrojax.core._shards import WHOLE


class Fit(Result):
    """Calibrated weights, from `calibrate`. All of it is differentiable but `arbitrage`.

    Unless `status` is `SOLVED`, every number that depends on the weights is NaN. A `Fit` that
    comes out of `vmap` puts the batch axes in front of each shape.
    """

    _solution: Solution  # pyright: ignore[reportIncompatibleVariableOverride]
    _group: int = eqx.field(static=True, default=1)
    """Scenarios depend on each other within consecutive groups of this size."""

    def __repr__(self) -> str:
        status = concrete(self.status)
        if status is None or status.ndim or concrete(self._problem.prior[:1]) is None:
            return headline(self)
        return f"{headline(self)}\n{self.message if status else summary(self)}"

    @property
    def message(self) -> str:
        """The verdict in words, with the cause and remedy of a failure. Not under `jit`."""
        return explain(self._problem, self._solution, self._labels)

    @property
    def weights(self) -> Float[Array, " scenarios"]:
        """The calibrated probabilities, which sum to one."""
        return self._derive(calibrated_weights)

    def _derive(self, quantity: Quantity, *claims: Claims, options: tuple = ()) -> Array:
        if quantity is std_error and self._group > 1:
            quantity = grouped_error(self._group)
        return _evaluate(quantity, self._problem, self._solution, claims, options)


def unpack(fit: Fit) -> tuple[Problem, Solution]:
    """For the package's own pricers, which go further than the public methods."""
    return fit._problem, fit._solution


def unlabelled(fit: Fit) -> Fit:
    """For a jitted function. Labels are static, so it would compile again for each set of them."""
    return replace(fit, _labels=None, _rows=None)


def unless_failed(
    quantity: Quantity,
    problem: Problem,
    solution: Solution,
    claims: tuple[Claims, ...],
    options: tuple,
) -> Array:
    """Quantities are worked out from finite stand-ins and only then made NaN, so that a failure
    which the caller masks leaves no NaN in the gradients of shared inputs."""
    return nan_unless(solution.solved, quantity(problem, solution, *claims, *options))


@partial(jax.jit, static_argnums=0)
def _evaluate(
    quantity: Quantity,
    problem: Problem,
    solution: Solution,
    claims: tuple[Claims, ...],
    options: tuple,
) -> Array:
    shards = problem.shards
    layouts = problem.layout, solution_layout(shards), shards.by_scenario, WHOLE
    result = shards.by_scenario if quantity is calibrated_weights else WHOLE

    def one(problem: Problem, solution: Solution) -> Array:
        arguments = problem, solution, claims, options
        return shards.run(partial(unless_failed, quantity), arguments, layouts, result)

    for _ in range(solution.status.ndim):
        one = jax.vmap(one)
    return one(problem, solution)
