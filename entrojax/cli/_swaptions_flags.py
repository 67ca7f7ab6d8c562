"""The groups of flags that only `entrojax swaptions` has."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from entrojax.cli._command import flag_group
from entrojax.cli._flags import plot_option, table_option

_DIAGNOSTICS = "Diagnostics, which any of these flags runs"


def _drawing(words: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=words, metavar=metavar, rich_help_panel="Scenarios and weights")


_METHOD_FLAGS = {
    "method": Annotated[
        Literal["relative-entropy", "canonical"] | None,
        _drawing(
            "Smooth the scenarios first, with a kernel centre and Pareto tails, as by default; or "
            "weigh them as they are."
        ),
    ],
    "sampling": Annotated[
        Literal["regimes", "independent", "blocks", "rolling"] | None,
        _drawing(
            "Draw a scenario's changes from one regime of the history, as by default; or one by "
            "one from all of it; or in blocks; or take its rolling windows as they were."
        ),
    ],
    "block": Annotated[
        str | None,
        _drawing(
            "The length of a regime, by default 1Y, or of a block, by default 1M.", metavar="TENOR"
        ),
    ],
    "changes": Annotated[
        Literal["differences", "ratios"] | None,
        _drawing("Of the swap rate; by default differences. Ratios are of the rate plus --shift."),
    ],
    "longitudinal": Annotated[
        bool | None,
        _drawing(
            "Draw the forward swap rate's changes as it nears expiry, or by default the spot's.",
            "--longitudinal/--cross-sectional",
        ),
    ],
    "rescale": Annotated[
        bool | None,
        _drawing(
            "By default scenarios are first centred on the forward, and scaled to the quote "
            "nearest the money. Otherwise the weights alone meet the market.",
            "--rescale/--no-rescale",
        ),
    ],
    "scenarios": Annotated[int | None, _drawing("For each smile; by default 10000.")],
}


def _diagnosing(words: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=words, metavar=metavar, rich_help_panel=_DIAGNOSTICS)


_DIAGNOSTIC_FLAGS = {
    "diagnose": Annotated[
        bool | None,
        _diagnosing(
            "Test the history for autocorrelation and normality, and show how far prices move with "
            "its length, its window, the seed and the tails.",
            "--diagnose",
        ),
    ],
    "diagnostics": Annotated[Path | None, table_option("every row of them", _DIAGNOSTICS)],
    "diagnostics_plot": Annotated[Path | None, plot_option("them", _DIAGNOSTICS)],
    "seeds": Annotated[int | None, _diagnosing("To measure precision over; by default 20.")],
    "trials": Annotated[int | None, _diagnosing("Of each test of normality; by default 200.")],
    "window": Annotated[
        str | None, _diagnosing("What the history is cut into; by default 2Y.", metavar="TENOR")
    ],
}

with_method_flags = flag_group("scheme", _METHOD_FLAGS)
with_diagnostic_flags = flag_group("checks", _DIAGNOSTIC_FLAGS)
