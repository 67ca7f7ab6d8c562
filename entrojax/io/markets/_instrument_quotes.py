"""Quotes for the columns of a table of payoffs: a name, and a price or a bid and an ask."""

from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError
from entrojax.io.markets._doubts import REPEATED, settle_repeat
from entrojax.io.markets._payoff_table import PayoffTable
from entrojax.io.tables._amounts import AmountReader, refuse_cells
from entrojax.io.tables._table import Table, suggestion

_NUMBERS = ("price", "bid", "ask", "noise")


class InstrumentQuote(NamedTuple):
    """In the units of the payoff. An open side is infinite."""

    bid: float
    ask: float
    noise: float
    place: str


def read_instrument_quotes(table: Table, scenarios: PayoffTable) -> dict[str, InstrumentQuote]:
    """By the name of the payoff. An instrument that is quoted twice alike counts once."""
    title = "name" if table.column("name") is not None else "instrument"
    table.require_columns((title,), _NUMBERS)
    named = table.column(title) or 0
    present = {name: at for name in _NUMBERS if (at := table.column(name)) is not None}
    read = dict(zip(present, AmountReader().read(table, list(present.values())).T, strict=True))
    price, bid, ask, noise = (read.get(n, np.full(len(table.cells), np.nan)) for n in _NUMBERS)
    if "noise" in present:
        fault = "is negative. Give zero or more."
        refuse_cells(table, [present["noise"]], noise[:, None] < 0, fault)

    quotes: dict[str, InstrumentQuote] = {}
    for row, name in enumerate(table.cells[:, named]):
        place = table.place(row)
        if name not in scenarios.names:
            raise InputError(
                f"{table.place(row, named)}: {scenarios.source} has no payoff named {name!r}. "
                f"{suggestion(name, scenarios.names)}"
            )
        if np.isnan(price[row]) == np.isnan([bid[row], ask[row]]).all():
            raise InputError(
                f"{place} needs either a price, or one or both of a bid and an ask. Correct it, "
                f"or remove the row to price {name!r} as a claim."
            )
        sides = quote_sides(price[row], bid[row], ask[row], place)
        quote = InstrumentQuote(*sides, float(np.nan_to_num(noise[row])), place)
        if (first := quotes.setdefault(name, quote))[:3] == quote[:3]:
            continue
        fault = f"{name!r} has two different quotes, on {first.place} and on {place}. {REPEATED}"
        if settle_repeat(table, "instrument", fault):
            quotes[name] = quote
    return quotes


def quote_sides(price: float, bid: float, ask: float, place: str) -> tuple[float, float]:
    """The least and greatest price allowed, from cells that are NaN where blank."""
    if np.isnan(bid) and np.isnan(ask):
        return float(price), float(price)
    if bid > ask:
        raise InputError(
            f"{place}: the bid {bid:.10g} is above the ask {ask:.10g}. Correct them, or leave a "
            "side blank if it has no quote."
        )
    return -np.inf if np.isnan(bid) else float(bid), np.inf if np.isnan(ask) else float(ask)
