"""`entrojax options`."""

import math
from typing import TYPE_CHECKING

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command

if TYPE_CHECKING:
    from entrojax.products.options._result import OptionPrices

_LEGEND = "The error is either price's, over histories as long as this one."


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

    found = price_options(**run.options)

    def plot() -> object:
        from entrojax.products.options._plot import option_smile_figure

        return option_smile_figure(found)

    run.deliver(found, f"{_table(found)}\n{_LEGEND}", out=found.to_frame, plot=plot)


def _table(result: "OptionPrices") -> str:
    import pandas as pd

    prices = result.prices
    digits = max(6 - math.floor(math.log10(prices["forward"].iloc[0])), 0)
    columns = {
        "strike": (prices["strike"], ".7g"),
        "call": (prices["call_price"], f".{digits}f"),
        "put": (prices["put_price"], f".{digits}f"),
        "error": (prices["std_error"], f".{digits}f"),
        "Black %": (100 * prices["black_vol"], ".2f"),
    }
    if result.quotes.empty:  # Beside hedges in other options, the forward's is no delta.
        columns["call hedge"] = result.hedges["forward"], ".3f"
    shown = {
        title: [format(value, style).replace("nan", "-") for value in values]
        for title, (values, style) in columns.items()
    }
    return pd.DataFrame(shown).to_string(index=False)
