"""A fit to futures, the prices of options on them, and the profits of hedging one."""

import numpy as np
from matplotlib.figure import Figure

from entrojax.io._inert import printable
from entrojax.products.futures._fit import FuturesFit
from entrojax.products.futures._hedges import HedgeProfits
from entrojax.products.futures._prices import FuturesPrices


def fit_figure(found: FuturesFit) -> Figure:
    figure = Figure(figsize=(12, 9.5), layout="constrained")
    (spot, curve), (held, vols), (residuals, sizes) = figure.subplots(3, 2, width_ratios=(3, 2))
    model, states, contracts = found.model, found.states, found.contracts
    spot.plot(states["spot"], lw=0.8)
    spot.set(title="Filtered spot price" + ", without seasons" * bool(model.premia))
    held.plot(100 * states["convenience_yield"], lw=0.8)
    held.set(title="Filtered convenience yield", ylabel="% a year")
    for at in np.unique(np.linspace(0, len(contracts) - 1, 3).astype(int)):
        label = printable(str(contracts.index[at])).replace("$", "")
        residuals.plot(100 * found.residuals.iloc[:, at], lw=0.6, label=label)
    residuals.set(title="Residuals: market less model", ylabel="% of price")
    if model.fitted_to != model.date:
        residuals.axvline(model.fitted_to, color="black", ls="--", lw=0.8, label="end of the fit")
    years = np.array(list(model.curve))
    curve.plot(years, list(model.curve.values()), "o", color="black", ms=4, label="market")
    curve.plot(years, model._futures_on(np.datetime64(model.date), years), label="model")
    curve.set(title=f"Futures on {model.date}", xlabel="Years left")
    years = np.linspace(0, contracts["maturity"].to_numpy().max(), 50)
    vols.plot(years, 100 * np.asarray(model.dynamics.futures_vol(years)))
    vols.set(title="The model's volatility of a future", xlabel="Years left", ylabel="% a year")
    for name in ("rmse", "bias"):
        sizes.plot(contracts["maturity"], 100 * contracts[name], "o-", ms=4, label=name)
    sizes.set(title="Residuals by contract", xlabel="Mean years left", ylabel="% of price")
    for axes in (residuals, curve, sizes):
        axes.legend(fontsize="small")
    figure.suptitle(f"Schwartz97, {model.label}")
    return figure


def prices_figure(found: FuturesPrices) -> Figure:
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    prices, hedges = figure.subplots(1, 2)
    table = found.prices.sort_values("strike")
    prices.plot(table["strike"], table["model_price"], "o-", ms=4, label="the history's volatility")
    if len(found.quotes):
        terms = table["strike"], table["price"], 2 * table["std_error"]
        prices.errorbar(*terms, fmt="s-", ms=4, label="calibrated, with two standard errors")
    prices.set(title="Price", xlabel="Strike")
    largest = np.argsort(-abs(found.hedges.to_numpy()).max(axis=0))[:8]
    for name, amounts in found.hedges.iloc[:, np.sort(largest)].sort_index().items():
        hedges.plot(amounts, "o-", ms=4, label=name)
    hedges.set(title="The largest hedges", xlabel="Strike", ylabel="To sell against one option")
    for axes in (prices, hedges):
        axes.legend(fontsize="small")
    figure.suptitle(f"{found.diagnosis['Option']}, on {found.date}")
    return figure


def profits_figure(found: HedgeProfits) -> Figure:
    figure = Figure(figsize=(14, 4.5), layout="constrained")
    paths, histogram, last = figure.subplots(1, 3)
    summary = found.summary
    first = found.profits.loc[found.profits["interval"] == summary["interval"][0]]
    for at, (_, path) in enumerate(found.examples.groupby("path")):
        paths.plot(path["time"], path["value"], color=f"C{at}", lw=0.9)
        paths.plot(path["time"], path["profit"], "--", color=f"C{at}", lw=0.9)
    paths.set(title="Examples: the option's value, and the profit (dashed)", xlabel="Years")
    histogram.hist(first["profit"], min(60, 5 + len(first) // 6))
    histogram.axvline(0, color="black", lw=0.8)
    histogram.set(
        title=f"At an interval of {summary['interval'][0]}", xlabel="Profit", ylabel="Count"
    )
    if "date" in first:
        for name in ("premium", "profit"):
            last.plot(first["date"], first[name], ".-", lw=0.8, label=name)
        last.set(title="By date of sale")
        last.tick_params(axis="x", labelrotation=30)
    else:
        intervals, deviations = (
            summary.sort_values("interval")[["interval", "deviation"]].to_numpy().T
        )
        last.plot(intervals, deviations, "o", label="simulated")
        days = np.linspace(0, intervals[-1], 100)
        last.plot(days, deviations[0] * np.sqrt(days / intervals[0]), label="square root")
        last.set(
            title="Deviation of the profit", xlabel="Trading days between changes of the hedge"
        )
    last.legend(fontsize="small")
    figure.suptitle(found.diagnosis["Option"])
    return figure
