"""A cube of swaptions: a row of surfaces over strike and expiry for each tenor."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from entrojax.contracts._times import tenor_label
from entrojax.products.shared._figures import caption, colours
from entrojax.products.swaptions._result import SwaptionCube

_WIDTH, _HEIGHT, _HEADING = 4.0, 3.6, 1.1  # Inches: of a panel, and above them all.
_MOST_TICKS = 7
_MOST_STRIKES = 41  # Across a surface whose smiles do not share theirs.
_DIFFERENCE = "normal_vol_difference"


class _DrawnSmile(NamedTuple):
    expiry: float
    strikes: np.ndarray
    """Rising, as the axis measures them."""
    values: np.ndarray


def cube_figure(cube: SwaptionCube) -> Figure:
    """A panel with one smile, or one strike, has lines. What does not exist leaves a gap."""
    prices, panels = cube.prices, _panels(cube.prices)
    if prices["strike_label"].str.startswith("atm").any():
        strikes, across = 1e4 * (prices["strike"] - prices["forward"]), "Strike less forward (bp)"
    else:
        strikes, across = 100 * prices["strike"], "Strike (%)"
    prices = prices.assign(across=strikes.round(6)).sort_values(["expiry", "across"])
    tenors = np.unique(prices["tenor"])

    # Matplotlib's own layouts are slow with this many panels, and clip the labels of 3D axes.
    width, height = _WIDTH * len(panels), _HEADING + _HEIGHT * len(tenors)
    figure = Figure(figsize=(width, height))
    for row, tenor in enumerate(tenors):
        own = prices.loc[prices["tenor"] == tenor]
        for place, (column, (title, unit)) in enumerate(panels.items()):
            smiles = _smiles(own, column, unit)
            surface = sum(np.isfinite(smile.values).sum() > 1 for smile in smiles) > 1
            left, bottom, wide, high = (
                (0.05, 0.1, 0.9, 0.82) if surface else (0.17, 0.2, 0.75, 0.68)
            )
            box = (
                (place + left) * _WIDTH / width,
                (len(tenors) - 1 - row + bottom) * _HEIGHT / height,
                wide * _WIDTH / width,
                high * _HEIGHT / height,
            )
            axes = figure.add_axes(box, projection="3d" if surface else None)
            if surface:
                _draw_surface(axes, smiles, across, column)
            else:
                _draw_lines(axes, smiles, across)
            axes.set_title(f"{tenor_label(tenor)} swap: {title}", fontsize="medium", y=1)

    heading = figure.add_axes((0.3 / width, 1 - (_HEADING - 0.15) / height, 0.9, 0), frameon=False)
    heading.set_axis_off()
    caption(heading, cube.diagnosis, ("Curve", "History", "Scenarios"))
    title = "Swaptions" if cube.date is None else f"Swaptions on {cube.date}"
    figure.suptitle(title, y=1 - 0.1 / height, va="top")
    return figure


def _panels(prices: pd.DataFrame) -> dict[str, tuple[str, float]]:
    """The title and the multiplier of each column that is drawn."""
    money, size = ("", 1) if "notional" in prices else (" (bp of notional)", 1e4)
    shift = prices["shift"].iloc[0]
    black = f"Black (%), shift {100 * shift:g}%" if shift else "Black volatility (%)"
    panels = {
        "normal_vol": ("normal volatility (bp)", 1e4),
        "black_vol": (black, 100),
        "payer_price": (f"payer price{money}", size),
        "receiver_price": (f"receiver price{money}", size),
        _DIFFERENCE: ("ours less market (normal bp)", 1e4),
    }
    return {column: panel for column, panel in panels.items() if column in prices}


def _smiles(prices: pd.DataFrame, column: str, unit: float) -> list[_DrawnSmile]:
    if column == _DIFFERENCE:  # A strike that the market does not quote is no gap in its smile.
        prices = prices.dropna(subset="market_normal_vol")
    # Rounding would otherwise be magnified into a shape, where a fitted quote is all there is.
    values = (unit * prices[column].to_numpy()).round(6)
    expiry, strikes = prices["expiry"].to_numpy(), prices["across"].to_numpy()
    return [
        _DrawnSmile(at, strikes[expiry == at], values[expiry == at]) for at in np.unique(expiry)
    ]


def _draw_surface(axes: Any, smiles: list[_DrawnSmile], across: str, column: str) -> None:
    """It joins the smiles that have several strikes. Dots mark what was priced."""
    joined = {rank: smile for rank, smile in enumerate(smiles) if len(smile.strikes) > 1}
    grid = np.unique(np.concatenate([smile.strikes for smile in joined.values()]))
    if len(grid) > _MOST_STRIKES:
        grid = np.linspace(grid[0], grid[-1], _MOST_STRIKES)
    heights = np.stack(
        [np.interp(grid, *smile[1:], left=np.nan, right=np.nan) for smile in joined.values()]
    )
    if np.isfinite(heights).any():
        signed = column == _DIFFERENCE
        axes.plot_surface(
            *np.meshgrid(grid, list(joined)),
            heights,
            rstride=1,
            cstride=1,
            alpha=0.85,
            **({"cmap": "coolwarm", "norm": CenteredNorm()} if signed else {"cmap": "viridis"}),
        )
    axes.computed_zorder = False
    for rank, (_, strikes, values) in enumerate(smiles):
        axes.plot(strikes, np.full(len(strikes), rank), values, "k.-", ms=1.5, lw=0.3, zorder=3)
    _label_expiries(axes.yaxis, smiles)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.zaxis.set_major_locator(MaxNLocator(5))
    axes.ticklabel_format(axis="z", useOffset=False, style="plain")
    axes.set_xlabel(across, fontsize="small", labelpad=0)
    axes.set_ylabel("Expiry", fontsize="small", labelpad=0)
    axes.tick_params(labelsize="x-small", pad=-1)
    axes.tick_params(axis="z", pad=3)
    # The high corner goes at the back, where it hides nothing.
    axes.invert_yaxis()
    axes.view_init(elev=27, azim=-125 if column == "receiver_price" else -55)


def _draw_lines(axes: Axes, smiles: list[_DrawnSmile], across: str) -> None:
    if not any(np.isfinite(smile.values).any() for smile in smiles):
        axes.text(0.5, 0.5, "No values", ha="center", color="grey", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    if len(smiles) > 1 and all(len(smile.strikes) == 1 for smile in smiles):
        axes.plot([smile.values[0] for smile in smiles], ".-")
        _label_expiries(axes.xaxis, smiles)
        strikes = sorted({smile.strikes[0] for smile in smiles})
        span = f"{strikes[0]:z.4g}" + (f" to {strikes[-1]:z.4g}" if len(strikes) > 1 else "")
        axes.set_xlabel(f"Expiry; {across.lower()} is {span}", fontsize="small")
    else:
        drawn = [smile for smile in smiles if np.isfinite(smile.values).any()]
        for (expiry, strikes, values), colour in zip(drawn, colours(len(drawn)), strict=True):
            axes.plot(strikes, values, ".-", color=colour, label=tenor_label(expiry))
        axes.legend(
            title="Expiry", fontsize="x-small", title_fontsize="x-small", ncols=1 + len(drawn) // 8
        )
        axes.set_xlabel(across, fontsize="small")
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.tick_params(labelsize="x-small")
    axes.grid(alpha=0.25)


def _label_expiries(axis: Axis, smiles: list[_DrawnSmile]) -> None:
    """They are evenly spaced, or those under a year would be squeezed together."""
    ranks = range(len(smiles) - 1, -1, -len(smiles) // _MOST_TICKS)[::-1]
    axis.set_ticks(ranks, [tenor_label(smiles[rank].expiry) for rank in ranks])
