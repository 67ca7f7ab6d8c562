"""Strikes and notionals, which may be traced, and the steps in which a notional amortises."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import Reals, as_real_array, concrete, require
from entrojax.contracts._flows import Period

Amounts = Any
"""A float, or an array of NumPy or JAX. Numbers stay on the host, and so compile nothing."""


def rate_of(name: str, value: Reals, largest: float = 1) -> Amounts:
    rate = _number(name, value)
    if np.ndim(rate):
        raise InputError(f"`{name}` must be one number. Make a contract for each, or use jax.vmap.")
    if largest == 1:
        require(abs(rate) < 1, "is outside (−1, 1)", "Write 4.3% as 0.043.", name, value=rate)
    return rate


def amounts_of(value: Reals, last: Reals | None, periods: int) -> Amounts:
    """One number, or one for each of some equal steps of the floating `periods`."""
    notional = _number("notional", value)
    if np.ndim(notional) > (last is None) or not np.size(notional):
        raise InputError("Give `notional` as one number; or with no `end_notional`, one a step.")
    if last is not None:
        gone = np.arange(periods) / max(periods - 1, 1)
        notional = notional + (rate_of("end_notional", last, np.inf) - notional) * gone
    if periods % (steps := np.size(notional)):
        raise InputError(
            f"The notional has {steps} steps, which do not divide the {periods} floating periods "
            "evenly. Give one for each period, past ones too."
        )
    if (seen := concrete(notional)) is not None and seen.min() < 0 < seen.max():
        raise InputError("The notional changes sign. Make it all long, or all short.")
    return notional


def by_step(
    leg: Sequence[Period], floating: Sequence[Period], notional: Amounts, first: int = 0
) -> tuple[Period, ...]:
    """Another leg's periods, cut where the notional changes. Amounts count from `first`."""
    cuts = [each.start for each in floating[:: len(floating) // np.size(notional)]]
    edges, parts = np.array([-np.inf, *cuts[1:], np.inf]), []
    for period in leg:
        inside = edges.clip(period.start, period.end).tolist()
        for step in np.flatnonzero(np.diff(inside) > 0).tolist():
            start, end = inside[step : step + 2]
            accrual = period.accrual * (end - start) / (period.end - period.start)
            parts.append(period._replace(accrual=accrual, amount=first + step))
    return tuple(parts)


def _number(name: str, value: Reals) -> Amounts:
    array = as_real_array(name, value)
    require(abs(array) < np.inf, "is not finite", "Correct it.", name, value=array)
    if isinstance(array, jax.Array):
        return array
    return array.astype(float) if array.ndim else float(array)
