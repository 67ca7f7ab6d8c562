"""The results of many dates on one grid."""

import operator
from dataclasses import replace
from functools import partial
from typing import Any, SupportsIndex

import equinox as eqx
import jax
from jaxtyping import Array

from entrojax._errors import InputError
from entrojax._numerics import in_batches
from entrojax.core import _quantities
from entrojax.core._fit import Fit, unless_failed
from entrojax.core._passes import columns_held, with_scores
from entrojax.core._problem import Optimum, Problem, Sides, Solution, solution_layout
from entrojax.core._quantities import Quantity
from entrojax.core._response import Claims
from entrojax.core._result import Result, headline
from entrojax.core._shards import WHOLE

# These form each date's own Hessian, and so gain nothing from sharing a pass.
_DATE_BY_DATE = (_quantities.hedge, _quantities.std_error)


class Fits(Result):
    """Many dates' calibrations, from `calibrate_many`, with the dates in front of each shape.

    It holds the multipliers, and makes the weights of a few dates at a time when it needs them.
    `fits[i]` is one date's `Fit`, with its `weights` and `message`. Every number of a date that is
    not `SOLVED` is NaN.
    """

    _solution: Optimum
    _dates: tuple | None = eqx.field(static=True, default=None)

    def __repr__(self) -> str:
        return headline(self)

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, date: int) -> Fit:
        if self.status.ndim != 1 or not _is_whole_number(date):
            raise InputError("Index the fits of one grid by a whole number, as in fits[0].")
        if not -len(self) <= (index := operator.index(date)) < len(self):
            raise IndexError(f"There is no date {index} among {len(self)}.")
        problem, solution = _one_date(self._problem, self._solution, index % len(self))
        return Fit(_problem=problem, _solution=solution, _labels=self._labels)

    def _derive(self, quantity: Quantity, *claims: Claims) -> Array:
        return _evaluate(quantity, self._problem, self._solution, claims)


def _is_whole_number(value: SupportsIndex) -> bool:
    try:
        operator.index(value)
    except TypeError:
        return False
    return True


def optima_layout(problem: Problem) -> Any:
    dates: Any = problem.shards.by_date
    whole: Any = WHOLE
    return Optimum(dates, whole, dates, dates, dates)


@jax.jit
def _one_date(problem: Problem, optima: Optimum, index: int) -> tuple[Problem, Solution]:
    def pick(problem: Problem, optima: Optimum) -> tuple[Sides, Solution]:
        dates = problem.shards.all_dates(problem.quotes), optima.by_date
        quotes, date = jax.tree.map(lambda x: x[index], dates)
        return quotes, with_scores(problem, optima.on(date))

    shards = problem.shards
    result = WHOLE, solution_layout(shards)
    quotes, solution = shards.run(pick, (problem, optima), (problem.layout, WHOLE), result)
    return replace(problem.quoted(quotes), shards=shards.without_dates()), solution


@partial(jax.jit, static_argnums=0)
def _evaluate(
    quantity: Quantity, problem: Problem, optima: Optimum, claims: tuple[Claims, ...]
) -> Array:
    def own_dates(problem: Problem, optima: Optimum, claims: tuple[Claims, ...]) -> Array:
        def one_date(quotes: Sides, date: tuple[Array, ...]) -> Array:
            solution = with_scores(problem, optima.on(date))
            return unless_failed(quantity, problem.quoted(quotes), solution, claims)

        most = 1 if quantity in _DATE_BY_DATE else columns_held(len(problem.prior))
        dates = problem.quotes, optima.by_date
        own = in_batches(lambda batch: jax.vmap(one_date)(*batch), dates, most)
        return problem.shards.all_dates(own)

    def one_grid(problem: Problem, optima: Optimum) -> Array:
        layouts = problem.layout, optima_layout(problem), problem.shards.by_scenario
        return problem.shards.run(own_dates, (problem, optima, claims), layouts, WHOLE)

    for _ in range(optima.status.ndim - 1):
        one_grid = jax.vmap(one_grid)
    return one_grid(problem, optima)
