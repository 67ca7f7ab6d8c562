"""Other libraries' solvers, at γ = 0 and through their public interfaces. Each returns weights.

They are handed payoffs that are centred on the quotes and scaled, so every target is zero. That
makes them faster and more accurate than on the raw payoffs, which entrojax is given.
"""

from typing import Any, Self

import numpy as np


def entropy_pooling(gaps: np.ndarray, prior: np.ndarray, method: str) -> np.ndarray:
    """It has no tolerance to set."""
    from entropy_pooling import ep

    constraints = np.vstack([np.ones_like(prior), gaps.T])
    targets = np.eye(len(constraints), 1)
    return ep(prior[:, None], constraints, targets, method=method)[:, 0]


def skfolio(gaps: np.ndarray, prior: np.ndarray, **solver_params: float) -> np.ndarray:
    from skfolio.prior import BasePrior, EntropyPooling, ReturnDistribution

    class Weighted(BasePrior):
        """Its own priors are uniform, and estimate a covariance that mean views do not need."""

        def __init__(self) -> None:
            pass

        def fit(self, returns: np.ndarray, y: None = None, **_: Any) -> Self:
            size = returns.shape[1]
            self.return_distribution_ = ReturnDistribution(
                mu=prior @ returns, covariance=np.eye(size), returns=returns, sample_weight=prior
            )
            return self

    views = [f"x{column} == 0" for column in range(gaps.shape[1])]
    model = EntropyPooling(Weighted(), mean_views=views, solver_params=solver_params or None)
    return model.fit(gaps).return_distribution_.sample_weight


def clarabel(gaps: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Through CVXPY, in ratios to the prior: weights of 1e-5 would be badly scaled."""
    import cvxpy as cp

    ratios, shares = cp.Variable(len(prior)), len(prior) * prior
    constraints = [shares @ ratios == len(prior), (gaps.T * shares) @ ratios == 0]
    program = cp.Problem(cp.Maximize(shares @ cp.entr(ratios)), constraints)
    program.solve(cp.CLARABEL)
    if ratios.value is None:
        raise RuntimeError(program.status)
    return prior * ratios.value
