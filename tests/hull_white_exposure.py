"""Exposures under Hull and White's model, by quadrature on its one factor. Nothing is simulated."""

import numpy as np
from hull_white import KAPPA, SIGMA
from scipy.stats import norm

NODES = np.linspace(-6, 6, 1201)
MASS = norm.pdf(NODES) / norm.pdf(NODES).sum()
SIDES = np.maximum, np.minimum


def _variance(time):
    return SIGMA**2 * -np.expm1(-2 * KAPPA * time) / (2 * KAPPA)


class Lattice:
    """Values are on `NODES`, in today's money, under the forward measure of the time `end`."""

    def __init__(self, discount, end):
        self.discount, self.end = lambda years: np.asarray(discount(np.asarray(years, float))), end

    def bonds(self, time, maturities):
        duration = -np.expm1(-KAPPA * (np.append(maturities, self.end) - time))[:, None] / KAPPA
        loading = (duration[-1] - duration[:-1]) * np.sqrt(_variance(time))
        return self.discount(maturities)[:, None] * np.exp(loading * NODES[None] - loading**2 / 2)

    def moves(self, early, late):
        """The chance of each later node, from each earlier one."""
        if late - early < 1e-9:
            return np.eye(len(NODES))
        kept = np.exp(-KAPPA * (late - early)) * np.sqrt(_variance(early) / _variance(late))
        odds = np.exp(-((NODES[None] - kept * NODES[:, None]) ** 2) / (2 - 2 * kept**2))
        return odds / odds.sum(axis=1, keepdims=True)

    def swap(self, time, start, end, strike):
        """A quarterly payer that has not begun."""
        bonds = self.bonds(time, np.arange(start, end + 0.1, 0.25))
        return bonds[0] - bonds[-1] - strike / 4 * bonds[1:].sum(axis=0)

    def swaption(self, time, expiry, end, strike, sign=1):
        return self.moves(time, expiry) @ (sign * self.swap(expiry, expiry, end, strike)).clip(0)

    def cap(self, time, end, strike, sign=1):
        """Its periods from `time` on."""
        starts = np.arange(time, end - 0.1, 0.25)
        return sum(self.swaption(time, at, at + 0.25, strike, sign) for at in starts)

    def digital(self, time, end, strike):
        def paid(at):
            # The step is spread over one node, for the quadrature's sake.
            swap = self.swap(at, at, at + 0.25, strike)
            above = (0.5 + swap / np.gradient(swap)).clip(0, 1)
            return self.moves(time, at) @ (above * self.bonds(at, [at + 0.25])[0] / 4)

        return sum(map(paid, np.arange(time, end - 0.1, 0.25)))

    def bermudan(self, chances, end, strike, sign, hedge=0.0):
        """The mean positive and negative exposure at each quarter, beside `hedge` of its swap."""
        times = np.arange(0.25, end - 0.1, 0.25)
        swaps = [sign * self.swap(at, max(at, chances[0]), end, strike) for at in times]
        steps = [self.moves(at - 0.25, at) for at in times]
        value, waiting, taken = 0 * NODES, [], []
        for at, swap, step in list(zip(times, swaps, steps, strict=True))[::-1]:
            waiting.insert(0, value)
            taken.insert(0, (swap > value) & (at in chances))
            value = step @ np.where(taken[0], swap, value)
        alive, entered, found = MASS, 0 * MASS, []
        for swap, step, wait, take in zip(swaps, steps, waiting, taken, strict=True):
            alive, entered = alive @ step, entered @ step
            alive, entered = alive * ~take, entered + alive * take
            held = wait + hedge * swap, (1 + hedge) * swap
            found.append([alive @ f(held[0], 0) + entered @ f(held[1], 0) for f in SIDES])
        return times, np.array(found)

    def over_margin_period(self, value, time, lag):
        """The mean positive exposure under full collateral. `value` is of a time on the nodes."""
        called = value(time - lag) / self.bonds(time - lag, [time])[0]
        left = value(time)[None] - called[:, None] * self.bonds(time, [time])
        return MASS @ (self.moves(time - lag, time) * left.clip(0)).sum(axis=1)


def sides(values):
    return [MASS @ side(values, 0) for side in SIDES]
