"""How a rational model's fit answers its inputs, from the conditions that hold at the fit.

The quotes at the money stay repriced, and the smile's squared errors stay least along the few
directions that keep them so.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax._numerics import Named
from entrojax.market._multi_curve import CurveSet
from entrojax.market._options import bachelier_vol
from entrojax.models.rational._family import FITTED, Family
from entrojax.models.rational._fit import QuotedSwaptions, RationalFit, model_quotes
from entrojax.models.rational._kernel import Steps

_STEP = 1e-4  # Of the search's coordinates, for the curvature along each.


class _Refit(NamedTuple):
    family: Family
    layout: CurveSet
    quotes: QuotedSwaptions
    starts: tuple[float, ...]
    held: Named


def refit_slopes(
    family: Family, layout: CurveSet, rates: np.ndarray, quotes: QuotedSwaptions, fit: RationalFit
) -> tuple[Float[np.ndarray, "fitted rates"], Float[np.ndarray, "fitted terms"]]:
    """Of the parameters in the order of their names, and then of the steps by rising period.

    They are in the curves' `rates`; and in the swaptions' volatilities, and then their offsets.
    A parameter that is held, or that ended on a limit of the search, stays there.
    """
    terms = _Refit(family, layout, quotes, quotes.starts, jax.tree.map(jnp.asarray, fit.held))
    point = np.concatenate([fit.free, *(fit.steps[x] for x in sorted(fit.steps)), rates, [0]])
    steps = np.arange(len(fit.free), len(point) - len(rates) - 1)
    free = [at for at, x in enumerate(FITTED[family.driver]) if x not in {*fit.held, *fit.at_limit}]
    money = np.broadcast_to(quotes.offset == 0, quotes.vol.shape).ravel()
    smile = np.flatnonzero(quotes.offset != 0)

    def at(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The misses; their slopes in the point, volatilities and offsets; the parameters'."""
        # Where the model has no time value, its volatility stays at zero.
        (slopes, parameters), vols = jax.tree.map(
            lambda x: np.nan_to_num(np.asarray(x), posinf=0, neginf=0), _slopes(terms, point)
        )
        to_offsets = slopes[:, -1:] * np.tile(np.eye(len(quotes.offset)), (len(quotes.vol), 1))
        slopes = np.hstack([slopes[:, :-1], -np.eye(len(vols)), to_offsets])
        return vols - quotes.vol.ravel(), slopes, parameters[:, :-1]

    misses, slopes, parameters = at(point)
    anchoring = slopes[money][:, steps]
    multipliers = np.zeros(len(misses))
    multipliers[smile] = misses[smile]
    multipliers[money] = -np.linalg.solve(anchoring.T, multipliers @ slopes[:, steps])
    conditions = [*slopes[money]]
    for coordinate in free:
        along = np.eye(len(point))[coordinate]
        along[steps] = -np.linalg.solve(anchoring, slopes[money, coordinate])
        up, down = (at(point + size * along)[1] for size in (_STEP, -_STEP))
        first_order = slopes[smile, : len(along) - 1] @ along[:-1] @ slopes[smile]
        conditions.append(first_order + multipliers @ (up - down) / (2 * _STEP))

    # Each row is the move of one of the columns of `slopes`, for a unit of each input.
    inputs, unknown, system = steps[-1] + 1, [*free, *steps], np.array(conditions)
    moves = np.eye(slopes.shape[1])[:, inputs:]
    moves[unknown] = -np.linalg.solve(system[:, unknown], system[:, inputs:])
    found = np.vstack([parameters @ moves[: len(point) - 1], moves[steps]])
    return found[:, : len(rates)], found[:, len(rates) :]


@eqx.filter_jit
def _slopes(terms: _Refit, point: np.ndarray) -> tuple[tuple[Array, Array], Array]:
    """Of the model's volatilities and of its parameters; and those volatilities.

    The point is the search's coordinates, the steps, the rates, and a shift of all the offsets.
    """
    family, layout, quotes, starts, held = terms
    sizes = np.cumsum([len(FITTED[family.driver]), len(quotes.vol) * len(starts)])

    def model_vols(point: Array) -> tuple[tuple[Array, Array], Array]:
        free, steps, rates = jnp.split(point[:-1], sizes)
        curves, offset = layout.curves(rates), quotes.offset + point[-1]
        given = family.parameters(curves, held, free)
        loadings = (Steps(starts, own) for own in steps.reshape(-1, len(starts)))
        model = family.model(curves, given, dict(zip(sorted(curves.libor), loadings, strict=True)))
        found = model_quotes(model, quotes._replace(offset=offset))  # pyright: ignore[reportArgumentType]
        terms = offset[None], quotes.expiry[None], found.price / found.legs.annuity
        vols = bachelier_vol(0.0, *terms, put=offset[None] <= 0, throw=False).ravel()
        return (vols, jnp.stack([given[name] for name in sorted(given)])), vols

    return jax.jacfwd(model_vols, has_aux=True)(point)
