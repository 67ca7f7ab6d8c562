"""Caps on many dates from one set of scenarios and the curves alone: what all pricers share.

Calibrations are in units that leave their payoffs the same on every date. On a grid of curves,
today's curve then moves only the quotes, so many dates share one matrix. On paths it moves nothing,
so many dates share one set of weights.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from entrojax._numerics import T, run_if
from entrojax.contracts._times import QUARTER
from entrojax.core import (
    Estimate,
    Optimum,
    Quotes,
    sampling_error,
)
from entrojax.models.history._paths import ForwardMoves
from entrojax.products.caps._claims import (
    CapClaims,
    book_payoffs,
    both_sides,
    caplets_at,
    held_from,
)
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._payoffs import Bonds, ResetMarket, bonds_at

_MOST_GROUPS = 512
_ROUNDING = 1e-11  # Of a cap's price. A smaller floor is what parity's subtraction left behind.
Discounts = Float[Array, " resets+1"]
"""To each reset, and then to the terminal date."""


class Targets(NamedTuple):
    quotes: Quotes
    worth: Float[Array, " fras"]
    """What turns an FRA's price in these units into one per unit of notional."""


class DatedBook(NamedTuple):
    """A date whose discount factors are NaN is skipped."""

    discounts: Float[Array, "*dates resets+1"]
    book: CapClaims


class CapQuality(NamedTuple):
    """Where each caplet has its own weights, the worst of them."""

    status: Int[Array, "*dates"]
    steps: Int[Array, "*dates"]
    effective_scenarios: Float[Array, "*dates"]
    repricing_error: Float[Array, "*dates"]
    """Per unit of notional."""
    rate_miss: Float[Array, "*dates"]
    """Per unit of notional and year."""


Valuer = Callable[[Fras, Array | None], tuple[Estimate, CapQuality]]
"""Values the book's claims under joint weights, or `period_payoffs` under one reset's."""


class Valued(NamedTuple):
    price: Float[Array, "*dates caps"]
    floor_price: Float[Array, "*dates caps"]
    std_error: Float[Array, "*dates caps"]
    quality: CapQuality


def over_measures(method: CapMethod, measure: Valuer, dates: DatedBook, groups: int) -> Valued:
    """`groups` is that of the measure's estimates."""
    resets = dates.discounts.shape[1] - 1
    fras = method.fras(resets)
    if method.formulation == "joint":
        estimate, quality = measure(fras.of_measure(0), None)
        return Valued(*jax.vmap(partial(finish, method))(estimate, dates.book), quality)

    def add_caplet(total: Estimate, given: tuple[Fras, Array]) -> tuple[Estimate, CapQuality]:
        caplets, quality = measure(*given)
        held = jax.vmap(partial(held_from, given[1]))
        return jax.tree.map(lambda sum_, x: sum_ + held(x, dates.book), total, caplets), quality

    count, claims = jnp.shape(dates.book.row)
    nothing = Estimate(jnp.zeros((count, claims)), jnp.zeros((count, groups, claims)))
    estimate, each = lax.scan(add_caplet, nothing, (fras, jnp.arange(resets)))
    return Valued(*jax.vmap(partial(finish, method))(estimate, dates.book), worst_of(each))


def claims_of(bonds: Bonds, units: Bonds, book: CapClaims, reset: Array | None) -> Array:
    """What a `Valuer` values."""
    if reset is None:
        return book_payoffs(bonds, units, book)
    return caplets_at(reset, bonds, units, book)


def date_by_date(
    value: Callable[[DatedBook, PyTree], T], dates: DatedBook, items: PyTree = None
) -> T:
    """With zeros for the dates that are skipped."""

    def unless_skipped(given: tuple[DatedBook, PyTree]) -> T:
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(value, *given))
        return run_if(jnp.isfinite(given[0].discounts[0]), lambda: value(*given), nothing)

    return lax.map(unless_skipped, (dates, items))


def worst_of(each: CapQuality) -> CapQuality:
    worst = CapQuality(*(field.max(axis=0) for field in each))
    return worst._replace(effective_scenarios=each.effective_scenarios.min(axis=0))


def finish(method: CapMethod, estimate: Estimate, book: CapClaims) -> tuple[Array, Array, Array]:
    """The prices of the caps and floors, and the caps' sampling errors."""
    cap, floor = both_sides(estimate.price[None, :], book)[:, 0]
    floor = jnp.where(floor <= _ROUNDING * cap, 0, floor)
    of_cap, of_floor = (sampling_error(shares, 1) for shares in both_sides(estimate.shares, book))
    if method.curve_noise:
        return cap, floor, of_cap
    # The two are equal, and the cheaper side's has less rounding.
    return cap, floor, jnp.where(floor < cap, jnp.where(floor > 0, of_floor, 0), of_cap)


def coarse_group(group: int, scenarios: int) -> int:
    """A multiple of `group` that leaves few enough groups to hold for every claim."""
    return group * -(-scenarios // (group * _MOST_GROUPS))


def rated(optimum: Optimum, effective: Array, misses: Array, fras: Fras) -> CapQuality:
    worst = abs(misses).max(), abs(misses / fras.years).max()
    return CapQuality(optimum.status, optimum.steps, effective, *worst)


def unit_bonds(method: CapMethod, moves: ForwardMoves) -> Bonds:
    if method.formulation == "forward":
        # Under its own forward measure, a period's last bond is the numeraire.
        return Bonds(jnp.exp(QUARTER * moves.fixing), jnp.ones_like(moves.fixing))
    one = jnp.ones(len(moves.fixing))
    return bonds_at(ResetMarket(one, one, one), moves)


def bond_units(method: CapMethod, discounts: Discounts) -> Bonds:
    """What `unit_bonds` are multiplied by to be discounted payoffs; each is (resets,)."""
    if not method.static:
        return Bonds(discounts[:-1], discounts[1:])
    own = method.formulation == "forward"
    numeraire = discounts[1:] if own else jnp.full_like(discounts[1:], discounts[-1])
    return Bonds(numeraire, numeraire)


def targets(method: CapMethod, fras: Fras, discounts: Discounts) -> Targets:
    """Of one set of weights on one date."""
    units = bond_units(method, discounts)
    prices = fras.of(discounts[:-1] / units.start, discounts[1:] / units.end)
    worth = units.end[fras.last]
    if not method.static:
        prices = jnp.zeros_like(prices)
    return Targets(fras.quotes(prices, method.curve_noise * fras.years / worth), worth)
