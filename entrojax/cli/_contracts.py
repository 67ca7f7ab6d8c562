"""The flags that turn idealised caps and swaptions into real contracts."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from typer import Option

from entrojax.cli._command import flag_group

if TYPE_CHECKING:
    import pandas as pd


class Money(NamedTuple):
    """How prices are shown."""

    suffix: str
    """Of a column's title."""
    size: float
    """What multiplies them."""
    digits: int
    """Enough to show a hundredth of a basis point."""
    basis: str


def money_of(prices: "pd.DataFrame") -> Money:
    if "notional" not in prices:
        return Money(" bp", 1e4, 2, "in bp of notional")
    notional = prices["notional"].iloc[0]
    digits = max(0, 6 - math.floor(math.log10(notional)))
    return Money("", 1, digits, f"for a notional of {notional:,.12g}")


def _option(words: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=words, metavar=metavar, rich_help_panel="Real contracts")


def _convention(idealised: str) -> Any:
    names = "usd-sofr, usd-libor-3m, eur-euribor-3m, eur-euribor-6m, eur-estr, zar-jibar-3m"
    return Annotated[str | None, _option(f"{names} or a TOML file. {idealised}", metavar="NAME")]


_FLAGS = {
    "convention": _convention(
        "Maturities may then be any tenor or date. By default caps are idealised."
    ),
    "discount_curve": Annotated[
        Path | None,
        _option("Like --curve, to discount on. The Euribor conventions need it.", metavar="FILE"),
    ],
    "forward_start": Annotated[
        str | None,
        _option("When the caps start, like 1Y. Maturities still count from spot.", metavar="WHEN"),
    ],
    "first_caplet": Annotated[
        bool | None,
        _option(
            "Whether the first period counts. By default only if it starts later, or is on an "
            "overnight rate.",
            "--first-caplet/--no-first-caplet",
        ),
    ],
    "stub": Annotated[
        Literal["short-front", "long-front", "short-back", "long-back"] | None,
        _option("Where an odd period goes; by default short-front."),
    ],
    "notional": Annotated[
        float | None, _option("Multiplies prices, errors, hedges and deltas.", metavar="AMOUNT")
    ],
}

with_contract_flags = flag_group("contracts", _FLAGS)
with_swap_flags = flag_group(
    "contracts",
    {
        "convention": _convention("By default swaps are idealised, with quarters of 0.25."),
        **{name: _FLAGS[name] for name in ("discount_curve", "notional")},
    },
)
