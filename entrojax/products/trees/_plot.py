"""Each tree's likely rates, and the histogram of a swap's value on it."""

import numpy as np
from matplotlib.figure import Figure

from entrojax.products.trees._entry import Trees

_QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)


def trees_figure(found: Trees) -> Figure:
    figure = Figure(figsize=(12, 0.6 + 3 * len(found.trees)), layout="constrained")
    panels = figure.subplots(len(found.trees), 2, squeeze=False, sharex="col")
    for (name, tree), (fan, histogram) in zip(found.trees.items(), panels, strict=True):
        prices = np.asarray(tree.state_prices)[:-1]
        rates = 100 * (1 / np.asarray(tree.step_discounts) - 1) / tree.step
        below = (prices.cumsum(axis=1) - prices / 2) / prices.sum(axis=1, keepdims=True)
        levels = [
            np.interp(_QUANTILES, below[at, : at + 1], rates[at, : at + 1])
            for at in range(len(rates))
        ]
        least, low, middle, high, most = np.transpose(levels)
        years = tree.step * np.arange(len(rates))
        fan.fill_between(years, least, most, alpha=0.2, color="C0", lw=0, label="1% to 99%")
        fan.fill_between(years, low, high, alpha=0.4, color="C0", lw=0, label="25% to 75%")
        fan.plot(years, middle, label="median")
        fan.set(title=f"{name}: short rates, weighted by state prices", ylabel="Rate (%)")
        fan.legend(fontsize="small", loc="upper left")

        values = 1e4 * found.swap_values[name]
        histogram.hist(values, 40, weights=np.full(len(values), 100 / len(values)))
        histogram.axvline(0, color="black", lw=0.8)
        losing = (values < 0).mean()
        histogram.set(title=f"{name}: the swap loses on {losing:.1%}", ylabel="Paths (%)")
    panels[-1, 0].set_xlabel("Years")
    panels[-1, 1].set_xlabel("The swap's value (bp of notional)")
    figure.suptitle(f"Binomial trees. The swap is a {found.diagnosis['Swap']}")
    return figure
