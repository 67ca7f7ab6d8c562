"""`entrojax swaptions`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._contracts import with_swap_flags
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import (
    CouponsOption,
    CurveOption,
    GammaOption,
    HistoryArgument,
    NoiseOption,
    SeedOption,
    plot_option,
    table_option,
)
from entrojax.cli._messages import findings_and_notes, reporting, say, with_flags, wrote
from entrojax.cli._progress import ProgressLine
from entrojax.cli._reading import RatesOption, UnitsOption, with_reading_flags
from entrojax.cli._swaptions_flags import with_diagnostic_flags, with_method_flags
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

_DAY = "YYYY-MM-DD"


@with_reading_flags
@with_swap_flags
@with_diagnostic_flags
@with_method_flags
def swaptions(
    history: HistoryArgument = None,
    rates: RatesOption = None,
    units: UnitsOption = None,
    coupons_per_year: CouponsOption = None,
    date: Annotated[
        str | None,
        Option(
            metavar=_DAY,
            help="The pricing date; by default that of the quotes or the curve, or the history's "
            "last. No later row is used.",
        ),
    ] = None,
    start: Annotated[
        str | None, Option(metavar=_DAY, help="The first date of the history to use.")
    ] = None,
    curve: CurveOption = None,
    extrapolate: Annotated[
        bool,
        Option("--extrapolate", help="Let swaps outlast the curve, at its last forward rate."),
    ] = False,
    quotes: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Swaptions to fit: expiry, tenor, strike, and normal_vol, black_vol or a payer's "
            "price. Repeatable.",
        ),
    ] = None,
    atm_only: Annotated[
        bool,
        Option(
            "--atm-only",
            help="Fit only each smile's quote nearest the money, and compare with the rest.",
        ),
    ] = False,
    noise: NoiseOption = None,
    market: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Like --quotes, to compare with and not to fit. Repeatable."),
    ] = None,
    expiries: Annotated[
        str | None,
        Option(metavar="LIST", help="Like 6M,10Y; by default those quoted, or six from 1Y to 20Y."),
    ] = None,
    tenors: Annotated[
        str | None,
        Option(metavar="LIST", help="Of the swaps; by default those quoted, or 2Y,5Y,10Y."),
    ] = None,
    strikes: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Like atm,2%,atm+100bp; by default the market's, or five around the money.",
        ),
    ] = None,
    shift: Annotated[
        str | None,
        Option(
            metavar="RATE",
            help="Of the Black volatilities shown, and of ratios; by default the quotes'.",
        ),
    ] = None,
    gamma: GammaOption = 0.0,
    seed: SeedOption = 0,
    out: Annotated[Path | None, table_option("every price and hedge")] = None,
    plot: Annotated[Path | None, plot_option("each tenor's surfaces")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    scheme: dict[str, Any],
    checks: dict[str, Any],
    contracts: dict[str, Any],
    reading: Reading,
) -> None:
    """Price a cube of European swaptions from a history of rates.

    Example: to mark 10Y and 20Y options on the 10Y swap, where only the money is quoted:

    \b
      entrojax swaptions history.csv --quotes atm.csv \\
          --expiries 10Y,20Y --tenors 10Y --strikes atm-100bp,atm,5% \\
          --out cube.csv --plot cube.png

    \b
      history.csv                      atm.csv
      date,1Y,2Y,5Y,10Y,30Y            expiry,tenor,strike,normal_vol
      2024-06-27,5.1,4.6,4.1,4.0,3.7   5Y,10Y,atm,88bp
      ...                              10Y,10Y,atm,79bp

    The history gives each smile its shape, and the quotes its level.
    """
    with reporting() as warned:
        tables: list[Path | None] = [*(history or []), *(quotes or []), *(market or [])]
        tables += [curve, contracts.get("discount_curve")]
        rows, panels = checks.get("diagnostics"), checks.get("diagnostics_plot")
        check_outputs(tables, out=out, plot=plot, diagnostics=rows, diagnostics_plot=panels)

        choice = start_jax(device, cache)

        from entrojax.cli._swaptions_report import cube_report
        from entrojax.io.results._results import table_bytes
        from entrojax.products.swaptions._entry import price_swaptions

        cube = price_swaptions(
            history or None,
            rates=rates,
            units=units,
            coupons_per_year=coupons_per_year,
            date=date,
            start=start,
            curve=curve,
            extrapolate=extrapolate,
            quotes=quotes,
            atm_only=atm_only,
            noise=noise,
            market=market,
            expiries=expiries,
            tenors=tenors,
            strikes=strikes,
            shift=shift,
            gamma=gamma,
            seed=seed,
            **scheme,
            **contracts,
            **reading,
        )
        sizes = {name: checks[name] for name in ("seeds", "trials", "window") if name in checks}
        found = cube.diagnose(**sizes, progress=ProgressLine("steps")) if checks else None

        files = {out: table_bytes(cube.to_frame(), out)} if out else {}
        if found and rows:
            table = found.to_frame()
            reasons = table["reason"].fillna("").map(with_flags)
            files[rows] = table_bytes(table.assign(reason=reasons), rows)
        if plot or panels:
            from entrojax.products.shared._files import render
            from entrojax.products.swaptions._plot import cube_figure
            from entrojax.products.swaptions.diagnostics._plot import diagnostics_figure

            if plot:
                files[plot] = render(cube_figure(cube), plot.suffix)
            if found and panels:
                files[panels] = render(diagnostics_figure(found), panels.suffix)
        write_all(files)

        warnings = {str(warning.message) for warning in warned}
        notes = [note for note in cube.notes if note not in warnings]
        say(f"{cube_report(cube)}\n")
        say(findings_and_notes(cube.diagnosis, describe(choice.device), notes))
        if found:
            say(f"\n{with_flags(repr(found))}\n")
        wrote(files)
        if not out:
            say("Add --out FILE for every price, hedge and curve delta.")
