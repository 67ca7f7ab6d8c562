"""Deposits, FRAs and swaps on real dates, and the projection curve that reprices them."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from entrojax._numerics import matmul, nan_unless
from entrojax.market._bootstrap import Kind, newton_root
from entrojax.market._spline import PerKnot, Spline, spline_through


class Periods(NamedTuple):
    """Interest periods. Times are years from today, on the curves' clock."""

    start: Float[ArrayLike, " periods"]
    end: Float[ArrayLike, " periods"]
    paid: Float[ArrayLike, " periods"]
    accrual: Float[ArrayLike, " periods"]
    """The length of each by its day count."""


class Swaps(eqx.Module):
    """A deposit or an FRA is a swap of one period. Swaps share the periods that they can."""

    kind: ClassVar[Kind] = "par"
    ends: Float[ArrayLike, " knots"]
    """The last time that each depends on."""
    periods: Periods
    fixed: Float[ArrayLike, "knots periods"]
    """One for each period of the fixed leg, and otherwise zero."""
    floating: Float[ArrayLike, "knots periods"]


@jax.jit
def bootstrap_swaps(swaps: Swaps, rates: PerKnot, discount: Spline | None) -> Spline:
    """As `bootstrap`. With no `discount`, the curve that is found also discounts."""
    swaps = jax.tree.map(lambda x: x.astype(rates.dtype), swaps)
    ends, (start, end, paid, accrual) = jnp.asarray(swaps.ends), map(jnp.asarray, swaps.periods)

    def errors(values: PerKnot) -> Float[Array, " knots"]:
        curve = spline_through(ends, values)
        factors = jnp.exp((discount or curve)(paid)).astype(rates.dtype)
        floating = matmul(swaps.floating, jnp.expm1(curve(start) - curve(end)) * factors)
        return rates * matmul(swaps.fixed, accrual * factors) - floating

    values, found = newton_root(errors, -rates * ends)
    return spline_through(ends, nan_unless(found, values))
