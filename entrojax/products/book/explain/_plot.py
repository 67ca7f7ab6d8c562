"""The waterfall of the total's change."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from entrojax.products.book._text import places_for
from entrojax.products.book.explain._result import PARTS, BookExplanation
from entrojax.products.shared._figures import caption

_NAMES = {"carry": "carry and\nfixings", "cross": "cross\nterms", "prior": "change\nof prior"}


def explanation_figure(found: BookExplanation) -> Figure:
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes, total = figure.subplots(), found.changes.iloc[-1]
    heights = total[[*PARTS, "change"]].to_numpy(float)
    levels = heights[:-1].cumsum()
    colours = [*np.where(heights[:-1] < 0, "tab:red", "tab:blue"), "dimgrey"]
    bars = axes.bar(range(len(heights)), heights, 0.7, [0, *levels[:-1], 0], color=colours)
    steps = np.arange(len(levels))
    axes.hlines(levels, steps - 0.35, steps + 1.35, color="black", linewidth=0.5)
    axes.axhline(0, color="black", linewidth=0.8)
    style = f"+z,.{max(places_for(heights) - 2, 0)}f"
    axes.bar_label(bars, [format(each, style) for each in heights], padding=2, fontsize="small")
    axes.set_xticks(range(len(heights)), [*(_NAMES.get(x, x) for x in PARTS), "whole\nchange"])
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.8g}"))
    axes.set_ylabel("Profit of the whole book")
    axes.grid(axis="y", alpha=0.25)
    figure.suptitle(f"Profit and loss from {found.since} to {found.date}")
    caption(
        axes, found.diagnosis, [x for x in ("Example", "Moves", "Model") if x in found.diagnosis]
    )
    return figure
