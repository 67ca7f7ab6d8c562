"""The verdicts of a calibration."""

from enum import IntEnum


class Status(IntEnum):
    """What became of a calibration. `fit.status` is an integer array that compares with these."""

    SOLVED = 0
    """The residual, recomputed from the returned weights, is within tolerance."""
    INFEASIBLE = 1
    """No weights reprice the quotes; `fit.arbitrage` proves it."""
    STALLED = 2
    """Neither solved nor proved infeasible within `max_steps`."""
    INVALID_INPUT = 3
    """A value is NaN or infinite, a bid exceeds its ask, or a prior or noise is negative."""
