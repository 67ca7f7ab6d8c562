"""Fitting each smile to its quotes, and lending their level of volatility to smiles with none."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from entrojax._errors import EntrojaxError, InfeasibleError, InputError, StalledError, listing
from entrojax.core import Status, essential_legs
from entrojax.models.history._changes import Moves
from entrojax.products.shared._allowance import NOISE_PER_ALLOWANCE
from entrojax.products.swaptions._batches import (
    Method,
    Smiles,
    moves_of,
    one_problem,
    price_smiles,
    rows_of,
)
from entrojax.products.swaptions._smile import Terms

PerQuote = Float[np.ndarray, "smiles quotes"]

_LOOSEN = "remove them, let them be missed with `noise` (try 1bp), or change `sampling`"


class Slack(NamedTuple):
    """Noise and misses are normal volatilities."""

    vega: PerQuote
    noise: float | None
    """With None the fit is exact if it can be, and otherwise within `allowance`."""
    allowance: PerQuote


class Names(NamedTuple):
    smiles: Sequence[str]
    quotes: Sequence[Sequence[str]]


def fit_smiles(
    moves: Moves,
    terms: Terms,
    strikes: Float[np.ndarray, "smiles claims"],
    lending: Float[np.ndarray, "smiles smiles"],
    slack: Slack,
    method: Method,
    names: Names,
) -> tuple[Smiles, PerQuote]:
    """Every smile solved, and the noise that each quote was given."""
    noise = np.where(terms.quoted, slack.noise or 0.0, 0)
    spread, borrows = np.array(terms.spread), lending.sum(axis=1) > 0

    def attempt(chosen: Bool[np.ndarray, " smiles"], before: Smiles | None) -> Smiles:
        rows, given = (
            np.flatnonzero(chosen),
            terms._replace(noise=noise * slack.vega, spread=spread),
        )
        found = price_smiles(moves_of(moves, rows), rows_of(given, rows), strikes[rows], method)
        smiles = rows_of(found, np.maximum(np.cumsum(chosen) - 1, 0))
        if before is None:
            return smiles
        return jax.tree.map(lambda new, old: np.where(chosen, new.T, old.T).T, smiles, before)

    smiles = attempt(~borrows, None)
    loosened = ~borrows & _failed(smiles) & (np.sum(terms.quoted, axis=1) > 1)
    if slack.noise is None and loosened.any():
        noise = np.where(loosened[:, None] & terms.quoted, NOISE_PER_ALLOWANCE * slack.allowance, 0)
        smiles = attempt(loosened, smiles)
        _require_close(smiles, loosened & ~_failed(smiles), slack, names)
    if borrows.any() and not _failed(smiles)[~borrows].any():
        multiples = np.asarray(smiles.values.value)[:, -1] - np.log(moves.deviation)
        spread *= np.exp(lending[:, ~borrows] @ multiples[~borrows])
        smiles, borrows = attempt(borrows, smiles), np.zeros_like(borrows)
    if len(failed := np.flatnonzero(_failed(smiles) & ~borrows)):
        given = terms._replace(noise=noise * slack.vega, spread=spread)
        raise _failure(moves, given, failed.tolist(), method, names)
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


def _failed(smiles: Smiles) -> Bool[np.ndarray, " smiles"]:
    return np.asarray(smiles.quality.status) != Status.SOLVED


def _require_close(
    smiles: Smiles, loosened: Bool[np.ndarray, " smiles"], slack: Slack, names: Names
) -> None:
    misses = abs(np.asarray(smiles.quality.misses)[:, 1:]) / np.where(slack.vega > 0, slack.vega, 1)
    excess = np.where(loosened[:, None], misses / slack.allowance, 0)
    named = np.argwhere(excess > max(1, excess.max() / 4)).tolist()
    worst = [
        f"{names.quotes[row][at]} by {misses[row, at] * 1e4:,.1f} bp"
        for row, at in sorted(named, key=lambda cell: -excess[*cell])
    ]
    if worst:
        raise InfeasibleError(
            "The quotes contradict each other, or are together beyond the reach of the scenarios. "
            f"The nearest fit misses the normal volatility of {listing(worst, '; ')}. Check these "
            f"and their neighbours; then {_LOOSEN}."
        )


def _failure(
    moves: Moves, terms: Terms, failed: list[int], method: Method, names: Names
) -> EntrojaxError:
    row, *rest = failed
    problem, solution = one_problem(moves, terms, row, method)
    smile = f"The {names.smiles[row]} smile"
    others = f" These fail too: {listing([names.smiles[at] for at in rest])}." if rest else ""
    level = "" if method.rescale else " Or leave `rescale` on, which starts nearer the market."
    if solution.status == Status.INVALID_INPUT:
        return InputError(
            f"{smile}'s scenarios overflow, as its volatility is absurdly high. Check the units of "
            f"the quotes and of the history.{others}"
        )
    if solution.status == Status.STALLED:
        return StalledError(
            f"{smile} stalled after {solution.steps} steps. Bring `gamma` closer to 0; or look for "
            f"quotes far from the money or their neighbours, and {_LOOSEN}.{level}{others}"
        )
    legs = ["the forward swap", *names.quotes[row]]
    held = listing([legs[leg] for leg in essential_legs(problem, solution.arbitrage)], "; ")
    return InfeasibleError(
        f"{smile} cannot be fitted, as a portfolio of these gains in every scenario: {held}. "
        f"Check them; then {_LOOSEN}.{level}{others}"
    )
