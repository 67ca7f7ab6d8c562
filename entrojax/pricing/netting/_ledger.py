"""What a netting set holds on each of some dates, as legs for the simulator to observe.

An *event* is something that a path settles: a coupon's rate, or whether a swaption is exercised. A
*view* is the value of the payments after one date, seen on it or a margin period before. In a view,
swaps and whatever is settled are legs times events, and need no approximation. A contract that
still has open options gets a row, for which `_regression` finds a value.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from entrojax.contracts._book import Book, BookBuilder, Column, LegPayments
from entrojax.contracts._contract import Contract
from entrojax.contracts._flows import (
    NONE,
    CashFlow,
    Pays,
    Period,
    SeenLeg,
    SeenRate,
    known_rate,
    swap_rate,
)
from entrojax.contracts._times import QUARTER, SAME_TIME, Times
from entrojax.contracts._trades import Swaption
from entrojax.pricing.measure._grid import GridBook, on_grid

PerView = Float[np.ndarray, " views"]
_IN_VIEW = -1.0  # In place of the time at which a payment's value is settled.


class Outcome(IntEnum):
    """What an event makes of `sign × (rate − strike)`."""

    ITSELF = 0
    POSITIVE_PART = 1
    ABOVE = 2
    EXERCISED = 3
    """Likewise, but it enters a swap."""
    CHOSEN = 4
    """It enters a swap if a Bermudan's rule says so."""


_OUTCOMES = {
    Pays.FORWARD: Outcome.ITSELF,
    Pays.SWAPLET: Outcome.ITSELF,
    Pays.OPTION: Outcome.POSITIVE_PART,
    Pays.RAMP: Outcome.POSITIVE_PART,
    Pays.STEP: Outcome.ABOVE,
    Pays.EXERCISE: Outcome.CHOSEN,
}


class Events(NamedTuple):
    """The first is always one. A contract's options are consecutive, in the order of time."""

    annuity: Column
    rate: Column
    less: Column
    outcome: Column
    gate: Column
    """The exercise that each depends on, or else the first event."""
    sign: Column
    strike: Column
    size: Column


class OpenRows(NamedTuple):
    """A contract in a view."""

    view: Column
    events: Int[Column, "rows 3"]
    """Its first chance to exercise, its first open event, and the one after its last."""
    annuity: Column
    rates: Int[Column, "rows 3 2"]
    """Of its first, middle and last open events: the rate, and any that is taken off it."""
    side: Column
    """The sign that its value must have, or zero."""
    blur: Column
    """The root of the time until its first open event, over the time that has gone."""


class Ledger(NamedTuple):
    rates: GridBook
    """What the events and the open rows observe."""
    events: Events
    chosen: Int[Column, " chances"]
    """The events of Bermudans."""
    rows: OpenRows
    legs: GridBook
    leg_views: Column
    leg_events: Column
    deflators: Int[Column, " views"]
    """Among the legs of `rates`."""


def ledger_of(contracts: Sequence[Contract], dates: Times, margin_period: float) -> Ledger:
    """A view for each date; and with a margin period, then as many again from that much earlier."""
    lags = [0, margin_period] if margin_period else [0]
    seen = np.concatenate([(dates - lag).clip(0) for lag in lags])
    keeper = _Keeper(seen, np.tile(dates, len(lags)))
    for contract in contracts:
        keeper.enter(contract)
    return keeper.ledger()


def payment_sizes(contracts: Sequence[Contract]) -> tuple[Times, Float[np.ndarray, " times"]]:
    """Of each payment that may be made: its time, and its notional times its accrual."""
    found = [
        (period.paid, abs(size) * period.accrual)
        for contract in contracts
        for flow in contract._flows
        for part, size in _coupons(contract, flow)
        for period in part.annuity.periods
    ]
    times, sizes = np.reshape(found, (-1, 2)).T
    return times, sizes


class _Keeper:
    def __init__(self, seen: Times, dates: Times) -> None:
        self._seen, self._dates = seen, dates
        self._builder, self._first, self._next = BookBuilder(), 0, 1
        self._events: list[tuple] = [(0, 0, 0, Outcome.ITSELF, 0, 1.0, -1.0, 0.0)]
        self._rows: list[tuple] = []
        self._payments: list[np.ndarray] = []

    def enter(self, contract: Contract) -> None:
        self._builder.enter(contract, lambda _: False)
        self._first, self._next = self._next, self._next + np.size(contract._amounts())
        options = [flow for flow in contract._flows if flow.pays is not Pays.FORWARD]
        events = [self._event(contract, flow, _size(contract, flow)) for flow in options]
        if options:
            self._open(contract, options, events[0])
        for flow in contract._flows:
            if flow.pays is Pays.FORWARD:
                self._linear(contract, flow, _size(contract, flow), 0, 0.0)
        for flow, event in zip(options, events, strict=True):
            if isinstance(contract, Swaption):
                for coupon in _coupons(contract, flow):
                    self._linear(contract, *coupon, event, _settled(flow))
            else:
                known = self._seen > _settled(flow) - SAME_TIME
                self._pay(event, flow.annuity.periods[0], _size(contract, flow) * known)

    def ledger(self) -> Ledger:
        deflators = [
            self._builder.leg(self._from(view, SeenLeg(0, False, (Period(*[at] * 3, 1, at, at),))))
            for view, at in enumerate(self._dates.tolist())
        ]
        columns = np.array(self._events).T
        events = Events(*columns[:5].astype(np.int32), *columns[5:])
        rows = np.reshape(self._rows, (-1, 13))
        view, spans, annuity, rates = np.split(rows[:, :11].astype(np.int32), [1, 4, 5], axis=1)
        rows = OpenRows(view[:, 0], spans, annuity[:, 0], rates.reshape(-1, 3, 2), *rows[:, 11:].T)
        chosen = np.flatnonzero(events.outcome == Outcome.CHOSEN)
        rates = on_grid(self._builder.book())
        return Ledger(rates, events, chosen, rows, *self._legs(), np.array(deflators, np.int32))

    def _legs(self) -> tuple[GridBook, np.ndarray, np.ndarray]:
        """All the payments of one view that one event multiplies, and one time sees, are a leg."""
        # An empty payment leads, so that there is always a leg.
        table = np.concatenate([np.zeros((9, 1)), *self._payments], axis=1)
        moments, moment = np.unique(table[2], return_inverse=True)
        shape = len(self._seen), len(self._events), len(moments)
        keys = np.ravel_multi_index((*table[:2].astype(int), moment), shape)
        keys, leg = np.unique(keys, return_inverse=True)
        view, event, moment = np.unravel_index(keys, shape)
        times, settled = (
            np.column_stack([self._dates, self._seen - self._dates]),
            moments[moment, None],
        )
        times = np.where(settled == _IN_VIEW, times[view], settled * [1, 0])
        whole = (x.astype(np.int32) for x in (leg, table[3], np.arange(len(leg))))
        payments, rates = LegPayments(*whole, *table[5:]), BookBuilder().book().rates
        return on_grid(Book(payments, times, rates, {}, (), np.zeros(1), table[4], 0)), view, event

    def _event(self, contract: Contract, flow: CashFlow, size: float, gate: int = 0) -> int:
        outcome = _OUTCOMES[flow.pays]
        if isinstance(contract, Swaption) and flow.pays is Pays.OPTION:
            outcome = Outcome.EXERCISED
        rates = (self._builder.rate(x, self._first) if x else 0 for x in _rates(flow))
        observed = self._builder.leg(flow.annuity, self._first), *rates
        self._events.append((*observed, outcome, gate, flow.sign, _strike(contract, flow), size))
        return len(self._events) - 1

    def _open(self, contract: Contract, options: list[CashFlow], first: int) -> None:
        times = np.array([_settled(flow) for flow in options])
        paid = np.array([flow.annuity.periods[-1].paid for flow in options])
        gone = np.maximum(
            np.searchsorted(times, self._seen + SAME_TIME),
            np.searchsorted(paid, self._dates + SAME_TIME),
        )
        total = sum(_size(contract, flow) for flow in options)
        side = 0 if options[0].pays is Pays.SWAPLET else np.sign(total)
        for view in np.flatnonzero(gone < len(options)).tolist():
            left, seen = options[gone[view] :], self._seen[view]
            picked = left[0], left[len(left) // 2], left[-1]
            rates = [self._rate_from(view, rate) for flow in picked for rate in _rates(flow)]
            annuity = self._builder.leg(self._from(view, picked[1].annuity), self._first)
            start = first + gone[view]
            events = first if isinstance(contract, Swaption) else start, start, first + len(options)
            blur = np.sqrt((times[gone[view]] - seen) / max(seen, SAME_TIME))
            self._rows.append((view, *events, annuity, *rates, side, blur))

    def _from(self, view: int, leg: SeenLeg) -> SeenLeg:
        date = float(self._dates[view])
        return leg._replace(time=date, further=float(self._seen[view]) - date)

    def _rate_from(self, view: int, rate: SeenRate | None) -> int:
        if rate is None:
            return 0
        legs = (self._from(view, leg) for leg in rate[:2])
        return self._builder.rate(SeenRate(*legs, *rate[2:]), self._first)

    def _linear(
        self, contract: Contract, flow: CashFlow, size: float, gate: int, since: float
    ) -> None:
        """A swap's coupon, which is in the netting set from the time `since`, if `gate` opens."""
        (period,), rate = flow.annuity.periods, flow.rate
        held = size * (self._seen > since - SAME_TIME)
        if rate.gearing:
            (own,) = rate.floating.periods
            if own.fixing > own.start + SAME_TIME:
                self._compounded(gate, own, held * flow.sign * rate.gearing)
            else:
                fixed = self._seen > flow.annuity.time - SAME_TIME
                self._pay(self._event(contract, flow, 0.0, gate), period, held * fixed)
                held = held * ~fixed
                self._pay(gate, own, held * flow.sign * rate.gearing, own.start)
        self._pay(gate, period, held * flow.sign * (rate.known - _strike(contract, flow)))

    def _compounded(self, gate: int, period: Period, amounts: PerView) -> None:
        """Each quarter's interest is settled in the middle of its days, and is then reinvested.

        Its deflated value stays as it was then: that of the interest from its first day on, less
        that from its last.
        """
        reached = self._dates.clip(period.start, period.end)
        self._pay(gate, period, amounts, reached)
        first, last = np.floor(period.start / QUARTER), np.ceil(period.end / QUARTER)
        edges = (QUARTER * np.arange(first, last + 1)).clip(period.start, period.end)
        for start, end in pairwise(edges.tolist()):
            ends = reached.clip(start, end)
            settled = np.minimum((start + ends) / 2, self._seen).clip(0)
            self._pay(gate, period, amounts * (ends > start), start, settled)
            self._pay(gate, period, -amounts * (ends > start), ends, settled)

    def _pay(
        self,
        event: int,
        period: Period,
        amounts: PerView,
        floats_from: PerView | float | None = None,
        settled: PerView | float = _IN_VIEW,
    ) -> None:
        views = np.flatnonzero(amounts * (period.paid > self._dates + SAME_TIME))
        start = period.start if floats_from is None else floats_from
        rows = np.empty((9, len(views)))
        rows.T[:] = 0, event, 0, floats_from is not None, 0, *period[:4]
        by_view = (np.broadcast_to(x, amounts.shape)[views] for x in (settled, amounts, start))
        rows[[0, 2, 4, 5]] = views, *by_view
        self._payments.append(rows)


def _coupons(contract: Contract, flow: CashFlow) -> Iterator[tuple[CashFlow, float]]:
    """The flow itself, or those of the swap that it enters, with their sizes."""
    if not isinstance(contract, Swaption):
        yield flow, _size(contract, flow)
        return
    for leg in flow.rate[:2]:
        for period in leg.periods:
            step = 1.0 if period.amount == NONE else float(contract._amounts()[period.amount])
            own = (period._replace(amount=NONE),)
            fixed = max(min(period.fixing, period.start), leg.time)
            rate = swap_rate(fixed, own, own) if leg.floating else known_rate(0.0, *own)
            strike = NONE if leg.floating else flow.strike
            coupon = CashFlow(Pays.FORWARD, rate.annuity, rate, None, flow.sign, strike)
            yield coupon, step * _size(contract, flow)


def _rates(flow: CashFlow) -> tuple[SeenRate, SeenRate | None]:
    return flow.rate, None if flow.pays is Pays.EXERCISE else flow.less


def _settled(flow: CashFlow) -> float:
    """For a compounded rate, when it has made as much of its move as it ever will on average."""
    return flow.annuity.time + flow.annuity.further


def _size(contract: Contract, flow: CashFlow) -> float:
    return flow.share * float(np.ravel(contract._amounts())[flow.amount])


def _strike(contract: Contract, flow: CashFlow) -> float:
    return 0.0 if flow.strike == NONE else float(contract._strikes()[flow.strike])
