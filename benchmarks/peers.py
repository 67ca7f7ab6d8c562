"""Other solvers of the same problem. Each returns the weights."""

import numpy as np
from cap_problem import Problem
from entropy_pooling import ep

_BLOCK_ROWS = 2000


def numpy_newton(problem: Problem, tolerance: float = 1e-10) -> np.ndarray:
    """Damped Newton on the log-partition function.

    It never copies the matrix, and builds the Hessian in cached blocks with BLAS's `syrk`.
    """
    payoffs, quotes, prior = problem[:3]
    score, weights = np.zeros_like(prior), prior
    block = np.empty((_BLOCK_ROWS, len(quotes)))
    for _ in range(100):
        mean = weights @ payoffs
        if abs(mean - quotes).max() <= tolerance:
            return weights
        hessian, roots = -np.outer(mean, mean), np.sqrt(weights)[:, None]
        for start in range(0, len(prior), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            scaled = np.multiply(payoffs[rows], roots[rows], out=block[: len(roots[rows])])
            hessian += scaled.T @ scaled
        direction = np.linalg.solve(hessian, quotes - mean)
        change, length = payoffs @ direction - quotes @ direction, 1.0
        slope = (mean - quotes) @ direction
        while np.log(weights @ np.exp(length * change)) > 1e-4 * length * slope + 1e-14:
            length /= 2
        score += length * change
        weights = prior * np.exp(score - score.max())
        weights /= weights.sum()
    raise RuntimeError("NumPy Newton did not converge.")


def entropy_pooling(problem: Problem) -> np.ndarray:
    """With its default method, TNC. It has no tolerance to set."""
    payoffs, quotes, prior = problem[:3]
    constraints = np.vstack([np.ones_like(prior), payoffs.T])
    return ep(prior[:, None], constraints, np.append(1, quotes)[:, None])[:, 0]
