"""The calibration that the solvers are timed on. Its scenarios are simulated."""

from typing import NamedTuple

import jax
import numpy as np

from entrojax.frames._example import example_history
from entrojax.frames._history import dynamics_of
from entrojax.io._history import read_history
from entrojax.io._table import read_table
from entrojax.pricing._cap_payoffs import Terms, bonds_at, martingales
from entrojax.scenarios._paths import simulate_paths

RESETS = 40
RATE = 0.06


class Problem(NamedTuple):
    payoffs: np.ndarray
    quotes: np.ndarray
    prior: np.ndarray

    def residual(self, weights: np.ndarray) -> float:
        """The largest repricing error, per unit of notional."""
        return float(abs(weights @ self.payoffs / weights.sum() - self.quotes).max())


def cap_problem(scenarios: int = 100_000) -> Problem:
    """The 79 martingale constraints of forty quarterly caplets, on the built-in history.

    The paths' convexity drift is left out, so that the weights must supply it. That is the harder
    problem, and the one that the method's paper poses.
    """
    history = read_history([read_table(example_history(), "history")], None, None)
    dynamics, *_ = dynamics_of(history, None, "par", 2, (RESETS + 1) / 4)
    moves, prior, _ = simulate_paths(jax.random.key(0), dynamics, scenarios, RESETS)
    none = 0 * moves.later
    discounts = np.exp(-RATE * np.arange(1, RESETS + 2) / 4)
    terms = Terms(discounts[:-1], discounts[1:], np.ones(RESETS))
    bonds = bonds_at(terms, moves._replace(total_variation=none, later_variation=none))
    payoffs = np.ascontiguousarray(martingales(*bonds).T)
    return Problem(payoffs, np.asarray(martingales(*terms[:2])), np.asarray(prior))
