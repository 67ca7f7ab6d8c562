"""`entrojax inspect`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from entrojax._errors import InputError
from entrojax.cli._flags import CouponsOption, table_option
from entrojax.cli._messages import aligned, remark, reporting, say, wrote
from entrojax.cli._reading import RatesOption, UnitsOption, with_reading_flags
from entrojax.io._inert import printable
from entrojax.io.results._output import check_outputs, write_all
from entrojax.io.tables._reading import Reading

if TYPE_CHECKING:
    import pandas as pd

    from entrojax.products.inspection._findings import Inspection

_BAD_INPUT = 2
_WIDTH, _CELL_WIDTH = 120, 28  # Of the rows shown, in characters.

KindOption = Annotated[
    Literal[
        "history",
        "curve",
        "cap_quotes",
        "swaption_quotes",
        "rate_quotes",
        "bond_quotes",
        "prices",
        "option_quotes",
        "futures",
        "curve_set",
    ]
    | None,
    Option(
        "--kind",
        metavar="KIND",
        help="What to read the files as, like history, curve, "
        "cap_quotes or prices; by default their content says.",
    ),
]


@with_reading_flags
def inspect(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="CSV, TSV, xlsx, Parquet or JSON tables.")
    ],
    kind: KindOption = None,
    column: Annotated[
        str | None, Option(metavar="NAME", help="The prices, of a table that has several.")
    ] = None,
    out: Annotated[Path | None, table_option("one table, as it was understood,")] = None,
    rates: RatesOption = None,
    units: UnitsOption = None,
    coupons_per_year: CouponsOption = None,
    *,
    reading: Reading,
) -> None:
    """Show how files are understood, and price nothing.

    Example: entrojax inspect rates.csv quotes.xlsx
    """
    with reporting():
        check_outputs(files, out=out)
        if out and len(files) > 1:
            raise InputError(f"`out` holds one table, but {len(files)} files are given. Give one.")

        from entrojax.products.inspection._findings import inspect_file

        parts: list[Inspection] = []
        refused = False
        for path in files:
            try:
                parts = inspect_file(
                    path,
                    kind=kind,
                    rates=rates,
                    units=units,
                    coupons_per_year=coupons_per_year,
                    column=column,
                    **reading,
                )
            except InputError as error:  # The other files are still worth a look.
                say(remark("Error", error), err=True)
                refused = True
                continue
            for part in parts:
                say(_report(part))
                if part.error:
                    say(remark("Error", part.error), err=True)
                    refused = True
        if refused:
            raise typer.Exit(_BAD_INPUT)
        if out:
            _write(parts, out)


def _report(part: "Inspection") -> str:
    blocks = [f"{printable(part.name)}\n{aligned(part.findings)}"]
    if not part.preview.empty:
        blocks.append(_preview(part.preview))
    return "\n\n".join(blocks) + "\n"


def _preview(table: "pd.DataFrame") -> str:
    """As many columns as fit."""
    columns, used = [], 0
    for title, values in table.items():
        cells = [_shown(value) for value in (title, *values.astype(object).where(values.notna()))]
        width = max(map(len, cells))
        if (used := used + width + 2) > _WIDTH:
            break
        columns.append([cell.rjust(width) for cell in cells])
    lines = ["  ".join(row) for row in zip(*columns, strict=True)]
    if hidden := table.shape[1] - len(columns):
        lines.append(f"and {hidden:,} more column{'s' * (hidden > 1)}")
    return "\n".join(lines)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}".replace("nan", "-")
    text = printable(str(value).removesuffix(" 00:00:00"))
    return text if len(text) <= _CELL_WIDTH else f"{text[: _CELL_WIDTH - 3]}..."


def _write(parts: list["Inspection"], out: Path) -> None:
    from entrojax.io.results._results import table_bytes

    for part in parts:
        if needs := part.findings.get("Needs"):
            raise InputError(f"`out` was not written. {needs}")
    read = [
        (part.frame, part.findings.get("Rates", "")) for part in parts if part.frame is not None
    ]
    if not read:
        raise InputError("`out` is for market data, and none was recognised. Name its `kind`.")
    if len(read) > 1:
        raise InputError(f"`out` holds one table, but {len(read)} were read. Pick a `sheet`.")
    ((frame, terms),) = read
    if frame.index.name:  # A history, whose zero rates would otherwise be read back as par rates.
        frame = frame.add_suffix(" zero" if terms.startswith("zero") else "").reset_index()
    write_all({out: table_bytes(frame, out)})
    wrote([out])
    if coupons := re.search(r"\b(1|4|12) coupon", terms):
        say(f"Note: The copy does not state its coupons. Give --coupons-per-year {coupons[1]}.")
