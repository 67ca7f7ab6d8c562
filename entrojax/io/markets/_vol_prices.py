"""Prices must be of caps or of payers. A volatility serves either side, but a price does not."""

import re

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.markets._titles import plain, quoted
from entrojax.io.markets._vol_checks import RowFaults
from entrojax.io.markets._vol_layout import NOT_PAYERS, VolLayout, not_of_payers

_NOT_CAPS = re.compile(r"\b(?:floor|floorlet|straddle|collar)s?\b")
_CAPS = re.compile(r"\bcaps?\b")
_FLOOR_CODES = ("f", "flr")
_RECEIVER_CODES = ("r", "put")
_PAYERS = re.compile(r"\b(?:is ?)?pay")
_YES, _NO = ("true", "yes", "y"), ("false", "no", "n")


def refuse_other_prices(
    layout: VolLayout, rows: np.ndarray, words: list[str], faults: RowFaults
) -> None:
    """`rows` have prices, and `words` speak of them all. A row's own words make it a fault."""
    if not len(rows):
        return
    table = layout.table
    others, codes = (NOT_PAYERS, _RECEIVER_CODES) if layout.swaptions else (_NOT_CAPS, _FLOOR_CODES)
    quotes = {each.column for each in layout.values}
    for column in (at for at in range(len(table.header)) if at not in quotes):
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
