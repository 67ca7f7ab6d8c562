"""`entrojax calibrate`."""

from typing import TYPE_CHECKING

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command
from entrojax.io._inert import printable

if TYPE_CHECKING:
    import pandas as pd


@command(
    scenarios=flag.argument(
        "SCENARIOS",
        "A table with a row a scenario and a column of discounted payoffs for each instrument or "
        "claim. Columns named prior and scenario are optional.",
    ),
    quotes=flag.file(
        "A row an instrument: instrument, then price or bid and ask, and any noise.", flag.REQUIRED
    ),
    gamma=flag.GAMMA,
    out=flag.table("every price and hedge", "for the hedges"),
    weights=flag.table("each scenario's weight", "for the weights"),
    **flag.MACHINE,
    **flag.READING,
)
def calibrate(run: Run) -> None:
    """Reweight your own scenarios to reprice your quotes, and price the other columns.

    Example: entrojax calibrate payoffs.csv --quotes quotes.csv --out prices.csv
    """
    from entrojax.products.claims._files import price_claims

    found = price_claims(**run.options)
    legend = "The sampling error holds if the scenarios are independent draws."
    run.deliver(found, f"{_table(found.prices)}\n{legend}", out=found.prices, weights=found.weights)


def _table(prices: "pd.DataFrame") -> str:
    shown = prices.loc[:, ["instrument"]].map(printable)
    shown["role"] = ["quoted" if quoted else "claim" for quoted in prices["quoted"]]
    for column, digits in (("price", 8), ("std_error", 3), ("bid", 8), ("ask", 8)):
        shown[column] = [f"{value:.{digits}g}".replace("nan", "-") for value in prices[column]]
    return shown.to_string(index=False)
