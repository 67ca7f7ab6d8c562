"""Today's curve: a column of tenors, and one of discount factors, zero rates or par rates."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from entrojax._errors import InputError
from entrojax.io._cells import (
    parse_cell,
    parse_column,
    parse_number,
    parse_tenor,
    parse_years,
    tenor_label,
)
from entrojax.io._rates import AS_MEANT, Rates, first_odd_tenor, read_rates
from entrojax.io._table import Table
from entrojax.market._bootstrap import Kind

_KINDS: dict[str, Kind] = {"discount": "discount", "zero_rate": "zero", "par_rate": "par"}
_WILDEST_FORWARD = 0.5


@dataclass(frozen=True)
class CurveQuotes:
    """Times are years, and ends increase. Values are discount factors or decimal rates."""

    kind: Kind
    starts: Float[np.ndarray, " tenors"]
    ends: Float[np.ndarray, " tenors"]
    values: Float[np.ndarray, " tenors"]
    description: str

    @property
    def labels(self) -> list[str]:
        return [
            f"{tenor_label(start)}x{tenor_label(end)}" if start else tenor_label(end)
            for start, end in zip(self.starts, self.ends, strict=True)
        ]


def read_curve(table: Table, rates: Kind) -> CurveQuotes:
    """`rates` is the kind of a column that is just named "rate"."""
    kinds: dict[str, Kind] = {**_KINDS, "rate": rates}
    table.require_columns(("tenor",), (*kinds, "start"))
    given = {name: column for name in kinds if (column := table.column(name)) is not None}
    if len(given) != 1:
        raise InputError(f"{table.name} needs exactly one of the columns {', '.join(kinds)}.")
    ((name, column),) = given.items()
    kind = kinds[name]

    ends = np.array(parse_column(table, table.column("tenor") or 0, parse_tenor))
    table, ends = table.take(np.argsort(ends, kind="stable")), np.sort(ends)
    for row in np.flatnonzero(np.diff(ends) < 1e-9)[:1]:
        raise InputError(
            f"{table.place(row + 1)} repeats the tenor of {table.rows[row]}. Remove one."
        )
    starts = _read_starts(table, ends, kind)

    values = np.array([number.value for number in parse_column(table, column, parse_number)])
    if kind == "discount":
        _check_discounts(table, column, ends, values)
        return CurveQuotes(kind, starts, ends, values, f"discount factors from {table.name}")
    read = read_rates(table, [column], None, "Write them with a % sign.")
    if odd := first_odd_tenor(Rates(read.values.T, read.bare.T, read.units)):
        raise InputError(
            f"{table.place(odd[0], column)}: {table.cells[odd[0], column]} is about a hundredth of "
            f"its neighbour, so it may not be in this table's units ({read.units}). {AS_MEANT}"
        )
    description = f"{kind} rates from {table.name} ({read.units})"
    return CurveQuotes(kind, starts, ends, read.values[:, 0], description)


def _read_starts(table: Table, ends: np.ndarray, kind: Kind) -> np.ndarray:
    starts = np.zeros_like(ends)
    if (column := table.column("start")) is not None:
        for row in np.flatnonzero(table.cells[:, column] != "").tolist():
            starts[row] = parse_cell(table, row, column, parse_years)
            if starts[row] >= ends[row] or (starts[row] and kind != "par"):
                raise InputError(
                    f"{table.place(row, column)}: only a par rate can start later than today, and "
                    "it must start before its tenor, which is counted from today. Correct the row."
                )
    return starts


def _check_discounts(table: Table, column: int, ends: np.ndarray, values: np.ndarray) -> None:
    logs = np.log(np.maximum(values, 1e-300))
    forwards = -np.diff(logs, prepend=0) / np.diff(ends, prepend=0)
    for row in np.flatnonzero(abs(forwards) > _WILDEST_FORWARD)[:1]:
        raise InputError(
            f"{table.place(row, column)}: {table.cells[row, column]} is not a plausible discount "
            f"factor, as it implies a forward rate beyond ±{_WILDEST_FORWARD:.0%}. Give the price "
            "of one unit, like 0.97."
        )
