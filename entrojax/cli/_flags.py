"""Flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option


def table_option(what: str, panel: str | None = None) -> Any:
    words = f"Write {what} to this .csv, .json, .parquet or .xlsx file."
    return Option(metavar="FILE", help=words, rich_help_panel=panel)


def plot_option(what: str, panel: str | None = None) -> Any:
    words = f"Draw {what} in this .png, .svg or .pdf file."
    return Option(metavar="FILE", help=words, rich_help_panel=panel)


HistoryArgument = Annotated[
    list[Path] | None,
    Argument(
        metavar="[HISTORY]...",
        help="Tables of daily rates: date,3M,1Y,... With none, a built-in example runs.",
    ),
]
DateOption = Annotated[
    str | None,
    Option(
        metavar="YYYY-MM-DD",
        help="The pricing date; by default the history's last. No later row is used.",
    ),
]
NoiseOption = Annotated[
    str | None,
    Option(
        metavar="VOL",
        help="How loosely to fit the quotes, as in 1bp of normal volatility; 0 insists on an "
        "exact fit. By default exact if possible, and otherwise close, with a note.",
    ),
]
GammaOption = Annotated[float, Option(help="The Cressie-Read exponent; 0 is relative entropy.")]
SeedOption = Annotated[int, Option(help="One seed gives one answer.")]
CouponsOption = Annotated[
    int | None,
    Option(help="Of the fixed legs behind par rates; by default what the source implies, or 2."),
]
CurveOption = Annotated[
    Path | None,
    Option(metavar="FILE", help="Today's curve: tenor, and discount, zero_rate or par_rate."),
]
ShiftOption = Annotated[
    str | None,
    Option(metavar="RATE", help="Of the Black volatilities shown; by default the quotes'."),
]
GridOption = Annotated[
    Literal["paths", "historical", "plain", "svensson"],
    Option(help="The scenarios: paths from today's curve, or a grid of whole curves."),
]
FormulationOption = Annotated[
    Literal["joint", "terminal", "forward"],
    Option(help="Weigh all caplets together, or each under the terminal or its forward measure."),
]
GridPeriodOption = Annotated[
    str | None,
    Option(metavar="TENOR", help="What each joint constraint on a grid spans; by default 1Y."),
]
GridRangeOption = Annotated[
    str | None,
    Option(metavar="LOW,HIGH", help="The rates of a plain or Svensson grid; by default -2%,12%."),
]
CurveNoiseOption = Annotated[
    str | None,
    Option(metavar="RATE", help="How loosely a grid meets each forward rate; by default 5bp."),
]
