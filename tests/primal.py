"""The primal problem in CVXPY: the independent answer for the dual solver."""

import cvxpy as cp
import numpy as np


def cressie_read(weights, prior, gamma):
    if gamma == 0:
        return cp.sum(cp.rel_entr(weights, prior))
    ratios = weights / prior
    if gamma == -1:
        return -prior @ cp.log(ratios)
    return (prior @ cp.power(ratios, gamma + 1) - 1) / (gamma * (gamma + 1))


def solve_primal(payoffs, quotes, prior, gamma):
    """The weights, and their divergence without the penalty."""
    weights = cp.Variable(len(prior), nonneg=True)
    misses = cp.Variable(payoffs.shape[1])  # In units of the noise.
    met = payoffs.T @ weights - cp.multiply(quotes.noise, misses)
    low, high = np.isfinite(quotes.bid), np.isfinite(quotes.ask)
    exact = quotes.bid == quotes.ask
    constraints = [cp.sum(weights) == 1, met[exact] == quotes.bid[exact]]
    if not exact.all():
        low, high = low & ~exact, high & ~exact
        constraints += [met[low] >= quotes.bid[low], met[high] <= quotes.ask[high]]
    divergence = cressie_read(weights, prior, gamma)
    primal = cp.Problem(cp.Minimize(divergence + cp.sum_squares(misses) / 2), constraints)
    primal.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return weights.value, divergence.value
