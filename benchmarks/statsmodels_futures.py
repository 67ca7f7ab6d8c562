"""Schwartz's likelihood in statsmodels, from the textbook's formulas."""

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

NAMES = ("mu", "spot_vol", "kappa", "alpha", "yield_vol", "rho", "risk_price")


class Schwartz(MLEModel):
    """The parameters are `NAMES`, and then each contract's noise."""

    def __init__(
        self, maturities: np.ndarray, prices: np.ndarray, times: np.ndarray, rate: float
    ) -> None:
        super().__init__(np.log(prices), k_states=2)
        self.left, self.rate = np.nan_to_num(maturities).T, rate
        self.steps = np.append(np.diff(times), 1)
        self["selection"] = np.eye(2)
        self.ssm.initialize_known([np.log(prices[~np.isnan(prices)][0]), 0], 4 * np.eye(2))

    def update(self, params: np.ndarray, **options: bool) -> None:
        params = super().update(params, **options)
        mu, spot, kappa, alpha, held, rho, risk = params[:7]
        cross, level, left, step = rho * spot * held, alpha - risk / kappa, self.left, self.steps
        exposure = (1 - np.exp(-kappa * left)) / kappa
        basis = (self.rate - level + held**2 / (2 * kappa**2) - cross / kappa) * left
        basis += held**2 * (1 - np.exp(-2 * kappa * left)) / (4 * kappa**3)
        self["obs_intercept"] = basis + (level * kappa + cross - held**2 / kappa) * exposure / kappa
        self["design"] = np.stack([np.ones_like(exposure), -exposure], axis=1)
        self["obs_cov"] = np.diag(params[7:] ** 2)

        once, twice = ((1 - np.exp(-n * kappa * step)) / (n * kappa) for n in (1, 2))
        one = np.ones_like(once)
        self["transition"] = np.array([[one, -once], [0 * one, 1 - kappa * once]])
        rise = (mu - spot**2 / 2 - alpha) * step + alpha * once
        self["state_intercept"] = np.array([rise, alpha * kappa * once])
        own = spot**2 * step + 2 * cross / kappa * (once - step)
        own += held**2 / kappa**2 * (twice - 2 * once + step)
        shared = (cross - held**2 / kappa) * once + held**2 / kappa * twice
        self["state_cov"] = np.array([[own, shared], [shared, held**2 * twice]])
