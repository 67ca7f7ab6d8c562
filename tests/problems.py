"""Calibration problems that several test files share. All are simulated."""

from typing import NamedTuple

import numpy as np

import entrojax as ej

OUTCOMES = np.array([-1.0, 0.0, 1.0])
T = OUTCOMES[:, None]
CALL = np.maximum(OUTCOMES, 0)
METHODS = ("newton", "lbfgs")


class Market(NamedTuple):
    payoffs: np.ndarray
    prices: np.ndarray
    prior: np.ndarray
    claim: np.ndarray


def random_market(seed, scenarios=60, instruments=5, tilt=0.5):
    """Options on two assets, priced by positive weights, so that the quotes are feasible."""
    rng = np.random.default_rng(seed)
    assets = rng.standard_normal((scenarios, 2))
    baskets = assets @ rng.standard_normal((2, instruments))
    payoffs = np.maximum(baskets - rng.uniform(-1, 0.5, instruments), 0)
    prior = rng.uniform(0.2, 1, scenarios)
    weights = prior * np.exp(tilt * np.tanh(assets @ rng.standard_normal(2)) * 2)
    claim = np.maximum(assets[:, 0] * assets[:, 1], 0)
    return Market(payoffs, weights @ payoffs / weights.sum(), prior / prior.sum(), claim)


def dated_prices(market, dates=40, tilt=0.4):
    """Feasible prices, (dates, instruments), each from its own random tilt of the prior."""
    slopes = np.random.default_rng(dates).standard_normal((dates, len(market.prices)))
    weights = market.prior * np.exp(tilt * np.tanh(slopes @ market.payoffs.T))
    return weights @ market.payoffs / weights.sum(axis=1, keepdims=True)


def mixed_quotes(prices):
    """In turn: exact, bid–ask, a floor, a ceiling, noisy, and a noisy bid–ask."""
    kind = np.arange(prices.shape[-1]) % 6
    below = np.choose(kind, [0, 0.01, 0, np.inf, 0, 0.005])
    above = np.choose(kind, [0, 0.01, np.inf, 0, 0, 0.005])
    return ej.Quotes(prices - below, prices + above, np.choose(kind, [0, 0, 0, 0, 0.05, 0.03]))
