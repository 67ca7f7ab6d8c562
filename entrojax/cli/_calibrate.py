"""`entrojax calibrate`."""

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command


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
    from entrojax.products.claims._files import claims_text, price_claims

    found = price_claims(**run.options)
    run.deliver(found, claims_text(found.prices), out=found.prices, weights=found.weights)
