"""Caps on many dates from one set of scenarios and the curves alone, in any formulation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax.core._calibrate import calibrate
from entrojax.core._calibrate_many import calibrate_many
from entrojax.core._estimates import BLOCKS, Estimate, basis_of, estimate
from entrojax.core._fit import unpack
from entrojax.core._fits import each_date
from entrojax.core._precision import matmul
from entrojax.core._problem import Optimum, Problem, Solution
from entrojax.core._quantities import effective_scenarios, residuals
from entrojax.core._response import group_sums, responder, sampling_error
from entrojax.core._tracing import run_if
from entrojax.pricing._cap_book import (
    Book,
    book_payoffs,
    caplets_at,
    held_from,
    out_of_the_money,
)
from entrojax.pricing._cap_payoffs import Bonds
from entrojax.pricing._formulation import Fras, Method
from entrojax.pricing._measures import Targets, bond_units, targets, unit_bonds
from entrojax.scenarios._paths import Paths

_MOST_GROUPS = 512
_ROUNDING = 1e-11  # Of a cap's price. A smaller floor is what parity's subtraction left behind.


class Dates(NamedTuple):
    """A date whose discount factors are NaN is skipped."""

    discounts: Float[Array, "*dates resets+1"]
    book: Book
    is_floor: Bool[Array, "*dates caps"]
    """Which side is out of the money."""


class Quality(NamedTuple):
    """Where each caplet has its own weights, the worst of them."""

    status: Int[Array, "*dates"]
    steps: Int[Array, "*dates"]
    effective_scenarios: Float[Array, "*dates"]
    repricing_error: Float[Array, "*dates"]
    """Per unit of notional."""
    rate_miss: Float[Array, "*dates"]
    """Per unit of notional and year."""


class Valued(NamedTuple):
    price: Float[Array, "*dates caps"]
    """Of the side out of the money."""
    std_error: Float[Array, "*dates caps"]
    quality: Quality


class Sharing(NamedTuple):
    """What the dates have in common, beside their scenarios."""

    weights: bool
    """True on paths, and for one date."""
    strikes: bool
    group: int
    """As in `sampling_error`."""


_ClaimsOf = Callable[[Dates], Array]


@partial(jax.jit, static_argnums=(0, 1))
def value_dates(method: Method, sharing: Sharing, paths: Paths, dates: Dates) -> Valued:
    fras = method.fras(len(paths.moves.fixing))
    bonds, prior = unit_bonds(method, paths.moves), paths.prior
    if not sharing.weights:
        spare = -len(prior) % BLOCKS
        bonds = Bonds(*(jnp.pad(x, ((0, 0), (0, spare)), mode="edge") for x in bonds))
        prior = jnp.pad(prior, (0, spare))
    measure = partial(_value_measure, method, sharing, bonds, prior, dates)

    if method.formulation == "joint":
        estimate, quality = measure(fras.of_measure(0), None)
    else:

        def add_caplet(total: Estimate, given: tuple[Fras, Array]) -> tuple[Estimate, Quality]:
            caplets, quality = measure(*given)
            held = jax.vmap(partial(held_from, given[1]))
            return jax.tree.map(lambda sum_, x: sum_ + held(x, dates.book), total, caplets), quality

        groups = BLOCKS
        if sharing.weights:
            groups = -(-len(prior) // coarse_group(sharing.group, len(prior)))
        count, claims = jnp.shape(dates.book.row)
        nothing = Estimate(jnp.zeros((count, claims)), jnp.zeros((count, groups, claims)))
        estimate, each = lax.scan(add_caplet, nothing, (fras, jnp.arange(len(bonds.start))))
        quality = worst_of(each)
    return Valued(*jax.vmap(finish)(estimate, dates), quality)


def worst_of(each: Quality) -> Quality:
    worst = Quality(*(field.max(axis=0) for field in each))
    return worst._replace(effective_scenarios=each.effective_scenarios.min(axis=0))


def finish(estimate: Estimate, date: Dates) -> tuple[Array, Array]:
    """The price and sampling error of each cap's side out of the money."""
    (price,) = out_of_the_money(estimate.price[None, :], date.book, date.is_floor)
    error = sampling_error(out_of_the_money(estimate.shares, date.book, date.is_floor), 1)
    nothing = price <= _ROUNDING * estimate.price[: len(price)]
    return jnp.where(nothing, 0, price), jnp.where(nothing, 0, error)


def coarse_group(group: int, scenarios: int) -> int:
    """A multiple of `group` that leaves few enough groups to hold for every claim."""
    return group * -(-scenarios // (group * _MOST_GROUPS))


def quality_of(problem: Problem, solution: Solution, fras: Fras, target: Targets) -> Quality:
    misses, effective = residuals(problem, solution), effective_scenarios(problem, solution)
    return _quality(solution, effective, misses * target.worth, fras)


def _quality(optimum: Optimum, effective: Array, misses: Array, fras: Fras) -> Quality:
    worst = abs(misses).max(), abs(misses / fras.years).max()
    return Quality(optimum.status, optimum.steps, effective, *worst)


def _value_measure(
    method: Method,
    sharing: Sharing,
    bonds: Bonds,
    prior: Array,
    dates: Dates,
    fras: Fras,
    reset: Array | None,
) -> tuple[Estimate, Quality]:
    """The book's claims under joint weights, or `period_payoffs` under one reset's."""

    def claims_in(units: Bonds, book: Book) -> Array:
        if reset is None:
            return book_payoffs(bonds, units, book)
        return caplets_at(reset, bonds, units, book)

    def claims_of(date: Dates) -> Array:
        return claims_in(bond_units(method, date.discounts), date.book)

    payoffs = fras.of(*bonds).T
    wanted = jax.vmap(partial(targets, method, fras))(dates.discounts)
    if sharing.weights:
        first: Targets = jax.tree.map(lambda x: x[0], wanted)
        fit = calibrate(payoffs, first.quotes, prior, gamma=method.gamma)
        found = _with_one_fit(*unpack(fit), fit.weights, claims_of, dates, sharing.group)
        quality = quality_of(*unpack(fit), fras, first)
        return found, Quality(*(jnp.full(len(dates.discounts), x) for x in quality))

    fits = calibrate_many(payoffs, wanted.quotes, prior, gamma=method.gamma)
    basis = basis_of(fits._problem, fits._solution.scaling)
    one = jnp.ones(len(bonds.start))
    # On a grid, all of a measure's bonds have one unit, which can wait until after the sums.
    shared = sharing.strikes and claims_in(Bonds(one, one), _first(dates.book))

    def value(problem: Problem, optimum: Optimum, given: tuple[Dates, Targets]) -> Any:
        date, target = given
        claims = shared if sharing.strikes else claims_of(date)
        found, misses, effective = estimate(basis, problem, optimum, claims)
        if sharing.strikes:
            found = Estimate(*(target.worth[0] * x for x in found))
        return found, _quality(optimum, effective, misses * target.worth, fras)

    found, quality = each_date(fits, value, (dates, wanted), together=sharing.strikes)
    return found, quality._replace(status=fits.status)


def _with_one_fit(
    problem: Problem,
    solution: Solution,
    weights: Array,
    claims_of: _ClaimsOf,
    dates: Dates,
    group: int,
) -> Estimate:
    respond = responder(problem, solution)

    def value(date: Dates) -> Estimate:
        claims = claims_of(date)
        shares = group_sums(respond(claims).influence, coarse_group(group, len(weights)))
        return Estimate(matmul(weights, claims), shares)

    def unless_skipped(date: Dates) -> Estimate:
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(value, date))
        return run_if(jnp.isfinite(date.discounts[0]), lambda: value(date), nothing)

    return lax.map(unless_skipped, dates)


def _first(book: Book) -> Book:
    return jax.tree.map(lambda x: x[0], book)
