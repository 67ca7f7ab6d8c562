"""Many contracts as arrays, with each leg and each rate that they observe held once."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import InputError
from entrojax.contracts._contract import Contract
from entrojax.contracts._flows import NONE, CashFlow, Pays, SeenLeg, SeenRate
from entrojax.contracts._payoff import Payoff

Column = Any
"""Of a table: a NumPy array as it is built, and a JAX array once it has passed into `jit`."""
_NOTHING = SeenRate(SeenLeg(0.0, True, ()), SeenLeg(0.0, False, ()), 0.0)


class LegPayments(NamedTuple):
    """A row for each period of each leg."""

    leg: Column
    floating: Column
    amount: Column
    start: Column
    end: Column
    paid: Column
    accrual: Column


class RateTable(NamedTuple):
    """As `SeenRate`, with legs by their numbers. The first rate is zero."""

    floating: Column
    annuity: Column
    gearing: Column
    known: Column


class Flows(NamedTuple):
    """As `CashFlow`, with legs, rates, strikes and amounts by their numbers in the book."""

    owner: Column
    annuity: Column
    rate: Column
    less: Column
    strike: Column
    amount: Column
    sign: Column
    share: Column
    expiry: Column

    def take(self, rows: ArrayLike) -> "Flows":
        return Flows(*(field[rows] for field in self))


class Custom(eqx.Module):
    function: Callable[..., Array]
    names: tuple[str, ...] = eqx.field(static=True)
    flows: Flows


class Book(eqx.Module):
    payments: LegPayments
    times: Float[Column, "legs 2"]
    """Each leg's `time` and `further`."""
    rates: RateTable
    flows: dict[str, Flows]
    """By the name of what they pay, if there are any, in their contracts' order."""
    custom: tuple[Custom, ...]
    strikes: Float[Column, " strikes"]
    """The first is zero."""
    amounts: Float[Column, " amounts"]
    """The first is one."""
    contracts: int = eqx.field(static=True)


class BookBuilder:
    """Gives legs and rates their numbers, and then the `Book` of them."""

    def __init__(self) -> None:
        self._legs: dict[tuple[SeenLeg, int], int] = {}
        self._rates: dict[tuple[int, int, float, float], int] = {}
        self._flows: dict[Pays, list[tuple]] = {}
        self._custom: list[Custom] = []
        self._strikes: list[Any] = [0.0]
        self._amounts: list[Any] = [1.0]
        self._contracts, self._counted = 0, 1
        self.rate(_NOTHING)

    def leg(self, leg: SeenLeg, first: int = 0) -> int:
        """`first` is the number of its contract's first amount."""
        own = bool(leg.periods) and leg.periods[0].amount != NONE
        return self._legs.setdefault((leg, first * own), len(self._legs))

    def rate(self, rate: SeenRate, first: int = 0) -> int:
        key = self.leg(rate.floating, first), self.leg(rate.annuity, first), *rate[2:]
        return self._rates.setdefault(key, len(self._rates))

    def enter(
        self, contract: Contract, wanted: Callable[[CashFlow], bool] = lambda _: True
    ) -> None:
        first, strikes, rows = self._counted, len(self._strikes), []
        for flow in filter(wanted, contract._flows):
            less = 0 if flow.less is None else self.rate(flow.less, first)
            seen = self.leg(flow.annuity, first), self.rate(flow.rate, first), less
            numbers = 0 if flow.strike == NONE else strikes + flow.strike, first + flow.amount
            row = self._contracts, *seen, *numbers, flow.sign, flow.share, flow.expiry
            (rows if flow.pays is Pays.CUSTOM else self._flows.setdefault(flow.pays, [])).append(
                row
            )
        if isinstance(contract, Payoff) and rows:
            self._custom.append(Custom(contract.function, contract._names, _table(Flows, rows, 6)))
        self._strikes += contract._strikes()
        self._amounts.append(amounts := contract._amounts())
        self._contracts, self._counted = self._contracts + 1, first + np.size(amounts)

    def book(self) -> Book:
        payments = [
            (at, leg.floating, first and first + period.amount, *period[:4])
            for (leg, first), at in self._legs.items()
            for period in leg.periods
        ]
        return Book(
            _table(LegPayments, payments, 3),
            np.array([(leg.time, leg.further) for leg, _ in self._legs]),
            _table(RateTable, list(self._rates), 2),
            {pays.name: _table(Flows, rows, 6) for pays, rows in self._flows.items()},
            tuple(self._custom),
            _joined(self._strikes),
            _joined(self._amounts),
            self._contracts,
        )


def book_of(
    contracts: Sequence[Contract], wanted: Callable[[CashFlow], bool] = lambda _: True
) -> Book:
    builder = BookBuilder()
    for contract in contracts:
        builder.enter(contract, wanted)
    return builder.book()


def as_contracts(name: str, given: object) -> list[Contract]:
    contracts = [given] if isinstance(given, Contract) else given
    if not isinstance(contracts, list | tuple) or not all(
        isinstance(each, Contract) for each in contracts
    ):
        raise InputError(f"`{name}` must be a list of contracts from entrojax.contracts.")
    return list(contracts)


def last_time(contract: Contract) -> float:
    """The end of the last period whose rate or payment it depends on; zero if it has expired."""
    rates = (rate for flow in contract._flows for rate in (flow.rate, flow.less) if rate)
    legs = *(rate.floating for rate in rates), *(flow.annuity for flow in contract._flows)
    return max((leg.periods[-1].end for leg in legs if leg.periods), default=0.0)


def _table(kind: type, rows: list[tuple], whole: int) -> Any:
    """Its first columns are of `whole` numbers."""
    columns = np.array(rows, float).reshape(len(rows), len(kind.__annotations__)).T
    return kind(*columns[:whole].astype(np.int32), *columns[whole:])


def _joined(numbers: list[Any]) -> Column:
    traced = any(isinstance(each, jax.Array) for each in numbers)
    return (jnp if traced else np).hstack(numbers)
