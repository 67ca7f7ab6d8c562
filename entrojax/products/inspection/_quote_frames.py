"""Quotes of caps or swaptions on all their dates, in the long layout that every call takes."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.io.markets._cap_quotes import cap_layout, parse_maturity
from entrojax.io.markets._doubts import REPEATED, find_repeats
from entrojax.io.markets._swaption_quotes import swaption_layout
from entrojax.io.markets._vol_layout import VolLayout
from entrojax.io.markets._vols import parse_term, read_as_written, read_vols
from entrojax.io.tables._table import Table
from entrojax.market._strip import QuoteKind


def vol_frame(
    tables: Sequence[Table], *, swaptions: bool, as_written: bool = False
) -> pd.DataFrame:
    """As `MarketData` describes it; or with a column `value` of the numbers `as_written`."""
    parts = [_read(table, swaptions, as_written) for table in tables]
    if len(dated := {"date" in layout.roles for layout, _ in parts}) > 1:
        raise InputError("Only some of the tables of quotes have dates. Read them apart.")
    cells = np.concatenate([own for _, own in parts])
    cells["strike"] = cells["strike"].round(12) + 0.0
    if not as_written:
        cells = _without_repeats(cells, [layout.table for layout, own in parts for _ in own])
    cells = cells[np.lexsort([cells[term] for term in ("tenor", "maturity", "day")])]

    columns = {}
    if dated.pop():
        columns["date"] = cells["day"].astype("datetime64[D]").astype("datetime64[us]")
    columns["expiry" if swaptions else "maturity"] = cells["maturity"]
    if swaptions:
        columns["tenor"] = cells["tenor"]
    label = cache(lambda strike: str(Strike(*strike)))
    columns["strike"] = list(map(label, cells[["strike", "relative"]].tolist()))
    if as_written:
        return pd.DataFrame(columns | {"value": cells["value"]})
    for kind in (kind for kind in QuoteKind if kind in cells["kind"]):
        columns[kind.name.lower()] = np.where(cells["kind"] == kind, cells["value"], np.nan)
        if kind == QuoteKind.BLACK_VOL:
            columns["shift"] = np.where(cells["kind"] == kind, cells["shift"], np.nan)
    return pd.DataFrame(columns)


def _read(table: Table, swaptions: bool, as_written: bool) -> tuple[VolLayout, np.ndarray]:
    layout, dates = swaption_layout(table) if swaptions else cap_layout(table)
    read = read_as_written if as_written else read_vols
    parse = parse_term if swaptions else parse_maturity
    cells, faults = read(layout, parse, None if dates is None else dates.astype(int))
    if faults:
        raise InputError(faults[min(faults)])
    if not len(cells):
        raise InputError(f"{table.name} has only blank quotes. Fill them, or leave it out.")
    return layout, cells


def _without_repeats(cells: np.ndarray, tables: Sequence[Table]) -> np.ndarray:
    """`tables` has that of each quote."""
    keep, terms = tables[0].reading.get("duplicates"), ["day", "maturity", "tenor", "strike"]
    keys = pd.DataFrame(cells).groupby([*terms, "relative"]).ngroup().to_numpy()
    found = [find_repeats(keys, cells[name], keep) for name in ("value", "kind", "shift")]
    for _, clashing, rivals in (each for each in found if len(each.clashing)):
        if not keep:
            first, second = (
                tables[at].place(*cells[["row", "column"]][at].tolist())
                for at in (int(rivals[0]), int(clashing[0]))
            )
            raise InputError(f"One contract has two quotes, on {first} and on {second}. {REPEATED}")
        tables[0].note(f"of different quotes for one contract, the {keep} is used, as asked")
    return cells[np.sort(found[0].kept)]
