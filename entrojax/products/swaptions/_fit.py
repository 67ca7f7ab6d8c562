"""Fitting each smile to its quotes, and lending their level of volatility to smiles with none."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jaxtyping import Bool, Float

from entrojax._errors import EntrojaxError, listing
from entrojax.core import Fit, Status, failure
from entrojax.models.history._changes import SwapMoves
from entrojax.products.shared._quote_fit import (
    Attempt,
    ByProblem,
    Chosen,
    Slack,
    fit_quotes,
    why_not_fitted,
)
from entrojax.products.swaptions._batches import (
    SmileMethod,
    Smiles,
    fit_of_smile,
    moves_of,
    price_smiles,
    rows_of,
)
from entrojax.products.swaptions._smile import SmileTargets

_LOOSEN = "remove them, let them be missed with `noise` (try 1bp), or change `sampling`"


def fit_smiles(
    moves: SwapMoves,
    terms: SmileTargets,
    strikes: Float[np.ndarray, "smiles claims"],
    lending: Float[np.ndarray, "smiles smiles"],
    slack: Slack,
    method: SmileMethod,
    names: Sequence[str],
) -> tuple[Smiles, ByProblem]:
    """Every smile solved, and the noise that each quote was given."""
    spread, borrows = np.array(terms.spread), lending.sum(axis=1) > 0

    def attempt(chosen: Chosen, noise: ByProblem, before: Smiles | None) -> Attempt[Smiles]:
        rows = np.flatnonzero(chosen)
        given = terms._replace(noise=noise * slack.vega, spread=spread)
        found = price_smiles(moves_of(moves, rows), rows_of(given, rows), strikes[rows], method)
        smiles = rows_of(found, np.maximum(np.cumsum(chosen) - 1, 0))
        if before is not None:
            smiles = jax.tree.map(lambda new, old: np.where(chosen, new.T, old.T).T, smiles, before)
        fit = partial(fit_of_smile, moves, given, method)
        return Attempt(smiles, smiles.quality.status, smiles.quality.misses[:, 1:], fit)

    def explain(fit: Fit, failed: list[int]) -> EntrojaxError:
        first, *rest = (names[row] for row in failed)
        words = why_not_fitted(fit, ["the forward swap", *slack.labels[failed[0]]], _LOOSEN)
        if not method.rescale and fit.status != Status.INVALID_INPUT:
            words = f"{words} Or leave `rescale` on, which starts nearer the market."
        others = f" These fail too: {listing(rest)}." if rest else ""
        return failure(fit.status, f"The {first} smile cannot be fitted. {words}{others}", fit)

    smiles, noise = fit_quotes(attempt, ~borrows, slack, _LOOSEN, explain)
    if borrows.any():
        multiples = np.asarray(smiles.values.value)[:, -1] - np.log(moves.deviation)
        spread *= np.exp(lending[:, ~borrows] @ multiples[~borrows])
        smiles, status, _, fit = attempt(borrows, noise, smiles)
        if failed := np.flatnonzero(status != Status.SOLVED).tolist():
            raise explain(fit(failed[0]), failed)
    return smiles, noise


def lending_weights(
    expiry: Float[np.ndarray, " smiles"],
    tenor: Float[np.ndarray, " smiles"],
    quoted: Bool[np.ndarray, " smiles"],
) -> Float[np.ndarray, "smiles smiles"]:
    """Each unquoted row's weights on the quoted smiles; a quoted row's are zero.

    They are linear in the logarithm of the expiry, then in that of the tenor, and flat outside.
    """
    weights, tenors = np.zeros((len(expiry), len(expiry))), np.unique(tenor[quoted])
    for at, own in enumerate(tenors):
        lenders = np.flatnonzero(quoted & (tenor == own))
        lenders = lenders[np.argsort(expiry[lenders])]
        across = _hat(tenor, tenors, at)
        for rank, lender in enumerate(lenders):
            weights[:, lender] = ~quoted * across * _hat(expiry, expiry[lenders], rank)
    return weights


def _hat(points: np.ndarray, knots: np.ndarray, peak: int) -> np.ndarray:
    return np.interp(np.log(points), np.log(knots), np.arange(len(knots)) == peak)
