"""A history of one asset: a column of dates, and a column of closing prices."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax._errors import InputError
from entrojax.io._amounts import AmountReader, refuse_cells
from entrojax.io._dates import parse_dates
from entrojax.io._table import Table, column_key, suggestion

_CLOSES = ("close", "close/last", "adj_close", "adjusted_close", "price", "last", "px_last")
_LARGEST_JUMP = 5.0  # A factor, within a week.


class PriceHistory(NamedTuple):
    """Dates increase, and every one has a positive price."""

    dates: np.ndarray
    prices: Float[np.ndarray, " dates"]
    title: str
    """Of the column that was read."""
    blanks: int
    """How many rows had a date and no price."""


def read_prices(
    tables: Sequence[Table], column: str | None, until: np.datetime64 | None
) -> PriceHistory:
    """Join the tables by date. Of a row after `until`, only the date is read."""
    chosen = [_price_column(table, column) for table in tables]
    titles = [table.header[at] for table, at in zip(tables, chosen, strict=True)]
    if len({column_key(title) for title in titles}) > 1:
        raise InputError(
            f"The histories' prices are named {titles}, so they may be of different assets. Give "
            "the columns one name."
        )
    parts = [_read_part(table, at, until) for table, at in zip(tables, chosen, strict=True)]
    every = pd.concat(parts)
    rows = every.dropna().sort_values("date", kind="stable").drop_duplicates(["date", "price"])
    if rows.empty:
        when = "" if until is None else f" up to {until}. Pick a later `date`"
        raise InputError(f"{tables[0].name} has no prices in column {titles[0]!r}{when}.")
    dates = rows["date"].to_numpy().astype("datetime64[D]")
    prices, places = rows["price"].to_numpy(), rows["place"].to_numpy()

    days = np.diff(dates).astype(int)
    for at in np.flatnonzero(days == 0)[:1]:
        raise InputError(
            f"{dates[at]} has two prices, on {places[at]} and on {places[at + 1]}. Give one close "
            "a day, of one asset."
        )
    jumps = (days <= 7) & (abs(np.diff(np.log(prices))) > np.log(_LARGEST_JUMP))
    for at in np.flatnonzero(jumps)[:1]:
        raise InputError(
            f"The price goes from {prices[at]:.10g} ({places[at]}) to {prices[at + 1]:.10g} "
            f"({places[at + 1]}). Correct the cell or its unit, or adjust the history for splits."
        )
    return PriceHistory(dates, prices, titles[0], len(every) - len(every.dropna()))


def _read_part(table: Table, column: int, until: np.datetime64 | None) -> pd.DataFrame:
    dates = parse_dates(table, table.column("date") or 0)
    if until is not None:
        table, dates = table.take(dates <= until), dates[dates <= until]
    prices = AmountReader().read(table, [column])
    fault = "is not a positive price, so it gives no return. Correct it, or leave it blank."
    refuse_cells(table, [column], prices <= 0, fault)
    places = [table.place(row) for row in range(len(dates))]
    return pd.DataFrame({"date": dates, "price": prices[:, 0], "place": places})


def _price_column(table: Table, wanted: str | None) -> int:
    others = [at for at in range(len(table.header)) if at != (table.column("date") or 0)]
    titles = [table.header[at] for at in others]
    if not others:
        raise InputError(f"{table.name} needs a column of dates and one of prices: date,close.")
    if re.match(r"\d+[-/. ]\w+[-/. ]\d|\d{8}", table.header[0]):
        raise InputError(f"{table.name} starts with a date. Put a header above it: date,close.")
    if wanted is not None:
        if (found := table.column(column_key(wanted))) is None:
            raise InputError(
                f"`column`: {table.name} has no prices named {wanted!r}. "
                f"{suggestion(wanted, titles)}"
            )
        if found not in others:
            raise InputError(
                f"`column`: {wanted!r} is where {table.name} must have its dates. Put a column of "
                "dates first, or name one date."
            )
        return found
    closes = [at for at in others if column_key(table.header[at]) in _CLOSES] or others
    if len(closes) > 1:
        raise InputError(
            f"{table.name} has several columns that may be the price: "
            f"{', '.join(table.header[at] for at in closes)}. Pick one with `column`."
        )
    return closes[0]
