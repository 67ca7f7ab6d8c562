"""A cube of swaptions from the moves of its swap rates: prices, errors, hedges and deltas.

Prices are per unit of notional.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from entrojax.models.history._changes import SwapMoves
from entrojax.products.shared._quote_fit import ByProblem, Slack
from entrojax.products.swaptions._batches import SmileMethod
from entrojax.products.swaptions._fit import fit_smiles
from entrojax.products.swaptions._market import QuoteValues, SmileQuotes, Underlying
from entrojax.products.swaptions._smile import SmileTargets

PerClaim = Float[np.ndarray, "smiles claims"]


class SmileBook(NamedTuple):
    """What is to be priced, and today's market for it."""

    strikes: PerClaim
    swaps: Underlying
    slopes: Underlying
    quotes: SmileQuotes
    """In each smile the nearest to the money comes first."""
    worth: QuoteValues
    slack: Slack
    lending: Float[np.ndarray, "smiles smiles"]
    """As `lending_weights` gives them; all zero without `rescale`."""
    names: Sequence[str]
    starts_at_forward: bool


class Cube(NamedTuple):
    value: PerClaim
    """Of the side out of the money, per unit of annuity."""
    far_share: PerClaim
    """How much of it, or of the value at the money, comes from the outer half of the tails."""
    payer: PerClaim
    receiver: PerClaim
    std_error: PerClaim
    hedge: Float[np.ndarray, "smiles claims 1+quotes"]
    """Of the payer, in its smile's forward payer swap and quoted payers."""
    to_level: PerClaim
    """d price / d log volatility, of a smile that borrows that."""
    level_hedge: Float[np.ndarray, "smiles 2"]
    """d log volatility / d price of the forward swap and of the first quote, for a lender."""
    payer_delta: Float[np.ndarray, "smiles claims tenors"]
    receiver_delta: Float[np.ndarray, "smiles claims tenors"]
    misses: Float[np.ndarray, "smiles 1+quotes"]
    """Per unit of annuity."""
    noise: ByProblem
    deviation: Float[np.ndarray, " smiles"]
    """Of the history's move to expiry."""
    effective: Float[np.ndarray, " smiles"]
    prior_effective: Float[np.ndarray, " smiles"]
    divergence: Float[np.ndarray, " smiles"]


def starting_terms(
    moves: SwapMoves,
    swaps: Underlying,
    strikes: ByProblem,
    values: ByProblem,
    quoted: Bool[np.ndarray, "smiles quotes"],
    method: SmileMethod,
) -> SmileTargets:
    """With the history's own drift and volatility, and exact quotes."""
    level = swaps.start + moves.drift
    if method.ratio_shift is not None:
        level = (swaps.start + method.ratio_shift) * np.exp(moves.drift)
    noise = np.zeros_like(values)
    return SmileTargets(swaps.forward, strikes, values, noise, quoted, level, moves.deviation)


def price_cube(moves: SwapMoves, book: SmileBook, method: SmileMethod) -> Cube:
    """JAX must be in float64."""
    swaps, quotes, lending = book.swaps, book.quotes, book.lending
    terms = starting_terms(moves, swaps, quotes.strike, book.worth.value, quotes.quoted, method)
    smiles, noise = fit_smiles(moves, terms, book.strikes, lending, book.slack, method, book.names)
    value, shares, to_quotes, to_place, far = map(np.asarray, smiles.values)
    to_start = to_place[..., 0] * (
        1 if method.ratio_shift is None else np.exp(moves.drift)[:, None]
    )
    to_spread = to_place[:, :-1, 1]

    def with_lenders(slopes: np.ndarray) -> np.ndarray:
        """The last row of each smile is its spread, which moves those that borrow it."""
        return slopes[:, :-1] + to_spread[..., None] * (lending @ slopes[:, -1])[:, None]

    forward, annuity = swaps.forward[:, None], swaps.annuity[:, None]
    swap, receives = forward - book.strikes, book.strikes < forward
    payer = value[:, :-1] + np.where(receives, swap, 0)

    # A quoted receiver is its payer less a swap.
    hedge = to_quotes.copy()
    hedge[..., 0] -= np.einsum("scq,sq->sc", to_quotes[..., 1:], quotes.strike < forward)
    hedge[..., 0] += book.starts_at_forward * to_start
    hedge[:, :-1, 0] += receives

    quoted = np.stack([book.worth.to_forward, book.worth.to_annuity], axis=2)
    to_swaps = np.concatenate([to_quotes[..., 1:] @ quoted, to_start[..., None]], axis=2)
    to_swaps[..., 0] += to_quotes[..., 0]
    to_curve = with_lenders(to_swaps @ np.stack(book.slopes, axis=1))
    moved, widened = book.slopes.forward[:, None], book.slopes.annuity[:, None]
    delta = (
        annuity[..., None] * (to_curve + receives[..., None] * moved) + payer[..., None] * widened
    )

    groups = np.maximum((abs(shares).sum(axis=1) > 0).sum(axis=1), 2)[:, None]
    # The shares add up to zero, which takes one degree of freedom.
    variance = (with_lenders(shares) ** 2).sum(axis=2) * groups / (groups - 1)
    return Cube(
        value=value[:, :-1],
        far_share=np.maximum(far[:, :-1], far[:, -1:]),
        payer=annuity * payer,
        receiver=annuity * (value[:, :-1] - np.where(receives, 0, swap)),
        std_error=annuity * np.sqrt(variance),
        hedge=hedge[:, :-1],
        to_level=annuity * to_spread,
        level_hedge=hedge[:, -1, :2] / annuity,
        payer_delta=delta,
        receiver_delta=delta - annuity[..., None] * moved - swap[..., None] * widened,
        misses=np.asarray(smiles.quality.misses),
        noise=noise,
        deviation=moves.deviation,
        effective=smiles.effective * smiles.quality.kept,
        prior_effective=smiles.effective,
        divergence=np.asarray(smiles.quality.divergence),
    )
