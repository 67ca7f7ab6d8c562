"""How a flag is declared, and the flags that mean the same in every command."""

from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from typer import Argument, Option

REQUIRED = Parameter.empty


class Flag(NamedTuple):
    help: str
    kind: Any = str
    """A type that Typer reads."""
    metavar: str | None = None
    default: object = None
    names: tuple[str, ...] = ()
    """If they are not the keyword's own."""
    panel: str | None = None
    """Its heading in the help."""
    role: Literal["option", "argument", "output"] = "option"
    hint: str | None = None
    """What an output is for, to say so when it was not asked for."""

    def parameter(self, name: str) -> Parameter:
        words = {"help": self.help, "metavar": self.metavar, "rich_help_panel": self.panel}
        typed = Argument(**words) if self.role == "argument" else Option(*self.names, **words)
        kind = Annotated[self.kind | None if self.default is None else self.kind, typed]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=self.default, annotation=kind)


def text(metavar: str | None, words: str, default: object = None) -> Flag:
    return Flag(words, str, metavar, default)


def day(words: str) -> Flag:
    return text("YYYY-MM-DD", words)


def choice(choices: str, words: str, default: str | None = None) -> Flag:
    """`choices` have spaces between."""
    return Flag(words, Literal[*choices.split()], default=default)


def number(words: str, default: int | None = None) -> Flag:
    return Flag(words, int, default=default)


def switch(names: str, words: str, default: bool | None = None) -> Flag:
    """`names` are like "--put" or "--rescale/--no-rescale"."""
    return Flag(words, bool, default=default, names=(names,))


def file(words: str, default: object = None) -> Flag:
    return Flag(words, Path, "FILE", default)


def files(words: str) -> Flag:
    return Flag(f"{words} Repeatable.", list[Path], "FILE")


def argument(metavar: str, words: str) -> Flag:
    """As usage lines write them, brackets make it optional and dots let it repeat."""
    kind, default = list[Path] if "..." in metavar else Path, None if "[" in metavar else REQUIRED
    return Flag(words, kind, metavar, default, role="argument")


def output(words: str, hint: str | None = None) -> Flag:
    return Flag(words, Path, "FILE", role="output", hint=hint)


def table(what: str, hint: str | None = None) -> Flag:
    return output(f"Write {what} to this .csv, .json, .parquet or .xlsx file.", hint)


def plot(what: str) -> Flag:
    return output(f"Draw {what} in this .png, .svg or .pdf file.")


def panel(title: str, **flags: Flag) -> dict[str, Flag]:
    return {name: flag._replace(panel=title) for name, flag in flags.items()}


HISTORY = argument(
    "[HISTORY]...", "Tables of daily rates: date,3M,1Y,... With none, a built-in example runs."
)
DATE = day("The pricing date; by default the history's last. No later row is used.")
CURVE = file("Today's curve: tenor, and discount, zero_rate or par_rate.")
NOISE = text(
    "VOL",
    "How loosely to fit the quotes, as in 1bp of normal volatility; 0 insists on an exact fit. By "
    "default exact if possible, and otherwise close, with a note.",
)
SHIFT = text("RATE", "Of the Black volatilities shown; by default the quotes'.")
STICKY = choice(
    "strike moneyness",
    "What quotes struck at atm or atm+100bp keep in the deltas as the curve moves. With moneyness "
    "a delta is that of a rerun.",
    "strike",
)
LAST_SMILES = files(
    "An earlier day's surface, laid out like --quotes. It shapes the smiles, and today's quotes "
    "set their level."
)
SHAPE = choice(
    "market history",
    "Where the prior's skew and curvature come from: by default mostly what is typical of the "
    "market, or else the history alone.",
)
GAMMA = Flag("The Cressie-Read exponent; 0 is relative entropy.", float, default=0.0)
SEED = number("One seed gives one answer.", 0)
MEASURE = {
    "parameters": text("LIST", "Of the model, like kappa=0.03,sigma=0.01."),
    "shape": SHAPE,
    "noise": NOISE,
    "martingale": Flag("Hold trading gains at zero, which Bermudans need.", bool, default=True),
    "scenarios": number("To simulate.", 100_000),
    "gamma": GAMMA,
    "seed": SEED,
}
"""How a book's measure is made."""
MACHINE = {
    "device": choice(
        "auto cpu gpu",
        "Where to compute; auto takes a GPU if one works, and otherwise the CPU.",
        "auto",
    ),
    "cache": Flag(
        "Keep compiled programs in the user's cache folder, for a quicker rerun.",
        bool,
        default=True,
    ),
}

_DOUBTS = "Reading files, where they leave a doubt"
UNITS = panel(
    _DOUBTS,
    units=choice(
        "percent decimal bp", "Of rates that are bare numbers; inferred if their size settles it."
    ),
)
RATES = panel(
    _DOUBTS,
    rates=choice(
        "par zero",
        "Deposit and par swap rates, or continuous zero rates. By default what the source implies, "
        "or else par.",
    ),
    **UNITS,
) | {
    "coupons_per_year": number(
        "Of the fixed legs behind par rates; by default what the source implies, or 2."
    )
}
READING = panel(
    _DOUBTS,
    sheet=Flag(
        "The sheet of a workbook to use; by default chosen by content. Repeatable.",
        list[str],
        "NAME",
    ),
    rename=Flag(
        'Read a column under another title, like "cpn rate=coupon" or "#3=coupon" for the third; '
        '"cpn rate=" leaves it out. Repeatable.',
        list[str],
        "OLD=NEW",
    ),
    series=text("LIST", "Which to use, of a table that holds several curves, like treasury,libor."),
    date_order=choice("dmy mdy ymd", "Of dates like 01/02/03."),
    decimal=choice("point comma", "The decimal mark of numbers like 1,555."),
    fractions=choice("decimal 32nds", "What follows the point in bonds' prices like 99.24."),
    duplicates=choice("first last", "Which row to use where one date has different values."),
    odd_cells=choice(
        "keep skip", "Keep as written, or skip, a cell that looks to be in the wrong unit."
    ),
    vol_type=choice("normal black", "Of volatilities whose table does not say."),
    vol_units=choice("percent decimal bp", "Of volatilities that are bare numbers."),
    quote_shift=text("RATE", "Of Black volatilities whose table gives none, like 3%."),
)
"""One for each key of `Reading`."""

GRIDS = {
    "grid": choice(
        "paths historical plain svensson",
        "The scenarios: paths from today's curve, or a grid of whole curves.",
        "paths",
    ),
    "formulation": choice(
        "joint terminal forward",
        "Weigh all caplets together, or each under the terminal or its forward measure.",
        "joint",
    ),
    "grid_period": text("TENOR", "What each joint constraint on a grid spans; by default 1Y."),
    "grid_range": text("LOW,HIGH", "The rates of a plain or Svensson grid; by default -2%,12%."),
    "curve_noise": text("RATE", "How loosely a grid meets each forward rate; by default 5bp."),
}


def conventions(idealised: str, **own: Flag) -> dict[str, Flag]:
    """What turns idealised contracts into real ones."""
    names = (
        "usd-sofr, usd-libor-3m, eur-euribor-3m, eur-euribor-6m, eur-estr, gbp-sonia, zar-jibar-3m"
    )
    return panel(
        "Real contracts",
        convention=text("NAME", f"{names} or a TOML file. {idealised}"),
        discount_curve=file("Like --curve, to discount on. The Euribor conventions need it."),
        **own,
    )


def real_contracts(idealised: str, **own: Flag) -> dict[str, Flag]:
    notional = Flag("Multiplies prices, errors, hedges and deltas.", float, "AMOUNT")
    return conventions(idealised, **own, notional=notional)
