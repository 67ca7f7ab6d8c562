"""The prior of caps: paths, or a grid of whole curves in which today's forwards come true.

A grid's forwards are quarterly and continuously compounded, and row `i` resets in `i + 1` quarters.
They are drawn with NumPy, so that a grid needs little compiling and is the same on every device.
"""

import math
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import InputError
from entrojax.contracts._times import QUARTER
from entrojax.market._bootstrap import CurveInstruments
from entrojax.market._past_curves import log_discounts_at
from entrojax.market._svensson import SvenssonCurve
from entrojax.models._draws import group_size
from entrojax.models.history._dynamics import estimate_dynamics
from entrojax.models.history._paths import ForwardMoves, Paths, simulate_paths

GridName = Literal["paths", "historical", "plain", "svensson"]
Forwards = Float[np.ndarray, "resets scenarios"]
Range = tuple[float, float]
_PLAIN_STEP = 1 / 14  # A quarter's standard deviation, as a share of the range.
_DECAYS = ((0.3, 3.0), (3.0, 12.0))  # Years. Apart, so that the two humps differ.
_DRAWS = 20_000


class PastCurves(NamedTuple):
    """A history of curves. The first of the quarterly, continuously compounded forwards is spot."""

    days: Int[np.ndarray, " dates"]
    """Increasing, and counted from 1970."""
    forwards: Float[np.ndarray, "dates periods"]
    quoted: Bool[np.ndarray, "dates tenors"]

    def until(self, day: int) -> "PastCurves":
        count = np.searchsorted(self.days, day, side="right")
        return PastCurves(*(field[:count] for field in self))


class CapPrior(NamedTuple):
    grid: GridName
    scenarios: int
    seed: int
    limits: Range
    """Of the forward rates of the plain and Svensson grids."""

    @property
    def needs_history(self) -> bool:
        return self.grid in ("paths", "historical")

    @property
    def group(self) -> int:
        """As in `sampling_error`."""
        return group_size(self.scenarios) if self.grid == "paths" else 1

    def draw(self, past: PastCurves, resets: int) -> Paths:
        """`past` must end on the pricing date or before it. Not for rescaling to quotes."""
        if self.grid == "paths":
            dynamics, _ = estimate_dynamics(*past)
            key = jax.random.key(self.seed)
            return simulate_paths(key, dynamics, self.scenarios, resets, pilot=False)
        if self.grid == "historical":
            if len(past.days) < self.scenarios:
                raise InputError(
                    f"The historical grid needs {self.scenarios} curves, and the history has "
                    f"{len(past.days)} by then. Give a longer one, or lower `scenarios`."
                )
            return as_paths(past.forwards[-self.scenarios :, 1 : resets + 1].T)
        return self.fixed_grid(resets)

    def fixed_grid(self, resets: int) -> Paths:
        """The plain or the Svensson grid."""
        forwards = plain_forwards if self.grid == "plain" else svensson_forwards
        return as_paths(forwards(self.seed, self.scenarios, resets, self.limits))


def plain_forwards(seed: int, scenarios: int, resets: int, limits: Range) -> Forwards:
    """Random walks between two mirrors, so that every forward is uniform on the range.

    Independent forwards would leave next to no curve near any real one.
    """
    start, steps = np.random.default_rng(seed).spawn(2)
    walk = _PLAIN_STEP * steps.standard_normal((resets, scenarios)).cumsum(axis=0)
    shares = abs((start.random(scenarios) + walk + 1) % 2 - 1)
    return limits[0] + (limits[1] - limits[0]) * shares


def svensson_forwards(seed: int, scenarios: int, resets: int, limits: Range) -> Forwards:
    """Svensson curves with uniform coefficients and log-uniform decays that stay in the range."""
    random, (low, high) = np.random.default_rng(seed), limits
    times = QUARTER * np.arange(1, resets + 2)
    kept: list[np.ndarray] = []
    while sum(map(len, kept)) < scenarios:
        long, short = random.uniform(low, high, (2, _DRAWS))
        humps = random.uniform(low - high, high - low, (2, _DRAWS))
        decays = np.exp([random.uniform(math.log(a), math.log(b), _DRAWS) for a, b in _DECAYS])
        curves = SvenssonCurve(np.stack([long, short - long, *humps], axis=1), decays.T)
        forwards = np.diff(np.asarray(curves.zero_rate(times)) * times) / QUARTER
        kept.append(forwards[((forwards >= low) & (forwards <= high)).all(axis=1)])
    return np.concatenate(kept)[:scenarios].T


def as_paths(forwards: Forwards) -> Paths:
    """Equally likely paths, displaced from rates of zero and with no variance to correct for."""
    resets, scenarios = forwards.shape
    later, still = forwards[::-1].cumsum(axis=0)[::-1] - forwards, np.zeros(forwards.shape)
    fixing, later, still, prior, sizes = jax.device_put(
        (forwards, later, still, np.full(scenarios, 1 / scenarios), np.ones(resets))
    )
    return Paths(ForwardMoves(fixing, later, still, still), prior, sizes)


def quarterly_forwards(
    instruments: CurveInstruments,
    rates: Float[np.ndarray, "dates tenors"],
    quoted: Bool[np.ndarray, "dates tenors"],
    times: Float[np.ndarray, " 1+periods"],
) -> Float[np.ndarray, "dates periods"]:
    """Continuously compounded."""
    return -np.diff(log_discounts_at(instruments, rates, quoted, times), axis=1) / QUARTER
