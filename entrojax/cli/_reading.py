"""The flags that settle what a file leaves in doubt: one for each key of `Reading`."""

from typing import Annotated, Any, Literal

from typer import Option

from entrojax.cli._command import flag_group


def reading_option(words: str, metavar: str | None = None) -> Any:
    return Option(
        help=words, metavar=metavar, rich_help_panel="Reading files, where they leave a doubt"
    )


UnitsOption = Annotated[
    Literal["percent", "decimal", "bp"] | None,
    reading_option("Of rates that are bare numbers; inferred if their size settles it."),
]
RatesOption = Annotated[
    Literal["par", "zero"] | None,
    reading_option(
        "Deposit and par swap rates, or continuous zero rates. By default what the source "
        "implies, or else par."
    ),
]

_FLAGS = {
    "sheet": Annotated[
        list[str] | None,
        reading_option(
            "The sheet of a workbook to use; by default chosen by content. Repeatable.", "NAME"
        ),
    ],
    "series": Annotated[
        str | None,
        reading_option(
            "Which to use, of a table that holds several curves, like treasury,libor.", "LIST"
        ),
    ],
    "date_order": Annotated[
        Literal["dmy", "mdy", "ymd"] | None, reading_option("Of dates like 01/02/03.")
    ],
    "decimal": Annotated[
        Literal["point", "comma"] | None, reading_option("The decimal mark of numbers like 1,555.")
    ],
    "duplicates": Annotated[
        Literal["first", "last"] | None,
        reading_option("Which row to use where one date has different values."),
    ],
    "odd_cells": Annotated[
        Literal["keep", "skip"] | None,
        reading_option("Keep as written, or skip, a cell that looks to be in the wrong unit."),
    ],
    "vol_type": Annotated[
        Literal["normal", "black"] | None,
        reading_option("Of volatilities whose table does not say."),
    ],
    "vol_units": Annotated[
        Literal["bp", "percent", "decimal"] | None,
        reading_option("Of volatilities that are bare numbers."),
    ],
    "quote_shift": Annotated[
        str | None,
        reading_option("Of Black volatilities whose table gives none, like 3%.", "RATE"),
    ],
}

with_reading_flags = flag_group("reading", _FLAGS)
