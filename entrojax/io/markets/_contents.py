"""What a table holds, by its content; and the tables of some files that hold what is wanted."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import pandas as pd

from entrojax._errors import InputError
from entrojax.io._inert import printable
from entrojax.io.markets._bonds import holds_bonds
from entrojax.io.markets._curve_layout import DISCOUNT_TITLES
from entrojax.io.markets._curve_set import holds_curve_set
from entrojax.io.markets._futures_layout import holds_futures
from entrojax.io.markets._history_layout import RATE_TITLES, key_column, lines_of, upright
from entrojax.io.markets._option_quotes import holds_options
from entrojax.io.markets._price_history import holds_prices
from entrojax.io.markets._publishers import REAL
from entrojax.io.markets._rate_quotes import holds_rate_quotes
from entrojax.io.markets._series import VOLATILITIES
from entrojax.io.markets._titles import (
    MATURITIES,
    compact,
    date_column,
    mostly_tenors,
    tenor_in,
    titles_of,
)
from entrojax.io.markets._vol_layout import cap_tickers, like_a_strike, names_quotes, vol_layout
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source, read_sheets
from entrojax.io.tables._table import Table

Content = Literal[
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
Sources = Source | Sequence[Source] | None

WORDS: dict[Content | None, str] = {
    "history": "a history of rates",
    "curve": "one curve",
    "cap_quotes": "cap quotes",
    "swaption_quotes": "swaption quotes",
    "rate_quotes": "quotes for entrojax curve to build a curve from",
    "bond_quotes": "bond quotes",
    "prices": "a history of prices",
    "option_quotes": "quotes of calls and puts",
    "futures": "a history of futures",
    "curve_set": "quotes of OIS and LIBOR curves, for entrojax xva",
    None: "no known layout",
}
# What else a reader may be given: it can read that too, or says better what is wrong with it.
_ALSO: dict[Content, tuple[Content, ...]] = {
    "history": ("prices",),
    "curve": ("history",),
    "cap_quotes": ("curve",),
    "swaption_quotes": ("cap_quotes",),
    "rate_quotes": ("bond_quotes", "curve", "history"),
    "prices": ("history",),
    "option_quotes": ("cap_quotes",),
}
_OF_VOLATILITY = re.compile(r"\b(?:vols?|volatilit(?:y|ies))\b")


def content_of(table: Table) -> Content | None:
    """From the header and a few rows. Its reader may still refuse the table."""
    table = upright(replace(table, notes=[]))
    with suppress(InputError):
        if holds_curve_set(table):
            return "curve_set"
        if holds_bonds(table):
            return "bond_quotes"
        if holds_rate_quotes(table):
            return "rate_quotes"
        if holds_options(table):
            return "option_quotes"
        if holds_futures(table):
            return "futures"
        if _holds_vols(table):
            with suppress(InputError):
                if vol_layout(table).swaptions:
                    return "swaption_quotes"
            return "cap_quotes"
        return _undated(table) if (dated := date_column(table)) is None else _dated(table, dated)
    return None


def choose_tables(
    sources: Sources, role: str, wanted: Content, reading: Reading | None = None
) -> list[Table]:
    """Of a workbook, the sheets that hold what is `wanted`. `role` is their argument."""
    return [
        table
        for source in as_list(sources)
        for table in keep_sheets(read_source(source, role, reading), role, wanted)
    ]


def choose_table(
    source: Source, role: str, wanted: Content, reading: Reading | None = None
) -> Table:
    first, *others = keep_sheets(read_source(source, role, reading), role, wanted)
    if others:
        sheets = ", ".join(repr(table.sheet) for table in (first, *others))
        raise InputError(
            f"{first.name} is one of several that may be `{role}`: {sheets}. Pick one with `sheet`."
        )
    return first


def as_list(sources: Sources) -> list[Source]:
    if isinstance(sources, Sequence) and not isinstance(sources, str):
        return list(sources)
    return [] if sources is None else [sources]


def read_source(source: Source, role: str, reading: Reading | None) -> list[Table]:
    """Its sheets. A frame from `read_market` keeps what its file said, as a title."""
    tables = read_sheets(source, role, reading)
    if reading and reading.get("sheet") and not tables[0].sheet:
        tables[0].note("`sheet` does not apply, as it is no workbook")
    if isinstance(source, pd.DataFrame) and isinstance(title := source.attrs.get("entrojax"), str):
        return [replace(t, above=[[title, *[""] * (len(t.header) - 1)], *t.above]) for t in tables]
    return tables


def keep_sheets(sheets: Sequence[Table], role: str, wanted: Content) -> list[Table]:
    """The others are noted. A table that plainly holds something else is refused."""
    found: list[tuple[Table, Content | None]] = [(table, content_of(table)) for table in sheets]
    if wanted == "cap_quotes" and "vol_type" in sheets[0].reading and len(sheets) == 1:
        # Volatilities by date and maturity look just like rates, unless something says so.
        found = [(table, wanted if held == "history" else held) for table, held in found]
    chosen = [table for table, held in found if held == wanted]
    chosen = chosen or [table for table, held in found if held in _ALSO.get(wanted, ())]
    chosen = chosen or [table for table, held in found if held is None]
    if not chosen:
        table, held = found[0]
        remedy = "Give another file"
        if table.sheet and "sheet" in table.reading:
            remedy = "Add the right one to `sheet`, or give another file"
        elif (wanted, held) == ("cap_quotes", "history"):
            remedy = "If they are at-the-money volatilities, set `vol_type`. If not, give another"
        raise InputError(
            f"{table.name} holds {WORDS[held]}, but `{role}` calls for {WORDS[wanted]}. {remedy}; "
            "entrojax inspect shows how one is understood."
        )
    for table, held in found:
        if not any(table is each for each in chosen):
            chosen[0].note(f"sheet {table.sheet!r} ({WORDS[held]}) is no part of this")
    return chosen


def describe_reading(tables: Iterable[tuple[str, Sequence[str]]]) -> str:
    """A line for each table's name and notes: what was found in it, inferred and skipped."""
    return "\n".join(
        printable(f"{name.replace('`', '')}: {'; '.join(notes) or 'nothing inferred or skipped'}")
        for name, notes in tables
    )


def _holds_vols(table: Table) -> bool:
    keys = [compact(title) for title in table.header]
    if cap_tickers(table) or any("vol" in key and names_quotes(key) for key in keys):
        return True
    if "strike" in keys and set(keys) & set(MATURITIES):
        return True
    dated = date_column(table)
    rest = table.other_columns([dated])
    if len(rest) < 2:
        return False
    down, across = table.cells[:50, rest[0]], [table.header[at] for at in rest[1:]]
    if keys[rest[0]].startswith("strike") or any(cell.lower() == "atm" for cell in down):
        return mostly_tenors(across)
    sides = 2 * sum(bool(like_a_strike(title) or tenor_in(title)) for title in across)
    corner = keys[rest[0]] in MATURITIES or (dated is None and not tenor_in(table.header[0]))
    if corner and mostly_tenors(down) and sides >= len(across):
        return True
    if {"expiry", "expiration"} & set(keys) and "tenor" in keys:
        return True
    if dated is None or not mostly_tenors([table.header[at] for at in rest]):
        return False
    # A history of rates may well be kept for caps, but then its numbers are small.
    titles, first = " | ".join(titles_of(table)), table.cells[0, rest]
    large = any(re.match(r"[2-9]\d\b|\d{3}", cell) for cell in first)
    return bool(_OF_VOLATILITY.search(titles) or (large and re.search(r"\bcaps?\b", titles)))


def _undated(table: Table) -> Content | None:
    keys = {compact(title) for title in table.header}
    if keys & set(MATURITIES) and keys & {*DISCOUNT_TITLES, *RATE_TITLES}:
        return "curve"
    return "curve" if len(table.cells) == 1 and mostly_tenors(table.header) else None


def _dated(table: Table, dated: int) -> Content | None:
    if (keys := set(map(compact, table.header))) & set(DISCOUNT_TITLES):
        return "curve"
    if {"prior", "calibrated"} <= keys:  # The densities that `premium` writes.
        return None
    series = []
    with suppress(InputError):
        series = [line.series for line in lines_of(table, dated) if line.series]
    if series and all(each.instead == VOLATILITIES for each in series):
        return "cap_quotes"
    key = key_column(table, dated)
    by_tenor = key is not None and (
        compact(table.header[key]) in MATURITIES or mostly_tenors(table.cells[:20, key])
    )
    if by_tenor or any(each.instead in ("", REAL, "forward rates") for each in series):
        return "history"
    return "prices" if holds_prices(table) else "history" if series else None
