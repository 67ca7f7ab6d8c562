"""The calibrations of a formulation, in units that leave their payoffs the same on every date.

On a grid of curves, today's curve then moves only the quotes, so many dates share one matrix. On
paths it moves nothing, so many dates share one set of weights.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax.contracts._times import QUARTER
from entrojax.core import Quotes
from entrojax.models.history._paths import ForwardMoves
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._payoffs import Bonds, ResetMarket, bonds_at

Discounts = Float[Array, " resets+1"]
"""To each reset, and then to the terminal date."""


class Targets(NamedTuple):
    quotes: Quotes
    worth: Float[Array, " fras"]
    """What turns an FRA's price in these units into one per unit of notional."""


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
