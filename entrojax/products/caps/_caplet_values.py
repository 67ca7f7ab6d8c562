"""One date's caps and their curve deltas, when each caplet has weights of its own."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import matmul
from entrojax.core import Estimate, calibrate, estimator, unpack
from entrojax.models.history._paths import Paths
from entrojax.products.caps._claims import both_sides, caplets_at, held_from
from entrojax.products.caps._dates import Dates, Valued, coarse_group, finish, quality_of, worst_of
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._measures import bond_units, targets, unit_bonds


@partial(jax.jit, static_argnums=(0, 1))
def value_caplets(
    method: CapMethod, group: int, paths: Paths, date: Dates
) -> tuple[Valued, Float[Array, "2 caps resets+1"]]:
    """The caps, and d price / d discounts of caps and floors. `group` is as in `sampling_error`."""
    resets, scenarios = paths.moves.fixing.shape
    bonds, group = unit_bonds(method, paths.moves), coarse_group(group, scenarios)

    def add_caplet(totals: tuple[Estimate, Array], given: tuple[Fras, Array]) -> Any:
        fras, reset = given
        # A caplet depends on three discount factors. For the last one, two of them are the same.
        touched = jax.nn.one_hot(jnp.stack([reset, reset + 1, resets]), resets + 1)
        touched = touched.at[2].multiply(reset + 1 < resets)

        def prices(bump: Array) -> tuple[Array, Any]:
            discounts = date.discounts + matmul(bump, touched)
            target = targets(method, fras, discounts)
            fit = calibrate(fras.of(*bonds).T, target.quotes, paths.prior, gamma=method.gamma)
            claims = caplets_at(reset, bonds, bond_units(method, discounts), date.book)
            return matmul(fit.weights, claims), (fit, claims, target)

        slopes, (fit, claims, target) = jax.jacfwd(prices, has_aux=True)(jnp.zeros(3))
        own = estimator(*unpack(fit), group)(claims), matmul(slopes, touched).T
        totals = jax.tree.map(lambda total, x: total + held_from(reset, x, date.book), totals, own)
        return totals, quality_of(*unpack(fit), fras, target)

    nothing = jnp.zeros(jnp.size(date.book.row))
    zeros = (jnp.tile(nothing, (rows, 1)) for rows in (-(-scenarios // group), resets + 1))
    start = Estimate(nothing, next(zeros)), next(zeros)
    (total, slopes), each = lax.scan(add_caplet, start, (method.fras(resets), jnp.arange(resets)))
    valued = Valued(*finish(method, total, date.book), worst_of(each))
    return valued, both_sides(slopes, date.book).swapaxes(1, 2)
