"""A cube of swaptions by a loop over its smiles, in NumPy and SciPy.

It takes the same steps as entrojax at its defaults, and likewise draws no single change. Hedges and
sampling errors come from one regression a smile, which is less than entrojax does: they leave out
the effect of scaling the scenarios.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, special

from entrojax.models.history._smoothing import CUTOFF, NODES

_FREQUENCIES, _POINTS, _THRESHOLD = 512, 4096, 1.5
_BOUNDS = np.concatenate([[-np.inf], (NODES[1:] + NODES[:-1]) / 2, [np.inf]])


class Smile(NamedTuple):
    value: np.ndarray
    std_error: np.ndarray
    hedge: np.ndarray
    normal_vol: list[float]
    black_vol: list[float]


def smile(
    regimes: list[np.ndarray],
    draws: int,
    ranks: tuple[np.ndarray, np.ndarray],
    terms: tuple[float, float, float, np.ndarray],
    *,
    smoothed: bool,
    tables: bool,
) -> Smile:
    """`terms` are the forward, the expiry, the value at the money and the strikes."""
    forward, expiry, quote, strikes = terms
    moves, prior = _sample(regimes, draws, ranks[0], tables).ravel(), ranks[1].ravel()
    if smoothed:
        moves, prior = NODES, _smooth(moves, prior)
    moves = moves - prior @ moves
    gaps = moves * quote / (prior @ np.maximum(moves, 0))
    net = np.column_stack([gaps, np.maximum(gaps, 0) - quote]) / quote

    def dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        weights = prior * np.exp(net @ multipliers)
        return np.log(weights.sum()), weights @ net / weights.sum()

    found = optimize.minimize(dual, np.zeros(2), jac=True, method="BFGS", tol=1e-10)
    weights = prior * np.exp(net @ found.x - found.fun)
    distances = strikes - forward
    claims = np.maximum(np.where(distances < 0, -1, 1) * (gaps[:, None] - distances), 0)
    value, weighted = weights @ claims, net.T * weights
    hedge = np.linalg.solve(weighted @ net, weighted @ claims)
    influence = weights[:, None] * (claims - value - net @ hedge)
    groups = len(ranks[0]) if not smoothed else len(weights)
    error = np.sqrt((influence.reshape(groups, -1, len(value)).sum(axis=1) ** 2).sum(axis=0))
    vols = (
        [
            _vol(formula, forward, *option) / expiry**0.5
            for option in zip(strikes, value, strict=True)
        ]
        for formula in (_bachelier, _black)
    )
    return Smile(value, error, hedge / quote, *vols)


def _sample(regimes: list[np.ndarray], draws: int, levels: np.ndarray, tables: bool) -> np.ndarray:
    largest, variance = max(abs(x).max() for x in regimes), draws * max(x.var() for x in regimes)
    reach = 7.7 * largest + np.sqrt((7.7 * largest) ** 2 + 46 * variance)
    order, days = np.arange(_FREQUENCIES), sum(map(len, regimes))
    transform = sum(
        len(x) / days * _characteristic(x * np.pi / reach, tables) ** draws for x in regimes
    )
    density = fft.irfft(np.conj(transform) * (-1.0) ** order, _POINTS).clip(0)
    edges = reach * (2 * (np.arange(_POINTS) + 0.5) / _POINTS - 1)
    deviation = np.sqrt(draws * sum(len(x) / days * x.var() for x in regimes))
    return np.interp(levels, density.cumsum() / density.sum(), edges / deviation)


def _characteristic(angles: np.ndarray, tables: bool) -> np.ndarray:
    """By its definition; or, with `tables`, as a product of two short tables of powers."""
    if not tables:
        return np.vander(np.exp(1j * angles), _FREQUENCIES, increasing=True).mean(axis=0)
    fine = np.vander(np.exp(1j * angles), 32, increasing=True)
    coarse = np.vander(np.exp(32j * angles), _FREQUENCIES // 32, increasing=True)
    return (coarse.T @ fine).ravel() / len(angles)


def _smooth(moves: np.ndarray, prior: np.ndarray) -> np.ndarray:
    bandwidth, even = 0.9 * len(moves) ** -0.2, abs(NODES) < 3
    counts, _ = np.histogram(moves * np.sqrt(1 - bandwidth**2), 768, (-3, 3), weights=prior)
    masses = np.zeros_like(NODES)
    masses[even] = ndimage.gaussian_filter1d(counts, 128 * bandwidth)
    masses[abs(NODES) > _THRESHOLD] = 0
    masses *= prior[abs(moves) < _THRESHOLD].sum() / masses.sum()
    for side in (-1, 1):
        beyond = side * moves > _THRESHOLD
        order = np.argsort(side * moves[beyond])
        excess, shares = side * moves[beyond][order] - _THRESHOLD, prior[beyond][order]
        mass, shares = shares.sum(), shares / shares.sum()
        first, second = shares @ excess, 2 * shares @ (excess * (1 - shares.cumsum() + shares / 2))
        shape = (first - 2 * second) / (first - second)
        distance = (side * _BOUNDS).clip(_THRESHOLD, CUTOFF) - _THRESHOLD
        survival = np.maximum(1 + shape * distance / (first * (1 - shape)), 0) ** (-1 / shape)
        masses += mass * abs(np.diff(survival))
    return masses / masses.sum()


def _bachelier(forward: float, strike: float, width: float) -> float:
    score = -abs(forward - strike) / width
    return width * (score * special.ndtr(score) + np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi))


def _black(forward: float, strike: float, width: float) -> float:
    side, score = 1 if strike >= forward else -1, np.log(forward / strike) / width + width / 2
    return side * (
        forward * special.ndtr(side * score) - strike * special.ndtr(side * (score - width))
    )


def _vol(formula: Callable[..., float], forward: float, strike: float, value: float) -> float:
    if value <= 0 or (formula is _black and value >= min(forward, strike)):
        return np.nan
    return optimize.brentq(lambda width: formula(forward, strike, width) - value, 1e-6, 20)
