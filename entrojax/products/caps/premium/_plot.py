"""A run through time: one date's scenarios and densities, and the premium of all."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from entrojax.contracts._times import QUARTER, tenor_label
from entrojax.products.caps.premium._result import CapPremium
from entrojax.products.shared._figures import colours

_CURVES_SHOWN = 120
_DENSITIES_SHOWN = 4
_MOST_LINES = 15
_VISIBLE = 0.01  # Of a density's peak.


def premium_figure(result: CapPremium) -> Figure:
    """Without quotes, the entropic price stands in for the premium."""
    figure = Figure(figsize=(16, 9), layout="constrained")
    (grid, density, difference), (left, middle, right) = figure.subplots(2, 3)
    densities = result.densities()
    day = f"{densities['date'].iloc[0]:%Y-%m-%d}"
    _draw_scenarios(grid, result, day)
    _draw_densities(density, difference, densities, day)

    prices = result.prices.loc[result.prices["status"] == "solved"]
    column, name = "price", "Entropic price"
    if "premium" in prices:
        column, name = "premium", "Entropic less market price"
    prices = prices.assign(value=1e4 * prices[column], tenor=prices["maturity"].map(tenor_label))
    if prices["date"].nunique() > 1:
        _draw_through_time(left, middle, prices, name)
        _draw_effective(right, result.dates)
    else:
        _draw_by_strike(left, prices, f"{name} (bp of notional)")
        for axes, vol, whose in ((middle, "", "Entropic"), (right, "market_", "Market")):
            if f"{vol}normal_vol" in prices:
                in_bp = prices.assign(value=1e4 * prices[f"{vol}normal_vol"])
                _draw_by_strike(axes, in_bp, f"{whose} flat normal volatility (bp)")
            else:
                axes.remove()
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    topics = ("Dates", "Scenarios", "Constraints", "Settings")
    figure.suptitle("  ·  ".join(result.diagnosis[topic] for topic in topics), fontsize="medium")
    return figure


def _draw_scenarios(axes: Axes, result: CapPremium, day: str) -> None:
    index = result._index(day)
    rates, discounts = result._read(index).rates, result._study.discounts[index]
    years = QUARTER * np.arange(1, len(rates) + 1)
    shown = np.random.default_rng(0).permutation(rates.shape[1])[:_CURVES_SHOWN]
    style = "-" if len(years) > 1 else "."
    lines = axes.plot(years, 100 * rates[:, shown], style, color="tab:blue", alpha=0.25, lw=0.7)
    today = axes.plot(years, 100 * (discounts[:-1] / discounts[1:] - 1) / QUARTER, f"k{style}")
    axes.legend([*lines[:1], *today], [f"{len(shown)} of the scenarios", "forward curve"])
    axes.set(title=f"Scenarios, {day}", xlabel="Reset (years)", ylabel="Three-month rate (%)")


def _draw_densities(axes: Axes, difference: Axes, densities: pd.DataFrame, day: str) -> None:
    styles = {"calibrated": "-", "prior": "--"}
    if "market" in densities and len(densities["market"].dropna()):
        styles["market"] = ":"
    seen = []
    for maturity, own, colour in _groups(densities, "maturity", _DENSITIES_SHOWN):
        rate, label = 100 * own["rate"], tenor_label(maturity)
        for name, style in styles.items():
            axes.plot(rate, own[name] / 100, style, color=colour)
            seen += list(rate[own[name] > _VISIBLE * own[name].max()])
        difference.plot(rate, own["premium"] / 100, color=colour, label=label)
    keys = [Line2D([], [], color="grey", ls=style, label=name) for name, style in styles.items()]
    axes.legend(handles=[*difference.lines, *keys])
    difference.legend(title="Paid at")
    for each, title in ((axes, "Densities"), (difference, "Calibrated less prior density")):
        each.set(title=f"{title}, {day}", xlabel="Three-month rate (%)", ylabel="Per 1% of rate")
        each.set_xlim(min(seen), max(seen))


def _draw_through_time(by_maturity: Axes, by_strike: Axes, prices: pd.DataFrame, name: str) -> None:
    for maturity, own, colour in _groups(prices, "maturity", _MOST_LINES):
        means = own.pivot_table("value", "date")
        by_maturity.plot(means, color=colour, lw=0.9, label=tenor_label(maturity))
    labels = prices["strike_label"].unique()
    which = f"strike {labels[0]}" if len(labels) == 1 else "mean over strikes"
    by_maturity.set(title=f"{name}, {which}", ylabel="bp of notional")
    by_maturity.legend(title="Maturity", ncols=2, fontsize="small")

    longest = prices.loc[prices["maturity"] == prices["maturity"].max()]
    tenor = longest["tenor"].iloc[0]
    if len(labels) == 1:
        for column, label in (("normal_vol", "entropic"), ("market_normal_vol", "market")):
            if column in longest:
                by_strike.plot(longest["date"], 1e4 * longest[column], lw=0.9, label=label)
        by_strike.set(title=f"Flat normal volatility, {tenor}", ylabel="bp")
        by_strike.legend()
    else:
        ranked = longest.assign(order=longest.groupby("strike_label")["strike"].transform("mean"))
        for _, own, colour in _groups(ranked, "order", _MOST_LINES):
            label, style = own["strike_label"].iloc[0], "-" if len(own) > 1 else "."
            by_strike.plot(own["date"], own["value"], style, color=colour, lw=0.9, label=label)
        by_strike.set(title=f"{name}, {tenor}", ylabel="bp of notional")
        by_strike.legend(title="Strike", ncols=2, fontsize="small")
    for axes in (by_maturity, by_strike):
        _label_dates(axes)


def _draw_effective(axes: Axes, dates: pd.DataFrame) -> None:
    axes.semilogy(dates["date"], dates["effective_scenarios"], lw=0.9)
    if len(failed := dates.loc[dates["status"] == "failed", "date"]):
        low = axes.get_xaxis_transform()
        axes.plot(failed, np.full(len(failed), 0.03), "r|", transform=low, label="failed date")
        axes.legend()
    axes.set(title="Effective scenarios", ylim=(0.8, 2 * dates["effective_scenarios"].max()))
    _label_dates(axes)


def _draw_by_strike(axes: Axes, prices: pd.DataFrame, title: str) -> None:
    for maturity, own, colour in _groups(prices.sort_values("strike"), "maturity", _MOST_LINES):
        axes.plot(
            100 * own["strike"], own["value"], ".-", color=colour, label=tenor_label(maturity)
        )
    axes.set(title=title, xlabel="Strike (%)")
    axes.legend(title="Maturity", ncols=2, fontsize="small")


def _groups(table: pd.DataFrame, column: str, most: int) -> Iterator[tuple[Any, pd.DataFrame, Any]]:
    """Evenly chosen values of the column, each with its rows and a colour."""
    values = np.unique(table[column])
    values = values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]
    for value, colour in zip(values, colours(len(values)), strict=True):
        yield value, table.loc[table[column] == value], colour


def _label_dates(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=2, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
