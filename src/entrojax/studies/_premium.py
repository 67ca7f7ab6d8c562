"""Entropic cap prices through time. No date's scenarios rest on a later curve."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import InputError
from entrojax.market._caps import QUARTER
from entrojax.pricing._cap_book import book_of
from entrojax.pricing._cap_checks import curve_fault
from entrojax.pricing._cap_dates import Dates, Sharing, value_dates
from entrojax.pricing._cap_market import Caps
from entrojax.pricing._cap_rows import Quoted, cap_rows
from entrojax.pricing._formulation import Method
from entrojax.scenarios._paths import Paths
from entrojax.scenarios._prior import Curves, Prior

Redraw = Literal["daily", "weekly", "monthly"]
Results = dict[str, np.ndarray]
"""Columns, with the dates in front: a value a date, or a value a cap."""

# Batches are padded to one size, so that every run finds its programs in the cache.
_GRID_DATES = 128
_MOST_DAYS = {"daily": 1, "weekly": 7, "monthly": 31}
_MONDAY = 4  # The first of 1970, counting from zero.

_OF_CAPS = ("price", "floor_price", "std_error", "normal_vol", "black_vol")
_OF_QUOTES = ("market_price", "market_normal_vol")
_OF_DATES = ("repricing_error", "effective_scenarios")


class DatedCaps(NamedTuple):
    """As `Caps`, but each date has its own."""

    quarters: Int[np.ndarray, "dates caps"]
    offset: Float[np.ndarray, "dates caps"]
    relative: Bool[np.ndarray, "dates caps"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """Dates that each have a curve, and the caps to price on them. Days count from 1970."""

    prior: Prior
    method: Method
    redraw: Redraw
    past: Curves
    days: Int[np.ndarray, " dates"]
    discounts: Float[np.ndarray, "dates resets+1"]
    caps: DatedCaps
    quoted: Quoted | None
    shift: float

    @property
    def resets(self) -> int:
        return self.discounts.shape[1] - 1

    @cached_property
    def atm_strike(self) -> Float[np.ndarray, "dates caps"]:
        annuities = QUARTER * self.discounts[:, 1:].cumsum(axis=1)
        rates = (self.discounts[:, :1] - self.discounts[:, 1:]) / annuities
        return np.take_along_axis(rates, self.caps.quarters - 2, axis=1)

    @cached_property
    def strike(self) -> Float[np.ndarray, "dates caps"]:
        return self.caps.offset + np.where(self.caps.relative, self.atm_strike, 0)

    @cached_property
    def drawn_on(self) -> Int[np.ndarray, " dates"]:
        """The last day of the history behind each date's scenarios. It follows the calendar, so
        that a date's result does not depend on where the run starts."""
        if self.prior.grid != "paths" or self.redraw == "daily":
            return self.days
        if self.redraw == "weekly":
            starts = self.days - (self.days - _MONDAY) % 7
        else:
            months = self.days.astype("datetime64[D]").astype("datetime64[M]")
            starts = months.astype("datetime64[D]").astype(int)
        known = np.append(self.past.days, self.days[-1])
        return np.minimum(known[np.searchsorted(self.past.days, starts)], self.days)

    def paths_on(self, date: int) -> Paths:
        if not self.prior.needs_history:
            return self._fixed_grid
        return self.prior.draw(self.past.until(int(self.drawn_on[date])), self.resets)

    def blank(self) -> Results:
        """The results before any date is priced."""
        of_caps = _OF_CAPS + (_OF_QUOTES if self.quoted else ())
        return (
            {name: np.full(self.strike.shape, np.nan) for name in of_caps}
            | {name: np.full(len(self.days), np.nan) for name in _OF_DATES}
            | {
                "reason": np.full(len(self.days), "", object),
                "done": np.zeros(len(self.days), bool),
            }
        )

    def advance(self, results: Results) -> Iterator[None]:
        """Fill in the dates that are not done, and yield after each batch."""
        for dates in self._batches():
            if not results["done"][dates].all():
                self._price(dates, results)
                results["done"][dates] = True
                yield

    @cached_property
    def _fixed_grid(self) -> Paths:
        return self.prior.fixed_grid(self.resets)

    @cached_property
    def _dates(self) -> Dates:
        book = book_of(self.strike, self.caps.quarters - 2)
        return Dates(self.discounts, book, self.strike < self.atm_strike)  # pyright: ignore

    @cached_property
    def _sharing(self) -> Sharing:
        alike = all((x == x[0]).all() for x in (self.strike, self.caps.quarters))
        return Sharing(self._width != _GRID_DATES, alike, self.prior.group)

    @property
    def _width(self) -> int:
        if self.prior.grid == "historical" or len(self.days) == 1:
            return 1
        return _MOST_DAYS[self.redraw] if self.prior.grid == "paths" else _GRID_DATES

    def _batches(self) -> list[np.ndarray]:
        dates = np.arange(len(self.days))
        shared = self.drawn_on if self.prior.needs_history else dates // self._width
        return np.split(dates, np.flatnonzero(np.diff(shared)) + 1)

    def _price(self, dates: np.ndarray, results: Results) -> None:
        try:
            paths = self.paths_on(dates[0])
        except InputError as error:
            results["reason"][dates] = str(error)
            return
        batch: Dates = jax.tree.map(lambda x: x[np.resize(dates, self._width)], self._dates)
        batch.discounts[len(dates) :] = np.nan  # pyright: ignore[reportIndexIssue]
        price, std_error, quality = jax.device_get(
            value_dates(self.method, self._sharing, paths, batch)
        )
        rows = {}
        for index, date in enumerate(dates):
            if fault := curve_fault(self.method, quality.status[index], quality.rate_miss[index]):
                results["reason"][date] = fault
                continue
            rows[date] = self._rows(date, price[index]) | {"std_error": std_error[index]}
            rows[date] |= {name: getattr(quality, name)[index] for name in _OF_DATES}
        for date, row in rows.items():  # Afterwards, so that the device need not wait for each.
            for name, values in row.items():
                results[name][date] = values

    def _rows(self, date: int, price: np.ndarray) -> dict[str, np.ndarray]:
        (quarters, offset, relative), quoted = jax.tree.map(
            lambda x: x[date], (self.caps, self.quoted)
        )
        periods = np.arange(self.resets + 1)
        caps = Caps((periods > 0) & (periods < quarters[:, None]), offset, relative)
        return cap_rows(self.discounts[date], caps, price, quoted, self.shift)
