"""`entrojax explain`."""

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command, drawing
from entrojax.cli._progress import ProgressLine


@command(
    trades=flag.argument(
        "[TRADES]", "The book on the earlier date, as for book. With no files, an example runs."
    ),
    since=flag.day("The earlier date; by default the history's last before --date."),
    date=flag.day("The later date; by default the history's last."),
    history=flag.files("Daily rates: date,3M,1Y,... By default they give both curves too."),
    curve=flag.file("The later date's curve, or a table of both dates' curves."),
    quotes=flag.files("Caps or swaptions of the later date, or with a date column of both."),
    fixings=flag.file("Past rates, including those between the dates: date,rate."),
    last_smiles=flag.LAST_SMILES,
    **flag.panel(
        "The earlier market, if it has files of its own",
        since_curve=flag.file("Like --curve."),
        since_quotes=flag.files("Like --quotes."),
        since_discount_curve=flag.file("Like --discount-curve."),
    ),
    model=flag.choice("history hull-white libor rational", "What moves the curve.", "history"),
    **flag.MEASURE,
    **flag.panel(
        "Results",
        out=flag.table("each trade's change and its parts"),
        plot=flag.plot("the waterfall of the total's change"),
    ),
    **flag.conventions("By default periods are idealised quarters."),
    **flag.RATES,
    **flag.MACHINE,
    **flag.READING,
)
def explain(run: Run) -> None:
    """Split a book's profit between two dates into carry, Greeks and the rest.

    Example: entrojax explain trades.csv --history rates.csv --quotes caps.csv --since 2023-03-10
    --date 2023-03-13
    """
    from entrojax.products.book.explain._entry import explain_book
    from entrojax.products.book.explain._result import explanation_text

    found = explain_book(**run.options, progress=ProgressLine("steps"))
    plot = drawing("entrojax.products.book.explain._plot:explanation_figure", found)
    run.deliver(found, explanation_text(found), out=found.changes, plot=plot)
