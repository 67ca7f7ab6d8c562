"""Quotes of caps or swaptions on all their dates, in the long layout that every call takes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io._cap_quotes import dated_layout, parse_maturity
from entrojax.io._cells import Strike, parse_tenor
from entrojax.io._doubts import REPEATED
from entrojax.io._table import Table
from entrojax.io._vols import read_as_written, read_vols
from entrojax.pricing._cap_market import QuoteKind


def vol_frame(
    tables: Sequence[Table], *, swaptions: bool, as_written: bool = False
) -> pd.DataFrame:
    """As `MarketData` describes it; or with a column `value` of the numbers `as_written`."""
    parts = [_cells(table, swaptions, as_written) for table in tables]
    if len({"date" in part for part in parts}) > 1:
        raise InputError(
            "Some of the tables of quotes have dates and some do not. Read them apart."
        )
    cells = pd.concat(parts, ignore_index=True)
    terms = [name for name in ("date", "maturity", "tenor") if name in cells]
    if not as_written:
        cells = _without_repeats(cells, [*terms, "relative", "strike"], tables[0])
    cells = cells.sort_values(terms, kind="stable", ignore_index=True)
    codes, strikes = pd.factorize(pd.MultiIndex.from_frame(cells[["strike", "relative"]]))
    labels = np.array([str(Strike(*strike)) for strike in strikes], object)
    frame = cells[terms].assign(strike=labels[codes])
    frame = frame.rename(columns={"maturity": "expiry"} if swaptions else {})
    if as_written:
        return frame.assign(value=cells["value"])
    for kind in QuoteKind:
        if (own := cells["kind"] == kind).any():
            frame[kind.name.lower()] = cells["value"].where(own)
            if kind == QuoteKind.BLACK_VOL:
                frame["shift"] = cells["shift"].where(own)
    frame.attrs["entrojax"] = "in decimals"
    return frame


def _cells(table: Table, swaptions: bool, as_written: bool) -> pd.DataFrame:
    layout, dates = dated_layout(table)
    tenors = "tenor" in layout.roles or any(each.tenor for each in layout.values)
    if layout.swaptions != swaptions or (swaptions and not tenors):
        raise InputError(
            f"{table.name} has the header {table.header[:12]}. Quotes of swaptions need an expiry "
            "and a tenor, and those of caps a maturity alone."
        )
    read = read_as_written if as_written else read_vols
    parse = parse_tenor if swaptions else parse_maturity
    cells, faults = read(layout, parse, None if dates is None else dates.astype(int))
    if faults:
        raise InputError(faults[min(faults)])
    if cells.empty:
        raise InputError(f"{table.name} has only blank quotes. Fill them, or leave it out.")
    if dates is not None:
        cells["date"] = dates[cells["row"]].astype("datetime64[us]")
    cells["strike"] = cells["strike"].round(12) + 0.0
    cells["table"] = np.full(len(cells), layout.table, object)
    return cells if swaptions else cells.drop(columns="tenor")


def _without_repeats(cells: pd.DataFrame, keys: list[str], table: Table) -> pd.DataFrame:
    keep, rounded = table.reading.get("duplicates"), cells.round({"value": 12, "shift": 12})
    cells = cells[~rounded.duplicated([*keys, "kind", "value", "shift"], keep=keep or "first")]
    if not (repeated := cells.duplicated(keys, keep=keep or "first")).any():
        return cells
    if keep:
        table.note(f"of different quotes for one contract, the {keep} is used, as asked")
        return cells[~repeated]
    rivals = cells.merge(cells.loc[[repeated.idxmax()], keys])[["table", "row", "column"]]
    first, second = (own.place(row, column) for own, row, column in rivals.to_numpy()[:2])
    raise InputError(
        f"One contract has two different quotes, on {first} and on {second}. {REPEATED}"
    )
