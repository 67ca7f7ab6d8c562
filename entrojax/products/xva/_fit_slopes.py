"""Slopes of a file of legs' adjustments: in the model's parameters, and through its fit."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import Named
from entrojax.contracts._times import tenor_label
from entrojax.market._multi_curve import CurveSet
from entrojax.models.rational._family import Family
from entrojax.models.rational._kernel import Steps
from entrojax.models.rational._refit import refit_slopes
from entrojax.pricing._adjustments import XvaTerms, adjustments_on
from entrojax.pricing._credit import Credit
from entrojax.pricing._exposure import DatedLegs
from entrojax.products.xva._model import Fitted
from entrojax.products.xva._quotes import QuotedCube
from entrojax.products.xva._reading import XvaMarket
from entrojax.products.xva._sensitivities import SlopeRow, credit_rows, step_rows

_BUMP = 1e-5


class Levels(NamedTuple):
    quotes: Float[Array, " quotes"]
    parameters: Named
    loadings: dict[float, Steps]
    credit: Credit
    spreads: Named


class XvaValuation(eqx.Module):
    family: Family = eqx.field(static=True)
    curves: CurveSet
    legs: DatedLegs
    terms: XvaTerms
    key: PRNGKeyArray
    scenarios: int = eqx.field(static=True)

    def __call__(self, levels: Levels) -> Float[Array, " 1+adjustments"]:
        """The value, and the adjustments. The model is not fitted again."""
        curves = self.curves.curves(levels.quotes)
        model = self.family.model(curves, levels.parameters, levels.loadings)
        terms = self.terms._replace(credit=levels.credit, spreads=levels.spreads)
        return adjustments_on(model, self.legs, terms, self.key, self.scenarios)[0]


@eqx.filter_jit
def slopes(valuation: Callable[[Levels], Array], levels: Levels) -> Levels:
    """From one reverse pass, with the valuation's own axes in front."""
    return jax.jacrev(valuation)(levels)


def slope_rows(
    market: XvaMarket, fitted: Fitted, valuation: XvaValuation, refit: bool
) -> list[SlopeRow]:
    rates, parameters = np.array([quote.rate for quote in market.quotes]), fitted.fit.parameters
    numbers = jax.tree.map(jnp.asarray, (rates, parameters))
    levels = Levels(*numbers, fitted.model.loadings, *valuation.terms[:2])  # pyright: ignore[reportCallIssue]
    found = jax.device_get(slopes(valuation, levels))
    to_rates, vegas = found.quotes, []
    if refit:
        through, vegas = _through_the_fit(market, fitted, rates, found)
        to_rates = to_rates + through
    rows = [
        SlopeRow(quote.name, "curve", quote.rate, own)
        for quote, own in zip(market.quotes, to_rates.T, strict=True)
    ]
    rows += [SlopeRow(x, "driver", parameters[x], own) for x, own in found.parameters.items()]
    for period, own in found.loadings.items():
        name = f"{'f2' if fitted.family.heat else 'b2'} {tenor_label(period)}"
        rows += step_rows(name, "loading", levels.loadings[period], own)
    return rows + credit_rows(levels[3:], found[3:]) + vegas


def _through_the_fit(
    market: XvaMarket, fitted: Fitted, rates: np.ndarray, found: Levels
) -> tuple[np.ndarray, list[SlopeRow]]:
    """What a new fit adds to the slopes in the curves' quotes; and the rows of the vegas.

    The step from the quotes as given to those that are fitted is not traced, and is all but linear.
    """
    by_input = [*(x[:, None] for x in found.parameters.values())]
    by_input += [steps.values for steps in found.loadings.values()]
    moves = refit_slopes(fitted.family, market.layout, rates, fitted.quotes, fitted.fit)
    to_rates, to_chosen = (np.hstack(by_input) @ each for each in moves)

    def slope(moved: Callable[[QuotedCube, float], QuotedCube]) -> np.ndarray:
        up, down = (market.choose([moved(x, h) for x in market.cubes]) for h in (_BUMP, -_BUMP))
        if not up.vol.shape == down.vol.shape == fitted.quotes.vol.shape:
            raise InputError(
                "A strike of `quotes` lies exactly at the money or 200 bp from it, where the fit "
                "jumps as the curve moves. Write such strikes like atm+200bp, or turn `refit` off."
            )
        return to_chosen @ np.append(up.vol - down.vol, up.offset - down.offset) / (2 * _BUMP)

    if any(cube.needs_curves() for cube in market.cubes):
        for at, unit in enumerate(np.eye(len(rates))):
            curves = {
                h: market.layout.curves(jnp.asarray(rates + h * unit)) for h in (_BUMP, -_BUMP)
            }
            to_rates[:, at] += slope(lambda cube, h, curves=curves: cube.on(curves[h]))
    vegas = []
    for cube in {cube.role: cube for cube in market.cubes}.values():
        for quote, vol in cube.used.items():
            own = slope(lambda x, h, key=(cube.role, quote): x.raised(*key, h))
            vegas.append(SlopeRow(cube.name(quote), "quote", vol, own))
    return to_rates, vegas
