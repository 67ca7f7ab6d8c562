"""The flags that turn idealised caps into real contracts."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from entrojax.cli._command import flag_group


def _option(words: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=words, metavar=metavar, rich_help_panel="Real contracts")


_FLAGS = {
    "convention": Annotated[
        str | None,
        _option(
            "usd-sofr, usd-libor-3m, eur-euribor-3m, eur-euribor-6m, eur-estr, zar-jibar-3m or a "
            "TOML file. Maturities may then be any tenor or date. By default caps are idealised.",
            metavar="NAME",
        ),
    ],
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
