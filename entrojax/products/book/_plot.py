"""The fit to the quotes, and the ladder of the total's risk."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from entrojax.contracts._times import tenor_label
from entrojax.products.book._result import BookPrices
from entrojax.products.shared._figures import caption

_MOST_TICKS = 40


def book_figure(book: BookPrices) -> Figure:
    """`book` must have its risk."""
    assert book.risk is not None
    figure = Figure(figsize=(10, 10), layout="constrained")
    fit, by_input, by_quote = figure.subplots(3)
    quotes, total = book.quotes, book.risk.iloc[-1]
    groups = [
        f"{tenor_label(tenor)} cap"
        if np.isnan(expiry)
        else "×".join(map(tenor_label, (expiry, tenor)))
        for expiry, tenor in zip(quotes["expiry"], quotes["tenor"], strict=True)
    ]
    _draw_fit(fit, quotes, groups)
    deltas = total.filter(regex="^delta_").rename(lambda name: name.removeprefix("delta_"))
    _ladder(by_input, deltas, "Delta, for 1 bp on each input of the curve")
    vegas = total.filter(regex="^vega_").groupby(groups, sort=False).sum()
    _ladder(by_quote, vegas, "Vega, for 1 bp of normal volatility\non all strikes")
    figure.suptitle("The book" if book.date is None else f"The book on {book.date}")
    topics = [each for each in ("Trades", "Market quotes") if each in book.diagnosis]
    caption(fit, book.diagnosis, [*topics, "History", "Model", "Quotes"])
    return figure


def _draw_fit(axes: Axes, quotes: pd.DataFrame, groups: list[str]) -> None:
    """Each smile has a slot, across which its strikes rise."""
    slots, names = pd.factorize(np.array(groups, object))
    strikes = quotes["strike"].groupby(slots)
    at = slots + 0.8 * ((strikes.rank() - 0.5) / strikes.transform("size") - 0.5)
    size = 7 if len(quotes) < 60 else 4
    axes.plot(at, 1e4 * quotes["normal_vol"], "o", fillstyle="none", ms=size, label="quote")
    axes.plot(at, 1e4 * quotes["fitted_normal_vol"], ".", ms=0.7 * size, label="fit")
    axes.set_ylabel("Flat normal volatility (bp)")
    axes.legend()
    _label(axes, list(names))


def _ladder(axes: Axes, values: pd.Series, title: str) -> None:
    heights = values.to_numpy(float)
    axes.bar(range(len(values)), heights, color=np.where(heights < 0, "tab:red", "tab:blue"))
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set_ylabel(title, fontsize="small")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.8g}"))
    _label(axes, [str(name).replace("_", " ") for name in values.index])


def _label(axes: Axes, names: list[str]) -> None:
    every = 1 + len(names) // (_MOST_TICKS + 1)
    axes.set_xticks(range(0, len(names), every), names[::every], rotation=60, fontsize="small")
    axes.grid(alpha=0.25)
    if not names:
        axes.text(0.5, 0.5, "No quotes", transform=axes.transAxes, ha="center")
        axes.set_yticks([])
