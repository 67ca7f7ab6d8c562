"""`entrojax tree`."""

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command, drawing

_MODELS = flag.panel(
    "Trees, one for each value given",
    gamma=flag.text(
        "LIST", "Maximum-entropy trees: how widely rates spread, above 1. With no tree, 1.5."
    ),
    normal_vol=flag.text("LIST", "Ho-Lee trees, like 60bp."),
    black_vol=flag.text("LIST", "Black-Derman-Toy trees, like 20%."),
    shift=flag.text(
        "RATE", "Added to rates in the first and the last kind, which need them positive."
    ),
)
_CONTRACTS = flag.panel(
    "Steps and contracts",
    step=flag.text("TENOR", "Of the trees; by default 6M."),
    horizon=flag.text("TENOR", "Their end; by default the curve's."),
    period=flag.text(
        "TENOR", "Between payments; by default 3M if that is whole steps, or else one step."
    ),
    swap=flag.text("TENOR", "The swap whose distribution of values is shown; by default 5Y."),
    maturities=flag.text("LIST", "Of caps and floors; by default 2Y,5Y,10Y."),
    expiries=flag.text("LIST", "Of swaptions, and a Bermudan's first; by default 1Y,5Y."),
    tenors=flag.text("LIST", "Of their swaps; by default 5Y."),
    strikes=flag.text("LIST", "Like atm,2%,atm+100bp; by default atm."),
)


@command(
    curve=flag.file(
        "Today's: tenor, and discount, zero_rate or par_rate, as entrojax curve writes. With none, "
        "a built-in example runs."
    ),
    date=flag.day("Which curve, of a table that has several."),
    scenarios=flag.number("Paths to draw, for a swap of over 17 steps.", 10_000),
    seed=flag.SEED,
    **flag.RATES,
    out=flag.table("every price and delta"),
    states=flag.table("each node's rate and state price", "for the state prices"),
    plot=flag.plot("the rates and the swap's histograms"),
    **_MODELS,
    **_CONTRACTS,
    **flag.MACHINE,
    **flag.READING,
)
def tree(run: Run) -> None:
    """Fit binomial trees of the short rate to a curve, and price caps and swaptions on them.

    Example: entrojax tree --curve curve.csv --normal-vol 60bp --expiries 1Y,5Y --tenors 10Y
    """
    from entrojax.products.trees._entry import price_on_trees, trees_text

    found = price_on_trees(run.take(_MODELS), run.take(_CONTRACTS), **run.options)
    plot = drawing("entrojax.products.trees._plot:trees_figure", found)
    run.deliver(found, trees_text(found), out=found.prices, states=found.states, plot=plot)
