"""Other calibrations on the cap problem's scenarios. All are simulated, with fixed seeds."""

import numpy as np
from cap_problem import Problem, cap_problem, row_blocks

_PERSISTENCE = 0.97  # From one date to the next: a half-life of a month of trading days.
_STRENGTHS = 0.25, 1.3  # The dates' weakest and strongest tilts.
_HARD_STRENGTH = 3.0  # Leaves about 560 effective scenarios of 100,000.


def variants(scenarios: int = 100_000) -> dict[str, Problem]:
    base = cap_problem(scenarios)
    mean, deviation = base.moments()
    # A third of the quotes are tight, and the rest are wide enough to be slack or not.
    widths = np.resize([0.1, 0.5, 1.0], len(mean)) * np.median(abs(base.quotes - mean) / deviation)
    hard = _HARD_STRENGTH * _directions(1, len(mean))
    return {
        "base": base,
        "2 constraints": _some(base, 2),
        "10 constraints": _some(base, 10),
        "γ = −1": base._replace(gamma=-1.0),
        "γ = 1": base._replace(gamma=1.0),
        "bid–ask": base._replace(half_spreads=widths * deviation),
        "hard": base._replace(quotes=_tilted_prices(base, hard)[0]),
    }


def quotes_by_date(problem: Problem, dates: int) -> np.ndarray:
    """Feasible quotes, (dates, instruments). A longer series starts with a shorter one."""
    weakest, strongest = _STRENGTHS
    share = (1 + np.tanh(_persistent(dates, 1, seed=1))) / 2
    strength = weakest + (strongest - weakest) * share
    return _tilted_prices(problem, strength * _directions(dates, len(problem.quotes)))


def floating_payment(problem: Problem) -> np.ndarray:
    """The one that is fixed in five years, which the benchmark's claims are written on."""
    return problem.payoffs[:, 19].copy()


def call_payoff(problem: Problem) -> np.ndarray:
    payment = floating_payment(problem)
    return np.maximum(payment - problem.prior @ payment, 0)


def _some(problem: Problem, count: int) -> Problem:
    kept = ((np.arange(count) + 0.5) * len(problem.quotes) / count).astype(int)
    payoffs = np.ascontiguousarray(problem.payoffs[:, kept])
    return problem._replace(payoffs=payoffs, quotes=problem.quotes[kept])


def _persistent(dates: int, size: int, seed: int) -> np.ndarray:
    """Independent autoregressions, each with unit variance."""
    path = np.random.default_rng(seed).standard_normal((dates, size))
    for date in range(1, dates):
        path[date] = _PERSISTENCE * path[date - 1] + np.sqrt(1 - _PERSISTENCE**2) * path[date]
    return path


def _directions(dates: int, size: int) -> np.ndarray:
    """Unit vectors. Every component moves, so the dates lie in no subspace for a solver to find."""
    path = _persistent(dates, size, seed=2) / np.sqrt(np.arange(1, size + 1))
    return path / np.linalg.norm(path, axis=1, keepdims=True)


def _tilted_prices(problem: Problem, tilts: np.ndarray) -> np.ndarray:
    """Prices under the prior times `exp(tilt · features)`, for each row of `tilts`.

    The features are the payoffs' principal components, squashed. So the weights are positive, which
    makes the prices feasible, but are not of the form that a calibration returns.
    """
    mean, deviation = problem.moments()
    features = (problem.payoffs - mean) / deviation
    variances, axes = np.linalg.eigh(features.T @ features / len(features))
    # LAPACK's choice of signs must not change the problem.
    axes *= np.sign(np.arange(1, len(axes) + 1) @ axes)
    features = np.tanh(features @ (axes / np.sqrt(variances))[:, ::-1])
    features /= features.std(axis=0)
    sums, totals = np.zeros_like(tilts), np.zeros((len(tilts), 1))
    for rows in row_blocks(len(features), 500):
        weights = problem.prior[rows] * np.exp(tilts @ features[rows].T)
        sums += weights @ problem.payoffs[rows]
        totals += weights.sum(axis=1, keepdims=True)
    return sums / totals
