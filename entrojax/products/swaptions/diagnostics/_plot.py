"""The diagnostics of a cube of swaptions, a panel each."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from entrojax.contracts._times import tenor_label
from entrojax.products.shared._report import rms
from entrojax.products.swaptions.diagnostics._changes import SIZE
from entrojax.products.swaptions.diagnostics._result import (
    SwaptionDiagnostics,
    unfitted,
    usual_smile,
)

_LEAST_P = 1e-6
_MOST_TICKS = 10


def diagnostics_figure(found: SwaptionDiagnostics) -> Figure:
    figure = Figure(figsize=(18, 9), layout="constrained")
    (box, shapiro, anderson, precision), (sizes, settling, windows, tails) = figure.subplots(2, 4)
    _draw_ljung_box(box, found.autocorrelation)
    _draw_rejections(shapiro, found.normality, "shapiro_wilk", "Shapiro–Wilk")
    _draw_rejections(anderson, found.normality, "anderson_darling", "Anderson–Darling")
    _draw_precision(precision, found.precision)
    _draw_settling(settling, found.sample_size)
    _draw_tails(tails, found.tails)
    for axes, table, name, label in (
        (sizes, found.sample_size, "the latest changes", "{changes:,}"),
        (windows, found.windows, "window", "{start:%Y-%m} to {end:%Y-%m}"),
    ):
        names = [label.format_map(row) for row in table.to_dict("records")]
        _draw_smiles(axes, table.assign(name=names), found._original, name)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        if handles := axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="x-small", ncols=1 + len(handles) // 9)
        else:
            axes.text(0.5, 0.5, "No values", ha="center", color="grey", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
    figure.suptitle("Diagnostics of the swaptions")
    return figure


def _draw_ljung_box(axes: Axes, table: pd.DataFrame) -> None:
    tests = {
        "": ("o", "changes"),
        "robust_": ("x", "changes, robust"),
        "squares_": ("s", "squares"),
    }
    for test, (marker, label) in tests.items():
        values = table[f"{test}p_value"].clip(_LEAST_P).to_numpy()
        axes.semilogy(values, marker, fillstyle="none", label=label)
    axes.axhline(SIZE, color="grey", ls="--", label=f"{SIZE:.0%}")
    _label_terms(axes, table["tenor"].to_numpy())
    axes.set(title="Ljung–Box", xlabel="Tenor", ylabel=f"p, drawn no lower than {_LEAST_P:.0e}")
    axes.set_ylim(_LEAST_P / 2, 2)


def _draw_rejections(axes: Axes, table: pd.DataFrame, column: str, title: str) -> None:
    axes.set(title=f"{title}, by tenor", xlabel="Horizon", ylabel="Trials rejected (%)")
    rates = table.pivot(index="horizon", columns="tenor", values=column)
    if rates.notna().to_numpy().any():
        for tenor, colour in zip(rates.columns.tolist(), _colours(rates.shape[1]), strict=True):
            axes.plot(100 * rates[tenor].to_numpy(), ".-", color=colour, label=tenor_label(tenor))
        axes.axhline(100 * SIZE, color="grey", ls="--", label="normal moves")
        _label_terms(axes, rates.index.to_numpy())
        axes.set_ylim(-2, 102)


def _draw_precision(axes: Axes, table: pd.DataFrame) -> None:
    axes.set(title="Precision over seeds", xlabel="Expiry", ylabel="Price, rms (bp of notional)")
    if len(table):
        by_expiry = unfitted(table).groupby("expiry")
        for column, label in (("price_deviation", "standard deviation"), ("std_error", "reported")):
            axes.plot(1e4 * by_expiry[column].agg(rms).to_numpy(), ".-", label=label)
        _label_terms(axes, np.unique(unfitted(table)["expiry"]))
        axes.set_ylim(bottom=0)


def _draw_settling(axes: Axes, table: pd.DataFrame) -> None:
    axes.set(title="The cube, by sample size", xlabel="Latest changes")
    axes.set_ylabel("Move in normal volatility (bp)")
    if len(moved := unfitted(table).dropna(subset="normal_vol_change")):
        by_size = (1e4 * moved["normal_vol_change"].abs()).groupby(moved["changes"])
        axes.plot(pd.Series(by_size.max()), ".-", label="worst")
        axes.plot(by_size.agg(rms), ".-", label="rms")
        axes.set_ylim(bottom=0)


def _draw_tails(axes: Axes, table: pd.DataFrame) -> None:
    axes.set(title="Tails", xlabel="Expiry", ylabel="Largest move in price (bp of notional)")
    moves = table.assign(size=1e4 * table["price_change"].abs().round(12))
    for _, own in moves.groupby(["cutoff", "gamma"], sort=False, dropna=False):
        cutoff, gamma = own["cutoff"].iloc[0], own["gamma"].iloc[0]
        label = f"γ = {gamma:g}" + ("" if np.isnan(cutoff) else f", cutoff {cutoff:g}")
        axes.plot(np.asarray(own.groupby("expiry")["size"].max()), ".-", label=label)
    _label_terms(axes, np.unique(table["expiry"]))


def _draw_smiles(axes: Axes, table: pd.DataFrame, original: pd.DataFrame, by: str) -> None:
    smile = usual_smile(original)

    def draw(rows: pd.DataFrame, **style: Any) -> None:
        own = rows.loc[(rows["expiry"] == smile.expiry) & (rows["tenor"] == smile.tenor)]
        own = own.sort_values("strike")
        if own["normal_vol"].count():
            axes.plot(100 * own["strike"], 1e4 * own["normal_vol"], marker=".", **style)

    reruns = list(table.groupby("name", sort=False))
    for (name, rows), colour in zip(reruns, _colours(len(reruns)), strict=True):
        draw(rows, color=colour, label=name, lw=1)
    draw(original, color="black", label="whole history", ls="--")
    axes.set(title=f"The {smile} smile, by {by}", xlabel="Strike (%)")
    axes.set_ylabel("Normal volatility (bp)")
    axes.ticklabel_format(useOffset=False)


def _colours(count: int) -> np.ndarray:
    return colormaps["turbo"](np.linspace(0.05, 0.95, count))


def _label_terms(axes: Axes, years: np.ndarray) -> None:
    ranks = range(0, len(years), -(-len(years) // _MOST_TICKS))
    axes.set_xticks(ranks, [tenor_label(years[rank]) for rank in ranks])
