"""Swaption quotes: an expiry, a swap's tenor, a strike, and a volatility or a payer's price."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import tenor_label
from entrojax.io.markets._vol_layout import VolLayout
from entrojax.io.markets._vol_quotes import dated_layout, quotes_of_date, without_repeats
from entrojax.io.markets._vols import parse_term
from entrojax.io.tables._table import Table
from entrojax.market._strip import QuoteKind


class SwaptionQuote(NamedTuple):
    expiry: float
    """In years from today."""
    tenor: float
    """Of the swap, in years from the expiry."""
    strike: Strike
    kind: QuoteKind
    value: float
    """A decimal. A price is a payer's premium, paid today, per unit of notional."""
    shift: float
    place: str

    @property
    def name(self) -> str:
        return f"{tenor_label(self.expiry)} {tenor_label(self.tenor)} {self.strike}"


def read_swaption_quotes(
    tables: Sequence[Table], date: np.datetime64 | None
) -> list[SwaptionQuote]:
    """One for each contract, in the tables' order. Of a table with dates, only those of `date`."""
    quotes = [
        SwaptionQuote(*fields)
        for layout, dates in map(swaption_layout, tables)
        for fields in quotes_of_date(layout, dates, date, parse_term, ["maturity", "tenor"])
    ]
    return without_repeats(quotes, tables[0] if tables else None, "swaption")


def only_quote_date(tables: Sequence[Table]) -> np.datetime64 | None:
    """The one date of these tables of swaption quotes; None if they have none, or several."""
    dated = [dates for _, dates in map(swaption_layout, tables) if dates is not None]
    distinct = np.unique(np.concatenate(dated)) if dated else []
    return distinct[0] if len(distinct) == 1 else None


def swaption_layout(table: Table) -> tuple[VolLayout, np.ndarray | None]:
    """As `dated_layout`, of a table that must give each quote an expiry and a tenor."""
    layout, dates = dated_layout(table)
    for role in ("maturity", "tenor"):
        if role not in layout.roles and not all(getattr(each, role) for each in layout.values):
            seems = "" if layout.swaptions else " and seems to hold cap quotes"
            raise InputError(
                f"{table.name} has the header {table.header[:12]}{seems}. Quotes of swaptions "
                "need the columns expiry and tenor; or a row for each expiry, and a column for "
                "each tenor with a title like 10Y."
            )
    return layout, dates
