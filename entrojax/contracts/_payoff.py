"""A user's own contract: a function of observed rates."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Unpack

import equinox as eqx
from jaxtyping import Array

from entrojax._errors import InputError
from entrojax._numerics import Reals
from entrojax.contracts._amounts import Amounts, rate_of
from entrojax.contracts._contract import Contract, DateTerms, as_years, require_known, schedule_of
from entrojax.contracts._flows import (
    NONE,
    CashFlow,
    Pays,
    Period,
    SeenLeg,
    SeenRate,
    listed,
    swap_rate,
)
from entrojax.contracts._schedule import Schedule
from entrojax.contracts._times import QUARTER, SAME_TIME, when_label


@dataclass(frozen=True)
class Rate:
    """What a `Payoff` observes: the par rate of a swap, as it starts.

    A swap of one period, as by default, is the floating rate itself.

    Attributes:
        start: When the rate is observed and its swap starts, in years from today.
        tenor: The swap's length, in years.
    """

    _: KW_ONLY
    start: float
    tenor: float = QUARTER


class Payoff(Contract):
    """Your own contract. At the time `paid` it pays notional × `function(**rates)`.

    The function gets each `Rate` by its name, as an array of scenarios, and returns one like them.
    Write it in `jax.numpy`. A comparison has a slope of zero, so use `above` for a step.

    Args:
        function: From the observed rates, each (scenarios,), to the amount for each unit of
            notional.
        rates: Each `Rate`, under the name of the argument that receives it.
        paid: When the amount is paid. Years from today, or with a `schedule` a tenor or a date.
    """

    function: Callable[..., Array]
    _names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., Array],
        *,
        rates: Mapping[str, Rate],
        paid: float,
        notional: Reals = 1.0,
        **terms: Unpack[DateTerms],
    ) -> None:
        require_known(terms, DateTerms)
        named = isinstance(rates, Mapping) and all(isinstance(x, Rate) for x in rates.values())
        if not (callable(function) and named and rates):
            raise InputError("Give a function, and `rates` like {'short': Rate(start=1)}.")
        self.function, self._names = function, tuple(rates)
        self.notional, paid = rate_of("notional", notional, math.inf), as_years("paid", paid)
        observe = partial(_observed, schedule_of(terms), paid)
        seen = [observe(name, rate) for name, rate in rates.items()]
        payment = Period(paid, paid, paid, 1.0, paid, paid)
        bond = SeenLeg(max(rate.annuity.time for rate in seen), False, (payment,))
        self._flows = tuple(CashFlow(Pays.CUSTOM, bond, rate, strike=NONE) for rate in seen)
        self._label = f"payoff at {when_label(paid)}"

    def _strikes(self) -> list[Amounts]:
        return []


def _observed(schedule: Schedule, paid: float, name: str, rate: Rate) -> SeenRate:
    time, *legs = schedule.swap_from(
        as_years("start", rate.start, 0), as_years("tenor", rate.tenor)
    )
    if time > paid + SAME_TIME:
        raise InputError(f"The rate {name!r} is fixed after the payment. Make `paid` later.")
    return swap_rate(time, *map(listed, legs))
