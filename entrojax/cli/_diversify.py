"""`entrojax diversify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from entrojax._errors import InputError
from entrojax.cli._cache import CacheOption
from entrojax.cli._command import flag_group, text_flags
from entrojax.cli._delivery import deliver
from entrojax.cli._device import DeviceOption, start_jax
from entrojax.cli._flags import plot_option, table_option
from entrojax.cli._messages import reporting
from entrojax.cli._progress import ProgressLine
from entrojax.cli._reading import UnitsOption, with_reading_flags
from entrojax.io.results._output import check_outputs
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    from entrojax.products.diversification._result import Diversification

_FILES = "Results"
_STUDY = text_flags(
    "The study",
    assets=("LIST", "Those to use; by default all."),
    values=("prices|returns|log-returns", "What the history holds; by default inferred."),
    start=("YYYY-MM-DD", "The first date to measure and trade on. Windows reach back before it."),
    end=("YYYY-MM-DD", "The last date to use."),
    measures=("LIST", "To optimise; by default variance,effective_bets,diversification_delta."),
    windows=("LIST", "Of estimation; by default 1M,3M,6M,9M,1Y."),
    rebalance=("LIST", "The times between trades; by default the same five."),
    cost=("RATE", "Of all that is bought or sold; by default 10bp."),
    method=("kernel|histogram|kd", "The estimator of entropy for the deltas shown."),
)
_SHORT = {
    "weight_entropy": "WE",
    "herfindahl": "HI",
    "intra_portfolio_correlation": "IPC",
    "diversification_index": "PDI",
    "effective_bets": "bets",
    "torsion_bets": "torsion",
    "diversification_delta": "delta",
}


@with_reading_flags
@flag_group("study", _STUDY)
def diversify(
    history: Annotated[
        Path | None,
        Argument(
            metavar="[HISTORY]",
            help="Prices or returns: date,A,B,... With none, a built-in example runs.",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        Option(metavar="FILE|LIST", help="asset,weight, or like A=60%,B=40%; by default equal."),
    ] = None,
    backtest: Annotated[bool, Option(help="Trade each optimal portfolio through time.")] = True,
    points: Annotated[int, Option(help="On each frontier; 0 for none.")] = 12,
    starts: Annotated[int, Option(help="Of each search that is not convex.")] = 16,
    units: UnitsOption = None,
    out: Annotated[
        Path | None, table_option("each portfolio's measures and weights", _FILES)
    ] = None,
    frontier: Annotated[Path | None, table_option("the frontiers", _FILES)] = None,
    rolling: Annotated[Path | None, table_option("the rolling measures", _FILES)] = None,
    backtests: Annotated[Path | None, table_option("each backtest's performance", _FILES)] = None,
    holdings: Annotated[Path | None, table_option("the weights through time", _FILES)] = None,
    plot: Annotated[
        Path | None, plot_option("frontiers, rolling measures, weights and wealth", _FILES)
    ] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    study: dict[str, Any],
    reading: Reading,
) -> None:
    """Measure a portfolio's diversification, find the best by each measure, and backtest those.

    Example: entrojax diversify stocks.csv --start 2003-01-01 --backtests runs.csv --plot study.png
    """
    with reporting():
        outputs = {"out": out, "frontier": frontier, "rolling": rolling, "backtests": backtests}
        check_outputs(
            [history, Path(weights) if weights else None], **outputs, holdings=holdings, plot=plot
        )
        if (backtests or holdings) and not backtest:
            raise InputError("`backtests` and `holdings` need a backtest. Leave out --no-backtest.")
        choice = start_jax(device, cache)

        from entrojax.products.diversification._entry import diversify

        terms = {"backtest": backtest, "points": points, "starts": starts, "units": units}
        progress = ProgressLine("portfolios")
        found = diversify(history, weights, **terms, progress=progress, **study, **reading)
        files = {
            out: found.measures.join(found.weights.T.add_prefix("weight_"), on="portfolio"),
            frontier: found.frontier,
            rolling: found.rolling,
            backtests: found.backtests,
            holdings: found.holdings.add_prefix("weight_").reset_index(),
        }
        deliver(found, _report(found), choice, files, {plot: "diversification.diversify_figure"})


def _report(found: "Diversification") -> str:
    from entrojax.cli._tables import figures

    legend = "In sample, a year. " + ", ".join(f"{b}: {a}" for a, b in list(_SHORT.items())[:4])
    blocks = [
        figures(found.measures.drop(columns="variance").rename(columns=_SHORT), legend, digits=3),
        figures((100 * found.weights).reset_index(), "Their weights, in percent.", digits=3),
    ]
    if len(found.backtests):
        medians = found.backtests.groupby("measure", sort=False).median(numeric_only=True)
        legend = "Out of sample, a year: medians over windows and periods of the backtests."
        blocks.append(figures(medians.reset_index(), legend, digits=3))
    return "\n\n".join(blocks)
