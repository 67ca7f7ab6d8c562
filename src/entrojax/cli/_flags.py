"""Flags that mean the same in every command."""

from typing import Annotated, Literal

from typer import Option

GammaOption = Annotated[float, Option(help="The Cressie-Read exponent; 0 is relative entropy.")]
SeedOption = Annotated[int, Option(help="One seed gives one answer.")]
RatesOption = Annotated[
    Literal["par", "zero"], Option(help="Deposit and par swap rates, or continuous zero rates.")
]
UnitsOption = Annotated[
    Literal["percent", "decimal"] | None,
    Option(help="Of the history; inferred if its size settles it."),
]
CouponsOption = Annotated[int, Option(help="Of the fixed legs behind par rates.")]
