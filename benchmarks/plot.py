"""One figure from the results, with a panel for each part that has run."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from tables import Row

_OURS, _PEER = "#1f6fb2", "#777777"


def draw(results: dict[str, Any], path: Path) -> None:
    panels = {"solve": _variants, "growth": _growth, "dates memory": _memory}
    keys = [key for key in panels if key in results]
    if not keys:
        raise SystemExit("There is nothing to plot: run solve, growth or dates.")
    figure = Figure(figsize=(4.4 * len(keys), 3.9), layout="constrained")
    for key, axes in zip(keys, figure.subplots(1, len(keys), squeeze=False)[0], strict=True):
        panels[key](axes, results[key]["rows"])
        axes.spines[["top", "right"]].set_visible(False)
    machines = dict.fromkeys(results[key]["machine"] for key in keys)
    figure.supxlabel("\n".join(machines), fontsize=7, color=_PEER)
    figure.savefig(path, dpi=130)


def _variants(axes: Axes, rows: dict[str, Row]) -> None:
    bars = axes.barh(list(rows), _column(rows, "speed-up"), color=_OURS)
    axes.bar_label(bars, fmt="%.1f×", padding=3, bbox={"fc": "white", "ec": "none", "pad": 0.5})
    axes.axvline(1, color=_PEER, linestyle="--", zorder=0)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set(title="One solve", xlabel="speed-up over NumPy Newton")


def _growth(axes: Axes, rows: dict[str, Row]) -> None:
    scenarios = _column(rows, "scenarios")
    axes.loglog(scenarios, _column(rows, "NumPy ms"), "s-", color=_PEER, label="NumPy Newton")
    axes.loglog(scenarios, _column(rows, "ms"), "o-", color=_OURS, label="entrojax")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.set_xticks(scenarios, list(rows))
    axes.minorticks_off()
    axes.set(title="Growth", xlabel="scenarios", ylabel="time of one solve, ms")
    axes.legend(frameon=False)


def _memory(axes: Axes, rows: dict[str, Row]) -> None:
    dates, peaks = _column(rows, "dates"), _column(rows, "peak GB")
    axes.plot(dates, peaks, "o-", color=_OURS)
    axes.set_xticks(dates, list(rows))
    axes.set_ylim(0, 1.3 * max(peaks))
    axes.set(title="Many dates", xlabel="dates", ylabel="peak memory of the process, GB")


def _column(rows: dict[str, Row], name: str) -> list[Any]:
    return [row[name] for row in rows.values()]
