"""Whether volatilities are normal or Black, in what units, and with what shift."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io._cells import parse_at, parse_decimal
from entrojax.io._table import Table
from entrojax.io._titles import PER_UNIT, Units, stated_units
from entrojax.pricing._cap_market import QuoteKind

PRICE, NORMAL, BLACK = QuoteKind.PRICE, QuoteKind.NORMAL_VOL, QuoteKind.BLACK_VOL
NAMES = {PRICE: "prices", NORMAL: "normal volatilities", BLACK: "Black volatilities"}
# As decimals: what a market would quote, and what is accepted once its type is confirmed.
USUAL = {PRICE: (0.0, 1.0), NORMAL: (1e-4, 0.05), BLACK: (0.02, 30.0)}
LARGEST = {PRICE: 1.0, NORMAL: 0.1, BLACK: 30.0}

_WORDS = {
    NORMAL: re.compile(r"(?<!log )(?<!log-)\b(?:normal|bachelier|bp ?vols?|nvols?)\b"),
    BLACK: re.compile(r"\b(?:black|log.?normal|shifted|sln)\b"),
    PRICE: re.compile(r"\b(?:prices?|premiums?|premia)\b"),
}
_AMOUNT = r"(\d+(?:[.,]\d+)? ?(?:%|bps?)|0[.,]\d+)"
_SHIFT = re.compile(rf"\b(?:shift|displacement)\w*\W{{0,4}}(?:of |by )?{_AMOUNT}|{_AMOUNT}.?shift")
_LOGNORMAL_SKEW = 2.5


class UnstatedShiftError(InputError):
    """The table is understood, but its volatilities need a shift that it does not give."""


class Sample(NamedTuple):
    """Quotes that share a type. `cells` has `value`, `marked`, `row`, `column`, `maturity`,
    `strike` and `relative`; a value is a decimal if it is marked, and otherwise as written."""

    table: Table
    cells: pd.DataFrame

    @property
    def middle(self) -> pd.Series:
        return self.cells.iloc[np.argsort(self.cells["value"].to_numpy())[len(self.cells) // 2]]

    def name(self, cell: pd.Series) -> str:
        row, column = int(cell["row"]), int(cell["column"])
        return f"{self.table.place(row, column)}: {self.table.cells[row, column]}"


def kind_in_words(lines: list[str]) -> QuoteKind | None:
    """Unless they speak of both types. Prices, only if they never speak of volatility."""
    text = " | ".join(lines)
    found = [kind for kind, words in _WORDS.items() if words.search(text)]
    found = [kind for kind in found if kind != PRICE or ("vol" not in text and len(found) == 1)]
    return found[0] if len(found) == 1 else None


def settle(
    sample: Sample, stated: QuoteKind | None, words: list[str], *, decimals: bool, shifted: bool
) -> tuple[QuoteKind, float]:
    """Their kind, and what to divide the bare ones by.

    With `decimals`, bare numbers are decimals unless an option speaks of them. `shifted` says that
    a shift is known, which only Black volatilities have.
    """
    table = sample.table
    given = {"normal": NORMAL, "black": BLACK, None: None}[table.reading.get("vol_type")]
    said, asked = stated_units(words), table.reading.get("vol_units")
    bare = sample._replace(cells=sample.cells[~sample.cells["marked"]])
    if stated == PRICE:
        if not (said or decimals or bare.cells.empty) and bare.cells["value"].max() > 0.2:
            raise InputError(
                f"{bare.name(bare.cells.iloc[bare.cells['value'].argmax()])} may be in percent or "
                "basis points of notional. Put (%) or (bp) in the table's title."
            )
        table.note(NAMES[PRICE])
        return PRICE, PER_UNIT[said or "decimal"]
    if said and asked and said != asked and not bare.cells.empty:
        raise InputError(
            f"{table.name} says that its quotes are in {said}, but `vol_units` is {asked}. Leave "
            "that option out, or correct the table's title."
        )
    units = said or asked
    if stated and given and stated != given:
        _require_doubtful(sample, stated, units or ("decimal" if decimals else None))
        kind, how = given, "as given, against its title"
    elif kind := stated or given:
        how = "as stated" if stated else "as given"
    elif shifted:
        kind, how = BLACK, "as they have a shift"
    else:
        kind, how = _infer_kind(sample, units)
    table.note(f"{NAMES[kind]}, {how}")
    if bare.cells.empty:
        return kind, 1.0
    how = "as stated" if said else "as given" if asked else "inferred"
    if not units and decimals and not given:
        units, how = "decimal", "by default"
    units = units or _units_by_size(bare, kind)
    table.note(f"units {units}, {how}")
    return kind, PER_UNIT[units]


def table_shift(table: Table, words: list[str]) -> float | None:
    """That which the table's words or `quote_shift` give to all its Black volatilities."""
    given = table.reading.get("quote_shift")
    if given is not None:
        given = parse_at("`quote_shift`", str(given).strip(), parse_decimal)
    if not (found := _SHIFT.search(" | ".join(words))):
        return given
    stated = parse_at(
        f"{table.name}, shift", (found[1] or found[2]).replace(",", "."), parse_decimal
    )
    if given is not None and abs(given - stated) > 1e-12:
        raise InputError(
            f"{table.name} says that its shift is {stated:.2%}, but `quote_shift` is {given:.2%}. "
            "Leave that option out, or correct the table's title."
        )
    return stated


def _size(sample: Sample, units: Units | None) -> float | None:
    """Of a typical one as a decimal, if that is known."""
    cells = sample.cells
    if not units and not cells["marked"].any():
        return None
    scaled = cells["value"].where(cells["marked"], cells["value"] / PER_UNIT[units or "decimal"])
    return float((scaled if units else scaled[cells["marked"]]).median())


def _require_doubtful(sample: Sample, stated: QuoteKind, units: Units | None) -> None:
    """`vol_type` overrules a title only where the numbers already speak against that."""
    size, (low, high) = _size(sample, units), USUAL[stated]
    if size is None or low <= size <= high:
        raise InputError(
            f"{sample.name(sample.middle)} is among {NAMES[stated]}, by its table's own words, but "
            f"`vol_type` is {sample.table.reading.get('vol_type')}. Leave that option out, or "
            "correct the title."
        )


def _infer_kind(sample: Sample, units: Units | None) -> tuple[QuoteKind, str]:
    cells, size = sample.cells, _size(sample, units)
    fixed = cells[~cells["relative"]]
    _refuse_prices(sample)
    if size is None and sample.middle["value"] < USUAL[BLACK][0]:
        size = float(sample.middle["value"])
    if size is not None and not USUAL[BLACK][0] < size < USUAL[NORMAL][1]:
        return NORMAL if size <= USUAL[BLACK][0] else BLACK, "inferred from their size"
    if (fixed["strike"] <= 0).any():
        raise UnstatedShiftError(
            f"{sample.name(sample.middle)} may be a normal volatility or a shifted Black one, and "
            "the table gives no shift. If they are Black, set `quote_shift` to theirs, like 3%; if "
            "they are normal, set `vol_type` to normal."
        )
    # A lognormal volatility with no shift soars as its strike nears zero, at every maturity.
    smiles = fixed.sort_values("strike").groupby("maturity")["value"]
    if len(fixed) and (skew := (smiles.first() / smiles.min()).min()) >= _LOGNORMAL_SKEW:
        return BLACK, f"inferred as they rise {skew:.1f}-fold or more towards the lowest strike"
    normal, black = ("bp", "percent") if sample.middle["value"] >= 3 else ("percent", "decimals")
    sizes = (f" in {normal}", f" in {black}") if size is None else ("", "")
    raise InputError(
        f"{sample.name(sample.middle)} may be a normal volatility{sizes[0]} or a Black one"
        f"{sizes[1]}, and the table does not say. Set `vol_type` to normal or black."
    )


def _refuse_prices(sample: Sample) -> None:
    """A cap's price grows manyfold with its maturity, and its volatility does not."""
    strips = sample.cells.sort_values("maturity").groupby(["relative", "strike"])["value"]
    if (strips.last() / strips.first()).median() > 5:
        raise InputError(
            f"{sample.name(sample.middle)} may be a price, as the quotes grow so with maturity. If "
            "they are prices, say so in a title, with their unit; if not, set `vol_type`."
        )


def _units_by_size(bare: Sample, kind: QuoteKind) -> Units:
    size = float(bare.middle["value"])
    ranges: dict[Units, tuple[float, float]] = (
        {"decimal": (0, 0.05), "percent": (0.05, 3), "bp": (5, np.inf)}
        if kind == NORMAL
        else {"decimal": (0, 2), "percent": (3, np.inf)}
    )
    for units, (low, high) in ranges.items():
        if low <= size <= high or size <= 0:
            return units
    raise InputError(
        f"{bare.name(bare.middle)} is in units that its size does not settle, like the other "
        f"{NAMES[kind]}. Set `vol_units` to one of {', '.join(ranges)}."
    )
