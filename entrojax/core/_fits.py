"""The results of many dates on one grid."""

import operator
from dataclasses import replace
from functools import partial
from typing import SupportsIndex

import equinox as eqx
import jax
from jaxtyping import Array

from entrojax._errors import InputError
from entrojax._numerics import in_batches
from entrojax.core import _quantities
from entrojax.core._fit import Fit, unless_failed
from entrojax.core._passes import dates_held, with_scores
from entrojax.core._problem import Dated, Optima, Problem, Solution, optima_layout, solution_layout
from entrojax.core._quantities import Quantity
from entrojax.core._regression import Claims
from entrojax.core._result import Result, headline
from entrojax.core._shards import WHOLE


class Fits(Result):
    """Many dates' calibrations, from `calibrate_many`, with the dates in front of each shape.

    It holds the multipliers, and makes the weights of a few dates at a time when it needs them.
    `fits[i]` is one date's `Fit`, with its `weights` and `message`. Every number of a date that is
    not `SOLVED` is NaN.
    """

    _solution: Optima  # pyright: ignore[reportIncompatibleVariableOverride]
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
        return Fit(_problem=problem, _solution=solution, _labels=self._labels, _rows=self._rows)

    def _derive(self, quantity: Quantity, *claims: Claims, options: tuple = ()) -> Array:
        return _evaluate(quantity, self._problem, self._solution, claims, options)


def _is_whole_number(value: SupportsIndex) -> bool:
    try:
        operator.index(value)
    except TypeError:
        return False
    return True


@jax.jit
def _one_date(problem: Problem, optima: Optima, index: int) -> tuple[Problem, Solution]:
    shards = problem.shards

    def pick(problem: Problem, optima: Optima) -> tuple[Dated, Solution]:
        at = index % len(problem.bid)
        dated, date = jax.tree.map(lambda x: x[at], (problem.by_date, optima.by_date))
        found = dated, with_scores(problem.on(dated), optima.on(date))
        # Each device has picked that place among its own dates.
        every = shards.all_dates(jax.tree.map(lambda x: x[None], found))
        return jax.tree.map(lambda x: x[index // len(problem.bid)], every)

    layouts = problem.layout, optima_layout(shards, shards.by_date)
    result = (WHOLE, shards.by_scenario), solution_layout(shards)
    dated, solution = shards.run(pick, (problem, optima), layouts, result)
    return replace(problem.on(dated), shards=shards.without_dates()), solution


@partial(jax.jit, static_argnums=0)
def _evaluate(
    quantity: Quantity, problem: Problem, optima: Optima, claims: tuple[Claims, ...], options: tuple
) -> Array:
    def own_dates(
        problem: Problem, optima: Optima, claims: tuple[Claims, ...], options: tuple
    ) -> Array:
        def one_date(dated: Dated, date: tuple[Array, ...]) -> Array:
            own = problem.on(dated)
            return unless_failed(quantity, own, with_scores(own, optima.on(date)), claims, options)

        # All but a price hold each date's weights once for every claim and level.
        width = 1
        if claims and quantity is not _quantities.price:
            width = max(claims[0].shape[1] * (options[0].size if options else 1), 1)
        most, dates = dates_held(width * len(problem.payoffs)), (problem.by_date, optima.by_date)
        own = in_batches(lambda batch: jax.vmap(one_date)(*batch), dates, most)
        return problem.shards.all_dates(own)

    def one_grid(problem: Problem, optima: Optima) -> Array:
        shards = problem.shards
        layouts = (
            problem.layout,
            optima_layout(shards, shards.by_date),
            problem.shards.by_scenario,
            WHOLE,
        )
        return problem.shards.run(own_dates, (problem, optima, claims, options), layouts, WHOLE)

    for _ in range(optima.status.ndim - 1):
        one_grid = jax.vmap(one_grid)
    return one_grid(problem, optima)
