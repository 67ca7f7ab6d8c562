"""From the tables of `price_xva` to today's curves, the trades' legs, and the swaptions to fit."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.contracts._legs import Leg
from entrojax.contracts._times import SAME_TIME, Day, tenor_label
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._curve_set import read_curve_set
from entrojax.io.markets._trades import Side, Trade, read_trades
from entrojax.io.markets._vol_quotes import SwaptionQuote, only_quote_date, read_swaption_quotes
from entrojax.io.tables._sources import Source, read_table
from entrojax.io.tables._table import Table
from entrojax.market._bootstrap import CurveInstruments
from entrojax.market._multi_curve import LONG, SHORT, CurveQuote, CurveSet, MultiCurve, curve_set
from entrojax.models.rational._fit import QuotedSwaptions
from entrojax.products.shared._curve_pair import money_market_days
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._results_as_quotes import IDEALISED, contracts_of
from entrojax.products.xva import _example as example
from entrojax.products.xva._quotes import QuotedCube, choose_swaptions
from entrojax.products.xva._terms import FitChoice


class XvaTables(NamedTuple):
    curves: list[CurveQuote]
    quotes: dict[str, list[SwaptionQuote]]
    """By argument."""
    trades: list[Trade]
    labels: dict[str, str]


class XvaMarket(NamedTuple):
    quotes: list[CurveQuote]
    layout: CurveSet
    curves: MultiCurve
    legs: list[Leg]
    trades: pd.DataFrame
    fit: FitChoice
    cubes: list[QuotedCube]
    """By rising period."""
    swaptions: QuotedSwaptions
    labels: dict[str, str]
    """Of what is the example's."""

    @property
    def longest(self) -> float:
        return max(leg.maturity for leg in self.legs)

    @property
    def fitted_to(self) -> float:
        return float(max(self.swaptions.expiry + self.swaptions.tenor))

    def choose(self, cubes: Sequence[QuotedCube]) -> QuotedSwaptions:
        """What would be fitted, of other quotes."""
        return choose_swaptions(cubes, self.fit.smile, self.fit.method, self.longest, [])


def xva_market(
    files: Inputs, tables: XvaTables, fit: FitChoice, coupons_per_year: int, days_per_year: int
) -> XvaMarket:
    """JAX must be in float64."""
    fixed, notes = 1 / coupons_per_year, files.notes
    if (usual := money_market_days(tables.curves)) not in (None, days_per_year):
        notes.append(
            f"The OIS rate of `curves` is quoted on act/{usual}, but `days_per_year` is "
            f"{days_per_year}, which moves its zero rates by 1.4% of themselves. Set it to {usual}."
        )
    layout = curve_set(tables.curves, fixed, days_per_year)
    today = solved_curves(layout, tables.curves)
    legs, trades = netting_set(tables.trades, today, fixed, days_per_year)
    longest = max(leg.maturity for leg in legs)
    cubes = [
        QuotedCube(tables.quotes[role], role, today, period, fixed)
        for role, period in _sources(tables, sorted(today.libor), notes)
    ]
    chosen = choose_swaptions(cubes, fit.smile, fit.method, longest, notes)
    market = XvaMarket(
        tables.curves, layout, today, legs, trades, fit, cubes, chosen, tables.labels
    )
    _require_curves(layout.instruments, max(longest, market.fitted_to))
    return market


def netting_set(
    trades: Sequence[Trade], curves: MultiCurve, fixed_period: float, days_per_year: int
) -> tuple[list[Leg], pd.DataFrame]:
    """The legs, with par rates filled in; and a row a trade, with its value."""
    stretch, legs, rows = 365 / days_per_year, [], []
    value = partial(_value_today, curves, max(trade.maturity for trade in trades))
    for trade in trades:
        make = partial(_leg, trade, curves, trade.fixed_period or fixed_period, stretch)
        sides = {-1: trade.pay, 1: trade.receive}
        for sign, side in sides.items():
            if side.rate is None:
                zero, unit = (value(make(sign, side._replace(rate=x))) for x in (0, 0.01))
                other = value(make(-sign, sides[-sign]))
                sides[sign] = side._replace(rate=-0.01 * (zero + other) / (unit - zero))
        legs += (own := [make(sign, side) for sign, side in sides.items()])
        paid, received = map(value, own)
        rows.append(
            {"id": trade.name, "notional": trade.notional, "start": trade.start}
            | {"maturity": trade.maturity, "pay": _words(sides[-1]), "receive": _words(sides[1])}
            | {"pay_value": -paid, "receive_value": received, "value": paid + received}
        )
    return legs, pd.DataFrame(rows)


def _value_today(curves: MultiCurve, horizon: float, leg: Leg) -> float:
    """Every schedule is padded to one length, so that the curves compile once."""
    starts = leg._starts()
    padded = np.resize(starts, max(int(12 * horizon) + 2, len(starts)))
    ends, rates = padded + leg.period, np.zeros(len(padded))
    if leg.floating:
        rates += np.asarray(curves.libor[leg.period].forward_rate(padded.clip(0), ends))
    if leg.fixing is not None:
        rates[0] = leg.fixing
    coupons = (rates + float(leg.rate)) * np.asarray(curves.ois.discount(ends))
    return float(leg.notional) * leg.period * float(coupons[: len(starts)].sum())


def _leg(
    trade: Trade, curves: MultiCurve, fixed_period: float, stretch: float, sign: int, side: Side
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


def solved_curves(layout: CurveSet, quotes: Sequence[CurveQuote]) -> MultiCurve:
    curves = layout.curves(jnp.array([quote.rate for quote in quotes]))
    if not all(np.isfinite(each).all() for each in jax.tree.leaves(curves)):
        raise InputError("No curves reprice `curves`. Look for a rate far from its neighbours.")
    return curves


def read_xva_tables(
    files: Inputs,
    curves: Source | None,
    quotes: dict[str, Sources],
    trades: Table | None,
    day: Day,
) -> XvaTables:
    labels = {}
    if curves is None and all(each is None for each in quotes.values()):
        labels["Market"], sheet = example.MARKET_LABEL, read_table(example.example_curves(), "")
        tables = {"quotes": example.example_quotes(), "quotes_6m": example.example_quotes_6m()}
        tables = {role: [read_table(frame, role)] for role, frame in tables.items()}
    elif curves is None or quotes["quotes"] is None:
        raise InputError("Give both `curves` and `quotes`, or for the built-in example neither.")
    else:
        sheet = files.table(curves, "curves", "curve_set")
        tables = {
            role: files.tables(each, role, "swaption_quotes")
            for role, each in quotes.items()
            if each is not None
        }
    day = only_quote_date(tables["quotes"]) if day is None else day
    if trades is None:
        labels["Trades"] = example.TRADE_LABEL
        trades = read_table(example.example_trades(), "trades")
    cubes = {role: read_swaption_quotes(own, day) for role, own in tables.items()}
    files.notes += [
        f"{table.name} was priced under {made}. Its volatilities are taken for those of idealised "
        "swaptions, as the market's are."
        for own in tables.values()
        for table in own
        if (made := contracts_of(table)) not in (None, IDEALISED)
    ]
    return XvaTables(read_curve_set(sheet, files.units), cubes, read_trades(trades, day), labels)


def _sources(read: XvaTables, periods: list[float], notes: list[str]) -> list[tuple[str, float]]:
    """For each LIBOR, the argument that has its quotes, and the LIBOR that they are on."""
    if "quotes_6m" in read.quotes:
        if periods != [SHORT, LONG]:
            raise InputError("`quotes_6m` needs both a 3M and a 6M curve. Use `quotes` alone.")
        return [("quotes", SHORT), ("quotes_6m", LONG)]
    traded = {side.libor for trade in read.trades for side in (trade.pay, trade.receive)}
    if len(periods) > 1 and set(periods) <= traded:
        notes.append(
            "3M and 6M LIBOR have the same normal volatilities and one factor, so their basis "
            "hardly moves, and a basis swap's exposure is understated. Add `quotes_6m` if you can."
        )
    return [("quotes", periods[0])] * len(periods)


def _require_curves(swaps: Mapping[float, CurveInstruments], until: float) -> None:
    for period, own in swaps.items():
        if (last := np.max(own.ends)) < until - SAME_TIME:
            raise InputError(
                f"The {tenor_label(period) if period else 'OIS'} quotes of `curves` end at "
                f"{tenor_label(last)}, but the trades and swaptions run to "
                f"{tenor_label(until)}. Add longer ones, or choose a shorter `smile`."
            )
