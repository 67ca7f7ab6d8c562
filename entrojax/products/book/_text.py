"""How a marked book prints."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from entrojax.io._inert import printable
from entrojax.products.book._result import BookPrices
from entrojax.products.shared._report import fixed, formatted, text_table

MOST_TRADES = 50


def book_text(book: BookPrices) -> str:
    prices = book.prices.head(MOST_TRADES)
    places = places_for(book.prices["price"])
    table = {"id": [*map(printable, prices["id"]), "total"], "type": [*prices["type"], ""]}
    if "notional" in prices:
        table["notional"] = [*formatted(prices["notional"], ",.12g"), ""]
    table["strike %"] = [*fixed(100 * prices["strike"], 3), ""]
    for name, total in book.totals.items():
        if not str(name).startswith("std_error_"):
            title = "error" if name == "std_error" else str(name).removeprefix("price_")
            table[title] = formatted([*prices[name], total], f"z,.{places}f")
    legend = "Prices are to the holder, and the error is that of sampling."
    text = text_table(table, legend + more_trades(len(book.prices)))
    return text if book.greeks is None else f"{text}\n\n{_greeks_text(book.greeks)}"


def hedge_text(hedge: pd.DataFrame) -> str:
    """Of the total."""
    total = hedge.iloc[-1]
    sold = total.filter(regex="^hedge_").astype(float).rename(lambda x: x.removeprefix("hedge_"))
    if (sold := sold[sold != 0]).empty:
        return "The total has no vega to hedge."
    size, risk = (f",.{places_for([total[name]])}f" for name in ("gross", "risk"))
    table = {"hedge of the total": sold.index, "notional to sell": formatted(sold, size)}
    return text_table(
        table,
        f"Its gross is {total['gross']:{size}}, against {total['exact_gross']:{size}} for the "
        f"exact hedge. Of a risk of {total['risk']:{risk}} for 1 bp of volatility it leaves "
        f"{total['risk_left']:{risk}}.",
    )


def places_for(amounts: Iterable[float]) -> int:
    """Decimal places that give the largest six figures."""
    return max(0, 5 - int(np.log10(np.nanmax([*map(abs, amounts), 1e-3]))))


def more_trades(count: int) -> str:
    return f" The total includes {count - MOST_TRADES:,} more trades." * (count > MOST_TRADES)


def shown_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The first trades and the total, which is last."""
    return table.drop(table.index[MOST_TRADES:-1])


def _greeks_text(greeks: pd.DataFrame) -> str:
    shown = shown_rows(greeks)
    table = {"id": list(map(printable, shown["id"]))}
    for name in ("delta", "gamma", "vega", "theta"):
        table[name] = formatted(shown[name], f"z,.{max(places_for(shown[name]) - 2, 0)}f")
    return text_table(table, "Greeks are for 1 bp on all rates or volatilities, and for one day.")
