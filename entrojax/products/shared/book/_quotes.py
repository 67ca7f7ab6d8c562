"""The quotes of caps and swaptions that a book is fitted to, as contracts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from entrojax._errors import InputError, counted
from entrojax.contracts._times import SAME_TIME, Day, tenor_label
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._vol_quotes import (
    CapQuote,
    RateQuote,
    read_cap_quotes,
    read_swaption_quotes,
    without_repeats,
)
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._smiles import end_of, product_of

_ALWAYS_FITTED = 10.0  # Years. So a shorter trade's price does not depend on the rest of the book.
_ROLL = 0.05


def read_quotes(files: Inputs, sources: Sources, day: Day) -> list[RateQuote]:
    caps, swaptions = files.quote_tables(sources, "quotes")
    quoted = [quote for table in caps for quote in read_cap_quotes(table, day)]
    return [
        *without_repeats(quoted, caps),
        *read_swaption_quotes(swaptions, day),
    ]


def needed_quotes(
    quotes: list[RateQuote], curve_end: float, book_end: float, notes: list[str]
) -> list[RateQuote]:
    """Longer ones than the book say little of it, and fitting them costs effective scenarios."""
    ends = np.array([end_of(quote) for quote in quotes])
    spanning = ends[ends > book_end - _ROLL].min(initial=np.inf)
    limits = {
        f"the curve ends at {tenor_label(curve_end)}": curve_end,
        "no trade is so long": max(spanning, _ALWAYS_FITTED),
    }
    why, limit = min(limits.items(), key=lambda item: item[1])
    kept = [quote for quote in quotes if end_of(quote) < limit + SAME_TIME]
    if quotes and not kept:
        raise InputError(f"All of `quotes` end too late, since {why}. Give a longer `curve`.")
    if left := len(quotes) - len(kept):
        notes.append(f"Left out {counted(left, 'quote')} beyond {tenor_label(limit)}, since {why}.")
    return kept


def quote_table(quotes: Sequence[RateQuote]) -> pd.DataFrame:
    """What describes each. A cap has no expiry, and its tenor is its maturity."""
    table = {
        "quote": [f"{product_of(quote)}_{quote.name.replace(' ', '_')}" for quote in quotes],
        "type": [product_of(quote) for quote in quotes],
        "expiry": [getattr(quote, "expiry", np.nan) for quote in quotes],
        "tenor": [x.maturity if isinstance(x, CapQuote) else x.tenor for x in quotes],
    }
    return pd.DataFrame(table)
