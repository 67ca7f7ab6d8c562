"""The trades of the earlier date as they stand on the later one, and what they paid in between."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax.contracts._book import Book, book_of
from entrojax.contracts._caps import Strike
from entrojax.contracts._contract import Contract, schedule_of
from entrojax.contracts._flows import CashFlow
from entrojax.contracts._schedule import Periods, Schedule, Stub
from entrojax.contracts._times import DAYS_A_YEAR, SAME_TIME, When
from entrojax.contracts._trades import Swaption
from entrojax.io.markets._book import BookRow
from entrojax.models._curve_generator import Curves
from entrojax.pricing.measure._grid import seen_today, today_of
from entrojax.pricing.measure._payoffs import payoffs_of
from entrojax.products.shared._market import RatesMarket
from entrojax.products.shared._report import named_notes
from entrojax.products.shared.book._calibration import struck
from entrojax.products.shared.book._reading import BookJob
from entrojax.products.shared.book._trades import contract_of, date_terms, in_years

_JUST_DUE = 2 * SAME_TIME


class AgedTrades(NamedTuple):
    contracts: list[Contract]
    paid: Float[np.ndarray, " trades"]
    """After the earlier date, up to and on the later one."""
    notes: list[str]


class LaterSchedule(Schedule):
    """The dates of an earlier day's schedule, in years from a later day.

    What is paid between the two stands as just due, so that its contract still works it out.
    """

    def __init__(self, earlier: Schedule, years: float) -> None:
        self._earlier, self._years = earlier, years
        self.first_caplet, self.overnight = earlier.first_caplet, earlier.overnight

    def years_to(self, when: When) -> float:
        return self._earlier.years_to(when)

    def floating_leg(self, start: When, end: When, stub: Stub) -> Periods:
        return self._aged(self._earlier.floating_leg(start, end, stub))

    def swap_legs(self, start: When, end: When, pays_once: bool) -> tuple[Periods, Periods]:
        fixed, floating = map(self._aged, self._earlier.swap_legs(start, end, pays_once))
        return fixed, floating

    def exercise(self, expiry: float, tenor: float) -> tuple[float, When, When]:
        time, start, end = self._earlier.exercise(expiry, tenor)
        return time - self._years, start, end

    def exercises(self, expiry: When, end: When, every: float) -> list[tuple[float, When, When]]:
        chances = self._earlier.exercises(expiry, end, every)
        return [(time - self._years, start, last) for time, start, last in chances]

    def swap_from(self, start: float, tenor: float) -> tuple[float, Periods, Periods]:
        time, fixed, floating = self._earlier.swap_from(start + self._years, tenor)
        return time - self._years, self._aged(fixed), self._aged(floating)

    def _aged(self, periods: Periods) -> Periods:
        start, end, paid, _, fixing, expiry = np.array(periods) - self._years
        between = (np.asarray(periods.paid) > SAME_TIME) & (paid <= SAME_TIME)
        paid = np.where(between, _JUST_DUE, paid)
        return Periods(start, end, paid, periods.accrual, fixing, expiry)


def aged_trades(job: BookJob, later: RatesMarket, curves: tuple[Curves, Curves]) -> AgedTrades:
    """`curves` are of the two dates."""
    rows, past, convention = job.trades.rows, job.trades.past, later.dating.convention
    assert past and past.today and later.date
    years = (
        (later.date - past.today).days / DAYS_A_YEAR if convention else past.years_to(later.date)
    )
    fixings = replace(past, today=later.date, dates=later.dating.dates)
    dealt = struck(job, curves[0])

    def schedule(row: BookRow) -> Schedule:
        return schedule_of(date_terms(convention, past.today, row.period, row.fixed_period))  # pyright: ignore[reportArgumentType]

    def aged(row: BookRow, years: float = years) -> Contract:
        try:
            dates = {"schedule": LaterSchedule(schedule(row), years)}
            return contract_of(row, dates, past, fixings if years else past)
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None

    rows = [_with_strike(in_years(row, past), own) for row, own in zip(rows, dealt, strict=True)]
    contracts = list(map(aged, rows))
    chances = [_chances(own) for own in dealt]
    passed = np.array([bool(own) and own[0] < years - SAME_TIME for own in chances])
    last = np.array([bool(own) and own[-1] < years - SAME_TIME for own in chances])
    taken = np.zeros(len(rows), bool)
    for at in np.flatnonzero(last).tolist():
        swap = _swap_of(rows[at], schedule(rows[at]))
        values = [
            _values([aged(swap, x)], own)[0] for x, own in zip((0, years), curves, strict=True)
        ]
        taken[at] = np.interp(chances[at][-1], [0, years], values) > 0
        contracts[at] = aged(swap) if taken[at] else contracts[at]
    cases = {
        "{} expired in the money, so it is taken to have become its swap.": taken,
        "{} expired out of the money, and is taken to have lapsed.": last & ~taken,
        "{} is taken not to have been exercised between the dates.": passed & ~last,
    }
    due = [_with_flows(own, [x for x in own._flows if _is_due(x)]) for own in contracts]
    left = [_with_flows(own, [x for x in own._flows if not _is_due(x)]) for own in contracts]
    paid = _values(due, curves[1]) / float(curves[1][1].discount(_JUST_DUE))
    return AgedTrades(left, paid, named_notes(job.trades.table["id"].to_numpy(), cases))


def _with_strike(row: BookRow, dealt: Contract) -> BookRow:
    relative = row.strike and row.strike.relative
    return row._replace(strike=Strike(float(dealt._strikes()[0]), False)) if relative else row


def _chances(contract: Contract) -> list[float]:
    """The times at which a swaption may still be exercised."""
    options = contract._flows if isinstance(contract, Swaption) else ()
    return [flow.annuity.time for flow in options]


def _swap_of(row: BookRow, schedule: Schedule) -> BookRow:
    """That of a swaption's last chance."""
    assert row.start is not None
    chances = schedule.exercises(row.start, row.end, row.exercise or math.inf)
    if chances[1:] and (row.notionals[1:] or row.end_notional is not None):
        raise InputError(
            f"{row.place}: its last chance to exercise falls between the dates, and it amortises. "
            "Enter its swap in its place if it was exercised, and otherwise remove it."
        )
    kind = "payer_swap" if row.kind.startswith("payer") else "receiver_swap"
    return row._replace(kind=kind, start=chances[-1][1], end=chances[-1][2], exercise=None)


def _is_due(flow: CashFlow) -> bool:
    return flow.annuity.periods[-1].paid == _JUST_DUE


def _with_flows(contract: Contract, flows: Sequence[CashFlow]) -> Contract:
    object.__setattr__(other := copy.copy(contract), "_flows", tuple(flows))
    return other


def _values(contracts: Sequence[Contract], curves: Curves) -> Float[np.ndarray, " contracts"]:
    """Of contracts whose prices today's curves fix."""
    if not any(each._flows for each in contracts):
        return np.zeros(len(contracts))
    return np.asarray(_on_curves(book_of(contracts), curves))


@eqx.filter_jit
def _on_curves(book: Book, curves: Curves) -> Float[Array, " contracts"]:
    return payoffs_of(seen_today(book, today_of(book, curves).legs))[:, 0]
