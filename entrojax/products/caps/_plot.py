"""The smiles of a cap surface."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from entrojax.contracts._times import tenor_label
from entrojax.products.caps._result import CapSurface
from entrojax.products.shared._figures import caption, colours


def smile_figure(surface: CapSurface) -> Figure:
    """Normal volatility against strike, a line a maturity, with the quotes in range as rings."""
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    prices, quotes = surface.prices.sort_values("strike"), surface.quotes
    quotes = quotes.loc[quotes["strike"].between(prices["strike"].min(), prices["strike"].max())]
    if {"forward_start", "first_caplet"} & set(prices):  # The quotes are then of other caps.
        quotes = quotes.iloc[:0]
    maturities = sorted(set(prices["maturity"]))
    handles = []
    for maturity, colour in zip(maturities, colours(len(maturities)), strict=True):
        smile, quoted = (table.loc[table["maturity"] == maturity] for table in (prices, quotes))
        label = tenor_label(maturity)
        handles += axes.plot(
            100 * smile["strike"], 1e4 * smile["normal_vol"], ".-", color=colour, label=label
        )
        axes.plot(
            100 * quoted["strike"], 1e4 * quoted["normal_vol"], "o", color=colour, fillstyle="none"
        )
    if quotes["maturity"].isin(maturities).any():
        handles.append(
            Line2D([], [], color="grey", marker="o", fillstyle="none", ls="", label="quote")
        )
    axes.set(xlabel="Strike (%)", ylabel="Flat normal volatility (bp)")
    axes.grid(alpha=0.25)
    figure.legend(
        handles=handles, title="Maturity", loc="outside right center", ncols=1 + len(handles) // 21
    )
    figure.suptitle("Cap smiles" if surface.date is None else f"Cap smiles on {surface.date}")
    caption(axes, surface.diagnosis, ("Curve", "History"))
    return figure
