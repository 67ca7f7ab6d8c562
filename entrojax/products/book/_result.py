"""A marked book: its tables, what to know about them, and how they print."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrojax.io._inert import printable
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.products.book._pricing import BookMarks
from entrojax.products.shared._market import describe_sticky
from entrojax.products.shared._report import (
    Report,
    fixed,
    formatted,
    text_table,
)
from entrojax.products.shared.book._calibration import BookMethod, CalibratedBook
from entrojax.products.shared.book._findings import book_findings
from entrojax.products.shared.book._reading import BookJob

_MOST_ROWS = 50


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BookPrices(Report):
    """From `price_book`. Amounts are in the currency of the notionals, and positive to the holder.

    Attributes:
        prices: A row a trade: `id`, its terms, `price` and `std_error`.
        total: The sum of the prices.
        total_std_error: Its sampling error.
        risk: If it was asked for, a row for any trades and a last for the total. Each `delta_` is
            the change in price for 1 bp on one input of a curve, and each `vega_` that for 1 bp on
            one quote's normal volatility.
        quotes: A row a quote, per unit of notional: as given and as fitted, and its `noise`.
        measure: The calibrated measure, to price more contracts on. That needs `enable_x64`.
        date: The pricing date, if it is known.
        diagnosis: What was read, assumed and found, by topic.
        notes: What to know before relying on the prices.
    """

    prices: pd.DataFrame
    total: float
    total_std_error: float
    risk: pd.DataFrame | None
    quotes: pd.DataFrame
    measure: RatesMeasure
    date: datetime.date | None


def book_prices(
    job: BookJob, method: BookMethod, book: CalibratedBook, marks: BookMarks
) -> BookPrices:
    strikes = [float(getattr(each, "strike", np.nan)) for each in book.contracts]
    prices = job.trades.table.assign(
        strike=strikes, price=marks.price[:-1] + 0.0, std_error=marks.std_error[:-1]
    )
    quotes, diagnosis, notes = book_findings(
        job, method, book, marks.free_gain, marks.price[:-1], marks.std_error[:-1]
    )
    if marks.slopes is not None:
        diagnosis |= describe_sticky(method.sticky, sum(x.strike.relative for x in job.quotes))
    return BookPrices(
        prices=prices,
        total=float(marks.price[-1]),
        total_std_error=float(marks.std_error[-1]),
        risk=_risk(job, marks, list(quotes["quote"])),
        quotes=quotes,
        measure=book.measure,
        date=job.market.date,
        diagnosis=diagnosis,
        notes=tuple(notes),
    )


def book_text(book: BookPrices) -> str:
    prices = book.prices.head(_MOST_ROWS)
    places = max(0, 5 - int(np.log10(max(abs(book.prices["price"]).max(), 1e-3))))
    table = {"id": [*map(printable, prices["id"]), "total"], "type": [*prices["type"], ""]}
    if "notional" in prices:
        table["notional"] = [*formatted(prices["notional"], ",.12g"), ""]
    table["strike %"] = [*fixed(100 * prices["strike"], 3), ""]
    table["price"] = formatted([*prices["price"], book.total], f"z,.{places}f")
    table["error"] = formatted([*prices["std_error"], book.total_std_error], f",.{places}f")
    more = len(book.prices) - len(prices)
    legend = "Prices are to the holder, and the error is that of sampling."
    return text_table(table, legend + f" The total includes {more:,} more trades." * bool(more))


def _risk(job: BookJob, marks: BookMarks, quotes: list[str]) -> pd.DataFrame | None:
    if marks.slopes is None:
        return None
    ids, total = list(job.trades.table["id"]), "total"
    while total in ids:
        total += "*"
    names = pd.DataFrame({"id": [*ids, total][-len(marks.slopes[0]) :]})
    deltas = job.market.deltas(job.today, marks.slopes[0], 1.0).add_prefix("delta_")
    vegas = pd.DataFrame(1e-4 * marks.slopes[1], columns=quotes).add_prefix("vega_")
    return pd.concat([names, deltas + 0.0, vegas + 0.0], axis=1)
