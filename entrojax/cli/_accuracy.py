"""`entrojax accuracy`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from entrojax.cli._cache import CacheOption
from entrojax.cli._device import DeviceOption, describe, start_jax
from entrojax.cli._flags import GammaOption, SeedOption, table_option
from entrojax.cli._messages import findings_and_notes, reporting, say, wrote
from entrojax.cli._progress import ProgressLine
from entrojax.io.results._output import check_outputs, write_all

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {
    "mape": "Table 5.2. Mean absolute error in percent of the true price: ours (the paper's)",
    "mpe": "Table 5.3. Mean error in percent of the true price: ours (the paper's)",
}


def accuracy(
    trials: Annotated[int, Option(help="How many histories to simulate.")] = 500,
    scenarios: Annotated[int, Option(help="How many to draw for each expiry.")] = 10_000,
    gamma: GammaOption = 0.0,
    rescale: Annotated[
        bool,
        Option(
            help="Centre the scenarios on the forward and scale them to the quote before weighting "
            "them. In the paper the weights alone do both."
        ),
    ] = True,
    anchor: Annotated[
        Literal["today", "start"], Option(help="Which end of the history has a short rate of 6%.")
    ] = "today",
    yield_noise: Annotated[
        str,
        Option(
            metavar="RATE",
            help="Errors added to the yields that the model is fitted to, like 10bp. With none, "
            "the filter assumes 1bp.",
        ),
    ] = "0",
    seed: SeedOption = 0,
    out: Annotated[Path | None, table_option("every mean error and its standard error")] = None,
    device: DeviceOption = "auto",
    cache: CacheOption = True,
) -> None:
    """Test swaption prices from history in a Vasicek world.

    It repeats Tables 5.1 to 5.3 of Jackson's dissertation.
    Example: entrojax accuracy --trials 20
    """
    with reporting():
        check_outputs([], out=out)

        choice = start_jax(device, cache)

        from entrojax.io.results._results import table_bytes
        from entrojax.products.swaptions.accuracy._entry import accuracy_study

        study = accuracy_study(
            trials=trials,
            scenarios=scenarios,
            gamma=gamma,
            rescale=rescale,
            anchor=anchor,
            yield_noise=yield_noise,
            seed=seed,
            progress=ProgressLine("trials"),
        )
        say(f"Table 5.1. Estimates of the parameters\n{_parameters(study.parameters)}\n")
        for column, title in _TITLES.items():
            say(f"{title}\n{_errors(study.errors, column)}\n")
        failed = study.prices.loc[study.prices["price"].isna(), "trial"].nunique()
        findings = study.diagnosis | {"Failures": f"in {failed:,} of {trials:,} trials"}
        say(findings_and_notes(findings, describe(choice.device), study.notes))

        files = {out: table_bytes(study.errors, out)} if out else {}
        write_all(files)
        wrote(files)
        if not out:
            say("Add --out FILE for each mean's standard error.")


def _parameters(parameters: "pd.DataFrame") -> str:
    shown = ["parameter", "true_value", "mean", "paper_mean", "deviation", "paper_deviation"]
    table = parameters.loc[:, shown].rename(columns=lambda title: title.replace("_", " "))
    return table.to_string(index=False, float_format="{:.6f}".format, na_rep="-")


def _errors(errors: "pd.DataFrame", column: str) -> str:
    """In the paper's layout, with the largest standard error of each row."""
    from entrojax.io.tables._cells import tenor_label

    expiries = "".join(f"{tenor_label(expiry):>14}" for expiry in errors["expiry"].unique())
    lines = [f"{'F/K':8}{expiries}{'± up to':>9}"]
    for moneyness, block in errors.groupby("moneyness"):
        for method, row in block.groupby("method", sort=False):
            pairs = zip(row[column], row[f"paper_{column}"], strict=True)
            cells = "".join(f"{_percent(ours)} ({_percent(its)})".rjust(14) for ours, its in pairs)
            doubt = _percent(row[f"{column}_std_error"].to_numpy().max(), 3)
            lines.append(f"{moneyness:.2f} {method}{cells}{doubt:>9}")
    return "\n".join(lines)


def _percent(share: float, digits: int = 2) -> str:
    return "-" if math.isnan(share) else f"{100 * share:z.{digits}f}"
