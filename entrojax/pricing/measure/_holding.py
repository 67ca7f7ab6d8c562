"""The fit within which a price range is sought."""

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import require_room
from entrojax.contracts._contract import Contract
from entrojax.core import Fit, fit_of, unpack
from entrojax.pricing.measure._martingale import Martingales, further_martingales
from entrojax.pricing.measure._paths import CurvePaths, as_rows, on_cores
from entrojax.pricing.measure._simulation import simulate


def held_for(contracts: Sequence[Contract], fit: Fit, paths: CurvePaths, held: Martingales) -> Fit:
    """The same weights, with the curve and the gains held for as long as the contracts last.

    A calibration holds them only to its last quote. Weights that favour a later payoff would be
    free to give later rates a drift. The new columns are quoted at their prices under the fit,
    which are zero but for sampling error, and so they leave its weights alone.
    """
    if (further := further_martingales(held, contracts, rolls=paths.model._rolls)) is None:
        return fit
    problem, noise = unpack(fit)[0], jnp.asarray(further.noise, paths.knots.dtype)
    require_room(paths.scenarios, 3 * (len(problem.bid) + len(noise)))
    columns = paths.trimmed(on_cores(_columns, paths, None, further))
    sides = zip(problem.quotes, (*[fit.price(columns)] * 2, noise), strict=True)
    problem = problem.quoted([jnp.append(*pair) for pair in sides])
    return fit_of(replace(problem, payoffs=jnp.column_stack([problem.payoffs, columns])))


def _columns(paths: CurvePaths, _: None, further: Martingales) -> Float[Array, "paths columns"]:
    found = simulate(paths, [further.grid], lambda block, _: further.payoffs(block.seen[0]).T)
    return as_rows(found)
