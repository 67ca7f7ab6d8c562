"""Which of the smiles asked for the curve and the history can reach, and their strikes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError, listing
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._history import History
from entrojax.io.tables._cells import Strike, parse_strike, tenor_label
from entrojax.models.history._changes import Series
from entrojax.products.caps._settings import DEFAULT_STRIKES
from entrojax.products.shared._history import curve_of_row
from entrojax.products.shared._options import parse_list
from entrojax.products.swaptions._book import ByCell
from entrojax.products.swaptions._fit import lending_weights
from entrojax.products.swaptions._history import SwapHistory, sampling_fault
from entrojax.products.swaptions._terms import LONGEST_TERM, Cell, is_swap_tenor

_SHORTEST_NEEDED = 2.0  # Years. A curve that starts later says little of a forward swap rate.


class Choice(NamedTuple):
    cells: list[Cell]
    """Those that are priced, and then any that only lend them a level."""
    priced: int
    series: list[Series]
    notes: list[str]


def todays_curve(past: History, day: np.datetime64 | None) -> CurveQuotes:
    """The history's own. No other day stands in for it."""
    quoted = ~np.isnan(past.rates)
    usable = quoted[:, past.tenors <= _SHORTEST_NEEDED].any(axis=1) & (quoted.sum(axis=1) > 1)
    for row in np.flatnonzero(usable & (past.dates == day)):
        return curve_of_row(past, row, past.terms.kind)
    latest = (
        f"Use `date` {past.dates[usable][-1]}, the latest that has one, or give"
        if usable.any()
        else "Give"
    )
    raise InputError(
        f"The history has no curve for {day}, with several tenors and one of "
        f"{tenor_label(_SHORTEST_NEEDED)} or less. {latest} today's as `curve`."
    )


def choose_smiles(
    wanted: list[Cell],
    quoted: list[Cell],
    history: SwapHistory,
    curves: Sequence[CurveQuotes],
    *,
    extrapolate: bool,
    insist: bool,
) -> Choice:
    """With `insist`, a wanted smile that is out of reach is an error and not a note."""
    end = min(curve.ends[-1] for curve in curves)

    def fault(cell: Cell) -> str | None:
        if not is_swap_tenor(cell.tenor) or cell.expiry > LONGEST_TERM:
            return f"tenors must be multiples of 3M, and both terms {LONGEST_TERM}Y at most."
        if sum(cell) > end + 1e-9 and not extrapolate:
            return (
                f"today's curve ends at {tenor_label(end)}, before the swap does. Give a longer "
                "`curve`, or set `extrapolate` to hold its last forward rate."
            )
        return history.lacks(cell)

    faults = {cell: fault(cell) for cell in dict.fromkeys([*wanted, *quoted])}
    usable = [cell for cell, words in faults.items() if not words]
    series = dict(zip(usable, history.series(usable) if usable else [], strict=True))
    faults |= {cell: sampling_fault(own, cell, history.sampling) for cell, own in series.items()}

    def sentences(cells: Sequence[Cell]) -> list[str]:
        named: dict[str | None, list[str]] = {}
        for cell in cells:
            named.setdefault(faults[cell], []).append(str(cell))
        return [f"{listing(names)}, since {words}" for words, names in named.items() if words]

    priced = [cell for cell in wanted if not faults[cell]]
    if not priced or (insist and priced != wanted):
        raise InputError(f"Cannot price {sentences(wanted)[0]}")
    notes = [f"Left out {words}" for words in sentences(wanted)]
    if beyond := [str(cell) for cell in priced if sum(cell) > end + 1e-9]:
        notes.append(
            f"The swaps of {listing(beyond)} outlast today's curve, and rest on holding its "
            f"forward rate at {tenor_label(end)}."
        )

    others = sorted(set(quoted) - set(wanted)) if set(priced) - set(quoted) else []
    notes += [f"Left out the quotes of {words}" for words in sentences(others)]
    cells = priced + [cell for cell in others if not faults[cell]]
    expiry, tenor = np.array(cells).T
    lends = lending_weights(expiry, tenor, np.array([cell in quoted for cell in cells]))
    cells = priced + [cells[at] for at in np.flatnonzero(lends.any(axis=0)) if at >= len(priced)]
    return Choice(cells, len(priced), [series[cell] for cell in cells], notes)


def strikes_of(choice: Choice, given: list[Strike] | None, market: ByCell) -> list[list[Strike]]:
    """Those `given`; or a smile's own in the `market`, if any there has more than one."""
    usual = given or parse_list("strikes", DEFAULT_STRIKES, parse_strike)
    own = {} if given or all(len(quotes) < 2 for quotes in market.values()) else market
    strikes = [
        sorted((quote.strike for quote in own.get(cell, ())), key=lambda k: (k.relative, k.offset))
        or usual
        for cell in choice.cells[: choice.priced]
    ]
    return strikes + [[] for _ in choice.cells[choice.priced :]]
