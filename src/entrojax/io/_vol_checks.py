"""Quotes of caps or swaptions that cannot be right: out of range, or unlike their neighbours."""

import numpy as np
import pandas as pd

from entrojax.io._doubts import ODD_CELL, note_odd_cells
from entrojax.io._table import Table
from entrojax.io._vol_terms import BLACK, LARGEST, NAMES, NORMAL, PRICE, USUAL, Sample
from entrojax.pricing._cap_market import QuoteKind

RowFaults = dict[int, str]
"""Why a row of the table cannot be used."""

_LARGEST_BARE_BLACK = 3.0
_ODD_RATIO = 20


def sound_quotes(table: Table, cells: pd.DataFrame, faults: RowFaults) -> pd.DataFrame:
    """Without the quotes that cannot be right. Their rows are at fault, unless they are skipped."""
    kind, value = cells["kind"].to_numpy(), cells["value"].to_numpy()
    low, high = np.array([USUAL[each] for each in QuoteKind])[kind].T
    largest = np.array([LARGEST[each] for each in QuoteKind])[kind]
    if "vol_type" in table.reading:
        low, high = np.where(kind == BLACK, 0, low), largest
    low = np.where(cells["shift"] >= 0.1, 0, low)
    if "vol_units" not in table.reading:
        high = np.where((kind == BLACK) & cells["unscaled"], _LARGEST_BARE_BLACK, high)
    impossible, unusual = (value <= 0) | (value > largest), (value < low) | (value > high)
    odd = impossible | unusual | (_unlike_neighbours(cells) & (kind != PRICE))
    if not odd.any():
        return cells
    choice, most = table.reading.get("odd_cells"), 2 * (impossible | unusual).sum() > len(cells)
    if choice and not (choice == "skip" and most):
        passed = odd & ~impossible if choice == "keep" else odd
        if passed.any():
            own = cells[passed]
            note_odd_cells(table, own["row"].to_numpy(), own["column"].to_numpy())
        cells, odd = (cells, impossible) if choice == "keep" else (cells[~odd], odd[:0])
    for at in np.flatnonzero(odd).tolist():
        if (row := int(cells["row"].iloc[at])) not in faults:
            fault = _fault(QuoteKind(kind[at]), cells.iloc[at], unusual[at], impossible[at], most)
            faults[row] = f"{Sample(table, cells).name(cells.iloc[at])} {fault}"
    return cells[~cells["row"].isin(faults)]


def _unlike_neighbours(cells: pd.DataFrame) -> np.ndarray:
    keys = ["kind", "day", "tenor", "relative", "strike", "maturity"]
    ordered = cells.sort_values(keys, kind="stable")
    usual = ordered.groupby("kind")["value"].transform(
        lambda values: values.rolling(5, center=True, min_periods=3).median()
    )
    ratio = (ordered["value"] / usual).sort_index().to_numpy()
    return (ratio > _ODD_RATIO) | (ratio < 1 / _ODD_RATIO)


def _fault(kind: QuoteKind, cell: pd.Series, unusual: bool, impossible: bool, most: bool) -> str:
    value, size = float(cell["value"]), f"{100 * cell['value']:.4g}%"
    remedy = "Correct it, or set `odd_cells` to skip." if impossible else ODD_CELL
    if value <= 0 or kind == PRICE:
        return f"must be above zero and at most {LARGEST[kind]:.0%}. {remedy}"
    if not unusual:
        return (
            f"is {size}, far from the {NAMES[kind]} beside it, and may be in other units. {remedy}"
        )
    other = "black" if kind == NORMAL else "normal"
    unit = f"{value:g}{'bp' if kind == NORMAL and value >= 3 else '%'}"
    ways = [f"If {unit} is meant, "] if cell["unscaled"] and value >= 0.05 else []
    if most:
        ways = [f"{way}set `vol_units` to {'bp' if 'bp' in unit else 'percent'}." for way in ways]
        ways.append(f"If they are {other.replace('b', 'B')}, set `vol_type` to {other}.")
        if not impossible:
            ways.append("If they are right, set `odd_cells` to keep.")
    else:
        ways = [*(f"{way}write it so." for way in ways), remedy]
    low, high = USUAL[kind]
    return (
        f"is read as {size}, but {NAMES[kind]} are seldom outside {100 * low:g}% to "
        f"{min(high, _LARGEST_BARE_BLACK):.0%}, and at most {LARGEST[kind]:.0%}. {' '.join(ways)}"
    )
