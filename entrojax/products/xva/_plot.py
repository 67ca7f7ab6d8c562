"""A netting set's exposure, and the fit of the model behind it."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from entrojax.contracts._times import tenor_label
from entrojax.products.shared._figures import caption
from entrojax.products.xva._result import XvaPrices

_VOLS = {"model_normal_vol": ("model", "-"), "reweighted_normal_vol": ("reweighted", "--")}


def xva_figure(found: XvaPrices) -> Figure:
    figure = Figure(figsize=(13, 9), layout="constrained")
    upper, lower = figure.subfigures(2, 1, height_ratios=(5, 4))  # pyright: ignore[reportGeneralTypeIssues]
    agreed = "collateral" in found.exposure
    table = found.exposure if agreed else found.exposure.assign(collateral="none")
    # The agreement's exposure is drawn once, on a scale of its own.
    table = table.loc[(table["collateral"] == "none") | (table["measure"] == "pricing")]
    cases = table.groupby(["collateral", "measure"], sort=False)
    panels = upper.subplots(1, len(cases), squeeze=False)[0]
    for axes, (_, own) in zip(panels, cases, strict=True):
        _exposure(axes, own)
        axes.set(xlabel=f"Years; {own['measure'].iloc[0]} measure")
    for axes in panels[1 : len(panels) - agreed]:
        axes.sharey(panels[0])
        axes.autoscale()
    panels[0].set(ylabel="Value of the netting set")
    if agreed:
        panels[-1].set(ylabel="What the agreed collateral leaves uncovered")
    panels[0].legend(fontsize="small")
    topics = "Market", "Market quotes", "Trades", "Model", "Collateral"
    caption(panels[0], found.diagnosis, [topic for topic in topics if topic in found.diagnosis])
    if found.measure is None:
        *fits, misses = lower.subplots(1, 4)
        _fit(found, *fits)
    else:
        misses = lower.subplots()
    _misses(misses, found.misses)
    return figure


def _misses(axes: Axes, table: pd.DataFrame) -> None:
    years = table["expiry"].fillna(0) + table["tenor"]
    for label, colour, own in (
        ("not fitted", "C3", ~table["fitted"]),
        ("fitted", "C0", table["fitted"]),
    ):
        if own.to_numpy().any():
            axes.plot(years[own], 1e4 * table["miss"][own], ".", color=colour, label=label)
    axes.axhline(0, color="black", lw=0.5)
    axes.set(title="Every quote" if len(table) else "No quotes", xlabel="Years to its end")
    axes.set(ylabel="Model less market, bp of normal volatility")
    axes.update_datalim([(0, -1), (0, 1)])  # So that rounding does not look like a miss.
    axes.autoscale()
    if len(table):
        axes.legend(fontsize="small")


def _exposure(axes: Axes, table: pd.DataFrame) -> None:
    time = table["time"]
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.8g}"))
    for low, high, label, shade in (("q025", "q975", "95%", 0.15), ("q250", "q750", "50%", 0.3)):
        axes.fill_between(time, table[low], table[high], color="C0", alpha=shade, lw=0, label=label)
    for name, colour in {"mean": "black", "positive": "C3", "negative": "C2"}.items():
        axes.plot(time, table[name], color=colour, lw=1, label=name)


def _fit(found: XvaPrices, smile: Axes, money: Axes, loadings: Axes) -> None:
    fit = found.fit
    shortest = fit.loc[fit["period"] == fit["period"].min()]
    expiry, tenor = shortest.iloc[-1][["expiry", "tenor"]]
    own = shortest.loc[(shortest["expiry"] == expiry) & (shortest["tenor"] == tenor)]
    own = own.sort_values("offset")
    smile.plot(
        1e4 * own["offset"], 1e4 * own["normal_vol"], "o", color="black", ms=4, label="quoted"
    )
    for name, (label, style) in _VOLS.items():
        if own[name].notna().any():
            smile.plot(1e4 * own["offset"], 1e4 * own[name], style, label=label)
    smile.set(title=f"{tenor_label(expiry)} x {tenor_label(tenor)}", xlabel="From the money, bp")
    across = "expiry" if shortest["expiry"].nunique() > 1 else "tenor"
    for period, own in fit.loc[fit["offset"] == 0].groupby("period"):
        label = f"model, {tenor_label(period)}"
        money.plot(own[across], 1e4 * own["model_normal_vol"], label=label)
        money.plot(own[across], 1e4 * own["normal_vol"], "o", color="black", ms=4)
    money.set(title="At the money", xlabel=f"Years of {across}")
    edges = [*found.loadings.index, found.model._reach()]
    for name, steps in found.loadings.items():
        loadings.stairs(steps, edges, baseline=None, label=name, lw=1.5)
    loadings.set(title="f₂" if "f1" in found.parameters else "b₂", xlabel="Years to the fixing")
    for axes in (smile, money):
        axes.set(ylabel="Normal volatility, bp")
    for axes in (smile, money, loadings):
        axes.legend(fontsize="small")
