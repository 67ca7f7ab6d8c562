"""Caps on dates that share one set of weights: any number of them on paths, or one on a grid."""

from functools import partial

import jax
from jaxtyping import Array

from entrojax.core import Estimate, calibrate, estimator, residuals, unpack
from entrojax.models.history._paths import Paths
from entrojax.products.caps._dates import (
    CapQuality,
    Dates,
    Valued,
    claims_of,
    coarse_group,
    date_by_date,
    over_measures,
    rated,
)
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._measures import bond_units, targets, unit_bonds


@partial(jax.jit, static_argnums=(0, 1))
def value_with_one_fit(method: CapMethod, group: int, paths: Paths, dates: Dates) -> Valued:
    """`group` is as in `sampling_error`."""
    bonds, group = unit_bonds(method, paths.moves), coarse_group(group, len(paths.prior))

    def measure(fras: Fras, reset: Array | None) -> tuple[Estimate, CapQuality]:
        quotes = targets(method, fras, dates.discounts[0]).quotes
        fit = calibrate(fras.of(*bonds).T, quotes, paths.prior, gamma=method.gamma)
        problem, solution = unpack(fit)
        estimate = estimator(problem, solution, group)
        misses, effective = residuals(problem, solution), fit.effective_scenarios

        def value(date: Dates, _: None) -> tuple[Estimate, CapQuality]:
            claims = claims_of(bonds, bond_units(method, date.discounts), date.book, reset)
            worth = targets(method, fras, date.discounts).worth
            return estimate(claims), rated(solution, effective, misses * worth, fras)

        return date_by_date(value, dates)

    return over_measures(method, measure, dates, -(-len(paths.prior) // group))
