"""`entrojax curve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._command import flag_group
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import plot_option, table_option
from entrojax.cli._messages import findings_and_notes, reporting, say, wrote
from entrojax.cli._reading import UnitsOption, with_reading_flags
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    from entrojax.products.curves._result import FittedCurve

_SHOWN_YEARS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50)
_MOST_INPUTS, _MOST_SWAPS = 60, 10


def _of_rates(words: str, metavar: str | None = None) -> Any:
    return Option(help=words, metavar=metavar, rich_help_panel="Deposits, futures, FRAs and swaps")


def _of_bonds(words: str, metavar: str) -> Any:
    return Option(help=words, metavar=metavar, rich_help_panel="Bonds")


_FLAGS = {
    "convention": Annotated[
        str | None,
        _of_rates(
            "usd-sofr, usd-libor-3m, eur-estr, zar-jibar-3m or a TOML file. By default accruals "
            "are differences of tenors.",
            "NAME",
        ),
    ],
    "prior": Annotated[
        Literal["lognormal", "mean-reverting"] | None,
        _of_rates("Of the short rate; by default lognormal, if the rates allow."),
    ],
    "vol": Annotated[
        str | None, _of_rates("The prior's; by default 10%, or 60bp if mean-reverting.", "VOL")
    ],
    "reversion": Annotated[
        float | None, _of_rates("Of a mean-reverting prior; by default 0.03 a year.", "SPEED")
    ],
    "short_rate": Annotated[
        str | None, _of_rates("Today's; by default that of the quote that ends first.", "RATE")
    ],
    "mispricing": Annotated[
        float | None,
        _of_bonds(
            "How far beyond its spread a bond may be priced, per 100. By default twice the "
            "least that lets a curve fit; 0 insists on every spread.",
            "POINTS",
        ),
    ],
    "spread": Annotated[
        str | None, _of_bonds("Widen each quote by this share of its price, like 1%.", "SHARE")
    ],
    "lowest_rate": Annotated[
        str | None,
        _of_bonds(
            "A floor under forward rates, like -2%; by default 0, if yields are positive.", "RATE"
        ),
    ],
}


@with_reading_flags
@flag_group("model", _FLAGS)
def curve(
    source: Annotated[
        Path | None,
        Argument(
            metavar="[FILE]",
            help="Quotes: type,start,end,quote,convexity; or tenor,par_rate; or bonds' "
            "maturity,coupon,bid,ask. With none, a built-in example runs.",
        ),
    ] = None,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Today; by default that of the quotes.")
    ] = None,
    swaps: Annotated[
        str | None,
        Option(metavar="LIST", help="To hedge, like 8Y,5Yx15Y,8Y@6%: an end, any start and rate."),
    ] = None,
    step: Annotated[
        str | None,
        Option(metavar="TENOR", help="Of the lattice, by default 1M; or for bonds, 6M."),
    ] = None,
    coupons_per_year: Annotated[
        int | None, Option(help="Of swaps and bonds; by default what the source implies, or 2.")
    ] = None,
    units: UnitsOption = None,
    out: Annotated[Path | None, table_option("the curve, for any command's --curve,")] = None,
    hedges: Annotated[Path | None, table_option("each input with its fit and its hedges")] = None,
    plot: Annotated[Path | None, plot_option("the forward rates and the hedges")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    model: dict[str, Any],
    reading: Reading,
) -> None:
    """Build a discount curve by entropy, from rates or bonds, and hedge swaps in its inputs.

    Example: entrojax curve quotes.csv --swaps 8Y,5Yx15Y --out curve.csv --plot curve.png
    """
    with reporting():
        check_outputs([source], out=out, hedges=hedges, plot=plot)

        choice = start_jax(device, cache)

        from entrojax.io.results._results import table_bytes
        from entrojax.products.curves._entry import build_curve

        terms = {"coupons_per_year": coupons_per_year, "units": units}
        fit = build_curve(source, date=date, swaps=swaps, step=step, **terms, **model, **reading)
        files = {out: table_bytes(fit.table, out)} if out else {}
        if hedges:
            by_input = [fit.hedges.T.add_prefix("hedge_"), fit.deltas.T.add_prefix("delta_")]
            files[hedges] = table_bytes(fit.instruments.join(by_input).reset_index(), hedges)
        if plot:
            from entrojax.products.curves._plot import curve_figure
            from entrojax.products.shared._files import render

            files[plot] = render(curve_figure(fit), plot.suffix)
        write_all(files)

        say(f"{_rates(fit)}\n\n{_hedges(fit)}\n")
        say(findings_and_notes(fit.diagnosis, describe(choice.device), fit.notes))
        wrote(files)
        if not out:
            say("Add --out FILE for the curve.")
        if not hedges:
            say("Add --hedges FILE for each input's fit, hedges and deltas.")


def _rates(fit: "FittedCurve") -> str:
    import numpy as np

    from entrojax.cli._tables import fixed, text_table
    from entrojax.io.tables._cells import tenor_label
    from entrojax.products.curves._result import discounting

    knots = fit.table["tenor"].to_numpy()
    years = np.array([each for each in _SHOWN_YEARS if each < knots[-1] + 1e-6] or knots[-1:])
    discounts = discounting(fit.curve, years)
    table = {
        "tenor": [tenor_label(each) for each in years],
        "discount": fixed(discounts, 7),
        "zero %": fixed(-100 * np.log(discounts) / years, 4),
        "forward %": fixed(100 * np.interp(years, knots, fit.table["forward_rate"]), 3),
    }
    return text_table(table, "Rates are continuously compounded.")


def _hedges(fit: "FittedCurve") -> str:
    """For many inputs, those that matter most."""
    import numpy as np

    from entrojax.cli._tables import fixed, text_table

    hedges, par = fit.hedges.iloc[:_MOST_SWAPS], fit.swaps["par_rate"].iloc[:_MOST_SWAPS]
    sizes = abs(hedges.to_numpy()).max(axis=0)
    rows = np.sort(np.argsort(-sizes)[: len(sizes) if len(sizes) <= _MOST_INPUTS else 20])
    table = {"input": [*hedges.columns[rows], "par rate %"]}
    for (name, own), rate in zip(hedges.iterrows(), par, strict=True):
        table[str(name)] = fixed([*own.iloc[rows], 100 * rate], 4)
    legend = "Each swap's hedge: the notional of each input that moves as one of its own does."
    if hedges.size < fit.hedges.size or len(rows) < len(sizes):
        legend += f" Shown are {len(hedges)} of {len(fit.hedges)} swaps, and "
        legend += f"{len(rows)} of {len(sizes)} inputs."
    return text_table(table, legend)
