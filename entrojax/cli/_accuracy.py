"""`entrojax accuracy`."""

import math
from typing import TYPE_CHECKING

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command
from entrojax.cli._progress import ProgressLine

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {
    "mape": "Table 5.2. Mean absolute error in percent of the true price: ours (the paper's)",
    "mpe": "Table 5.3. Mean error in percent of the true price: ours (the paper's)",
}


@command(
    trials=flag.number("How many histories to simulate.", 500),
    scenarios=flag.number("How many to draw for each expiry.", 10_000),
    gamma=flag.GAMMA,
    rescale=flag.switch(
        "--rescale/--no-rescale",
        "Centre the scenarios on the forward and scale them to the quote before weighting them. In "
        "the paper the weights alone do both.",
        True,
    ),
    anchor=flag.choice("today start", "Which end of the history has a short rate of 6%.", "today"),
    yield_noise=flag.text(
        "RATE",
        "Errors added to the yields that the model is fitted to, like 10bp. With none, the filter "
        "assumes 1bp.",
        "0",
    ),
    seed=flag.SEED,
    out=flag.table("every mean error and its standard error", "for each mean's standard error"),
    **flag.MACHINE,
)
def accuracy(run: Run) -> None:
    """Test swaption prices from history in a Vasicek world.

    It repeats Tables 5.1 to 5.3 of Jackson's dissertation.
    Example: entrojax accuracy --trials 20
    """
    from entrojax.products.swaptions.accuracy._entry import accuracy_study

    found = accuracy_study(**run.options, progress=ProgressLine("trials"))
    blocks = [f"Table 5.1. Estimates of the parameters\n{_parameters(found.parameters)}"]
    blocks += [f"{title}\n{_errors(found.errors, column)}" for column, title in _TITLES.items()]
    failed = found.prices.loc[found.prices["price"].isna(), "trial"].nunique()
    found.diagnosis["Failures"] = f"in {failed:,} of {run.options['trials']:,} trials"
    run.deliver(found, "\n\n".join(blocks), out=found.errors)


def _parameters(parameters: "pd.DataFrame") -> str:
    shown = ["parameter", "true_value", "mean", "paper_mean", "deviation", "paper_deviation"]
    table = parameters.loc[:, shown].rename(columns=lambda title: title.replace("_", " "))
    return table.to_string(index=False, float_format="{:.6f}".format, na_rep="-")


def _errors(errors: "pd.DataFrame", column: str) -> str:
    """In the paper's layout, with the largest standard error of each row."""
    from entrojax.contracts._times import tenor_label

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
