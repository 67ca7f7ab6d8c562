"""Quotes of caps or swaptions that cannot be right: out of range, odd, or of the wrong side."""

import re

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.markets._doubts import ODD_CELL, note_odd_cells
from entrojax.io.markets._titles import plain, quoted
from entrojax.io.markets._vol_layout import NOT_PAYERS, VolLayout, not_of_payers
from entrojax.io.markets._vol_terms import BLACK, KINDS, LARGEST, NORMAL, PRICE, USUAL, QuoteSample
from entrojax.io.tables._table import Table
from entrojax.market._strip import QuoteKind

RowFaults = dict[int, str]
"""Why a row of the table cannot be used."""

_LARGEST_BARE_BLACK = 3.0
_ODD_BESIDE, _ODD_AMONG_ALL = 20, 40  # Factors. A real smile spans five or six.
_LOWEST_WING = 0.35  # Of the volatility at the money, for the lowest of a typical smile.
_NOT_CAPS = re.compile(r"\b(?:floor|floorlet|straddle|collar)s?\b")
_CAPS = re.compile(r"\bcaps?\b")
_FLOOR_CODES = ("f", "flr")
_RECEIVER_CODES = ("r", "put")
_PAYERS = re.compile(r"\b(?:is ?)?pay")
_YES, _NO = ("true", "yes", "y"), ("false", "no", "n")


def without_faults(cells: np.ndarray, faults: RowFaults) -> np.ndarray:
    return cells[~np.isin(cells["row"], list(faults))]


def sound_vols(table: Table, cells: np.ndarray, faults: RowFaults) -> np.ndarray:
    """Without the quotes that cannot be right. Their rows are at fault, unless they are skipped."""
    kind, value = cells["kind"], cells["value"]
    low, high = np.array([USUAL[each] for each in QuoteKind])[kind].T
    largest = np.array([LARGEST[each] for each in QuoteKind])[kind]
    if "vol_type" in table.reading:
        low, high = np.where(kind == BLACK, 0, low), largest
    low = np.where(cells["shift"] >= 0.1, 0, low)
    if "vol_units" not in table.reading:
        high = np.where((kind == BLACK) & cells["unscaled"], _LARGEST_BARE_BLACK, high)
    impossible, unusual = (value <= 0) | (value > largest), (value < low) | (value > high)
    odd = impossible | unusual | _unlike_neighbours(cells)
    if not odd.any():
        return cells
    choice, most = table.reading.get("odd_cells"), 2 * (impossible | unusual).sum() > len(cells)
    if choice and not (choice == "skip" and most):
        passed = odd & ~impossible if choice == "keep" else odd
        if passed.any():
            own = cells[passed]
            note_odd_cells(table, own["row"], own["column"][0])
        cells, odd = (cells, impossible) if choice == "keep" else (cells[~odd], odd[:0])
    for at in np.flatnonzero(odd).tolist():
        if (row := int(cells["row"][at])) not in faults:
            fault = _fault(QuoteKind(kind[at]), cells[at], unusual[at], impossible[at], most)
            faults[row] = f"{QuoteSample(table, cells).name(at)} {fault}"
    return without_faults(cells, faults)


def refuse_spreads(table: Table, cells: np.ndarray) -> None:
    """Brokers often give a smile as the volatility at the money, and the others' excess over it."""
    cells = cells[cells["relative"] & (cells["kind"] != PRICE)]
    atm, wings = cells[cells["strike"] == 0], cells[cells["strike"] != 0]
    least = np.full(len(table.cells), np.inf)
    np.minimum.at(least, wings["row"], wings["value"])
    low = least[atm["row"]] < _LOWEST_WING * atm["value"]
    if 2 * low.sum() > max(len(atm), 1) and table.reading.get("odd_cells") != "keep":
        raise InputError(
            f"{QuoteSample(table, atm).name(int(low.argmax()))} is far above the rest of its "
            "smile, which may be spreads over it. Add it to them; or if they are whole "
            "volatilities, set `odd_cells` to keep."
        )


def _unlike_neighbours(cells: np.ndarray) -> np.ndarray:
    odd = np.zeros(len(cells), bool)
    order = np.lexsort([cells[key] for key in ("maturity", "strike", "relative", "tenor", "day")])
    for kind in (NORMAL, BLACK):
        own = order[(cells["kind"][order] == kind) & (cells["value"][order] > 0)]
        if len(own) < 3:
            continue
        logs = np.log(cells["value"][own])
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(logs, 2, "median"), 5)
        odd[own] = abs(logs - np.median(windows, axis=1)) > np.log(_ODD_BESIDE)
        odd[own] |= abs(logs - np.median(logs)) > np.log(_ODD_AMONG_ALL)
    return odd


def _fault(kind: QuoteKind, cell: np.void, unusual: bool, impossible: bool, most: bool) -> str:
    value, size = float(cell["value"]), f"{100 * cell['value']:.4g}%"
    remedy = "Correct it, or set `odd_cells` to skip." if impossible else ODD_CELL
    if value <= 0 or kind == PRICE:
        return f"must be above zero and at most {LARGEST[kind]:.0%}. {remedy}"
    if not unusual:
        return (
            f"is {size}, far from the {KINDS[kind]} beside it, and may be in other units. {remedy}"
        )
    other = "black" if kind == NORMAL else "normal"
    unit = f"{value:g}{'bp' if kind == NORMAL and value >= 3 else '%'}"
    ways = [f"If {unit} is meant, "] if cell["unscaled"] and value >= 0.05 else []
    if most:
        ways = [
            f"{way}give its unit, or set `vol_units` to {'bp' if 'bp' in unit else 'percent'}."
            for way in ways
        ]
        ways.append(f"If they are {other.replace('b', 'B')}, set `vol_type` to {other}.")
        if not impossible:
            ways.append("If they are right, set `odd_cells` to keep.")
    else:
        ways = [*(f"{way}give its unit." for way in ways), remedy]
    low, high = USUAL[kind]
    return (
        f"is read as {size}, but {KINDS[kind]} are seldom outside {100 * low:g}% to "
        f"{min(high, _LARGEST_BARE_BLACK):.0%}, and at most {LARGEST[kind]:.0%}. {' '.join(ways)}"
    )


def refuse_other_prices(
    layout: VolLayout, rows: np.ndarray, words: list[str], faults: RowFaults
) -> None:
    """`rows` have prices, and `words` speak of them all. A row's own words make it a fault."""
    if not len(rows):
        return
    table = layout.table
    others, codes = (NOT_PAYERS, _RECEIVER_CODES) if layout.swaptions else (_NOT_CAPS, _FLOOR_CODES)
    for column in table.other_columns({each.column for each in layout.values}):
        cells = table.cells[rows, column]
        title = plain(table.header[column])
        for text in pd.unique(cells):
            said = plain(text)
            if said in _YES:  # A flag, which its title explains.
                said = title
            if others.search(said) or said in codes or (said in _NO and _PAYERS.search(title)):
                for row in rows[cells == text].tolist():
                    faults.setdefault(row, f"{table.place(row, column)}: {_why(layout, said)}")
    of_caps = not layout.swaptions and any(map(_CAPS.search, words))  # As in "Caps and floors".
    if of_caps or faults.keys() >= set(rows.tolist()):
        return
    for line in words:
        if found := others.search(line):
            raise InputError(f"{table.name} says {quoted(line)}: {_why(layout, found[0])}")


def _why(layout: VolLayout, word: str) -> str:
    if layout.swaptions:
        return not_of_payers(word)
    return (
        f"prices must be of caps, not of floors or straddles, and {quoted(word)} marks another "
        "kind. Give volatilities instead, or remove those quotes."
    )
