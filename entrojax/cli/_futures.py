"""`entrojax futures`, with `fit`, `price` and `hedge`."""

from typing import TYPE_CHECKING

import typer

from entrojax._errors import InputError
from entrojax.cli import _flags as flag
from entrojax.cli._command import Command, Run, command, drawing
from entrojax.io.results._output import check_destination

if TYPE_CHECKING:
    from entrojax.products.futures._model import FuturesModel


futures = typer.Typer(
    no_args_is_help=True,
    help="Fit Schwartz's model to commodity futures, and price and hedge options and spreads.",
)
_MODEL = flag.argument("[MODEL]", "What fit --out wrote. With none, a built-in example runs.")
_DAYS = flag.file("Calendar days to expiry, laid out like a history that lacks them.")
_PUT = flag.switch("--put", "In place of a call.", False)
_SAMPLE = flag.panel(
    "What to fit",
    maturities=flag.text("LIST", "A tenor for each column, like 1M,5M,9M, if they never change."),
    contracts=flag.text(
        "LIST", "By name, or by place from the nearest, like 2-12; by default all."
    ),
    start=flag.day("The first date to use."),
    end=flag.day("The last."),
    test_from=flag.day("Keep the dates from this one out of the fit, and test on them."),
    rate=flag.text("RATE", "The interest rate; by default 3%."),
    noise=flag.text(
        "each|shared|SIZE", "The errors in prices: estimated, or like 0.5%; by default each."
    ),
    kappa=flag.text("NUMBER", "Hold the speed of reversion fixed."),
    rho=flag.text("NUMBER", "Hold the correlation fixed."),
)
_OPTION = flag.panel(
    "The option; by default a spread near the end of the curve",
    expiry=flag.text("WHEN", "A tenor or a date; by default the nearer future's."),
    maturity=flag.text("WHEN", "Of the future, or of a spread's long leg."),
    short_maturity=flag.text("WHEN", "Of a spread's short leg."),
)
_BACKTEST = flag.panel(
    "With --history",
    vol=flag.text(
        "historical|realised", "The model's volatilities, or with hindsight each option's own."
    ),
    start=flag.day("The first sale."),
    end=flag.day("The last date to use."),
    every=flag.text("TENOR", "Between sales; by default 1M."),
)


@futures.command(cls=Command)
@command(
    history=flag.argument(
        "[HISTORY]",
        "date,F1,F2,...,ttm1,ttm2,... or date,expiry,price. With none, an example runs.",
    ),
    days=_DAYS,
    seasonal=flag.switch("--seasonal", "Add a premium for each month.", False),
    out=flag.output("Save the model as .json.", "to keep the model, as .json, for price and hedge"),
    states=flag.table("each date's spot, yield and residuals"),
    plot=flag.plot("the states, the curve and the residuals"),
    **_SAMPLE,
    **flag.MACHINE,
    **flag.READING,
)
def fit(run: Run) -> None:
    """Estimate the model from a history of futures prices.

    Example: entrojax futures fit copper.csv --out copper.json --plot fit.png
    """
    from entrojax.products.futures._fit import fit_futures, fit_text

    if out := run.outputs.get("out"):
        check_destination("out", out, (".json",), ())
    found = fit_futures(**run.options)
    states = found.states.join(found.residuals.add_prefix("residual_")).reset_index()
    plot = drawing("entrojax.products.futures._plot:fit_figure", found)
    run.deliver(found, fit_text(found), out=found.model._bytes(), states=states, plot=plot)


@futures.command(cls=Command)
@command(
    model=_MODEL,
    strikes=flag.text("LIST", "Like atm,atm+5,-50.", "atm"),
    put=_PUT,
    quotes=flag.file("Options to fit: expiry,maturity,short_maturity,strike,price."),
    curve=flag.file("Today's futures: maturity,price, or a history."),
    date=flag.day("Of that curve; by default the model's."),
    rescale=flag.Flag("First move the volatilities towards the quotes.", bool, default=True),
    gamma=flag.GAMMA,
    scenarios=flag.number("To calibrate, or to check the formula.", 100_000),
    seed=flag.SEED,
    out=flag.table("the prices and Greeks"),
    hedges=flag.table("the hedges in futures and quotes"),
    plot=flag.plot("prices and hedges by strike"),
    **_OPTION,
    **flag.MACHINE,
    **flag.READING,
)
def price(run: Run) -> None:
    """Price an option on a future or on a calendar spread, calibrated to any quotes.

    Example: entrojax futures price copper.json --expiry 3M --maturity 7M --short-maturity 4M
    """
    from entrojax.products.futures._prices import prices_text

    found = _load(run).price(**run.options)
    plot = drawing("entrojax.products.futures._plot:prices_figure", found)
    hedges = found.hedges.reset_index()
    run.deliver(found, prices_text(found), out=found.prices, hedges=hedges, plot=plot)


@futures.command(cls=Command)
@command(
    model=_MODEL,
    strike=flag.text(None, "Like atm, atm+5 or -50.", "atm"),
    put=_PUT,
    intervals=flag.text("LIST", "Trading days between changes of the hedge.", "1,2,5,10,21"),
    scenarios=flag.number("Paths to simulate.", 4500),
    seed=flag.SEED,
    history=flag.file("Hedge through these prices, and simulate none."),
    days=_DAYS,
    out=flag.table("each path's profit"),
    plot=flag.plot("paths and the profits' histogram"),
    **_OPTION,
    **_BACKTEST,
    **flag.MACHINE,
    **flag.READING,
)
def hedge(run: Run) -> None:
    """Sell an option and delta-hedge it, on simulated paths or through a history.

    Example: entrojax futures hedge copper.json --history copper.csv --vol realised
    """
    from entrojax.products.futures._hedges import profits_text

    draws = run.take(["scenarios", "seed"])
    if "history" in run.options:
        found = _load(run).backtest(**run.options)
    elif idle := list(run.take([*_BACKTEST, *flag.READING, "days"])):
        raise InputError(f"`{idle[0]}` is for a backtest. Add --history FILE, or leave it out.")
    else:
        found = _load(run).simulate_hedge(**run.options, **draws)
    plot = drawing("entrojax.products.futures._plot:profits_figure", found)
    run.deliver(found, profits_text(found), out=found.profits, plot=plot)


def _load(run: Run) -> "FuturesModel":
    from entrojax.products.futures._model import FuturesModel, example_model

    path = run.options.pop("model", None)
    return example_model() if path is None else FuturesModel.load(path)
