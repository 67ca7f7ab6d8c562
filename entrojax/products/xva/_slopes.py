"""The adjustments as a function of every quote and parameter, and their slopes."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from entrojax._numerics import Named
from entrojax.market._multi_curve import CurveSet
from entrojax.models.rational._family import Family
from entrojax.models.rational._kernel import Steps
from entrojax.pricing._adjustments import Terms, adjustments_on
from entrojax.pricing._credit import Credit


class Levels(NamedTuple):
    quotes: Float[Array, " quotes"]
    parameters: Named
    loadings: dict[float, Steps]
    credit: Credit
    spreads: Named


class Valuation(eqx.Module):
    family: Family = eqx.field(static=True)
    curves: CurveSet
    terms: Terms
    key: PRNGKeyArray
    scenarios: int = eqx.field(static=True)

    def __call__(self, levels: Levels) -> Float[Array, " 5"]:
        """The value, and the four adjustments. The model is not fitted again."""
        curves = self.curves.curves(levels.quotes)
        model = self.family.model(curves, levels.parameters, levels.loadings)
        terms = self.terms._replace(credit=levels.credit, spreads=levels.spreads)
        return jnp.stack(adjustments_on(model, terms, self.key, self.scenarios)[:5])


@eqx.filter_jit
def slopes(valuation: Callable[[Levels], Array], levels: Levels) -> Levels:
    """From one reverse pass, with the valuation's own axes in front."""
    return jax.jacrev(valuation)(levels)
