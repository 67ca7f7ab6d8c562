"""Measures of a portfolio's diversification, and the portfolios that are best by them."""

from entrojax.portfolio._entropy import entropy
from entrojax.portfolio._measures import (
    diversification_delta,
    diversification_index,
    effective_bets,
    herfindahl,
    intra_portfolio_correlation,
    variance,
    weight_entropy,
)
from entrojax.portfolio._optimal import optimal_weights

__all__ = [
    "diversification_delta",
    "diversification_index",
    "effective_bets",
    "entropy",
    "herfindahl",
    "intra_portfolio_correlation",
    "optimal_weights",
    "variance",
    "weight_entropy",
]
