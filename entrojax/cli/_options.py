"""`entrojax options`."""

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command, drawing


@command(
    history=flag.argument("HISTORY...", "Tables of daily closes: date,close."),
    expiry=flag.text("WHEN", "Calendar days like 62, a tenor like 3M, or a date.", flag.REQUIRED),
    date=flag.DATE,
    column=flag.text("NAME", "The history's prices, if it has several columns."),
    spot=flag.text("PRICE", "Today's price; by default the history's."),
    rate=flag.text("RATE", "Continuous interest, like 2%; by default zero."),
    forward=flag.text("PRICE", "For the expiry; by default from the quotes' put-call parity."),
    dividend_yield=flag.text("RATE", "Continuous, like 2%, in place of --forward."),
    quotes=flag.files(
        "Options to fit: strike, type, and bid and ask or price; or strike, call_bid, call_ask, "
        "put_bid and put_ask."
    ),
    noise=flag.text("PRICE", "How loosely to fit the quotes; 0 allows no miss.", "0"),
    strikes=flag.text(
        "LIST", "Like 1500,95%,atm,atm+5%; by default those quoted, or nine around the money."
    ),
    scenarios=flag.number(
        "Draw this many from a bootstrap with wide tails; 0 keeps to the history's own windows. By "
        "default the windows, unless they cannot fit the quotes."
    ),
    gamma=flag.GAMMA,
    seed=flag.SEED,
    out=flag.table("every price and hedge", "for the hedges"),
    plot=flag.plot("the smile"),
    **flag.MACHINE,
    **flag.READING,
)
def options(run: Run) -> None:
    """Price European calls and puts from a history of prices.

    Example: entrojax options spx.csv --expiry 3M --rate 4% --quotes chain.csv --out prices.csv
    """
    from entrojax.products.options._entry import price_options
    from entrojax.products.options._result import options_text

    found = price_options(**run.options)
    plot = drawing("entrojax.products.options._plot:option_smile_figure", found)
    run.deliver(found, options_text(found), out=found.to_frame, plot=plot)
