"""Quotes of caps or swaptions as one list of records, whatever the layout of their table."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from entrojax._errors import InputError, counted
from entrojax.contracts._times import tenor_label
from entrojax.io.markets._doubts import note_skipped
from entrojax.io.markets._titles import plain, require_years, to_calendar
from entrojax.io.markets._vol_checks import (
    RowFaults,
    refuse_other_prices,
    refuse_spreads,
    sound_vols,
    without_faults,
)
from entrojax.io.markets._vol_layout import VolLayout, parse_strikes
from entrojax.io.markets._vol_terms import (
    BLACK,
    PRICE,
    QUOTE,
    QuoteSample,
    UnstatedShiftError,
    kind_in_words,
    settle,
    table_shift,
)
from entrojax.io.tables._cells import parse_at, parse_decimal, parse_number, parse_tenor
from entrojax.io.tables._table import RowError, Table, parse_cell
from entrojax.market._strip import QuoteKind

_UNSTATED = -1
_ROUNDING = 5e-4  # Years: four hours.
_SHIFTED = re.compile(r"(?<!no )(?<!not )(?<!non-)\b(?:shift|displace)")


def read_vols(
    layout: VolLayout, parse_maturity: Callable[[str], float]
) -> tuple[np.ndarray, RowFaults]:
    """As `read_as_written`, but with each `kind` settled, and each value and shift a decimal."""
    table, words = layout.table, [*layout.words, *map(plain, layout.table.below)]
    if (said := kind_in_words(layout.words)) is None and kind_in_words(words) != PRICE:
        said = kind_in_words(words)  # A note that prices are indicative does not make these prices.
    cells, faults = read_as_written(layout, parse_maturity)
    if not len(cells):
        return cells, faults
    cells = _without_atm_strikes(layout, cells)
    shift = table_shift(table, words)
    stated = cells["kind"].copy()
    for code in np.unique(stated).tolist():
        own = stated == code
        kind, scale = settle(
            QuoteSample(table, cells[own]),
            said if code == _UNSTATED else QuoteKind(code),
            words,
            decimals=layout.long and code != _UNSTATED and "model" not in layout.roles,
            shifted=shift is not None or "shift" in layout.roles,
        )
        cells["kind"][own] = kind
        cells["value"][own & ~cells["marked"]] /= scale
        cells["unscaled"][own & ~cells["marked"]] = scale == 1
    refuse_other_prices(layout, np.unique(cells["row"][cells["kind"] == PRICE]), words, faults)
    if not layout.long:
        refuse_spreads(table, cells)
    cells["shift"] = _shifts(layout, cells, shift, words, faults)
    cells = sound_vols(table, without_faults(cells, faults), faults)
    _note_extent(layout, cells)
    return cells, faults


def read_as_written(
    layout: VolLayout, parse_maturity: Callable[[str], float]
) -> tuple[np.ndarray, RowFaults]:
    """A `QUOTE` for each, of the rows that have no fault."""
    table, faults = layout.table, {}
    filled = table.cells[:, [each.column for each in layout.values]] != ""
    if layout.long:
        for row in np.flatnonzero(filled.sum(axis=1) > 1).tolist():
            faults[row] = (
                f"{table.place(row)} has {filled[row].sum()} of price, normal_vol and black_vol. "
                "Give exactly one, or remove the row."
            )
    if blank := int((~filled.any(axis=1)).sum() if layout.long else (~filled).sum()):
        table.note(f"{counted(blank, 'quote')} blank")
    of_row = _terms_of_rows(layout, filled.any(axis=1), parse_maturity, faults)

    parts = []
    for each, own in zip(layout.values, filled.T, strict=True):
        if each.maturity is not None:
            _check_maturity(table, each.column, each.maturity, parse_maturity)
        value, marked = _parse_rows(table, each.column, own, parse_number, 2, faults)[:, own]
        part = of_row[own]
        part["column"], part["value"], part["marked"] = each.column, value, marked
        titled = {"maturity": each.maturity, "tenor": each.tenor, "kind": each.kind}
        if each.strike:
            titled["strike"], titled["relative"] = each.strike
        for name in (name for name, term in titled.items() if term is not None):
            part[name] = titled[name]
        parts.append(part)
    cells = np.concatenate(parts)
    return without_faults(cells[np.argsort(cells["row"], kind="stable")], faults), faults


def parse_term(text: str) -> float:
    """A swaption's expiry or tenor in years. A rounded decimal, like 0.083, is its whole months."""
    years = to_calendar(parse_tenor(text))
    months = round(12 * years)
    rounded = text[-1].isdigit() and months and abs(years - months / 12) < _ROUNDING
    return months / 12 if rounded else years


def _terms_of_rows(
    layout: VolLayout, wanted: np.ndarray, parse_maturity: Callable[[str], float], faults: RowFaults
) -> np.ndarray:
    """A `QUOTE` for each row, with what the columns beside its values say."""
    table, roles = layout.table, layout.roles
    terms = np.zeros(len(table.cells), QUOTE)
    terms["row"], terms["kind"], terms["relative"] = np.arange(len(terms)), _UNSTATED, True
    if layout.dates is not None:
        terms["day"] = layout.dates.astype(int)
    for role, parse_years in (("maturity", parse_maturity), ("tenor", parse_term)):
        if role in roles:
            require_years(table, pd.unique(table.cells[:, roles[role]]))
            (terms[role],) = _parse_rows(table, roles[role], wanted, parse_years, 1, faults)
    if "model" in roles:
        (kinds,) = _parse_rows(table, roles["model"], wanted, _parse_model, 1, faults)
        terms["kind"] = np.nan_to_num(kinds)
    if (column := roles.get("strike")) is not None:
        unit = table.units.get(column, "")
        texts = [text for text in pd.unique(table.cells[:, column]) if text]
        texts = [text + unit * text[-1].isdigit() for text in texts]
        parse = parse_strikes(table, texts, across=not layout.long)
        terms["strike"], terms["relative"] = _parse_rows(table, column, wanted, parse, 2, faults)
    return terms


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
        except RowError as error:
            failed[code] = error.fault
    for at in np.flatnonzero(np.isin(codes, list(failed))).tolist():
        faults.setdefault(int(rows[at]), f"{table.place(rows[at], column)}: {failed[codes[at]]}")
    parsed = np.full((fields, len(wanted)), np.nan)
    parsed[:, rows] = distinct[codes].T
    return parsed


def _parse_model(text: str) -> int:
    if (kind := kind_in_words([plain(text)])) is None:
        raise ValueError("is not a type of quote; write normal, black or price")
    return int(kind)


def _check_maturity(table: Table, column: int, years: float, parse: Callable[[str], float]) -> None:
    """The title may be a ticker, so what is parsed is the `years` that it stands for."""
    parse_at(table.title_place(column), table.header[column], lambda _: parse(tenor_label(years)))


def _without_atm_strikes(layout: VolLayout, cells: np.ndarray) -> np.ndarray:
    """Some brokers title the column of at-the-money strikes just "ATM"."""
    atm = cells["relative"] & (cells["strike"] == 0)
    strikes, vols = cells[atm], cells[~atm]
    if layout.long or len(set(strikes["column"])) != 1 or len(set(vols["column"])) < 2:
        return cells
    if strikes["marked"].any() != vols["marked"].any():
        return cells
    least = np.full(len(layout.table.cells), np.inf)
    np.minimum.at(least, vols["row"], vols["value"])
    sizes, usual = abs(strikes["value"]), least[strikes["row"]]
    if np.mean((0.02 * usual < sizes) & (sizes < 0.4 * usual)) < 0.9:
        return cells
    note_skipped(layout.table, [int(strikes["column"][0])], "too small for volatilities")
    return vols


def _shifts(
    layout: VolLayout, cells: np.ndarray, shift: float | None, words: list[str], faults: RowFaults
) -> np.ndarray:
    table, black, rows = layout.table, cells["kind"] == BLACK, cells["row"]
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
    mentioned = any(map(_SHIFTED.search, [*words, *map(plain, table.header)]))
    if shift is None and (below.any() or mentioned):
        quote = QuoteSample(table, cells).name(int((below if below.any() else black).argmax()))
        raise UnstatedShiftError(
            f"{quote} is a Black volatility that needs a shift, "
            "and the table gives none. Set `quote_shift` to theirs, like 3%, or add a shift column."
        )
    table.note("no shift; see `quote_shift`" if shift is None else f"shift {100 * shift:g}%")
    return np.where(black, shift or 0, 0.0)


def _note_extent(layout: VolLayout, cells: np.ndarray) -> None:
    if not len(cells):
        return
    first, last = map(tenor_label, np.sort(cells["maturity"])[[0, -1]].tolist())
    what = counted(len(cells), "swaption quote" if layout.swaptions else "cap quote")
    extent = f"{'long table' if layout.long else 'matrix'} of {what}, {first}"
    extent += f" to {last}" * (last != first)
    if "date" in layout.roles:
        extent += f", on {counted(len(np.unique(cells['day'])), 'date')}"
    layout.table.notes[:0] = [extent]
