"""What must be worth nothing under the weights: the curve's forward contracts, and trading gains.

Weights that depend on later payoffs give rates a drift that depends on their level. A rule that
trades on that level then gains for nothing, and a Bermudan, which is such a rule, is overpriced.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from entrojax.contracts._book import BookBuilder, Column, last_time
from entrojax.contracts._contract import Contract
from entrojax.contracts._flows import NONE, Pays, Period, SeenLeg, SeenRate, listed, swap_rate
from entrojax.contracts._schedule import even_periods
from entrojax.contracts._times import QUARTER, SAME_TIME
from entrojax.models._gains import rule_holdings
from entrojax.pricing.measure._grid import GridBook, Seen, on_grid

_DATES = (0, 0.25, 0.5, *range(1, 11), 12, 15, 20, 25, 30, 40)  # On which holdings change.
_OVERRUN = 0.05  # Years by which real dates may pass a quarter, and still count as it.
_USUAL_VOL = 0.01  # What a rate is standardised by. Any near the truth will do.
_SLACK = 0.3e-4
"""The noise of each column, as a rate. In a model of few factors, columns that differ only by their
convexity would otherwise pin down the very variance that the quotes must move."""

OTHER_SWAPS = ("the next FRA", "the swap half as long as the longest", "the longest swap")
OTHER_RULES = (
    "long if its rate is above today's forward and short if below",
    "long after a rise and short after a fall",
    "long if the curve has steepened and short if not",
    "long if its rate is within half a deviation of today's forward",
    "long if its rate is a deviation above today's forward and short if one below",
)


class Holdings(NamedTuple):
    """Swaps that start when each holding period ends, by the numbers of their rates."""

    bought: Int[Column, "periods swaps"]
    sold: Int[Column, "periods swaps"]

    def gains(self, seen: Seen) -> Float[Array, "periods swaps paths"]:
        """Of payers struck at today's forward, per unit of notional."""
        strike = seen.now().rate(self.bought)[..., 0]
        return seen.swap(self.sold, strike) - seen.swap(self.bought, strike)

    def signals(self, seen: Seen) -> Float[Array, "periods swaps paths"]:
        """How far each rate has moved when it is bought, in rough deviations."""
        moved = seen.rate(self.bought) - seen.now().rate(self.bought)
        return moved / _USUAL_VOL / jnp.sqrt(_time(seen, self.bought).clip(QUARTER))

    def moves(self, seen: Seen) -> Float[Array, "periods swaps paths"]:
        """Likewise, while it is held."""
        years = _time(seen, self.sold) - _time(seen, self.bought)
        return (seen.rate(self.sold) - seen.rate(self.bought)) / _USUAL_VOL / jnp.sqrt(years)


class Martingales(NamedTuple):
    """The columns are the FRAs, then the bonds, the quotes' swaps, and the gains."""

    grid: GridBook
    fras: Int[Column, " quarters"]
    bonds: Int[Column, " bonds"]
    swaps: Int[Column, " swaps"]
    holdings: Holdings

    def payoffs(self, seen: Seen) -> Float[Array, "columns paths"]:
        def forwards(rates: Array) -> Array:
            return seen.swap(rates, seen.now().rate(rates)[:, 0]) / self._annuities(seen, rates)

        gains = self.holdings.gains(seen) / self._annuities(seen, self.holdings.bought)
        level, move = self.holdings.signals(seen)[1:], self.holdings.moves(seen)[:-1]
        # Weights find their way round rules that see only the rate itself.
        others = jnp.stack([jnp.tanh(move), jnp.tanh(level[:, ::-1]), 1 / (1 + (2 * level) ** 4)])
        ruled = jnp.concatenate([rule_holdings(level), others]) * gains[None, 1:]
        bonds = seen.leg(self.bonds) / seen.today[self.bonds][:, None] - 1
        columns = forwards(self.fras), bonds, forwards(self.swaps), gains[:1], ruled
        return jnp.concatenate([each.reshape(-1, seen.moves.shape[1]) for each in columns])

    @property
    def noise(self) -> Float[np.ndarray, " columns"]:
        periods, swaps = self.holdings.bought.shape
        loose = len(self.bonds) + len(self.swaps) + swaps * max(7 * periods - 6, 0)
        return np.full(len(self.fras) + loose, _SLACK)

    @property
    def labels(self) -> list[str]:
        counts = {"FRA": len(self.fras), "bond": len(self.bonds), "quoted swap": len(self.swaps)}
        counts["trading gain"] = len(self.noise) - sum(counts.values())
        return [f"{name} {at + 1}" for name, count in counts.items() for at in range(count)]

    def _annuities(self, seen: Seen, rates: Array) -> Array:
        return seen.today[jnp.asarray(seen.book.rates.annuity)[rates]][..., None]


def martingales_of(quoted: Sequence[Contract], *, gains: bool, rolls: bool) -> Martingales:
    """To the end of the longest quote. Later moves leave the weights alone, and so stay fair."""
    dates, horizon = _dates(quoted)
    return _martingales(quoted, dates if gains else [], QUARTER, horizon, rolls)


def further_martingales(
    held: Martingales, contracts: Sequence[Contract], *, rolls: bool
) -> Martingales | None:
    """What must be held as well if the weights are to depend on these contracts' payoffs."""
    reached = QUARTER * (len(held.fras) + 1)
    dates, horizon = _dates(list(filter(is_random, contracts)), reached)
    if horizon == reached and len(dates) - 1 <= len(held.holdings.bought):
        return None
    return _martingales([], dates, reached, horizon, rolls)


def is_random(contract: Contract) -> bool:
    """Whether today's curve leaves its price open."""
    return any(flow.pays is not Pays.FORWARD for flow in contract._flows)


def _martingales(
    quoted: Sequence[Contract], dates: list[float], first: float, horizon: float, rolls: bool
) -> Martingales:
    """The FRAs start from `first` on."""
    builder, starts = BookBuilder(), np.arange(first, horizon - SAME_TIME, QUARTER).tolist()
    fras = [_swap(builder, start, start, start + QUARTER) for start in starts]
    # Under a rolling numeraire the FRAs add up to the bonds.
    bonds = [
        builder.leg(SeenLeg(at, False, (Period(at, at, at, 1.0, at, at),)))
        for at in ([] if rolls else [*starts, horizon])
    ]
    options = (x for each in quoted for x in each._flows if x.pays is Pays.OPTION and x.expiry > 0)
    swaps = sorted({builder.rate(_unamortised(flow.rate)) for flow in options} - set(fras))
    holdings = _holdings(builder, dates, horizon, (1, horizon))
    fras, bonds, swaps = (np.array(each, np.int32) for each in (fras, bonds, swaps))
    return Martingales(on_grid(builder.book()), fras, bonds, swaps, holdings)


def other_holdings(quoted: Sequence[Contract]) -> tuple[GridBook, Holdings]:
    """Of `OTHER_SWAPS`."""
    builder, (dates, horizon) = BookBuilder(), _dates(quoted)
    holdings = _holdings(builder, dates, horizon, (QUARTER, None, horizon))
    return on_grid(builder.book()), holdings


def other_gains(seen: Seen, holdings: Holdings) -> Float[Array, "rules×swaps paths"]:
    """Of `OTHER_RULES`, none of which is constrained, summed over the periods."""
    level, before = holdings.signals(seen)[1:], holdings.moves(seen)[:-1]
    slope = jnp.broadcast_to(level[:, -1:] - level[:, :1], level.shape)
    held = *map(jnp.sign, (level, before, slope)), abs(level) < 0.5, jnp.trunc(level).clip(-1, 1)
    gains = jnp.stack(held) * holdings.gains(seen)[None, 1:]
    return gains.sum(axis=1).reshape(-1, level.shape[-1])


def _time(seen: Seen, rates: Array) -> Array:
    annuities = jnp.asarray(seen.book.rates.annuity)[rates]
    return jnp.asarray(seen.book.times, seen.today.dtype)[annuities, :1]


def _dates(quoted: Sequence[Contract], shortest: float = 1.0) -> tuple[list[float], float]:
    """Up to the first on which all that the quotes observe is known; and their last quarter."""
    end = max(map(last_time, quoted), default=0) - _OVERRUN
    horizon = max(QUARTER * math.ceil(end / QUARTER), shortest)
    last = max((flow.annuity.time for each in quoted for flow in each._flows), default=0)
    count = np.searchsorted(_DATES, max(last - _OVERRUN, 2 * QUARTER)) + 1
    return sorted({min(float(date), horizon - QUARTER) for date in _DATES[:count]}), horizon


def _unamortised(rate: SeenRate) -> SeenRate:
    floating, annuity = (
        leg._replace(periods=tuple(period._replace(amount=NONE) for period in leg.periods))
        for leg in (rate.floating, rate.annuity)
    )
    return rate._replace(floating=floating, annuity=annuity)


def _holdings(
    builder: BookBuilder, dates: list[float], horizon: float, tenors: Sequence[float | None]
) -> Holdings:
    """A tenor of None is half of what is left to the horizon, which none outlasts."""

    def end(start: float, tenor: float | None) -> float:
        half = QUARTER * math.ceil((horizon - start) / 2 / QUARTER)
        return min(start + (tenor or half), horizon)

    rates = [
        [[_swap(builder, at, sold, end(sold, tenor)) for at in (bought, sold)] for tenor in tenors]
        for bought, sold in pairwise(dates)
    ]
    return Holdings(*np.moveaxis(np.array(rates, np.int32).reshape(-1, len(tenors), 2), 2, 0))


def _swap(builder: BookBuilder, time: float, start: float, end: float) -> int:
    periods = listed(even_periods(start, end, QUARTER))
    return builder.rate(swap_rate(time, periods, periods))
