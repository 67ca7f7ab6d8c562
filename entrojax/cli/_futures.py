"""`entrojax futures`, with `fit`, `price` and `hedge`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from entrojax._errors import InputError
from entrojax.cli._cache import CacheOption
from entrojax.cli._command import Command, flag_group, text_flags
from entrojax.cli._delivery import deliver
from entrojax.cli._device import DeviceOption, start_jax
from entrojax.cli._flags import GammaOption, SeedOption, plot_option, table_option
from entrojax.cli._messages import reporting, say
from entrojax.cli._reading import with_reading_flags
from entrojax.io.results._output import check_destination, check_outputs
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    from entrojax.products.futures._model import FuturesModel

futures = typer.Typer(
    no_args_is_help=True,
    help="Fit Schwartz's model to commodity futures, and price and hedge options and spreads.",
)

_ModelArgument = Annotated[
    Path | None,
    Argument(metavar="[MODEL]", help="What fit --out wrote. With none, a built-in example runs."),
]
_DaysOption = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="Calendar days to expiry, laid out like a history that lacks them."
    ),
]
_PutOption = Annotated[bool, Option("--put", help="In place of a call.")]
_SAMPLE = text_flags(
    "What to fit",
    maturities=("LIST", "A tenor for each column, like 1M,5M,9M, if they never change."),
    contracts=("LIST", "By name, or by place from the nearest, like 2-12; by default all."),
    start=("YYYY-MM-DD", "The first date to use."),
    end=("YYYY-MM-DD", "The last."),
    test_from=("YYYY-MM-DD", "Keep the dates from this one out of the fit, and test on them."),
    rate=("RATE", "The interest rate; by default 3%."),
    noise=("each|shared|SIZE", "The errors in prices: estimated, or like 0.5%; by default each."),
    kappa=("NUMBER", "Hold the speed of reversion fixed."),
    rho=("NUMBER", "Hold the correlation fixed."),
)
_OPTION = text_flags(
    "The option; by default a spread near the end of the curve",
    expiry=("WHEN", "A tenor or a date; by default the nearer future's."),
    maturity=("WHEN", "Of the future, or of a spread's long leg."),
    short_maturity=("WHEN", "Of a spread's short leg."),
)
_BACKTEST = text_flags(
    "With --history",
    vol=("historical|realised", "The model's volatilities, or with hindsight each option's own."),
    start=("YYYY-MM-DD", "The first sale."),
    end=("YYYY-MM-DD", "The last date to use."),
    every=("TENOR", "Between sales; by default 1M."),
)


@futures.command(cls=Command)
@with_reading_flags
@flag_group("sample", _SAMPLE)
def fit(
    history: Annotated[
        Path | None,
        Argument(
            metavar="[HISTORY]",
            help="date,F1,F2,...,ttm1,ttm2,... or date,expiry,price. With none, an example runs.",
        ),
    ] = None,
    days: _DaysOption = None,
    seasonal: Annotated[bool, Option("--seasonal", help="Add a premium for each month.")] = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the model as .json.")] = None,
    states: Annotated[Path | None, table_option("each date's spot, yield and residuals")] = None,
    plot: Annotated[Path | None, plot_option("the states, the curve and the residuals")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    sample: dict[str, Any],
    reading: Reading,
) -> None:
    """Estimate the model from a history of futures prices.

    Example: entrojax futures fit copper.csv --out copper.json --plot fit.png
    """
    with reporting():
        check_outputs([history, days], out=out, states=states, plot=plot)
        if out:
            check_destination("out", out, (".json",), ())
        choice = start_jax(device, cache)

        from entrojax.cli._futures_report import fit_report
        from entrojax.products.futures._fit import fit_futures

        found = fit_futures(history, days=days, seasonal=seasonal, **sample, **reading)
        by_date = found.states.join(found.residuals.add_prefix("residual_")).reset_index()
        files = {out: found.model._bytes(), states: by_date}
        deliver(found, fit_report(found), choice, files, {plot: "futures.fit_figure"})
        if not out:
            say("Add --out FILE.json to keep the model for price and hedge.")


@futures.command(cls=Command)
@with_reading_flags
@flag_group("option", _OPTION)
def price(
    model: _ModelArgument = None,
    strikes: Annotated[str, Option(metavar="LIST", help="Like atm,atm+5,-50.")] = "atm",
    put: _PutOption = False,
    quotes: Annotated[
        Path | None,
        Option(metavar="FILE", help="Options to fit: expiry,maturity,short_maturity,strike,price."),
    ] = None,
    curve: Annotated[
        Path | None, Option(metavar="FILE", help="Today's futures: maturity,price, or a history.")
    ] = None,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Of that curve; by default the model's.")
    ] = None,
    rescale: Annotated[bool, Option(help="First move the volatilities towards the quotes.")] = True,
    gamma: GammaOption = 0.0,
    scenarios: Annotated[int, Option(help="To calibrate, or to check the formula.")] = 100_000,
    seed: SeedOption = 0,
    out: Annotated[Path | None, table_option("the prices and Greeks")] = None,
    hedges: Annotated[Path | None, table_option("the hedges in futures and quotes")] = None,
    plot: Annotated[Path | None, plot_option("prices and hedges by strike")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    option: dict[str, Any],
    reading: Reading,
) -> None:
    """Price an option on a future or on a calendar spread, calibrated to any quotes.

    Example: entrojax futures price copper.json --expiry 3M --maturity 7M --short-maturity 4M
    """
    with reporting():
        check_outputs([model, quotes, curve], out=out, hedges=hedges, plot=plot)
        choice = start_jax(device, cache)

        from entrojax.cli._futures_report import prices_report

        terms = {"strikes": strikes, "put": put, "quotes": quotes, "curve": curve, "date": date}
        terms |= {"rescale": rescale, "gamma": gamma, "scenarios": scenarios, "seed": seed}
        found = _load(model).price(**option, **terms, **reading)
        files = {out: found.prices, hedges: found.hedges.reset_index()}
        deliver(found, prices_report(found), choice, files, {plot: "futures.prices_figure"})


@futures.command(cls=Command)
@with_reading_flags
@flag_group("past", _BACKTEST)
@flag_group("option", _OPTION)
def hedge(
    model: _ModelArgument = None,
    strike: Annotated[str, Option(help="Like atm, atm+5 or -50.")] = "atm",
    put: _PutOption = False,
    intervals: Annotated[
        str, Option(metavar="LIST", help="Trading days between changes of the hedge.")
    ] = "1,2,5,10,21",
    scenarios: Annotated[int, Option(help="Paths to simulate.")] = 4500,
    seed: SeedOption = 0,
    history: Annotated[
        Path | None, Option(metavar="FILE", help="Hedge through these prices, and simulate none.")
    ] = None,
    days: _DaysOption = None,
    out: Annotated[Path | None, table_option("each path's profit")] = None,
    plot: Annotated[Path | None, plot_option("paths and the profits' histogram")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    option: dict[str, Any],
    past: dict[str, Any],
    reading: Reading,
) -> None:
    """Sell an option and delta-hedge it, on simulated paths or through a history.

    Example: entrojax futures hedge copper.json --history copper.csv --vol realised
    """
    with reporting():
        check_outputs([model, history, days], out=out, plot=plot)
        if history is None and (idle := [*past, *reading, *["days"] * bool(days)]):
            raise InputError(f"`{idle[0]}` is for a backtest. Add --history FILE, or leave it out.")
        choice = start_jax(device, cache)

        from entrojax.cli._futures_report import profits_report

        terms = option | {"strike": strike, "put": put, "intervals": intervals}
        if history is None:
            found = _load(model).simulate_hedge(**terms, scenarios=scenarios, seed=seed)
        else:
            found = _load(model).backtest(history, **terms, **past, days=days, **reading)
        plots = {plot: "futures.profits_figure"}
        deliver(found, profits_report(found), choice, {out: found.profits}, plots)


def _load(path: Path | None) -> "FuturesModel":
    from entrojax.products.futures._model import FuturesModel, example_model

    return example_model() if path is None else FuturesModel.load(path)
