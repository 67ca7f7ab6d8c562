"""European calls and puts of one expiry: their quotes, and what those imply with no model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import listing

_PerOption = Float[np.ndarray, " quotes"]
_Places = Int[np.ndarray, " pairs"]

_FAR = 100  # Times the highest strike, which stands in for an unbounded price.
_LEVEL = 1e4  # The forward in the linear program, whose tolerances are absolute.
_LEAST_GAIN = 1e-6
_SAME_PRICE = 1e-12  # Of the forward.


class OptionQuotes(NamedTuple):
    """Prices paid today, in the asset's units. A bid of zero and an infinite ask are open."""

    strike: _PerOption
    put: Bool[np.ndarray, " quotes"]
    bid: _PerOption
    ask: _PerOption
    labels: Sequence[str]

    def payoffs(self, prices: Float[np.ndarray, " prices"]) -> Float[np.ndarray, "prices quotes"]:
        """At expiry, if the asset ends at each of these prices."""
        gains = prices[:, None] - self.strike[None, :]
        gains *= np.where(self.put, -1, 1)
        return np.maximum(gains, 0, out=gains)

    def take(self, chosen: Bool[np.ndarray, " quotes"]) -> "OptionQuotes":
        labels = [self.labels[index] for index in np.flatnonzero(chosen).tolist()]
        return OptionQuotes(*(field[chosen] for field in self[:4]), labels=labels)  # pyright: ignore

    def named(self, chosen: Bool[np.ndarray, " quotes"]) -> str:
        return listing(self.take(chosen).labels, "; ")


class OptionMarket(NamedTuple):
    spot: float
    forward: float
    discount: float
    """Today's price of one unit paid at expiry."""
    years: float
    quotes: OptionQuotes

    @property
    def intrinsic(self) -> _PerOption:
        """What each quoted option is worth if the asset ends at its forward."""
        return self.discount * self.quotes.payoffs(np.array([self.forward]))[0]

    @property
    def must_cross(self) -> Bool[np.ndarray, " quotes"]:
        """The quotes that have time value, so that scenarios must lie on both sides of them."""
        return self.quotes.bid - self.intrinsic > _LEAST_GAIN / _LEVEL * self.forward

    def prices(
        self, ends: Float[np.ndarray, " scenarios"], weights: Float[np.ndarray, " scenarios"]
    ) -> _PerOption:
        """Today's, if the asset `ends` at these prices. Payoffs are linear between the strikes."""
        strikes = np.unique(self.quotes.strike)
        piece = np.searchsorted(strikes, ends)
        mass, total = (np.bincount(piece, x) for x in (weights, weights * ends))
        means = total / np.where(mass > 0, mass, 1)
        return self.discount * mass @ self.quotes.payoffs(means)

    def repeats(self, side: _PerOption) -> Bool[np.ndarray, " quotes"]:
        """The bids, or asks, that parity already gives from the other option at their strike.

        Of such a pair it is the put's; or the call's if the put is exact; or neither if both are.
        """
        quotes, found = self.quotes, np.zeros(len(side), bool)
        call, put = _pairs(quotes, np.isfinite(side))
        time_value, exact = side - self.intrinsic, quotes.bid == quotes.ask
        tied = abs(time_value[call] - time_value[put]) < _SAME_PRICE * self.forward
        found[np.where(exact[put], call, put)[tied]] = True
        return found & ~exact


def _pairs(quotes: OptionQuotes, among: Bool[np.ndarray, " quotes"]) -> tuple[_Places, _Places]:
    """The calls and the puts that share a strike."""
    calls, puts = (np.flatnonzero((quotes.put == put) & among) for put in (0, 1))
    _, call, put = np.intersect1d(quotes.strike[calls], quotes.strike[puts], True, True)
    return calls[call], puts[put]


def parity_forward(quotes: OptionQuotes, discount: float) -> tuple[float, float, float] | None:
    """A forward, and the least and greatest that every pair of a call and a put allows.

    It is the middle of that range. If the pairs allow none, it is the median of their own middles.
    None if no strike has an ask for both.
    """
    call, put = _pairs(quotes, quotes.ask < np.inf)
    if not len(call):
        return None
    lows = quotes.strike[call] + (quotes.bid[call] - quotes.ask[put]) / discount
    highs = quotes.strike[call] + (quotes.ask[call] - quotes.bid[put]) / discount
    low, high = float(lows.max()), float(highs.min())
    return (low + high) / 2 if low <= high else float(np.median(lows + highs)) / 2, low, high


def static_arbitrage(
    market: OptionMarket, reach: tuple[float, float] | None = None
) -> _PerOption | None:
    """Holdings that, with cash and the forward, gain wherever within `reach` the asset ends.

    By default that is anywhere. The portfolio gains most for its size, so it has few legs, and the
    largest is ±1. Payoffs are linear between strikes, so only those and the ends need checking.
    """
    quotes, unit = market.quotes, market.forward / _LEVEL
    if not len(quotes.strike):
        return None
    low, high = reach or (0, _FAR * max(quotes.strike.max(), market.forward))
    ends = np.unique(np.clip([low, *quotes.strike, high], low, high))
    payoffs, offered = market.discount * quotes.payoffs(ends), quotes.ask < np.inf
    bought, sold = payoffs[:, offered] - quotes.ask[offered], quotes.bid - payoffs
    gains = np.column_stack([bought, sold, ends - market.forward]) / unit
    legs = gains.shape[1] - 1
    from scipy.optimize import linprog  # It is slow to load.

    # The unknowns are the amounts bought and sold, that of the forward, and the least gain.
    best = linprog(
        np.r_[np.zeros(legs + 1), -1],
        A_ub=np.vstack([np.column_stack([-gains, np.ones(len(ends))]), np.r_[np.ones(legs), 0, 0]]),
        b_ub=np.r_[np.zeros(len(ends)), 1],
        bounds=[(0, None)] * legs + [(None, None)] * 2,
    )
    if not best.success or (gains @ best.x[:-1]).min() < _LEAST_GAIN:
        return None
    holdings = -best.x[offered.sum() : legs]
    holdings[offered] += best.x[: offered.sum()]
    holdings /= abs(holdings).max()
    return np.where(abs(holdings) > 1e-9, holdings, 0)
