"""Caps on many dates: with one set of weights on paths, or with a set for each date on a grid."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from entrojax.core import (
    BLOCKS,
    DEFAULT_TOLERANCE,
    MOST_NARROW,
    Basis,
    Estimate,
    Optimum,
    Pairs,
    Problem,
    Status,
    basis_of,
    build_problem,
    calibrate,
    estimate,
    estimator,
    pairs_of,
    residuals,
    solve_narrow,
    solve_wide,
    unpack,
)
from entrojax.models.history._paths import Paths
from entrojax.products.caps._claims import CapClaims
from entrojax.products.caps._dates import (
    CapQuality,
    DatedBook,
    Valued,
    bond_units,
    claims_of,
    coarse_group,
    date_by_date,
    over_measures,
    rated,
    targets,
    unit_bonds,
)
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._payoffs import Bonds

TILE_DATES = 64


class _Grid(NamedTuple):
    bonds: Bonds
    prior: Float[Array, " scenarios"]
    book: CapClaims | None
    """That of every date, if they have the same."""


class _Laid(NamedTuple):
    """What the dates share under one measure."""

    payoffs: Float[Array, "scenarios fras"]
    basis: Basis
    pairs: Pairs | None
    claims: Float[Array, "scenarios claims"] | None
    """In the unit of the measure's bonds, which on a grid is the same for all of them."""


def grid_pricer(method: CapMethod, paths: Paths, books: CapClaims) -> Callable[[DatedBook], Valued]:
    """For tiles of the dates whose `books` these are."""
    alike = all((np.asarray(field) == field[0]).all() for field in books)  # pyright: ignore
    grid, joint = _prepare(method, paths, jax.tree.map(lambda x: x[0], books) if alike else None)
    narrow = method.fras(len(paths.mean_size)).years.shape[1] <= MOST_NARROW

    def value(dates: DatedBook) -> Valued:
        valued = jax.device_get(_value_tile(method, narrow, grid, joint, dates))
        left = (valued.quality.status != Status.SOLVED) & np.isfinite(dates.discounts[:, 0])
        if not (narrow and left.any()):
            return valued
        rest = dates._replace(discounts=np.where(left[:, None], dates.discounts, np.nan))
        again = jax.device_get(_value_tile(method, False, grid, joint, rest))
        return jax.tree.map(lambda new, old: np.where(left, new.T, old.T).T, again, valued)

    return value


@partial(jax.jit, static_argnums=0)
def _prepare(method: CapMethod, paths: Paths, book: CapClaims | None) -> tuple[_Grid, _Laid | None]:
    spare = -len(paths.prior) % BLOCKS
    bonds = (jnp.pad(x, ((0, 0), (0, spare)), "edge") for x in unit_bonds(method, paths.moves))
    grid = _Grid(Bonds(*bonds), jnp.pad(paths.prior, (0, spare)), book)
    if method.formulation != "joint":
        return grid, None
    return grid, _lay_out(method, grid, method.fras(len(paths.mean_size)).of_measure(0), None)


def _lay_out(method: CapMethod, grid: _Grid, fras: Fras, reset: Array | None) -> _Laid:
    payoffs, one = fras.of(*grid.bonds).T, jnp.ones(len(grid.bonds.start))
    quotes = fras.quotes(jnp.zeros(len(fras.years)), method.curve_noise * fras.years)
    basis = basis_of(build_problem(payoffs, quotes, grid.prior, 0.0), jnp.asarray(fras.used))
    pairs = pairs_of(basis) if len(fras.years) <= MOST_NARROW else None
    claims = grid.book and claims_of(grid.bonds, Bonds(one, one), grid.book, reset)
    return _Laid(payoffs, basis, pairs, claims)


@partial(jax.jit, static_argnums=(0, 1))
def _value_tile(
    method: CapMethod, narrow: bool, grid: _Grid, joint: _Laid | None, dates: DatedBook
) -> Valued:
    def measure(fras: Fras, reset: Array | None) -> tuple[Estimate, CapQuality]:
        laid = joint or _lay_out(method, grid, fras, reset)
        quotes, worth = jax.vmap(partial(targets, method, fras))(dates.discounts)
        problem = build_problem(laid.payoffs, quotes, grid.prior, method.gamma, many=True)
        optima = _solve_narrow(laid, problem) if narrow else solve_wide(laid.basis, problem)

        def own_claims(date: DatedBook, given: PyTree) -> PyTree:
            claims = claims_of(grid.bonds, bond_units(method, date.discounts), date.book, reset)
            sides, point = jax.tree.map(lambda x: x[None], given)
            alone = estimate(laid.basis, problem.quoted(sides), point, claims)
            return jax.tree.map(lambda x: x[0], alone)

        if laid.claims is None:
            found, misses, effective = date_by_date(
                own_claims, dates, (problem.quotes, optima.dual)
            )
        else:
            found, misses, effective = estimate(laid.basis, problem, optima.dual, laid.claims)
            found = jax.vmap(lambda unit, x: Estimate(*(unit * y for y in x)))(worth[:, 0], found)

        return found, jax.vmap(partial(rated, fras=fras))(optima, effective, misses * worth)

    return over_measures(method, measure, dates, BLOCKS)


def _solve_narrow(laid: _Laid, problem: Problem) -> Optimum:
    pairs, tolerance = laid.pairs, DEFAULT_TOLERANCE[problem.payoffs.dtype.name]
    assert pairs is not None
    return jax.vmap(lambda own: solve_narrow(laid.basis, pairs, problem.quoted(own), tolerance))(
        problem.quotes
    )


@partial(jax.jit, static_argnums=(0, 1))
def value_with_one_fit(method: CapMethod, group: int, paths: Paths, dates: DatedBook) -> Valued:
    """`group` is as in `sampling_error`."""
    bonds, group = unit_bonds(method, paths.moves), coarse_group(group, len(paths.prior))

    def measure(fras: Fras, reset: Array | None) -> tuple[Estimate, CapQuality]:
        quotes = targets(method, fras, dates.discounts[0]).quotes
        fit = calibrate(fras.of(*bonds).T, quotes, paths.prior, gamma=method.gamma)
        problem, solution = unpack(fit)
        estimate = estimator(problem, solution, group)
        misses, effective = residuals(problem, solution), fit.effective_scenarios

        def value(date: DatedBook, _: None) -> tuple[Estimate, CapQuality]:
            claims = claims_of(bonds, bond_units(method, date.discounts), date.book, reset)
            worth = targets(method, fras, date.discounts).worth
            return estimate(claims), rated(solution, effective, misses * worth, fras)

        return date_by_date(value, dates)

    return over_measures(method, measure, dates, -(-len(paths.prior) // group))
