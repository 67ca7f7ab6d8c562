"""The smile of calls and puts of one expiry."""

import numpy as np
from matplotlib.figure import Figure

from entrojax.products.options._result import OptionPrices
from entrojax.products.shared._figures import caption


def option_smile_figure(options: OptionPrices) -> Figure:
    """Black volatility against strike, with the quotes in range as bars from bid to ask."""
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    prices, quotes = options.prices.sort_values("strike"), options.quotes
    forward = prices["forward"].iloc[0]
    prices = prices.dropna(subset="black_vol")
    axes.plot(prices["strike"], 100 * prices["black_vol"], "k.-", ms=3, lw=1, zorder=3, label="fit")
    axes.axvline(forward, color="grey", ls=":", label="forward")

    # In the money a spread is very wide in volatility, and would hide the other side's.
    outside = (quotes["type"] == "put") == (quotes["strike"] < forward)
    alone = ~quotes["strike"].duplicated(keep=False)
    in_range = quotes["strike"].between(prices["strike"].min(), prices["strike"].max())
    for kind, colour in (("put", "tab:red"), ("call", "tab:blue")):
        shown = quotes.loc[(outside | alone) & in_range & (quotes["type"] == kind)]
        if len(shown):
            sides = 100 * shown[["bid_vol", "ask_vol"]].to_numpy().T
            axes.vlines(shown["strike"], sides[0], sides[1], color=colour, alpha=0.4)
            strikes, label = np.tile(shown["strike"], 2), f"{kind} bid and ask"
            axes.plot(strikes, sides.ravel(), "_", color=colour, label=label)
    axes.set(xlabel="Strike", ylabel="Black volatility (%)")
    axes.grid(alpha=0.25)
    axes.legend()
    figure.suptitle(f"Options on {options.date} that expire on {options.expiry}")
    caption(axes, options.diagnosis, ("Forward", "History"))
    return figure
