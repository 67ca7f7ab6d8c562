"""Quotes of caps or swaptions as one long frame, whatever the layout of their table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io._cells import parse_cell, parse_decimal, parse_number, parse_tenor, tenor_label
from entrojax.io._doubts import note_skipped
from entrojax.io._strikes import ATM, parse_strikes
from entrojax.io._table import Table
from entrojax.io._titles import counted, plain
from entrojax.io._vol_checks import RowFaults, sound_quotes
from entrojax.io._vol_layout import VolLayout
from entrojax.io._vol_terms import (
    BLACK,
    Sample,
    UnstatedShiftError,
    kind_in_words,
    settle,
    table_shift,
)
from entrojax.pricing._cap_market import QuoteKind

_UNSTATED = -1


def read_vols(
    layout: VolLayout, parse_maturity: Callable[[str], float], days: np.ndarray | None
) -> tuple[pd.DataFrame, RowFaults]:
    """A row a quote, as `read_as_written` gives them, with every value and `shift` a decimal."""
    table, words = layout.table, [*layout.words, *map(plain, layout.table.below)]
    cells, faults = read_as_written(layout, parse_maturity, days)
    if cells.empty:
        return cells, faults
    cells = _without_atm_strikes(layout, cells)
    shift = table_shift(table, words)
    stated, cells["unscaled"] = cells["kind"].to_numpy().copy(), False
    for code in np.unique(stated).tolist():
        own = stated == code
        kind, scale = settle(
            Sample(table, cells[own]),
            kind_in_words(layout.words) if code == _UNSTATED else QuoteKind(code),
            layout.words,
            decimals=layout.long and code != _UNSTATED and "model" not in layout.roles,
            shifted=shift is not None or "shift" in layout.roles,
        )
        cells.loc[own, "kind"] = int(kind)
        cells.loc[own & ~cells["marked"], "value"] /= scale
        cells.loc[own & ~cells["marked"], "unscaled"] = scale == 1
    cells["shift"] = _shifts(layout, cells, shift, faults)
    cells = sound_quotes(table, cells[~cells["row"].isin(faults)], faults)
    _note_extent(layout, cells)
    return cells, faults


def read_as_written(
    layout: VolLayout, parse_maturity: Callable[[str], float], days: np.ndarray | None
) -> tuple[pd.DataFrame, RowFaults]:
    """`row`, `column`, `day`, `maturity`, `tenor`, `strike`, `relative`, `kind`, `value` and
    `marked`, for the rows that have no fault. `days` are those of the table's rows."""
    table, roles, faults = layout.table, layout.roles, {}
    filled = table.cells[:, [each.column for each in layout.values]] != ""
    if layout.long:
        for row in np.flatnonzero(filled.sum(axis=1) > 1).tolist():
            faults[row] = (
                f"{table.place(row)} has {filled[row].sum()} of price, normal_vol and black_vol. "
                "Give exactly one, or remove the row."
            )
    if blank := int((~filled.any(axis=1)).sum() if layout.long else (~filled).sum()):
        table.note(f"{counted(blank, 'quote')} blank")
    parsers: dict[Any, tuple[Callable[[str], Any], int]] = {
        "maturity": (parse_maturity, 1),
        "tenor": (parse_tenor, 1),
        "model": (_parse_model, 1),
    }
    if "strike" in roles:
        texts = [
            _with_unit(table, roles["strike"], text) for text in _distinct(table, roles["strike"])
        ]
        parsers["strike"] = parse_strikes(table, texts, across=not layout.long), 2
    every = filled.any(axis=1)
    of_row = {
        role: _parse_rows(table, roles[role], every, *parser, faults)
        for role, parser in parsers.items()
        if role in roles
    }

    parts = []
    for each, own in zip(layout.values, filled.T, strict=True):
        rows = np.flatnonzero(own)
        if each.maturity is not None:
            _check_maturity(table, each.column, each.maturity, parse_maturity)
        numbers = _parse_rows(table, each.column, own, parse_number, 2, faults)[:, rows]
        beside = {role: values[:, rows] for role, values in of_row.items()}
        strike = each.strike or beside.get("strike", ATM)
        columns = {
            "row": rows,
            "column": each.column,
            "day": 0 if days is None else days[rows],
            "maturity": each.maturity or beside["maturity"][0],
            "tenor": each.tenor or beside.get("tenor", [np.nan])[0],
            "strike": strike[0],
            "relative": strike[1] == 1,
            "kind": beside.get("model", [_UNSTATED])[0] if each.kind is None else int(each.kind),
            "value": numbers[0],
            "marked": numbers[1] == 1,
        }
        parts.append(pd.DataFrame(columns))
    cells = pd.concat(parts).sort_values("row", kind="stable", ignore_index=True)
    return cells[~cells["row"].isin(faults)].astype({"kind": int}).reset_index(drop=True), faults


def _distinct(table: Table, column: int) -> list[str]:
    return [text for text in pd.unique(table.cells[:, column]) if text]


def _with_unit(table: Table, column: int, text: str) -> str:
    return text + table.units.get(column, "") * text[-1].isdigit()


def _parse_rows(
    table: Table,
    column: int,
    wanted: np.ndarray,
    parse: Callable[[str], Any],
    fields: int,
    faults: RowFaults,
) -> np.ndarray:
    """(fields, rows), with NaN where a row is not wanted or at fault. A text is parsed once."""
    rows = np.flatnonzero(wanted)
    codes, texts = pd.factorize(table.cells[rows, column])
    distinct, failed = np.full((len(texts), fields), np.nan), {}
    for code, first in enumerate(rows[np.unique(codes, return_index=True)[1]].tolist()):
        try:
            distinct[code] = parse_cell(table, first, column, parse)
        except InputError as error:
            failed[code] = str(error).removeprefix(table.place(first, column))
    for at in np.flatnonzero(np.isin(codes, list(failed))).tolist():
        faults.setdefault(int(rows[at]), table.place(rows[at], column) + failed[codes[at]])
    parsed = np.full((fields, len(wanted)), np.nan)
    parsed[:, rows] = distinct[codes].T
    return parsed


def _parse_model(text: str) -> int:
    if (kind := kind_in_words([plain(text)])) is None:
        raise ValueError("is not a type of quote; write normal, black or price")
    return int(kind)


def _check_maturity(table: Table, column: int, years: float, parse: Callable[[str], float]) -> None:
    try:
        parse(tenor_label(years))
    except ValueError as error:
        where = f"{table.name}, header of column {column + 1}"
        raise InputError(f"{where}: {table.header[column]!r} {error}.") from None


def _without_atm_strikes(layout: VolLayout, cells: pd.DataFrame) -> pd.DataFrame:
    """Some brokers title the column of at-the-money strikes just "ATM"."""
    atm = cells["relative"] & (cells["strike"] == 0)
    if layout.long or atm.all() or cells.loc[atm, "column"].nunique() != 1:
        return cells
    strikes, vols = cells[atm], cells[~atm]
    if vols["column"].nunique() < 2 or strikes["marked"].any() != vols["marked"].any():
        return cells
    ratios = strikes.set_index("row")["value"] / vols.groupby("row")["value"].min()
    if not 0.02 < ratios.abs().median() < 0.4:
        return cells
    note_skipped(layout.table, [int(strikes["column"].iloc[0])], "too small for volatilities")
    return vols.reset_index(drop=True)


def _shifts(
    layout: VolLayout, cells: pd.DataFrame, shift: float | None, faults: RowFaults
) -> np.ndarray:
    table, black, rows = layout.table, (cells["kind"] == BLACK).to_numpy(), cells["row"].to_numpy()
    if not black.any():
        if "quote_shift" in table.reading:
            table.note("`quote_shift` is not used, as there are no Black volatilities")
        return np.zeros(len(cells))
    if (column := layout.roles.get("shift")) is not None:
        wanted = np.isin(np.arange(len(table.cells)), rows[black])
        wanted &= (table.cells[:, column] != "") | (shift is None)
        own = _parse_rows(table, column, wanted, parse_decimal, 1, faults)[0]
        if shift is not None and (differ := np.flatnonzero(abs(own - shift) > 1e-12)).size:
            raise InputError(
                f"{table.place(differ[0], column)}: the shift is {own[differ[0]]:.2%}, but "
                f"`quote_shift` or the title gives {shift:.2%}. Leave that out."
            )
        return np.where(black, np.where(np.isnan(own), shift or 0, own)[rows], 0)
    below = black & ~cells["relative"] & (cells["strike"] <= 0)
    titles = " ".join([*layout.words, *table.header]).lower()
    if shift is None and (below.any() or "shifted" in titles):
        sample = Sample(table, cells)
        raise UnstatedShiftError(
            f"{sample.name(cells.iloc[below.argmax()])} is a Black volatility that needs a shift, "
            "and the table gives none. Set `quote_shift` to theirs, like 3%, or add a shift column."
        )
    table.note("no shift; see `quote_shift`" if shift is None else f"shift {100 * shift:g}%")
    return np.where(black, shift or 0, 0.0)


def _note_extent(layout: VolLayout, cells: pd.DataFrame) -> None:
    if cells.empty:
        return
    first, last = (tenor_label(years) for years in cells["maturity"].agg(["min", "max"]))
    what = counted(len(cells), "swaption quote" if layout.swaptions else "cap quote")
    extent = f"{'long table' if layout.long else 'matrix'} of {what}, {first}"
    extent += f" to {last}" * (last != first)
    if "date" in layout.roles:
        extent += f", on {counted(cells['day'].nunique(), 'date')}"
    layout.table.notes[:0] = [extent]
