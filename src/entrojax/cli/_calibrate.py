"""`entrojax calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from entrojax._errors import InputError
from entrojax.cli._cache import CacheOption
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import GammaOption
from entrojax.cli._messages import findings_and_notes, reporting
from entrojax.io._output import check_destination, write_all

if TYPE_CHECKING:
    import pandas as pd


def calibrate(
    scenarios: Annotated[
        Path,
        Argument(
            metavar="SCENARIOS",
            help="A CSV file with a row a scenario and a column of discounted payoffs for each "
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
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write every price and hedge to this .csv file.")
    ] = None,
    weights: Annotated[
        Path | None, Option(metavar="FILE", help="Write each scenario's weight to this .csv file.")
    ] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
) -> None:
    """Reweight your own scenarios to reprice your quotes, and price the other columns."""
    with reporting():
        for option, path in (("out", out), ("weights", weights)):
            if path:
                check_destination(option, path, (".csv",), [scenarios, quotes])
        if out and weights and out.resolve() == weights.resolve():
            raise InputError(f"`out` and `weights` are both {out}. Pick two names.")

        choice = start_jax(device, cache)

        from entrojax.frames._claims import price_claims

        claims = price_claims(scenarios, quotes, gamma)
        tables = ((out, claims.prices), (weights, claims.weights))
        write_all({path: table.to_csv(index=False).encode() for path, table in tables if path})

        typer.echo(_table(claims.prices))
        typer.echo("The sampling error holds if the scenarios are independent draws.\n")
        typer.echo(findings_and_notes(claims.diagnosis, describe(choice.device), claims.notes))
        typer.echo(f"Wrote {out}." if out else "Add --out FILE.csv for the hedges.")
        typer.echo(f"Wrote {weights}." if weights else "Add --weights FILE.csv for the weights.")


def _table(prices: "pd.DataFrame") -> str:
    shown = prices.loc[:, ["instrument"]]
    shown["role"] = ["quoted" if quoted else "claim" for quoted in prices["quoted"]]
    for column, digits in (("price", 8), ("std_error", 3), ("bid", 8), ("ask", 8)):
        shown[column] = [f"{value:.{digits}g}".replace("nan", "-") for value in prices[column]]
    return shown.to_string(index=False)
