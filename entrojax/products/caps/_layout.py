"""Real interest periods, placed on the paths' quarterly resets.

A period's rate is its own forward, plus the displacement of the nearest reset's rate times the
square root of the ratio of their times. Its payoff is then linear in that reset's two bonds, so the
same constraints make it a martingale, however many periods share a reset.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from entrojax.contracts._schedule import Periods, even_periods
from entrojax.contracts._times import QUARTER
from entrojax.models.history._paths import Paths

_LEAST_STRETCH = 0.5  # Of a period that carries its reset's constraints.


class CapLayout(NamedTuple):
    """No cap holds the first period, which the last two fields leave out.

    The next are one for each reset, in order, and carry its constraints. Any others follow.
    """

    periods: Periods
    row: Int[ArrayLike, " periods"]
    """The reset that each moves with."""
    stretch: Float[ArrayLike, " periods"]
    """What that reset's displacement is multiplied by: zero for a rate that is fixed today."""

    def arrange(self, paths: Paths) -> Paths:
        """With a row of moves for each period."""
        if np.size(self.row) == len(paths.mean_size):
            return paths
        return paths._replace(moves=jax.tree.map(lambda moves: moves[self.row], paths.moves))


def lay_out(
    periods: Periods, holds: Bool[np.ndarray, "caps given"], resets: int
) -> tuple[CapLayout, Bool[np.ndarray, "caps 1+periods"]]:
    row = (np.rint(np.asarray(periods.start) / QUARTER).astype(int) - 1).clip(0, resets - 1)
    stretch = np.sqrt(periods.variance_time / (QUARTER * (row + 1)))
    # The paths' own quarters come first, and stand in wherever no period can.
    quarters = even_periods(0, QUARTER * (resets + 1), QUARTER)
    given = resets + 1 + np.arange(len(row))
    carriers, able = np.arange(resets + 1), stretch >= _LEAST_STRETCH
    carried, first = np.unique(row[able], return_index=True)
    carriers[1 + carried] = given[able][first]
    order = np.concatenate([carriers, np.setdiff1d(given, carriers)])

    def ordered(of_quarters: ArrayLike, of_given: ArrayLike) -> np.ndarray:
        return np.append(of_quarters, of_given)[order]

    layout = CapLayout(
        Periods(*map(ordered, quarters, periods)),
        ordered(np.arange(-1, resets), row)[1:],
        ordered(np.ones(resets + 1), stretch)[1:],
    )
    return layout, np.pad(holds, ((0, 0), (resets + 1, 0)))[:, order]
