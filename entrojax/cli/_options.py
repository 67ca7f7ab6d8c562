"""`entrojax options`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import GammaOption, SeedOption, table_option
from entrojax.cli._messages import findings_and_notes, reporting, say, wrote
from entrojax.cli._reading import with_reading_flags
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    from entrojax.products.options._result import OptionPrices

_LEGEND = "The error is either price's, over histories as long as this one."


@with_reading_flags
def options(
    history: Annotated[
        list[Path], Argument(metavar="HISTORY...", help="Tables of daily closes: date,close.")
    ],
    expiry: Annotated[
        str, Option(metavar="WHEN", help="Calendar days like 62, a tenor like 3M, or a date.")
    ],
    date: Annotated[
        str | None,
        Option(
            metavar="YYYY-MM-DD",
            help="The pricing date; by default the history's last. No later row is used.",
        ),
    ] = None,
    column: Annotated[
        str | None, Option(metavar="NAME", help="The history's prices, if it has several columns.")
    ] = None,
    spot: Annotated[
        str | None, Option(metavar="PRICE", help="Today's price; by default the history's.")
    ] = None,
    rate: Annotated[
        str | None,
        Option("--rate", metavar="RATE", help="Continuous interest, like 2%; by default zero."),
    ] = None,
    forward: Annotated[
        str | None,
        Option(
            metavar="PRICE", help="For the expiry; by default from the quotes' put-call parity."
        ),
    ] = None,
    dividend_yield: Annotated[
        str | None, Option(metavar="RATE", help="Continuous, like 2%, in place of --forward.")
    ] = None,
    quotes: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Options to fit: strike, type, and bid and ask or price; or strike, call_bid, "
            "call_ask, put_bid and put_ask. Repeatable.",
        ),
    ] = None,
    noise: Annotated[
        str, Option(metavar="PRICE", help="How loosely to fit the quotes; 0 allows no miss.")
    ] = "0",
    strikes: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Like 1500,95%,atm,atm+5%; by default those quoted, or nine around the money.",
        ),
    ] = None,
    scenarios: Annotated[
        int | None,
        Option(
            help="Draw this many from a bootstrap with wide tails; 0 keeps to the history's own "
            "windows. By default the windows, unless they cannot fit the quotes."
        ),
    ] = None,
    gamma: GammaOption = 0.0,
    seed: SeedOption = 0,
    out: Annotated[Path | None, table_option("every price and hedge")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the smile in this .png, .svg or .pdf file.")
    ] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    reading: Reading,
) -> None:
    """Price European calls and puts from a history of prices.

    Example: entrojax options spx.csv --expiry 3M --rate 4% --quotes chain.csv --out prices.csv
    """
    with reporting():
        check_outputs([*history, *(quotes or [])], out=out, plot=plot)

        choice = start_jax(device, cache)

        from entrojax.io.results._results import table_bytes
        from entrojax.products.options._entry import price_options

        result = price_options(
            history,
            expiry=expiry,
            date=date,
            column=column,
            spot=spot,
            rate=rate,
            forward=forward,
            dividend_yield=dividend_yield,
            quotes=quotes,
            noise=noise,
            strikes=strikes,
            scenarios=scenarios,
            gamma=gamma,
            seed=seed,
            **reading,
        )
        files = {out: table_bytes(result.to_frame(), out)} if out else {}
        if plot:
            from entrojax.products.options._plot import option_smile_figure
            from entrojax.products.shared._files import render

            files[plot] = render(option_smile_figure(result), plot.suffix)
        write_all(files)

        say(f"{_table(result)}\n{_LEGEND}\n")
        say(findings_and_notes(result.diagnosis, describe(choice.device), result.notes))
        wrote(files)
        if not out:
            say("Add --out FILE for the hedges.")


def _table(result: "OptionPrices") -> str:
    import pandas as pd

    prices = result.prices
    digits = max(6 - math.floor(math.log10(prices["forward"].iloc[0])), 0)
    columns = {
        "strike": (prices["strike"], ".7g"),
        "call": (prices["call_price"], f".{digits}f"),
        "put": (prices["put_price"], f".{digits}f"),
        "error": (prices["std_error"], f".{digits}f"),
        "Black %": (100 * prices["black_vol"], ".2f"),
    }
    if result.quotes.empty:  # Beside hedges in other options, the forward's is no delta.
        columns["call hedge"] = result.hedges["forward"], ".3f"
    shown = {
        title: [format(value, style).replace("nan", "-") for value in values]
        for title, (values, style) in columns.items()
    }
    return pd.DataFrame(shown).to_string(index=False)
