"""From the tables of `price_book` to contracts, quotes and today's curves."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from entrojax._errors import InputError, listing
from entrojax.contracts._book import as_contracts, last_time
from entrojax.contracts._contract import Contract
from entrojax.contracts._times import tenor_label
from entrojax.io.markets._book import read_book
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._fixings import read_fixings
from entrojax.io.markets._trade_rows import read_trade_table
from entrojax.io.markets._vol_quotes import RateQuote
from entrojax.io.tables._sources import Source
from entrojax.io.tables._table import Table
from entrojax.pricing._guides import Links
from entrojax.products.shared._guide_quotes import Guiding, guide_quotes
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._last_smiles import read_last_smiles
from entrojax.products.shared._market import RatesMarket, todays_curve
from entrojax.products.shared._results_as_quotes import require_same_contracts
from entrojax.products.shared._smiles import quoted_contracts
from entrojax.products.shared.book import _example as example
from entrojax.products.shared.book._fixings import FixingTable
from entrojax.products.shared.book._quotes import needed_quotes, read_quotes
from entrojax.products.shared.book._trades import Trades, given_trades, trades_of

BookSource = Source | Sequence[Contract] | Mapping[str, Contract] | None
_ROLL = 0.04  # Years by which the spot lag and business days may carry a trade past its tenor.
# One measure spreads wings by itself, and each guide costs it time and effective scenarios.
_GUIDING = Guiding(offsets=(50, 100, 200), most_smiles=12)


class BookJob(NamedTuple):
    market: RatesMarket
    today: CurveQuotes
    trades: Trades
    quotes: list[RateQuote]
    guides: list[RateQuote]
    links: Links | None
    quoted: list[Contract]
    """Those of the quotes, and then of the guides."""
    labels: dict[str, str]
    """Of what is the example's."""

    @property
    def horizon(self) -> float:
        return max(map(last_time, [*self.trades.contracts, *self.quoted]))


def read_book_job(
    market: RatesMarket,
    trades: BookSource | Table,
    quotes: Sources,
    fixings: Source | None,
    last_smiles: Sources = None,
) -> BookJob:
    """JAX must be in float64."""
    files, convention, labels = market.files, market.dating.convention, {}
    today = market.given or todays_curve(market.past, market.day)
    known = (
        {} if fixings is None else read_fixings(files.any_table(fixings, "fixings"), files.units)
    )
    past = FixingTable(known, market.date, market.dating.dates)
    if not isinstance(trades, pd.DataFrame | str | PathLike | Table | None):
        book = _given(trades, fixings)
    else:
        if trades is None:
            labels["Trades"], table = (
                example.TRADES_LABEL,
                read_trade_table(example.example_trades(), ""),
            )
        else:
            table = trades if isinstance(trades, Table) else files.any_table(trades, "trades")
            _refuse_marks(table)
        book = trades_of(read_book(table), convention, past, files.notes)
    end = min(each.ends[-1] for each in (today, market.discounting) if each)
    _require_within(book, end, files.notes)

    reader = files
    if quotes is None and trades is None and market.built_in == "all":
        labels["Market quotes"], quotes = example.QUOTES_LABEL, example.example_quotes()
        reader = Inputs({}, read_book_job)
    longest = max(map(last_time, book.contracts))
    fitted = needed_quotes(read_quotes(reader, quotes, market.day), end, longest, files.notes)
    files.notes += require_same_contracts(files.tables_read, market.dating)
    caps, swaptions = files.quote_tables(last_smiles, "last_smiles")
    lasts = [read_last_smiles(market, today, own, own is swaptions) for own in (caps, swaptions)]
    guides, links = guide_quotes(market, today, fitted, lasts, _GUIDING)
    quoted = quoted_contracts([*fitted, *guides], market.dating)
    return BookJob(market, today, book, fitted, guides, links, quoted, labels)


def _refuse_marks(table: Table) -> None:
    """What `out` holds looks like a table of trades, but has only some of their terms."""
    if table.header[-3:] == ["strike", "price", "std_error"]:
        raise InputError(
            f"{table.name} holds marks, which leave out any exercise dates, amortising, barriers, "
            "payouts and periods. Give the trades themselves; or if they have none of those, "
            "remove the column std_error."
        )


def _given(
    trades: Sequence[Contract] | Mapping[str, Contract] | Contract, fixings: Source | None
) -> Trades:
    if fixings is not None:
        raise InputError("`fixings` is for a table of trades. Give each contract its own fixing.")
    contracts = as_contracts(
        "trades", [*trades.values()] if isinstance(trades, Mapping) else trades
    )
    if not contracts:
        raise InputError("`trades` is empty. Give at least one.")
    names = trades if isinstance(trades, Mapping) else range(1, 1 + len(contracts))
    return given_trades([str(name) for name in names], contracts)


def _require_within(trades: Trades, end: float, notes: list[str]) -> None:
    lasts = np.array([last_time(contract) for contract in trades.contracts])
    for at in np.flatnonzero(lasts > end + _ROLL + end / 1460)[:1]:
        raise InputError(
            f"{trades.places[at]}: it depends on rates to {lasts[at]:.2f} years, but the curve "
            f"ends at {tenor_label(end)}. Give a longer `curve`, or remove the trade."
        )
    if expired := [
        x for x, own in zip(trades.table["id"], trades.contracts, strict=True) if not own._flows
    ]:
        notes.append(
            f"Expired, and so worth zero: {listing(expired)}. A swaption that was exercised needs "
            "its swap entered as a trade."
        )
