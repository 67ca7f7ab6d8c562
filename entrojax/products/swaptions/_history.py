"""From a history of curves to the series of swap rates that each smile is drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress

import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import InputError, listing
from entrojax.contracts._schedule import even_periods
from entrojax.contracts._swaps import SwaptionTerms
from entrojax.contracts._times import QUARTER, SAME_TIME, Day, tenor_label
from entrojax.io.markets._history import History
from entrojax.market._bootstrap import curve_instruments
from entrojax.market._past_curves import log_discounts_at
from entrojax.models.history._changes import YEAR_DAYS, Sampling, SwapSeries, window_moves
from entrojax.models.history._dynamics import MEASURED_PERIODS
from entrojax.products.shared._inputs import STALE_DAYS
from entrojax.products.shared._market import date_of, no_curve

FEWEST_CHANGES = 30
TRUSTED_YEARS = 1200 / 252
"""Jackson found a smile to need 1,200 daily changes."""

_TRUSTED_CHANGES = 250  # However long a weekly or monthly history is.
_TRUSTED_BLOCKS = 5
_SHORTEST_REGIME = 5  # Changes.
_GAP_DAYS = 12
_STILL = 1e-9


@dataclass(frozen=True)
class SwapHistory:
    past: History
    coupons_per_year: int
    """Of the history's par rates."""
    period_months: int
    """Of the fixed legs of the swaps that are priced."""
    sampling: Sampling
    ratio_shift: float | None

    def needs(self, cell: SwaptionTerms) -> tuple[float, float]:
        """A date must have a tenor as short as the first and one as long as the second."""
        if self.sampling.longitudinal:
            return max(cell.tenor, 1), cell.expiry + cell.tenor
        return cell.tenor, cell.tenor

    def lacks(self, cell: SwaptionTerms) -> str | None:
        """Why the history has too little for this smile, with the remedy."""
        if self.past.spans(*self.needs(cell)).sum() > FEWEST_CHANGES:
            return None
        has = f"It has {listing([tenor_label(tenor) for tenor in self.past.tenors])}"
        if self.past.quoted.sum() <= FEWEST_CHANGES:
            return (
                f"the history has only {self.past.quoted.sum()} dates up to the pricing date. Give "
                f"more than {FEWEST_CHANGES}; five years of days are better."
            )
        if self.sampling.longitudinal:
            return (
                f"the history has too few curves that span the swap, from its start to its end. "
                f"{has}. Give more tenors, or leave `longitudinal` off."
            )
        return (
            f"the history has too few dates with the swap's tenor, or one on each side of it. "
            f"{has}. Give more, or change `tenors`."
        )

    def series(self, cells: Sequence[SwaptionTerms]) -> list[SwapSeries]:
        """One a cell. Cells with the same tenor and dates share theirs."""
        past, quoted = self.past, ~np.isnan(self.past.rates)
        months = round(12 * max(self.needs(cell)[1] for cell in cells)) + 1
        instruments = curve_instruments(past.terms.kind, past.tenors, None, self.coupons_per_year)
        times = np.arange(120 * -(-months // 120) + 1) / 12  # Whole decades share a program.
        discounts = np.exp(log_discounts_at(instruments, past.rates, quoted, times))

        @cache
        def of(tenor: float, shortest: int, longest: int) -> SwapSeries:
            rows = np.flatnonzero(self.past.spans(*past.tenors[[shortest, longest]]))
            days = past.dates[rows].astype(int)
            for day in days[~np.isfinite(discounts[rows, -1])][:1]:
                raise no_curve(day)
            level = cache(lambda start: self._level(discounts, rows, start, tenor))
            # A tenor that comes or goes moves the curve nearby, though the market has not moved.
            near = quoted[rows, shortest : longest + 1]
            steps = np.diff(days)
            linked = (near[1:] == near[:-1]).all(axis=1) & (steps <= _longest_step(steps))
            latest = -np.diff(np.log(discounts[rows[-1], : 3 * MEASURED_PERIODS + 1 : 3])) / QUARTER
            return SwapSeries(days, level, linked, _per_year(steps, linked), latest)

        return [of(cell.tenor, *self._bracket(*self.needs(cell))) for cell in cells]

    def _bracket(self, shortest: float, longest: float) -> tuple[int, int]:
        below, above = np.searchsorted(
            self.past.tenors, [shortest + SAME_TIME, longest - SAME_TIME]
        )
        return int(below) - 1, int(above)

    def _level(
        self,
        discounts: Float[np.ndarray, "dates months"],
        rows: Int[np.ndarray, " rows"],
        start: int,
        tenor: float,
    ) -> Float[np.ndarray, " rows"]:
        leg = even_periods(start / 12, start / 12 + tenor, self.period_months / 12)
        factors = discounts[np.ix_(rows, np.rint(12 * np.append(start / 12, leg.paid)).astype(int))]
        rates = (factors[:, 0] - factors[:, -1]) / (factors[:, 1:] @ np.asarray(leg.accrual))
        if self.ratio_shift is None:
            return rates
        if (lowest := rates.min()) + self.ratio_shift <= 0:
            raise InputError(
                f"Ratios need positive rates, but a {tenor_label(tenor)} rate was {lowest:.2%} "
                f"on {self.past.dates[rows[rates.argmin()]]}. Set `shift` well above "
                f"{-lowest:.2%}, or set `changes` to differences."
            )
        return np.log(rates + self.ratio_shift)


def part_of(series: SwapSeries, rows: slice) -> SwapSeries:
    """On some of its consecutive dates."""
    first, stop, _ = rows.indices(len(series.days))
    return replace(
        series,
        days=series.days[rows],
        level=lambda months: series.level(months)[rows],
        linked=series.linked[first : stop - 1],
    )


def sampling_fault(series: SwapSeries, cell: SwaptionTerms, sampling: Sampling) -> str | None:
    """Why a series cannot be sampled for this smile, in the words of `SwapHistory.lacks`."""
    changes, block = series.changes(), sampling.block * series.per_year
    if len(changes) < FEWEST_CHANGES:
        return (
            f"gaps leave the history fewer than {FEWEST_CHANGES} changes of the swap rate from one "
            "date to the next. Give a history with evenly spaced dates."
        )
    if sampling.scheme == "rolling":
        changes = window_moves(series, cell.expiry, sampling.longitudinal)
        if len(changes) < FEWEST_CHANGES:
            return (
                f"the history has fewer than {FEWEST_CHANGES} windows as long as the expiry. Give "
                "a longer one, or use another `sampling`."
            )
    if sampling.scheme == "regimes" and block < _SHORTEST_REGIME:
        return f"a regime would hold under {_SHORTEST_REGIME} changes. Lengthen `block`."
    if sampling.scheme == "blocks" and len(changes) < 2 * min(block, cell.expiry * series.per_year):
        return "the history is shorter than two blocks. Shorten `block`, or give a longer one."
    if changes.std() < _STILL:
        return "the swap rate never moves in the history, or only in a line. Give market data."
    return None


def short_history(
    series: Sequence[SwapSeries], cells: Sequence[SwaptionTerms], sampling: Sampling
) -> list[str]:
    """What to warn of."""
    counts = np.array([each.linked.sum() for each in series])
    years = counts / np.array([each.per_year for each in series])
    lengths = np.array([cell.expiry for cell in cells])
    lengths = np.minimum(lengths, sampling.block) if sampling.scheme == "blocks" else lengths
    short = (years < TRUSTED_YEARS) | (counts < _TRUSTED_CHANGES)
    sparse = (sampling.scheme in ("blocks", "rolling")) & (years < _TRUSTED_BLOCKS * lengths)

    def names(chosen: np.ndarray) -> str:
        return "any smile" if chosen.all() else listing(list(map(str, compress(cells, chosen))))

    words = []
    if short.any():
        least = counts.argmin()
        words.append(
            f"The history is too short to trust for {names(short)}: it has as few as "
            f"{counts[least]:,} changes, over {years[least]:.1f} years. Smiles settle only with "
            "about 1,200 daily changes, or five years."
        )
    if sparse.any():
        what = "blocks" if sampling.scheme == "blocks" else "windows"
        words.append(
            f"The history is too short to trust for {names(sparse)}: it holds fewer than "
            f"{_TRUSTED_BLOCKS} separate {what}. Give a longer one, or use another `sampling`."
        )
    return words


def describe_history(
    series: Sequence[SwapSeries], past: History, day: Day
) -> tuple[str, list[str]]:
    """Its span in words, and notes."""
    first, last = date_of([min(s.days[0] for s in series), max(s.days[-1] for s in series)])
    counts = sorted({int(each.linked.sum()) for each in series})
    count = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    notes = []
    if (unused := past.quoted.sum() - 1 - counts[0]) > 0:
        notes.append(
            f"Up to {unused:,} of the history's steps from one date to the next give no change, as "
            "they span a gap, or lack a tenor that the swap needs."
        )
    ended = date_of(min(each.days[-1] for each in series))
    if day is not None and (day - ended).astype(int) > STALE_DAYS:
        notes.append(f"The history of some swap rates ends on {ended}, long before {day}.")
    return f"{first} to {last}, {count} changes, {series[0].per_year:.0f} a year", notes


def _longest_step(steps: Int[np.ndarray, " steps"]) -> float:
    return max(_GAP_DAYS, 1.5 * float(np.median(steps)))


def _per_year(steps: Int[np.ndarray, " steps"], linked: Bool[np.ndarray, " steps"]) -> float:
    return YEAR_DAYS / steps[linked].mean() if linked.any() else 1.0
