"""The trades and the credit of `price_xva`, from text."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.markets._trades import Side, Trade
from entrojax.io.tables._cells import parse_decimal, parse_number, parse_tenor, tenor_label
from entrojax.market._multi_curve import Curves
from entrojax.models.rational._brownian import Lognormal
from entrojax.pricing._adjustments import SPREADS
from entrojax.pricing._credit import Credit
from entrojax.pricing._netting import Leg
from entrojax.products.shared._options import parse_option

ASSUMED = {"intensity": "1%", "recovery": "0%", "borrowing_spread": "2%"}
"""The report's. Any other rate is zero."""


def netting_set(
    trades: Sequence[Trade], curves: Curves, fixed_period: float, days_per_year: int
) -> tuple[list[Leg], pd.DataFrame]:
    """The legs, with par rates filled in; and a row a trade, with its value."""
    stretch, legs, rows = 365 / days_per_year, [], []
    horizon = max(trade.maturity for trade in trades)
    today = _Today(curves, horizon)
    for trade in trades:
        make = partial(_leg, trade, curves, trade.fixed_period or fixed_period, stretch)
        sides = {-1: trade.pay, 1: trade.receive}
        for sign, side in sides.items():
            if side.rate is None:
                zero, unit = (today.value(make(sign, side._replace(rate=x))) for x in (0, 0.01))
                other = today.value(make(-sign, sides[-sign]))
                sides[sign] = side._replace(rate=-0.01 * (zero + other) / (unit - zero))
        legs += (own := [make(sign, side) for sign, side in sides.items()])
        paid, received = map(today.value, own)
        rows.append(
            {"id": trade.name, "notional": trade.notional, "start": trade.start}
            | {"maturity": trade.maturity, "pay": _words(sides[-1]), "receive": _words(sides[1])}
            | {"pay_value": -paid, "receive_value": received, "value": paid + received}
        )
    return legs, pd.DataFrame(rows)


class _Today:
    """Legs' values. Every schedule is padded to one length, so that the curves compile once."""

    def __init__(self, curves: Curves, horizon: float) -> None:
        self._curves, self._length = curves, int(12 * horizon) + 2

    def value(self, leg: Leg) -> float:
        starts = leg._starts()
        padded = np.resize(starts, max(self._length, len(starts)))
        ends, rates = padded + leg.period, np.zeros(len(padded))
        if leg.floating:
            rates += np.asarray(self._curves.libor[leg.period].forward_rate(padded.clip(0), ends))
        if leg.fixing is not None:
            rates[0] = leg.fixing
        coupons = (rates + float(leg.rate)) * np.asarray(self._curves.ois.discount(ends))
        return float(leg.notional) * leg.period * float(coupons[: len(starts)].sum())


def _leg(
    trade: Trade, curves: Curves, fixed_period: float, stretch: float, sign: int, side: Side
) -> Leg:
    """A floating leg's spread and fixing accrue on the money market's days."""
    if side.libor is not None and side.libor not in curves.libor:
        raise InputError(
            f"{trade.place}: `curves` has no {tenor_label(side.libor)} LIBOR. Add its quotes, or "
            f"use {' or '.join(map(tenor_label, curves.libor))}."
        )
    try:
        return Leg(
            notional=sign * trade.notional,
            start=trade.start,
            maturity=trade.maturity,
            period=side.libor or fixed_period,
            floating=side.libor is not None,
            rate=(side.rate or 0.0) * (stretch if side.libor else 1),
            fixing=None if side.fixing is None else side.fixing * stretch,
        )
    except InputError as error:
        raise InputError(f"{trade.place}, {'receive' if sign > 0 else 'pay'}: {error}") from None


def _words(side: Side) -> str:
    rate = side.rate or 0.0
    if side.libor is None:
        return f"{100 * rate:.6g}%"
    return tenor_label(side.libor) + f"{1e4 * rate:+.6g}bp" * bool(rate)


def credit_terms(given: Mapping[str, Any]) -> tuple[Credit, dict[str, float], str]:
    """The credit, the funding spreads, and both in words. A value of None was not given."""
    given = ASSUMED | {name: value for name, value in given.items() if value is not None}
    share = partial(parse_decimal, largest_bare=1)
    terms: dict[str, Any] = {
        name: _intensity(name, value) if "intensity" in name else parse_option(name, value, share)
        for name, value in given.items()
        if name not in SPREADS
    }
    if (vol := terms.pop("credit_vol", None)) is not None:
        if not 0 < vol < 3:
            raise InputError(f"`credit_vol` is {vol:g}, but must be above 0 and below 300%.")
        terms["driver"] = Lognormal(vol=vol)
    spreads = {name: parse_option(name, given.get(name, 0), parse_decimal) for name in SPREADS}
    return Credit(**terms), spreads, "; ".join(f"{name} {value}" for name, value in given.items())


def _intensity(name: str, given: Any) -> Any:
    """A rate, or those that hold until each tenor, like "1Y:50bp,5Y:1%"."""
    if isinstance(given, str) and ":" in given:
        pairs = [part.partition(":")[::2] for part in given.split(",")]
    elif isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
    else:
        return parse_option(name, given, parse_decimal)
    ends = [parse_option(name, tenor, parse_tenor) for tenor, _ in pairs]
    if not ends or (np.diff(ends) <= 0).any():
        raise InputError(f"The tenors of `{name}` must increase, as in 1Y:50bp,5Y:1%.")
    return [0, *ends[:-1]], [parse_option(name, rate, parse_decimal) for _, rate in pairs]


def real_world_terms(given: Any) -> tuple[float, float]:
    """A shift and a scale."""
    parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    terms = [parse_option("real_world", part, parse_number).value for part in parts] + [1.0]
    if len(terms) not in (2, 3) or not (abs(terms[0]) <= 4 and 0 <= terms[1] <= 2):
        raise InputError(
            f"`real_world` is {given!r}. Give a shift within 4 deviations, and any scale from 0 "
            "to 2, like -0.5,0.8."
        )
    return terms[0], terms[1]
