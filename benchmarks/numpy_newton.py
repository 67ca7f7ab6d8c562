"""The main peer: damped Newton on the dual, in NumPy and BLAS."""

from typing import NamedTuple

import numpy as np
from cap_problem import BLOCK_ROWS, TOLERANCE, Problem, row_blocks


class Solved(NamedTuple):
    weights: np.ndarray
    score: np.ndarray
    multipliers: np.ndarray
    steps: int


def numpy_newton(
    problem: Problem,
    scales: np.ndarray,
    start: Solved | None = None,
    *,
    tuned: bool = True,
    variances: np.ndarray | float = 0.0,
) -> Solved:
    """Solve until every quote is met within entrojax's tolerance, in units of `scales`.

    It never copies the matrix. A step reads it three times, and the line search not at all.
    Unless `tuned`, the Hessian is the one line that most programs would write, which does copy it.
    `variances` are the squares of the quotes' noise, and need γ = 0.
    """
    moments = _moments if tuned else _plain_moments
    payoffs, quotes, prior, gamma, half_spreads = problem
    spreads = np.zeros_like(quotes) if half_spreads is None else half_spreads
    score = np.zeros_like(prior) if start is None else start.score
    multipliers = np.zeros_like(quotes) if start is None else start.multipliers
    value, weights = _potential(score, prior, gamma)
    for steps in range(200):
        total = weights.sum()
        gaps = weights @ payoffs / total - quotes
        # A quote with a multiplier must bind, and not merely hold.
        pull = variances * multipliers
        misses = abs(gaps + pull + np.sign(multipliers) * spreads) - (multipliers == 0) * spreads
        if (misses <= TOLERANCE * scales).all() and abs(total - 1) <= TOLERANCE:
            return Solved(weights / total, score, multipliers, steps)

        # The multiplier of Σq = 1 is eliminated, which centres the Hessian.
        if gamma == 0:
            mass, centre, second = total, gaps + quotes, moments(payoffs, weights, False)[1]
        else:
            curvature = weights / np.maximum(1 + gamma * score, 1e-300)
            mass, (first, second) = curvature.sum(), moments(payoffs, curvature, True)
            centre = first / mass
        hessian = second - mass * np.outer(centre, centre) + variances * np.eye(len(centre))
        gradient = total * gaps + pull - (total - 1) * (centre - quotes)
        if half_spreads is None:
            direction = np.linalg.solve(hessian, -gradient)
        else:
            direction = _kinked_minimum(hessian, gradient, spreads, multipliers) - multipliers
        shift = (1 - total) / mass - (centre - quotes) @ direction

        change = payoffs @ direction + (shift - quotes @ direction)
        # The spreads' cost is convex, so its chord bounds it along the step.
        cost = spreads @ (abs(multipliers + direction) - abs(multipliers))
        cost += pull @ direction
        bend = (variances * direction) @ direction / 2
        slope, length = total * gaps @ direction + (total - 1) * shift + cost, 1.0
        while True:
            trial = score + length * change
            reached, weights = _potential(trial, prior, gamma)
            rise = reached - value + length * (cost - shift + length * bend)
            if rise <= 1e-4 * length * slope + 1e-14:
                break
            length /= 2
            if length < 1e-20:
                raise RuntimeError("NumPy Newton found no descent.")
        score, value, multipliers = trial, reached, multipliers + length * direction
    raise RuntimeError("NumPy Newton did not converge.")


def _potential(score: np.ndarray, prior: np.ndarray, gamma: float) -> tuple[float, np.ndarray]:
    """The dual's sum over the scenarios, and the weights. At γ = 0, the log-partition function."""
    if gamma == 0:
        top = score.max()
        weights = prior * np.exp(score - top)
        total = weights.sum()
        weights /= total
        return top + np.log(total), weights
    base = 1 + gamma * score
    if gamma < 0 and base.min() <= 0:
        return np.inf, prior
    weights = prior * np.maximum(base, 0) ** (1 / gamma)
    return (-prior @ np.log(base) if gamma == -1 else weights @ base / (gamma + 1)), weights


def _plain_moments(
    payoffs: np.ndarray, weights: np.ndarray, with_first: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    return weights @ payoffs if with_first else None, payoffs.T @ (weights[:, None] * payoffs)


def _moments(
    payoffs: np.ndarray, weights: np.ndarray, with_first: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted sums of the rows and of their outer products, in cached blocks, with `syrk`."""
    size, roots = payoffs.shape[1], np.sqrt(weights)
    first, second = np.zeros(size), np.zeros((size, size))
    # Narrow matrices take more rows at once, or Python's overhead would count.
    height = max(BLOCK_ROWS, 100_000 // size)
    block = np.empty((height, size))
    for rows in row_blocks(len(weights), height):
        scaled = np.multiply(payoffs[rows], roots[rows, None], out=block[: len(roots[rows])])
        second += scaled.T @ scaled
        if with_first:
            first += roots[rows] @ scaled
    return first, second


def _kinked_minimum(
    hessian: np.ndarray, gradient: np.ndarray, spreads: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Minimise the quadratic model around `start` plus `spreads · |point|`, by active sets."""
    point, signs, units = start.copy(), np.sign(start), np.sqrt(np.diag(hessian))
    for _ in range(20 * len(start)):
        free, move = signs != 0, np.zeros_like(point)
        slopes = gradient + hessian @ (point - start) + signs * spreads
        move[free] = np.linalg.solve(hessian[np.ix_(free, free)], -slopes[free])
        crossing = np.flatnonzero(signs * (point + move) < 0)
        if len(crossing):
            lengths = -point[crossing] / move[crossing]
            point += lengths.min() * move
            dropped = crossing[lengths.argmin()]
            point[dropped] = signs[dropped] = 0
            continue
        point += move
        slopes += hessian @ move
        excess = np.where(free, 0, (abs(slopes) - spreads) / units)
        worst = excess.argmax()
        if excess[worst] <= TOLERANCE / 100:
            break
        signs[worst] = -np.sign(slopes[worst])
    return point
