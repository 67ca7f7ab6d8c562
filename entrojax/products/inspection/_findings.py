"""How a file is understood, sheet by sheet, and how far the reading got if it is refused."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Unpack, get_args

import numpy as np
import pandas as pd

from entrojax._errors import InputError, counted
from entrojax._numerics import require_choice
from entrojax.contracts._times import tenor_label
from entrojax.io._inert import printable
from entrojax.io.markets._contents import WORDS, Content, read_source
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units, date_column, few, holds_numbers, quoted
from entrojax.io.markets._vol_terms import UnstatedShiftError
from entrojax.io.tables._dates import read_dates
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.io.tables._table import Table
from entrojax.products.inspection._market_data import Understood, content_for, understand, vol_frame
from entrojax.products.shared._inputs import Inputs

_PREVIEW_ROWS = 10
_MOST_LISTED = 40
_LONG_GAP_DAYS = 7


class Inspection(NamedTuple):
    name: str
    findings: dict[str, str]
    """By topic. The words may run to several lines, and name options in backticks."""
    preview: pd.DataFrame
    """A few rows as they are understood; or as they are written, if they are not."""
    error: str | None
    """Why the table is refused."""
    understood: Understood | None
    """All of it, as `read_market` gives it."""
    needs: str | None
    """What pricing from it would need beside the file."""


def inspect_file(
    source: Source,
    *,
    kind: Content | None = None,
    rates: RateKind | None = None,
    units: Units | None = None,
    coupons_per_year: int | None = None,
    column: str | None = None,
    **reading: Unpack[Reading],
) -> list[Inspection]:
    """One for each sheet. Only a bad option, or a file that holds no table, raises an error."""
    files = Inputs(reading, inspect_file, rates, units, coupons_per_year)
    require_choice("kind", kind, (*get_args(Content), None))
    return [
        _inspect(table, kind or content_for(table, files, column), files, column)
        for table in read_source(source, "source", files.reading)
    ]


def _inspect(table: Table, kind: Content | None, files: Inputs, column: str | None) -> Inspection:
    findings = {
        "Kind": WORDS[kind] if kind else "a plain table, in no known layout of market data",
        "Layout": _layout(table),
    }
    understood, shown, error, needs = None, None, None, None
    try:
        if kind:
            understood = understand([table], kind, files, column)
            shown = understood.frame
    except UnstatedShiftError as missing:
        # No file has to carry its shift, so this one is sound; only pricing from it needs more.
        shown = vol_frame([table], swaptions=kind == "swaption_quotes", as_written=True)
        findings["Needs"] = needs = printable(str(missing))
    except InputError as refusal:
        error = str(refusal)

    if shown is None:
        findings |= _plain_findings(table)
        shown = pd.DataFrame(table.cells[:_PREVIEW_ROWS], columns=table.header)
    else:
        if shown.index.name:
            shown = shown.rename(columns={"date": "price"}).reset_index()
        findings |= _findings(shown.iloc[:, :1] if kind == "prices" else shown, kind)
    if understood and understood.terms:
        findings["Rates"] = understood.terms
    if table.bare_units:
        findings["Units"] = f"{' and '.join(table.bare_units)}; shown as decimals"
    if table.notes:
        findings["Read"] = printable("; ".join(table.notes))
    if len(shown) > _PREVIEW_ROWS:
        shown = pd.concat([shown.head(_PREVIEW_ROWS // 2), shown.tail(_PREVIEW_ROWS // 2)])
    return Inspection(table.name, findings, shown, error, understood, needs)


def _layout(table: Table) -> str:
    size = f"{counted(len(table.cells), 'row')} of {counted(len(table.header), 'column')}"
    around = {"above the header": len(table.above), "below the data": len(table.below)}
    words = [f"{counted(count, 'line')} {where}" for where, count in around.items() if count]
    return "; ".join([f"{size}, from {table.rows[0]} to {table.rows[-1]}", *words])


def _plain_findings(table: Table) -> dict[str, str]:
    columns: dict[str, list[str]] = {}
    findings, dated = {}, None
    with suppress(InputError):
        if (dated := date_column(table)) is not None:
            findings["Dates"] = _span(np.unique(read_dates(replace(table, notes=[]), dated)))
    for at, (title, cells) in enumerate(zip(table.header, table.cells.T, strict=True)):
        holds = "dates" if at == dated else "numbers" if holds_numbers(cells) else "text"
        columns.setdefault(holds, []).append(quoted(title))
    lines = [f"{len(titles):,} of {holds}: {few(titles)}" for holds, titles in columns.items()]
    findings["Columns"] = "\n".join(map(printable, lines))
    blank = int((table.cells == "").sum())
    return findings | {"Gaps": f"{counted(blank, 'cell')} blank" if blank else "none"}


def _findings(frame: pd.DataFrame, kind: Content | None) -> dict[str, str]:
    findings = {}
    if "date" in frame:
        dates = np.unique(frame["date"].to_numpy().astype("datetime64[D]"))
        findings["Dates"] = _span(dates)
    if kind == "history":
        findings["Tenors"] = _listed(list(frame.columns[1:]))
    for name, topic in (("expiry", "Expiries"), ("maturity", "Maturities"), ("tenor", "Tenors")):
        if name in frame and pd.api.types.is_float_dtype(frame[name]):
            findings[topic] = _listed([tenor_label(t) for t in np.unique(frame[name]).tolist()])
    if kind == "bond_quotes" and "Maturities" not in findings:
        findings["Maturities"] = _span(np.unique(frame["maturity"].to_numpy("datetime64[D]")))
    if "strike" in frame:
        findings["Strikes"] = _listed([str(strike) for strike in dict.fromkeys(frame["strike"])])
    if "date" in frame and len(set(frame["date"])) > 1:
        findings["Gaps"] = "\n".join(_gaps(frame, kind == "history")) or "none"
    return findings


def _span(dates: np.ndarray) -> str:
    return str(dates[0]) if len(dates) == 1 else f"{len(dates):,}, from {dates[0]} to {dates[-1]}"


def _listed(labels: list[str]) -> str:
    if len(labels) > _MOST_LISTED:
        return f"{len(labels):,}, from {labels[0]} to {labels[-1]}"
    return ", ".join(labels)


def _gaps(frame: pd.DataFrame, by_tenor: bool) -> list[str]:
    """Stretches with no row, and each tenor that starts late, pauses or stops early."""
    dates = np.unique(frame["date"].to_numpy().astype("datetime64[D]"))
    steps = np.diff(dates).astype(int)
    longest = max(_LONG_GAP_DAYS, 2 * np.median(steps))
    spans = [f"{dates[at]} to {dates[at + 1]}" for at in np.flatnonzero(steps > longest)]
    lines = [f"no rows from {few(spans)}"] if spans else []
    alike: dict[str, list[str]] = {}
    for tenor in frame.columns[1:] if by_tenor else ():
        rows = np.flatnonzero(frame[tenor].notna())
        own = dates[rows]
        paused = np.flatnonzero((np.diff(own).astype(int) > longest) & (np.diff(rows) > 1))
        stray = np.delete(np.diff(rows) - 1, paused).sum()
        pauses = few([f"{own[at]} to {own[at + 1]}" for at in paused])
        events = {
            f"starts on {own[0]}": rows[0] > 0,
            f"pauses from {pauses}": len(paused),
            f"stops on {own[-1]}": rows[-1] < len(dates) - 1,
            f"blank on {counted(int(stray), 'other date' if len(paused) else 'date')}": stray,
        }
        if words := "; ".join(event for event, happens in events.items() if happens):
            alike.setdefault(words, []).append(tenor)
    return lines + [f"{few(tenors)}: {words}" for words, tenors in alike.items()][:_MOST_LISTED]
