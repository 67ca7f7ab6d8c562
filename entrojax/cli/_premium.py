"""`entrojax premium`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from entrojax._errors import CalibrationError
from entrojax.cli._cache import CacheOption
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import (
    CouponsOption,
    CurveNoiseOption,
    CurveOption,
    FormulationOption,
    GammaOption,
    GridOption,
    GridPeriodOption,
    GridRangeOption,
    SeedOption,
    ShiftOption,
    table_option,
)
from entrojax.cli._messages import findings_and_notes, reporting, say, with_flags, wrote
from entrojax.cli._progress import ProgressLine
from entrojax.cli._reading import RatesOption, UnitsOption, with_reading_flags
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    import pandas as pd

_DAY = "YYYY-MM-DD"


@with_reading_flags
def premium(
    history: Annotated[
        list[Path], Argument(metavar="HISTORY...", help="Tables of daily rates: date,3M,1Y,...")
    ],
    rates: RatesOption = None,
    units: UnitsOption = None,
    coupons_per_year: CouponsOption = None,
    start: Annotated[
        str | None, Option(metavar=_DAY, help="By default the quotes' first, or the history's.")
    ] = None,
    end: Annotated[
        str | None, Option(metavar=_DAY, help="By default the quotes' last, or the history's.")
    ] = None,
    date: Annotated[
        str | None, Option(metavar=_DAY, help="One date, in place of --start and --end.")
    ] = None,
    curve: CurveOption = None,
    quotes: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="The market's caps, to compare with: date, maturity, strike, and price, "
            "normal_vol or black_vol. Repeatable.",
        ),
    ] = None,
    maturities: Annotated[
        str | None,
        Option(metavar="LIST", help="Like 1Y,18M,5Y; by default the quotes' own, or 1Y to 10Y."),
    ] = None,
    strikes: Annotated[
        str | None,
        Option(metavar="LIST", help="Like atm,2%; by default the quotes' own, or 1% to 14%."),
    ] = None,
    shift: ShiftOption = None,
    grid: GridOption = "paths",
    formulation: FormulationOption = "joint",
    grid_period: GridPeriodOption = None,
    grid_range: GridRangeOption = None,
    curve_noise: CurveNoiseOption = None,
    redraw: Annotated[
        Literal["daily", "weekly", "monthly"] | None,
        Option(help="How often paths are drawn afresh; by default monthly, or daily for --date."),
    ] = None,
    scenarios: Annotated[
        int | None,
        Option(help="By default 100000; 10000 paths without --date; 252 historical days."),
    ] = None,
    gamma: GammaOption = 0.0,
    seed: SeedOption = 0,
    out: Annotated[Path | None, table_option("every date's prices")] = None,
    densities: Annotated[Path | None, table_option("the last date's densities")] = None,
    positions: Annotated[Path | None, table_option("the last date's FRA holdings")] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw grid, densities and premium in this .png, .svg or .pdf."),
    ] = None,
    checkpoint: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Keep the dates done here, and resume from it. By default it is the --out file's "
            "name plus .checkpoint, and goes when the run ends.",
        ),
    ] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    reading: Reading,
) -> None:
    """Price caps on many dates from the curve alone, beside the market.

    Example: entrojax premium rates.csv --quotes atm.csv --start 2023-01-03 --out premium.csv
    """
    with reporting():
        store = checkpoint or (out and Path(f"{out}.checkpoint"))
        tables = {"out": out, "densities": densities, "positions": positions}
        check_outputs([*history, *(quotes or []), curve], **tables, plot=plot, checkpoint=store)

        choice = start_jax(device, cache)

        from entrojax.io.results._results import table_bytes
        from entrojax.products.caps.premium._entry import entropic_premium

        try:
            result = entropic_premium(
                history,
                rates=rates,
                units=units,
                coupons_per_year=coupons_per_year,
                start=start,
                end=end,
                date=date,
                curve=curve,
                quotes=quotes,
                maturities=maturities,
                strikes=strikes,
                shift=shift,
                grid=grid,
                formulation=formulation,
                grid_period=grid_period,
                grid_range=grid_range,
                curve_noise=curve_noise,
                redraw=redraw,
                scenarios=scenarios,
                gamma=gamma,
                seed=seed,
                checkpoint=store,
                progress=ProgressLine("dates"),
                **reading,
            )
        except KeyboardInterrupt:
            if store and store.exists():
                raise KeyboardInterrupt(f"The same command resumes from {store}.") from None
            raise

        prices = result.prices
        priced = prices.loc[prices["status"] == "solved"]
        reasons = prices["reason"].astype("category").map(with_flags)
        # Reasons alone are not worth an earlier run's results.
        wanted = out and (len(priced) or not out.exists())
        files = {out: table_bytes(prices.assign(reason=reasons), out)} if out and wanted else {}
        if len(priced):
            for path, table in ((densities, result.densities), (positions, result.positions)):
                files |= {path: table_bytes(table(), path)} if path else {}
            if plot:
                from entrojax.products.caps.premium._plot import premium_figure
                from entrojax.products.shared._files import render

                files[plot] = render(premium_figure(result), plot.suffix)
            say(f"{_summary(priced)}\n")
        write_all(files)
        if store and not checkpoint:
            store.unlink(missing_ok=True)

        say(findings_and_notes(result.diagnosis, describe(choice.device), result.notes))
        wrote(files)
        if not out:
            say("Add --out FILE for every date, maturity and strike.")
        if priced.empty:
            raise CalibrationError(f"No date was priced. {result.dates['reason'].iloc[-1]}")


def _summary(priced: "pd.DataFrame") -> str:
    from entrojax.io.tables._cells import tenor_label

    columns = {"price": "entropic bp", "std_error": "error bp"}
    if "premium" in priced and len(priced["premium"].dropna()):
        priced = priced.dropna(subset="premium")
        columns |= {"market_price": "market bp", "premium": "premium bp"}
    means = priced.pivot_table(list(columns), "maturity").loc[:, list(columns)]
    table = (1e4 * means).rename(index=tenor_label, columns=columns).reset_index()
    text = table.to_string(index=False, float_format="{:.2f}".format)
    return f"{text}\nCap prices in bp of notional, averaged over dates and strikes."
