"""By how much quotes may be missed, in normal volatility, when no exact fit exists."""

import numpy as np
from jaxtyping import Bool, Float

NOISE_PER_ALLOWANCE = 0.4

# Rounded quotes on a fine grid of strikes are seldom exactly free of arbitrage.
_ROUNDING = 0.5e-4
# A strike of "atm" depends on the quoting desk's curve and conventions, and a stated strike does
# not. Where a maturity has both, the stated strikes prevail.
_CONVENTION = 10e-4


def allowed_miss(beside_stated: Bool[np.ndarray, "*quotes"]) -> Float[np.ndarray, "*quotes"]:
    """`beside_stated` marks the strikes measured from the money that have stated neighbours."""
    return np.where(beside_stated, _CONVENTION, _ROUNDING)
