"""`entrojax accuracy`."""

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command
from entrojax.cli._progress import ProgressLine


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
    from entrojax.products.swaptions.accuracy._paper import tables_text

    found = accuracy_study(**run.options, progress=ProgressLine("trials"))
    failed = found.prices.loc[found.prices["price"].isna(), "trial"].nunique()
    found.diagnosis["Failures"] = f"in {failed:,} of {run.options['trials']:,} trials"
    run.deliver(found, tables_text(found.parameters, found.errors), out=found.errors)
