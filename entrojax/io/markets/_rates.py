"""The units of bare interest rates, and the checks that catch a cell in the wrong one."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from entrojax._errors import counted
from entrojax.io.markets._titles import Units, remarks_of
from entrojax.io.tables._table import Table

Flat = Float[np.ndarray, " rates"]
Days = Int[np.ndarray, " rates"]

SURELY_PERCENT = 0.5

_SURELY_BP = 50.0
# What rates in decimals have seldom or never done.
_HIGHEST_LEVEL, _LOWEST_LEVEL, _WIDEST_CURVE, _LARGEST_DAILY_MOVE = 0.2, -0.02, 0.06, 0.001
_LARGEST_JUMP = 0.025  # Within a week.
_TELLING_GAP = 0.005  # Closer rates can differ a hundredfold by chance, near zero.
_TELLING_SPIKE = 0.002
_LONGEST_ODD_RUN = 21
_PERIOD = r"(semi.?annual|annual|quarter)(?:ly)?"
_COMPOUNDING = re.compile(rf"\b{_PERIOD}.compound|\bcompound\w*\W+{_PERIOD}")


class BareUnits(NamedTuple):
    """What a table's numbers were taken to be where they have no unit, and on what grounds."""

    found: tuple[tuple[Units, str], ...] = ()

    def __str__(self) -> str:
        return " and ".join(f"{units}, {how}" for units, how in self.found) or "as marked"

    @property
    def first(self) -> Units | None:
        return self.found[0][0] if self.found else None


def units_by_size(values: Flat, days: Days, tenors: Flat) -> Units | None:
    """Of bare numbers, or None if they may be in either of two."""
    level = typical(values)
    if level >= SURELY_PERCENT:
        return "percent" if level < _SURELY_BP else None
    # Quantiles and medians, so that a few cells in the wrong unit do not decide for the rest.
    small = abs(values) < SURELY_PERCENT
    order = np.lexsort((days[small], tenors[small]))
    values, days, tenors = values[small][order], days[small][order], tenors[small][order]
    moved = (np.diff(tenors) == 0) & (np.diff(values) != 0) & (np.diff(days) > 0)
    moves = abs(np.diff(values))[moved] / np.sqrt(np.maximum(np.diff(days)[moved] - 2, 1))
    if (
        level > _HIGHEST_LEVEL
        or np.quantile(values, 0.25, method="lower") < _LOWEST_LEVEL
        or (len(moves) and np.median(moves) >= _LARGEST_DAILY_MOVE)
        or np.median(_widths(values, days)) > _WIDEST_CURVE
    ):
        return None
    return "decimal"


def like_discounts(values: Flat, tenors: Flat) -> bool:
    """Whether numbers near one are what a unit that is paid at each tenor may be worth today."""
    if len(np.unique(tenors)) < 3 or values.min() <= 0 or values.max() > 1.15:
        return False
    return bool(np.mean(abs(np.log(values)) < _HIGHEST_LEVEL * tenors) > 0.99)


def as_continuous(table: Table, zero_rates: Flat) -> Flat:
    """From any other compounding that the table's words state."""
    text = " | ".join(remarks_of(table))
    stated = {match[1] or match[2] for match in _COMPOUNDING.finditer(text)}
    if len(stated) != 1 or "continuous" in text:
        return zero_rates
    per_year = {"a": 1, "s": 2, "q": 4}[stated.pop()[0]]
    table.note(f"compounded {counted(per_year, 'time')} a year, as stated, and made continuous")
    return per_year * np.log1p(np.maximum(zero_rates / per_year, -0.999))


def typical(values: Flat) -> float:
    """The size of one of the values, among the larger."""
    return float(np.quantile(abs(values), 0.75, method="lower"))


def units_in_doubt(values: Flat, cite: Callable[[int], str]) -> str:
    """A message about a typical one, whose cell `cite` names by its index."""
    size = typical(values)
    fault = "may be in percent or decimals, like the rest. Set `units` to percent or decimal."
    if size >= _SURELY_BP:
        fault = "is too large for a rate in percent. If it is in basis points, set `units` to bp."
    return f"{cite(int(np.argmax(abs(values) == size)))} {fault}"


def _widths(values: Flat, days: Days) -> np.ndarray:
    order = np.argsort(days, kind="stable")
    starts = np.flatnonzero(np.diff(days[order], prepend=days.min() - 1))
    return np.maximum.reduceat(values[order], starts) - np.minimum.reduceat(values[order], starts)


class OddRates(NamedTuple):
    odd: Int[np.ndarray, " odd"]
    beside: Int[np.ndarray, " odd"]
    """For each, the neighbour that it is far from."""
    lasting: bool
    """Whether the series stays at the odd level, so that leaving a few out cannot mend it."""


def odd_in_time(values: Flat, days: Days, doubted: Bool[np.ndarray, " rates"]) -> OddRates:
    """The `doubted` rates of one tenor that are far from their neighbours. `days` increase."""
    stretch = np.cumsum(np.diff(days, prepend=days[:1]) > 7)
    found = [_placeholders(values, stretch, doubted)]
    live = np.delete(np.arange(len(values)), found[0][0])
    # As an odd rate goes, its neighbours become each other's, so that a run of them is followed.
    for _ in range(_LONGEST_ODD_RUN):
        pairs = live[_odd_pairs(values[live], stretch[live])]
        pairs = pairs[:, doubted[pairs[0]]]
        if not pairs.size:
            return OddRates(*np.concatenate(found, axis=1), lasting=False)
        found.append(pairs[:, np.unique(pairs[0], return_index=True)[1]])
        live = np.delete(live, np.searchsorted(live, found[-1][0]))
    return OddRates(*np.concatenate(found, axis=1), lasting=True)


def _placeholders(values: Flat, stretch: Days, doubted: np.ndarray) -> Int[np.ndarray, "2 odd"]:
    """Runs of exact zeros that begin or end with a leap, each with the rate beyond that leap."""
    zero = values == 0
    run = np.cumsum(np.diff(zero, prepend=False))
    leaps = np.diff(zero) & (abs(np.diff(values)) > _TELLING_GAP) & (np.diff(stretch) == 0)
    at = np.flatnonzero(leaps)
    beyond = np.full(len(values) + 1, -1)
    beyond[run[at + ~zero[at]]] = at + zero[at]
    odd = np.flatnonzero(zero & doubted & (beyond[run] >= 0))
    return np.array([odd, beyond[run[odd]]], int)


def _odd_pairs(values: Flat, stretch: Days) -> Int[np.ndarray, "2 odd"]:
    before, after = values[:-1], values[1:]
    far = (abs(after - before) > _LARGEST_JUMP) | hundredfold(before, after)
    at = np.flatnonzero(far & (np.diff(stretch) == 0))
    padded = np.pad(values, 4, constant_values=np.nan)
    usual = np.nanmedian(padded[at[:, None] + np.arange(1, 9)], axis=1) if len(at) else 0.0
    # Where neither is clearly the odd one it is the later, so that no date is judged by its future.
    later = 1.5 * abs(after[at] - usual) >= abs(before[at] - usual)

    # A lone cell stands out however far apart the dates are, and nearer to zero.
    each = np.arange(len(values) if len(values) > 2 else 0)
    near, other = each - 1, each + 1
    if len(each):  # The first and last, often the pricing date, have both neighbours on one side.
        near[0], other[0] = 1, 2
        other[-1] = each[-3]
    left, middle, right = values[near], values[each], values[other]
    spike = hundredfold(middle, left, _TELLING_SPIKE) & hundredfold(middle, right, _TELLING_SPIKE)
    spike &= (stretch[each] == stretch[near]) | ((near < each) & (each < other))
    lone = np.flatnonzero(spike & (abs(left - right) < 0.25 * abs(left + right)))
    return np.array([np.r_[at + later, lone], np.r_[at + ~later, near[lone]]], int)


def odd_tenor(rates: Float[np.ndarray, "dates tenors"]) -> tuple[int, int] | None:
    """A column that is mostly a hundredfold apart from its neighbour, and that neighbour."""
    for left in range(rates.shape[1] - 1):
        pair = rates[:, left : left + 2]
        pair = pair[~np.isnan(pair).any(axis=1)]
        if len(pair) and hundredfold(*pair.T).mean() > 0.5:
            small = left + int(abs(pair[:, 1]).sum() < abs(pair[:, 0]).sum())
            large = 2 * left + 1 - small
            usual = np.nanquantile(abs(rates), 0.5, method="higher")
            too_large = np.median(abs(pair[:, large - left])) > 10 * usual
            return (large, small) if too_large else (small, large)
    return None


def hundredfold(first: np.ndarray, second: np.ndarray, gap: float = _TELLING_GAP) -> np.ndarray:
    """Or one is exactly zero, which is how some tables show that a rate is missing."""
    small, large = np.minimum(abs(first), abs(second)), np.maximum(abs(first), abs(second))
    placeholder = (small == 0) & (large > _TELLING_GAP)
    return placeholder | ((large - small > gap) & (50 * small < large) & (large < 200 * small))
