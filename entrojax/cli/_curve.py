"""`entrojax curve`."""

from typing import TYPE_CHECKING

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command

if TYPE_CHECKING:
    from entrojax.products.curves._result import FittedCurve

_SHOWN_YEARS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50)
_MOST_INPUTS, _MOST_SWAPS = 60, 10


@command(
    source=flag.argument(
        "[FILE]",
        "Quotes: type,start,end,quote,convexity; or tenor,par_rate; or bonds' "
        "maturity,coupon,bid,ask. With none, a built-in example runs.",
    ),
    date=flag.day("Today; by default that of the quotes."),
    swaps=flag.text("LIST", "To hedge, like 8Y,5Yx15Y,8Y@6%: an end, any start and rate."),
    step=flag.text("TENOR", "Of the lattice, by default 1M; or for bonds, 6M."),
    coupons_per_year=flag.number("Of swaps and bonds; by default what the source implies, or 2."),
    **flag.UNITS,
    out=flag.table("the curve, for any command's --curve,", "for the curve"),
    hedges=flag.table(
        "each input with its fit and its hedges", "for each input's fit, hedges and deltas"
    ),
    plot=flag.plot("the forward rates and the hedges"),
    **flag.panel(
        "Deposits, futures, FRAs and swaps",
        convention=flag.text(
            "NAME",
            "usd-sofr, usd-libor-3m, eur-estr, zar-jibar-3m or a TOML file. By default accruals "
            "are differences of tenors.",
        ),
        prior=flag.choice(
            "lognormal mean-reverting",
            "Of the short rate; by default lognormal, if the rates allow.",
        ),
        vol=flag.text("VOL", "The prior's; by default 10%, or 60bp if mean-reverting."),
        reversion=flag.Flag("Of a mean-reverting prior; by default 0.03 a year.", float, "SPEED"),
        short_rate=flag.text("RATE", "Today's; by default that of the quote that ends first."),
    ),
    **flag.panel(
        "Bonds",
        mispricing=flag.Flag(
            "How far beyond its spread a bond may be priced, per 100. By default twice the least "
            "that lets a curve fit; 0 insists on every spread.",
            float,
            "POINTS",
        ),
        spread=flag.text("SHARE", "Widen each quote by this share of its price, like 1%."),
        lowest_rate=flag.text(
            "RATE", "A floor under forward rates, like -2%; by default 0, if yields are positive."
        ),
    ),
    **flag.MACHINE,
    **flag.READING,
)
def curve(run: Run) -> None:
    """Build a discount curve by entropy, from rates or bonds, and hedge swaps in its inputs.

    Example: entrojax curve quotes.csv --swaps 8Y,5Yx15Y --out curve.csv --plot curve.png
    """
    from entrojax.products.curves._entry import build_curve

    found = build_curve(run.options.pop("source", None), **run.options)
    by_input = [found.hedges.T.add_prefix("hedge_"), found.deltas.T.add_prefix("delta_")]
    hedges = found.instruments.join(by_input).reset_index()

    def plot() -> object:
        from entrojax.products.curves._plot import curve_figure

        return curve_figure(found)

    run.deliver(
        found, f"{_rates(found)}\n\n{_hedges(found)}", out=found.table, hedges=hedges, plot=plot
    )


def _rates(fit: "FittedCurve") -> str:
    import numpy as np

    from entrojax.cli._tables import fixed, text_table
    from entrojax.contracts._times import SAME_TIME, tenor_label
    from entrojax.products.curves._result import discounting

    knots = fit.table["tenor"].to_numpy()
    years = np.array([each for each in _SHOWN_YEARS if each < knots[-1] + SAME_TIME] or knots[-1:])
    discounts = discounting(fit.curve, years)
    table = {
        "tenor": [tenor_label(each) for each in years],
        "discount": fixed(discounts, 7),
        "zero %": fixed(-100 * np.log(discounts) / years, 4),
        "forward %": fixed(100 * np.interp(years, knots, fit.table["forward_rate"]), 3),
    }
    return text_table(table, "Rates are continuously compounded.")


def _hedges(fit: "FittedCurve") -> str:
    """For many inputs, those that matter most."""
    import numpy as np

    from entrojax.cli._tables import fixed, text_table

    hedges, par = fit.hedges.iloc[:_MOST_SWAPS], fit.swaps["par_rate"].iloc[:_MOST_SWAPS]
    sizes = abs(hedges.to_numpy()).max(axis=0)
    rows = np.sort(np.argsort(-sizes)[: len(sizes) if len(sizes) <= _MOST_INPUTS else 20])
    table = {"input": [*hedges.columns[rows], "par rate %"]}
    for (name, own), rate in zip(hedges.iterrows(), par, strict=True):
        table[str(name)] = fixed([*own.iloc[rows], 100 * rate], 4)
    legend = "Each swap's hedge: the notional of each input that moves as one of its own does."
    if hedges.size < fit.hedges.size or len(rows) < len(sizes):
        legend += f" Shown are {len(hedges)} of {len(fit.hedges)} swaps, and "
        legend += f"{len(rows)} of {len(sizes)} inputs."
    return text_table(table, legend)
