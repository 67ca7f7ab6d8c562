"""The three optimal portfolios by SciPy's SLSQP, with exact gradients in NumPy."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_TAPS = np.exp(-(np.arange(-10, 11) ** 2) / 2 / (4 - 1 / 3))
_TAPS /= _TAPS.sum()


def kernel_entropy(moves: np.ndarray) -> tuple[float, np.ndarray]:
    """The product's estimator, of a sample with a mean of zero, and its gradient."""
    size, square = len(moves), moves @ moves
    width = (4 / (3 * size)) ** 0.2 * np.sqrt(square / (size - 1)) / 2
    places = moves / width
    cells = np.floor(places)
    past = places - cells
    left, cells = 1 - past, (cells - cells.min()).astype(int) + np.arange(4)[:, None]
    splines = [left**3, 4 - past**2 * (6 - 3 * past), 4 - left**2 * (6 - 3 * left), past**3]
    slopes = [-3 * left**2, past * (9 * past - 12), left * (12 - 9 * left), 3 * past**2]
    shares = np.convolve(np.bincount(cells.ravel(), np.ravel(splines)), _TAPS) / (6 * size)
    logs = np.log(shares + 1e-300)
    by_place = -(np.convolve(logs, _TAPS, "valid")[cells] * slopes).sum(axis=0) / (6 * size)
    return np.log(width) - shares @ logs, by_place / width + (
        1 - by_place @ places
    ) * moves / square


def objective(returns: np.ndarray, measure: str) -> Objective:
    """To minimise: the scaled variance, −log bets, or log(1 − delta)."""
    moves = (returns - returns.mean(axis=0)) / returns.std()
    covariance = moves.T @ moves / len(moves)
    if measure == "variance":
        return lambda weights: (weights @ covariance @ weights, 2 * covariance @ weights)
    if measure == "effective_bets":
        values, vectors = np.linalg.eigh(covariance)
        factors = np.sqrt(values.clip(0))[:, None] * vectors.T

        def bets(weights: np.ndarray) -> tuple[float, np.ndarray]:
            risks = factors @ weights
            total = risks @ risks
            logs = np.log(risks**2 / total + 1e-300)
            value = risks**2 @ logs / total
            return value, 2 * (risks * (logs - value)) @ factors / total

        return bets
    own = np.array([kernel_entropy(column)[0] for column in moves.T])

    def delta(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = kernel_entropy(moves @ weights)
        return value - weights @ own, slope @ moves - own

    return delta


def slsqp(function: Objective, starts: np.ndarray) -> np.ndarray:
    """The best weights from these starts."""
    ones = np.ones(starts.shape[1])
    invested = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": lambda _: ones}
    terms = {"jac": True, "method": "SLSQP", "bounds": [(0, 1)] * len(ones)}
    terms |= {"constraints": invested, "options": {"ftol": 1e-9, "maxiter": 500}}
    ends = [minimize(function, start, **terms).x.clip(0) for start in starts]
    return min((end / end.sum() for end in ends), key=lambda end: function(end)[0])
