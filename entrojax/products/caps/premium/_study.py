"""Entropic cap prices through time. No date's scenarios rest on a later curve."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import version
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from entrojax._errors import InputError
from entrojax._numerics import in_threads
from entrojax.contracts._times import QUARTER
from entrojax.io.markets._doubts import Faults
from entrojax.io.results._checkpoint import Checkpoint
from entrojax.market._caps import caplets_from
from entrojax.models.history._paths import Paths
from entrojax.models.history._prior import CapPrior, PastCurves
from entrojax.products.caps._checks import curve_fault
from entrojax.products.caps._claims import claims_of_caps
from entrojax.products.caps._dates import DatedBook, Valued
from entrojax.products.caps._formulation import CapMethod
from entrojax.products.caps._market import Caps, PerCap, cap_vols, quoted_price, resolve
from entrojax.products.caps.premium._pricing import TILE_DATES, grid_pricer, value_with_one_fit
from entrojax.products.shared._inputs import Progress

Redraw = Literal["daily", "weekly", "monthly"]
Results = dict[str, np.ndarray]
"""Columns, with the dates in front: a value a date, or a value a cap."""
_DateRow = dict[str, Any]

_MOST_WORKERS, _HELD_SCENARIOS = 4, 200_000
_MOST_DAYS = {"daily": 1, "weekly": 7, "monthly": 31}
_MONDAY = 4  # The first of 1970, counting from zero.
_OF_CAPS = ("price", "floor_price", "std_error", "normal_vol", "black_vol")
_OF_QUOTES = ("market_price", "market_normal_vol")
_OF_DATES = ("repricing_error", "effective_scenarios")
_WORK_PER_SAVE = 30  # So that saving takes at most about 3% of the time.
_CLOSE_ENOUGH = 1e-10  # Relative, in time value. The last digits would take most of the time.


class DatedQuotes(NamedTuple):
    """As in `MarketInputs`, with a NaN value where a cap has no quote."""

    kind: Int[ArrayLike, "*dates caps"]
    value: Float[ArrayLike, "*dates caps"]
    shift: Float[ArrayLike, "*dates caps"]


class DatedCaps(NamedTuple):
    """As `Caps`, but each date has its own."""

    quarters: Int[np.ndarray, "dates caps"]
    offset: Float[np.ndarray, "dates caps"]
    relative: Bool[np.ndarray, "dates caps"]
    shown: Bool[np.ndarray, "dates caps"]
    """False where a slot only pads a date."""
    quoted: DatedQuotes | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """Dates that each have a curve, and the caps to price on them. Days count from 1970."""

    prior: CapPrior
    method: CapMethod
    redraw: Redraw
    past: PastCurves
    """Every sound curve of the history."""
    days: Int[np.ndarray, " dates"]
    discounts: Float[np.ndarray, "dates resets+1"]
    thin: Bool[np.ndarray, " dates"]
    """Whether a curve lacks a tenor that the history had just before, and so may jump."""
    caps: DatedCaps
    shift: float
    faults: Faults
    """Of the other dates that were asked for."""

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
        of_caps = _OF_CAPS + (_OF_QUOTES if self.caps.quoted else ())
        return (
            {name: np.full(self.strike.shape, np.nan) for name in of_caps}
            | {name: np.full(len(self.days), np.nan) for name in _OF_DATES}
            | {
                "reason": np.full(len(self.days), "", object),
                "done": np.zeros(len(self.days), bool),
            }
        )

    def advance(self, results: Results) -> Generator[None, None, None]:
        """Fill in the dates that are not done, and yield after each batch."""
        batches = [dates for dates in self._batches() if not results["done"][dates].all()]
        if not batches:
            return
        grid = None
        if self._width == TILE_DATES:
            grid = grid_pricer(self.method, self._fixed_grid, self._dates.book)
        workers = min(_MOST_WORKERS, _HELD_SCENARIOS // self.prior.scenarios)
        with closing(in_threads(partial(self._price, grid), batches, workers)) as priced:
            for dates, found in zip(batches, priced, strict=True):
                for date, row in zip(dates, found, strict=True):
                    for name, values in row.items():
                        results[name][date] = values
                results["done"][dates] = True
                yield

    @cached_property
    def _fixed_grid(self) -> Paths:
        return self.prior.fixed_grid(self.resets)

    @cached_property
    def _dates(self) -> DatedBook:
        book = claims_of_caps(self.strike, self.caps.quarters - 2)
        return DatedBook(self.discounts, book)  # pyright: ignore

    @property
    def _width(self) -> int:
        """Batches are padded to one size, so that every run finds its programs in the cache."""
        if self.prior.grid == "historical" or len(self.days) == 1:
            return 1
        return _MOST_DAYS[self.redraw] if self.prior.grid == "paths" else TILE_DATES

    def _batches(self) -> list[np.ndarray]:
        dates = np.arange(len(self.days))
        shared = self.drawn_on if self.prior.needs_history else dates // self._width
        return np.split(dates, np.flatnonzero(np.diff(shared)) + 1)

    def _price(
        self, value: Callable[[DatedBook], Valued] | None, dates: np.ndarray
    ) -> list[_DateRow]:
        batch: DatedBook = jax.tree.map(lambda x: x[np.resize(dates, self._width)], self._dates)
        batch.discounts[len(dates) :] = np.nan  # pyright: ignore[reportIndexIssue]
        if value is None:
            try:
                paths = self.paths_on(dates[0])
            except InputError as error:
                return [{"reason": self._why_undrawn(date, error)} for date in dates]
            value = partial(value_with_one_fit, self.method, self.prior.group, paths)
        valued = jax.device_get(value(batch))
        each = (jax.tree.map(itemgetter(index), valued) for index in range(len(dates)))
        return list(map(self._row, dates, each))

    def _why_undrawn(self, date: int, error: InputError) -> str:
        if self.drawn_on[date] == self.days[date]:
            return str(error)
        day = self.drawn_on[date].astype("datetime64[D]")
        return f"With `redraw` {self.redraw}, the paths are those of {day}. {error}"

    def _row(self, date: int, valued: Valued) -> _DateRow:
        price, floor_price, std_error, quality = valued
        if fault := curve_fault(self.method, int(quality.status), float(quality.rate_miss)):
            return {"reason": fault}
        quarters, offset, relative, _, quoted = jax.tree.map(itemgetter(date), self.caps)
        periods = np.arange(self.resets + 1)
        caps = Caps((periods > 0) & (periods < quarters[:, None]), offset, relative)
        row = cap_rows(self.discounts[date], caps, price, floor_price, quoted, self.shift)
        row |= {"price": price, "floor_price": floor_price, "std_error": std_error}
        return row | {name: getattr(quality, name) for name in _OF_DATES}


def run_study(
    study: Study, checkpoint: Checkpoint | None, progress: Progress | None
) -> tuple[Results, list[str]]:
    """The results, and notes for the user."""
    results, notes = study.blank(), []
    done = results["done"]
    if checkpoint and (writer := checkpoint.restore(results)):
        notes.append(f"Resumed from {checkpoint.path}, with {done.sum():,} dates done.")
        if writer != version("entrojax"):
            notes.append(f"Those dates were priced by entrojax {writer}, which may differ.")

    report = progress or (lambda *_: None)
    report(int(done.sum()), len(done))
    saved, due = done.sum(), 0.0
    steps = study.advance(results)
    try:
        for _ in steps:
            if checkpoint and (began := time.monotonic()) >= due:
                checkpoint.save(results)
                saved, due = done.sum(), began + _WORK_PER_SAVE * (time.monotonic() - began)
            report(int(done.sum()), len(done))
    finally:
        if checkpoint and done.sum() > saved:
            checkpoint.save(results)
        steps.close()
    return results, notes


@jax.jit
def cap_rows(
    discounts: Float[ArrayLike, " resets+1"],
    caps: Caps,
    cap: Float[ArrayLike, " caps"],
    floor: Float[ArrayLike, " caps"],
    quoted: DatedQuotes | None,
    shift: float,
) -> dict[str, PerCap]:
    """The volatilities are those of the side out of the money."""
    factors = jnp.pad(jnp.asarray(discounts), (1, 0), constant_values=1)
    wanted = resolve(caplets_from(factors, np.ones(len(factors) - 1), QUARTER), caps)
    price, rows = jnp.where(wanted.contracts.sign < 0, floor, cap), {}
    groups = {
        "normal_vol": (wanted.strip(), price),
        "black_vol": (wanted.strip(True, shift), price),
    }
    if quoted is not None:
        market = quoted_price(wanted, *quoted)
        rows["market_price"] = wanted.cap_price(market)
        groups["market_normal_vol"] = wanted.strip(), market
    return rows | dict(
        zip(groups, cap_vols(*groups.values(), tolerance=_CLOSE_ENOUGH), strict=True)
    )
