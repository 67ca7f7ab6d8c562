"""`entrojax caps`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._contracts import money_of, with_contract_flags
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import (
    CouponsOption,
    CurveNoiseOption,
    CurveOption,
    DateOption,
    FormulationOption,
    GammaOption,
    GridOption,
    GridPeriodOption,
    GridRangeOption,
    HistoryArgument,
    NoiseOption,
    SeedOption,
    ShiftOption,
    plot_option,
    table_option,
)
from entrojax.cli._messages import findings_and_notes, reporting, say, wrote
from entrojax.cli._reading import RatesOption, UnitsOption, with_reading_flags
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    from entrojax.products.caps._result import CapSurface


@with_reading_flags
@with_contract_flags
def caps(
    history: HistoryArgument = None,
    rates: RatesOption = None,
    units: UnitsOption = None,
    coupons_per_year: CouponsOption = None,
    date: DateOption = None,
    curve: CurveOption = None,
    quotes: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Caps to fit: maturity, strike, and price, normal_vol or black_vol. Repeatable.",
        ),
    ] = None,
    noise: NoiseOption = None,
    maturities: Annotated[
        str | None, Option(metavar="LIST", help="Like 1Y,18M,5Y; by default 1Y to 10Y.")
    ] = None,
    strikes: Annotated[
        str | None,
        Option(metavar="LIST", help="Like atm,2%,atm+100bp; by default five around the money."),
    ] = None,
    shift: ShiftOption = None,
    grid: GridOption = "paths",
    formulation: FormulationOption = "joint",
    grid_period: GridPeriodOption = None,
    grid_range: GridRangeOption = None,
    curve_noise: CurveNoiseOption = None,
    scenarios: Annotated[
        int | None, Option(help="By default 100000, or 252 days for the historical grid.")
    ] = None,
    gamma: GammaOption = 0.0,
    seed: SeedOption = 0,
    out: Annotated[Path | None, table_option("every price and hedge")] = None,
    plot: Annotated[Path | None, plot_option("the smiles")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    contracts: dict[str, Any],
    reading: Reading,
) -> None:
    """Price caps and floors from a history of rates.

    Example: entrojax caps rates.csv --maturities 2Y,5Y --strikes atm,3% --out caps.csv
    """
    with reporting():
        inputs = [*(history or []), *(quotes or []), curve, contracts.get("discount_curve")]
        check_outputs(inputs, out=out, plot=plot)

        choice = start_jax(device, cache)

        from entrojax.io.results._results import table_bytes
        from entrojax.products.caps._entry import price_caps

        surface = price_caps(
            history or None,
            rates=rates,
            units=units,
            coupons_per_year=coupons_per_year,
            date=date,
            curve=curve,
            quotes=quotes,
            noise=noise,
            maturities=maturities,
            strikes=strikes,
            shift=shift,
            grid=grid,
            formulation=formulation,
            grid_period=grid_period,
            grid_range=grid_range,
            curve_noise=curve_noise,
            scenarios=scenarios,
            gamma=gamma,
            seed=seed,
            **contracts,
            **reading,
        )
        files = {out: table_bytes(surface.to_frame(), out)} if out else {}
        if plot:
            from entrojax.products.caps._plot import smile_figure
            from entrojax.products.shared._files import render

            files[plot] = render(smile_figure(surface), plot.suffix)
        write_all(files)

        say(_report(surface, describe(choice.device)))
        wrote(files)
        if not out:
            say("Add --out FILE for the hedges and curve deltas.")


def _report(surface: "CapSurface", device: str) -> str:
    from entrojax.io.tables._cells import tenor_label

    prices = surface.prices
    shift = prices["shift"].iloc[0]
    table = prices.loc[:, []].assign(
        maturity=[tenor_label(years) for years in prices["maturity"]], strike=prices["strike_label"]
    )
    for title in ("start", "end"):
        if f"{title}_date" in prices:
            table[title] = prices[f"{title}_date"]
    money, size, digits, basis = money_of(prices)
    for title, column, unit, places in (
        ("strike %", "strike", 100, 3),
        ("cap" + money, "price", size, digits),
        ("floor" + money, "floor_price", size, digits),
        ("error" + money, "std_error", size, digits + 1),
        ("normal bp", "normal_vol", 1e4, 1),
        ("Black %", "black_vol", 100, 2),
    ):
        table[title] = [
            f"{unit * value:.{places}f}".replace("nan", "-") for value in prices[column]
        ]
    legend = f"Prices and sampling errors are {basis}. Volatilities are flat"
    legend += f", and Black's are shifted by {100 * shift:g}%." if shift else "."
    findings = findings_and_notes(surface.diagnosis, device, surface.notes)
    return "\n".join([table.to_string(index=False), legend, "", findings])
