"""`entrojax xva`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._command import flag_group, text_flags
from entrojax.cli._delivery import deliver
from entrojax.cli._device import DeviceOption, start_jax
from entrojax.cli._flags import GammaOption, SeedOption, plot_option, table_option
from entrojax.cli._messages import reporting
from entrojax.cli._reading import UnitsOption, with_reading_flags
from entrojax.io.results._output import check_outputs
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    from entrojax.products.xva._result import XvaPrices

_FILES, _MOST_TRADES = "Results", 20
_MODEL = text_flags(
    "The fit",
    method=(
        "coterminal|tenors",
        "The swaptions at the money; by default coterminal.",
    ),
    smile=("EXPIRYxTENOR", "To fit the driver to; by default 9Yx1Y, or 1Yx2Y with tenors."),
    parameters=("LIST", "To hold fixed, like vol=0.05 or U=30; or ois_vol=0.3,ois_loading=0.2."),
)
_CREDIT = text_flags(
    "Default and funding",
    intensity=("RATE", "The counterparty's, or steps like 1Y:50bp,5Y:1%; by default 1%."),
    recovery=("SHARE", "On its default, like 40%; by default none."),
    own_intensity=("RATE", "Ours, for a DVA."),
    own_recovery=("SHARE", "By default the counterparty's."),
    credit_vol=("VOL", "Make the intensities stochastic, with a lognormal kernel."),
    borrowing_spread=("RATE", "Over OIS, to fund a positive value; by default 2%."),
    lending_spread=("RATE", "Earned on a negative value."),
    held_spread=("RATE", "Paid on collateral that we hold."),
    posted_spread=("RATE", "Earned on collateral that we post."),
)


@with_reading_flags
@flag_group("credit", _CREDIT)
@flag_group("model", _MODEL)
def xva(
    trades: Annotated[
        Path | None,
        Argument(
            metavar="[TRADES]",
            help="One netting set: notional,maturity,pay,receive. With none, a basis swap runs.",
        ),
    ] = None,
    curves: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="OIS, 3M and 6M: instrument,tenor,rate. With none, an example."
        ),
    ] = None,
    quotes: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Swaptions: expiry,tenor,strike,normal_vol. Repeatable."),
    ] = None,
    quotes_6m: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Those on 6M LIBOR, if they differ.")
    ] = None,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Today, for files that have dates.")
    ] = None,
    driver: Annotated[
        Literal["lognormal", "nig", "heat", "heat-bridge"], Option(help="What moves LIBOR.")
    ] = "nig",
    reweight: Annotated[bool, Option(help="Let the engine fit the rest of the smile.")] = True,
    gamma: GammaOption = 0.0,
    real_world: Annotated[
        str | None,
        Option(metavar="SHIFT[,SCALE]", help="Add the exposure under this view of the driver."),
    ] = None,
    step: Annotated[str, Option(metavar="TENOR", help="The longest interval of default.")] = "3M",
    scenarios: Annotated[int, Option(help="To simulate.")] = 100_000,
    seed: SeedOption = 0,
    coupons_per_year: Annotated[int, Option(help="Of fixed legs against LIBOR.")] = 1,
    days_per_year: Annotated[int, Option(help="Of deposits, OIS, spreads and fixings.")] = 360,
    units: UnitsOption = None,
    out: Annotated[Path | None, table_option("the adjustments", _FILES)] = None,
    exposure: Annotated[Path | None, table_option("the exposure through time", _FILES)] = None,
    fit: Annotated[Path | None, table_option("the fitted swaptions", _FILES)] = None,
    sensitivities: Annotated[
        Path | None, table_option("the slopes in every quote and parameter", _FILES)
    ] = None,
    plot: Annotated[Path | None, plot_option("the exposure and the fit", _FILES)] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    model: dict[str, Any],
    credit: dict[str, Any],
    reading: Reading,
) -> None:
    """Fit a multi-curve model, and give a netting set's exposure, CVA, DVA and LVA.

    Example: entrojax xva trades.csv --curves eur.csv --quotes cube.csv --recovery 40% --plot x.png
    """
    with reporting():
        outputs = {"out": out, "exposure": exposure, "fit": fit, "sensitivities": sensitivities}
        check_outputs([trades, curves, *(quotes or ()), *(quotes_6m or ())], **outputs, plot=plot)
        choice = start_jax(device, cache)

        from entrojax.products.xva._entry import price_xva

        terms = {"quotes_6m": quotes_6m or None, "date": date, "driver": driver, "units": units}
        terms |= {"reweight": reweight, "gamma": gamma, "real_world": real_world, "step": step}
        terms |= {"scenarios": scenarios, "seed": seed, "sensitivities": bool(sensitivities)}
        terms |= {"coupons_per_year": coupons_per_year, "days_per_year": days_per_year}
        found = price_xva(curves, quotes or None, trades, **terms, **model, **credit, **reading)
        files = {out: found.adjustments, exposure: found.exposure, fit: found.fit}
        files[sensitivities] = found.sensitivities  # pyright: ignore[reportArgumentType]
        deliver(found, _report(found), choice, files, {plot: "xva.xva_figure"})


def _report(found: "XvaPrices") -> str:
    from entrojax.cli._tables import figures

    trades, value = found.trades.head(_MOST_TRADES).round(9), found.trades["value"].sum()
    more = f" It has {len(found.trades)} trades." * (len(found.trades) > len(trades))
    shown = found.exposure.query("measure == 'pricing'")
    peak = shown.loc[shown["q975"].idxmax()]
    legend = (
        "The total is a cost: cva - dva + lva. Positive exposure peaks at "
        f"{shown['positive'].max():.4g} on average, and at {peak['q975']:.4g} ({peak['time']:g} "
        "years) in one case in forty."
    )
    blocks = (
        figures(trades, f"The netting set is worth {value:z.6f}.{more}"),
        figures(found.adjustments.dropna(axis=1), legend),
    )
    return "\n\n".join(blocks)
