"""`entrojax book`."""

from entrojax._errors import InputError
from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command, drawing
from entrojax.cli._progress import ProgressLine


@command(
    trades=flag.argument(
        "[TRADES]", "A row a trade: id,type,notional,start,end,strike. With none, an example runs."
    ),
    history=flag.files("Daily rates: date,3M,1Y,... By default a simulated example."),
    curve=flag.CURVE,
    quotes=flag.files("Caps or swaptions to fit, as for those commands."),
    last_smiles=flag.LAST_SMILES,
    fixings=flag.file("Past rates, for trades that have begun: date,rate."),
    date=flag.DATE,
    model=flag.Flag(
        "What moves the curve: history, the default, hull-white, libor or rational. Repeat it to "
        "set other models' prices beside the first's.",
        list[str],
        "NAME",
    ),
    **flag.MEASURE,
    **flag.panel(
        "Results",
        out=flag.table("each trade's price and error"),
        model_risk=flag.switch(
            "--model-risk", "Add the low and high price that the quotes leave open."
        ),
        excess=flag.Flag(
            "The size of those ranges. The default of 0.01 is enough to move a volatility that no "
            "quote fixes by a tenth.",
            float,
        ),
        risk=flag.table("deltas and vegas", "for the deltas and vegas"),
        risk_by=flag.choice(
            "trade total",
            "The rows of --risk, --vegas and --hedge. The total alone is much quicker.",
            "trade",
        ),
        greeks=flag.table("each trade's delta, gamma, vega and theta"),
        vegas=flag.table("the vegas summed into buckets"),
        buckets=flag.text("LIST", "Where those buckets end; by default 2Y,5Y,10Y,20Y."),
        hedge=flag.table("a small hedge of the vegas, and the risk that it leaves,"),
        leave=flag.text("SHARE", "Of the risk, which that hedge may leave; by default 5%."),
        sticky=flag.STICKY._replace(default="moneyness"),
        fit=flag.table("the fit to the quotes"),
        plot=flag.plot("the fit to the quotes and the total's risk"),
    ),
    **flag.conventions("By default periods are idealised quarters."),
    **flag.RATES,
    **flag.MACHINE,
    **flag.READING,
)
def book(run: Run) -> None:
    """Mark a book of caps, swaps, swaptions and CMS trades on one measure.

    Example: entrojax book trades.csv --history rates.csv --quotes caps.csv --risk risk.csv
    """
    from entrojax.products.book._entry import price_book
    from entrojax.products.book._text import book_text, hedge_text

    asked, terms = run.outputs.keys(), _hedge_terms(run)
    by_trade = run.options.pop("risk_by") == "trade" and bool(asked & {"risk", "vegas", "hedge"})
    risk = by_trade or ("total" if asked & {"risk", "vegas", "hedge", "plot"} else False)
    progress = ProgressLine("steps")
    found = price_book(**run.options, risk=risk, greeks="greeks" in asked, progress=progress)
    text, plot = book_text(found), drawing("entrojax.products.book._plot:book_figure", found)
    tables = {"out": found.prices, "risk": found.risk, "greeks": found.greeks, "fit": found.quotes}
    if "hedge" in asked:
        tables["hedge"] = hedge = found.hedge(**terms)
        text += f"\n\n{hedge_text(hedge)}"
    if "vegas" in asked:
        tables["vegas"] = found.vegas(**{k: x for k, x in terms.items() if k == "buckets"})
    run.deliver(found, text, **tables, plot=plot)


def _hedge_terms(run: Run) -> dict[str, str]:
    """Checked before the work, which takes minutes."""
    from entrojax.products.book._vegas import parse_buckets, parse_leave

    terms, asked = run.take(["buckets", "leave"]), run.outputs.keys() & {"vegas", "hedge"}
    if asked and "trades" in run.options and "quotes" not in run.options:
        raise InputError("Vegas and hedges are in the quoted options. Give `quotes`.")
    if "buckets" in terms and parse_buckets(terms["buckets"]) and not asked:
        raise InputError("`buckets` is for `vegas` or `hedge`. Name a file for one of them.")
    if "leave" in terms and parse_leave(terms["leave"]) and "hedge" not in asked:
        raise InputError("`leave` is for `hedge`. Name a file for that.")
    return terms
