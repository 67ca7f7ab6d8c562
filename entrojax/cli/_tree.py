"""`entrojax tree`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._command import flag_group, text_flags
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import CouponsOption, SeedOption, plot_option, table_option
from entrojax.cli._messages import findings_and_notes, reporting, say, wrote
from entrojax.cli._reading import RatesOption, UnitsOption, with_reading_flags
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    from entrojax.products.trees._entry import Trees

_SHOWN_TENORS = (1, 2, 3, 5, 7, 10, 15, 20, 30)


_MODELS = text_flags(
    "Trees, one for each value given",
    gamma=("LIST", "Maximum-entropy trees: how widely rates spread, above 1. With no tree, 1.5."),
    normal_vol=("LIST", "Ho-Lee trees, like 60bp."),
    black_vol=("LIST", "Black-Derman-Toy trees, like 20%."),
    shift=("RATE", "Added to rates in the first and the last kind, which need them positive."),
)
_CONTRACTS = text_flags(
    "Steps and contracts",
    step=("TENOR", "Of the trees; by default 6M."),
    horizon=("TENOR", "Their end; by default the curve's."),
    period=("TENOR", "Between payments; by default 3M if that is whole steps, or else one step."),
    swap=("TENOR", "The swap whose distribution of values is shown; by default 5Y."),
    maturities=("LIST", "Of caps and floors; by default 2Y,5Y,10Y."),
    expiries=("LIST", "Of swaptions, and a Bermudan's first; by default 1Y,5Y."),
    tenors=("LIST", "Of their swaps; by default 5Y."),
    strikes=("LIST", "Like atm,2%,atm+100bp; by default atm."),
)


@with_reading_flags
@flag_group("contracts", _CONTRACTS)
@flag_group("models", _MODELS)
def tree(
    curve: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Today's: tenor, and discount, zero_rate or par_rate, as entrojax curve writes. "
            "With none, a built-in example runs.",
        ),
    ] = None,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Which curve, of a table that has several.")
    ] = None,
    scenarios: Annotated[int, Option(help="Paths to draw, for a swap of over 17 steps.")] = 10_000,
    seed: SeedOption = 0,
    rates: RatesOption = None,
    units: UnitsOption = None,
    coupons_per_year: CouponsOption = None,
    out: Annotated[Path | None, table_option("every price and delta")] = None,
    states: Annotated[Path | None, table_option("each node's rate and state price")] = None,
    plot: Annotated[Path | None, plot_option("the rates and the swap's histograms")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    models: dict[str, Any],
    contracts: dict[str, Any],
    reading: Reading,
) -> None:
    """Fit binomial trees of the short rate to a curve, and price caps and swaptions on them.

    Example: entrojax tree --curve curve.csv --normal-vol 60bp --expiries 1Y,5Y --tenors 10Y
    """
    with reporting():
        check_outputs([curve], out=out, states=states, plot=plot)

        choice = start_jax(device, cache)

        import jax

        from entrojax.io.results._results import table_bytes
        from entrojax.products.trees._entry import price_on_trees

        with jax.enable_x64(True):
            found = price_on_trees(
                curve,
                models,
                contracts,
                date=date,
                scenarios=scenarios,
                seed=seed,
                rates=rates,
                units=units,
                coupons_per_year=coupons_per_year,
                **reading,
            )
        files = {out: table_bytes(found.prices, out)} if out else {}
        if states:
            files[states] = table_bytes(found.states(), states)
        if plot:
            from entrojax.products.shared._files import render
            from entrojax.products.trees._plot import trees_figure

            files[plot] = render(trees_figure(found), plot.suffix)
        write_all(files)

        say(f"{_report(found)}\n")
        say(findings_and_notes(found.diagnosis, describe(choice.device), found.notes))
        wrote(files)
        if not states:
            say("Add --states FILE for the state prices.")


def _report(found: "Trees") -> str:
    from entrojax.cli._tables import fixed, text_table
    from entrojax.io.tables._cells import tenor_label

    prices, swaps, par = found.prices, found.swaps, found.par_rates
    by_option = {
        **{name: list(prices[name]) for name in ("tree", "product")},
        **{name: list(map(tenor_label, prices[name])) for name in ("expiry", "maturity")},
        "strike %": fixed(100 * prices["strike"], 3),
        "price bp": fixed(1e4 * prices["price"], 2),
        "delta bp": fixed(1e4 * prices["delta"], 3),
        "normal bp": fixed(1e4 * prices["normal_vol"], 1),
    }
    by_tree = {
        "tree": list(swaps["tree"]),
        **{f"{name} %": fixed(100 * swaps[name], 1) for name in ("positive", "negative")},
        **{f"{name} bp": fixed(1e4 * swaps[name], 1) for name in ("mean", "deviation")},
    }
    shown = par.loc[par["tenor"].round(6).isin(_SHOWN_TENORS) | (par.index == len(par) - 1)]
    by_tenor = {tenor_label(tenor): fixed([100 * rate], 4) for tenor, rate in shown.to_numpy()}
    legends = (
        "Prices are in bp of notional, and deltas for 1 bp on every zero rate. A cap's expiry is "
        "its first reset.",
        "What a par payer swap turns out to be worth.",
        "Par swap rates in percent, which are the same on every tree.",
    )
    return "\n\n".join(map(text_table, (by_option, by_tree, by_tenor), legends))
