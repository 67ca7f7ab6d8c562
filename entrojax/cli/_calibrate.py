"""`entrojax calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import GammaOption, table_option
from entrojax.cli._messages import findings_and_notes, reporting, say, wrote
from entrojax.cli._reading import with_reading_flags
from entrojax.io._inert import printable
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    import pandas as pd


@with_reading_flags
def calibrate(
    scenarios: Annotated[
        Path,
        Argument(
            metavar="SCENARIOS",
            help="A table with a row a scenario and a column of discounted payoffs for each "
            "instrument or claim. Columns named prior and scenario are optional.",
        ),
    ],
    quotes: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="A row an instrument: instrument, then price or bid and ask, and any noise.",
        ),
    ],
    gamma: GammaOption = 0.0,
    out: Annotated[Path | None, table_option("every price and hedge")] = None,
    weights: Annotated[Path | None, table_option("each scenario's weight")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
    *,
    reading: Reading,
) -> None:
    """Reweight your own scenarios to reprice your quotes, and price the other columns.

    Example: entrojax calibrate payoffs.csv --quotes quotes.csv --out prices.csv
    """
    with reporting():
        check_outputs([scenarios, quotes], out=out, weights=weights)

        choice = start_jax(device, cache)

        from entrojax.io.results._results import table_bytes
        from entrojax.products.claims._files import price_claims

        claims = price_claims(scenarios, quotes, gamma, **reading)
        tables = ((out, claims.prices), (weights, claims.weights))
        files = {path: table_bytes(table, path) for path, table in tables if path}
        write_all(files)

        say(_table(claims.prices))
        say("The sampling error holds if the scenarios are independent draws.\n")
        say(findings_and_notes(claims.diagnosis, describe(choice.device), claims.notes))
        wrote(files)
        if not out:
            say("Add --out FILE for the hedges.")
        if not weights:
            say("Add --weights FILE for the weights.")


def _table(prices: "pd.DataFrame") -> str:
    shown = prices.loc[:, ["instrument"]].map(printable)
    shown["role"] = ["quoted" if quoted else "claim" for quoted in prices["quoted"]]
    for column, digits in (("price", 8), ("std_error", 3), ("bid", 8), ("ask", 8)):
        shown[column] = [f"{value:.{digits}g}".replace("nan", "-") for value in prices[column]]
    return shown.to_string(index=False)
