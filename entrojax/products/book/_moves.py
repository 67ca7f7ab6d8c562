"""A book valued again after a move of its market, on the same draws.

Second derivatives need this. Autodiff sees no curvature in a payoff's kink on any one path.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax.market._curve import CurveInputs
from entrojax.pricing.measure._claims import claim_payoffs
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.pricing.measure._setting import Setting
from entrojax.pricing.measure._slopes import ValuedClaims
from entrojax.pricing.measure._weighting import refit
from entrojax.products.shared.book._calibration import CalibratedBook, QuotedMarket, unmoved

PerInput = Float[np.ndarray, " inputs"]
_QUOTED_VALUE = 3  # Its row of `QuotedMarket.terms`.


class MarketMove(NamedTuple):
    rates: PerInput | float = 0.0
    """Of the curves' inputs; for a discount factor, of its zero rate."""
    vols: Float[np.ndarray, " quotes"] | float = 0.0
    """Of the quotes' normal volatilities."""
    quotes: Float[np.ndarray, " quotes"] | float = 0.0
    """Of the quotes, in the terms in which they were given."""


def moved_setting(book: CalibratedBook, move: MarketMove) -> Setting:
    market, count = book.market, len(book.measure.slack)
    values, terms = np.asarray(market.inputs.values), np.array(market.terms)
    terms[_QUOTED_VALUE, :count] += move.quotes
    change = values_of(market.inputs, rates_of(market.inputs) + move.rates) - values
    return eqx.filter_jit(QuotedMarket.__call__)(
        replace(market, terms=terms),
        jnp.asarray(change),
        jnp.zeros(count) + move.vols,
        unmoved(book.measure),
    )


def revalued(
    book: CalibratedBook, valued: ValuedClaims, move: MarketMove, gamma: float
) -> tuple[RatesMeasure, Float[Array, "scenarios trades"]]:
    """After a small move. Bermudans keep their rules, as they do in the deltas and vegas."""
    measure = refit(book.measure, moved_setting(book, move), gamma)
    payoffs = claim_payoffs(measure._paths, valued.claims, valued.rules)
    return measure, payoffs[:, : valued.payoffs.shape[1]]


def rates_of(inputs: CurveInputs) -> PerInput:
    """With zero rates in place of discount factors."""
    values, (discounts, ends) = np.asarray(inputs.values), _discount_factors(inputs)
    return np.where(discounts, -np.log(np.where(discounts, values, 1)) / ends, values)


def values_of(inputs: CurveInputs, rates: PerInput) -> PerInput:
    """The inverse of `rates_of`."""
    discounts, ends = _discount_factors(inputs)
    return np.where(discounts, np.exp(-rates * ends), rates)


def _discount_factors(inputs: CurveInputs) -> tuple[np.ndarray, PerInput]:
    """Which inputs are those, and every input's years."""
    curves = [each for each in (inputs.curve, inputs.discount) if each is not None]
    kinds = [np.full(np.shape(each.ends), each.kind == "discount") for each in curves]
    return np.concatenate(kinds), np.concatenate([np.asarray(each.ends) for each in curves])
