"""The options and the tables of one call: read, checked and described.

An option is a number, or the text of a command-line flag. Messages put its name in backticks, which
the command line rewrites as that flag.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import T, require_choice
from entrojax.contracts._times import Day, OneOrMore, Times, tenor_label
from entrojax.io.conventions._quoting import quoting_of
from entrojax.io.markets._contents import (
    Content,
    Sources,
    as_list,
    choose_table,
    choose_tables,
    describe_reading,
    hinting,
    holds_swaptions,
    keep_sheets,
    read_source,
)
from entrojax.io.markets._curve import CurveQuotes, read_curve
from entrojax.io.markets._curve_set import read_curve_set
from entrojax.io.markets._doubts import Faults
from entrojax.io.markets._history import History, read_history
from entrojax.io.markets._origins import coupon_words
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units
from entrojax.io.markets._trade_rows import read_trade_table
from entrojax.io.tables._cells import parse_at, parse_decimal
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._reading import check_reading
from entrojax.io.tables._sources import Source, read_table
from entrojax.io.tables._table import Table
from entrojax.market._multi_curve import CurveQuote

USUAL_COUPONS = 2
RateLike = float | str
"""A decimal, or text like "2%" or "50bp"."""
TenorLike = float | str
"""Years, or text like "18M"."""
Tenors = OneOrMore[TenorLike]
Rates = OneOrMore[RateLike]
Strikes = Rates
"""Rates, "atm", or offsets like "atm+100bp"."""
DEFAULT_STRIKES = "atm-200bp,atm-100bp,atm,atm+100bp,atm+200bp"
_LARGEST_BARE_NOISE = 0.01
Progress = Callable[[int, int], None]
"""Called with the number of steps done, and of all."""
STALE_DAYS = 31
"""A history that ends longer before the pricing date gets a note."""


class Inputs:
    """An option that is None is left to the tables. `call` has the keywords of the caller."""

    def __init__(
        self,
        reading: Mapping[str, Any],
        call: Callable[..., object],
        rates: RateKind | None = None,
        units: Units | None = None,
        coupons_per_year: int | None = None,
    ) -> None:
        self.reading = check_reading(reading, list(call.__kwdefaults__ or ()))
        require_choice("rates", rates, ("par", "zero", None))
        require_choice("units", units, ("percent", "decimal", "bp", None))
        require_choice("coupons_per_year", coupons_per_year, (1, 2, 4, 12, None))
        self.rates: RateKind | None = rates
        self.units: Units | None = units
        self.coupons_per_year = coupons_per_year
        self.convention_coupons: int | None = None
        """Of par rates whose source implies none."""
        self.notes: list[str] = []
        """For the user, beside the lines of `findings`."""
        self._tables: list[Table] = []
        self._past: History | None = None

    @property
    def given_terms(self) -> dict[str, Any]:
        """As keywords of `read_history`."""
        return {"rates": self.rates, "coupons_per_year": self.coupons_per_year}

    @property
    def tables_read(self) -> list[Table]:
        return list(self._tables)

    def tables(self, sources: Sources, role: str, wanted: Content) -> list[Table]:
        self._tables += (tables := choose_tables(sources, role, wanted, self.reading))
        return tables

    def table(self, source: Source, role: str, wanted: Content) -> Table:
        self._tables.append(table := choose_table(source, role, wanted, self.reading))
        return table

    def quote_tables(self, sources: Sources, role: str) -> tuple[list[Table], list[Table]]:
        """Those of caps, and those of swaptions."""
        books = [read_source(source, role, self.reading) for source in as_list(sources)]
        caps, swaptions = [], []
        for table in (
            t for book in books for t in keep_sheets(book, "cap_quotes", "swaption_quotes")
        ):
            (swaptions if holds_swaptions(table) else caps).append(table)
        self._tables += caps + swaptions
        return caps, swaptions

    def any_table(self, source: Source, role: str) -> Table:
        """For a reader that says best itself what a table lacks. Trades keep their ids as text."""
        read = read_trade_table if role == "trades" else read_table
        self._tables.append(table := read(source, role, self.reading))
        return table

    def history(
        self, sources: Sources, until: Day, faults: Faults | None = None, option: str = "`date`"
    ) -> History:
        """As `read_history`. Read it before a curve, which may lean on what it implies."""
        if not (tables := self.tables(sources, "history", "history")):
            raise InputError("`history` is empty. Give a table of rates by date.")
        with hinting(tables[0], "history", "prices"):
            past = read_history(tables, until, self.units, faults, option, **self.given_terms)
        if past.terms.kind == "par":
            quoted = past.terms.words, past.tenors, past.rates
            past = replace(past, rates=_as_par(tables[0], *quoted, self.coupons(past)))
        self.notes += past.terms.warnings
        self._past = past
        return past

    def coupons(self, past: History) -> int:
        """Of the fixed legs behind the history's par rates."""
        own = past.terms.coupons_per_year or quoting_of(past.terms.words).coupons_per_year
        return own or self.convention_coupons or USUAL_COUPONS

    def curve(self, source: Source, day: Day, role: str = "curve") -> CurveQuotes:
        """A table of one curve, or the curve of `day` in a table of many. Its coupons are set."""
        return self.curve_in(choose_table(source, role, "curve", self.reading), day)

    def findings(self, past: History | None = None) -> dict[str, str]:
        """For a diagnosis."""
        lines = describe_reading((table.name, table.notes) for table in self._tables)
        found = {"Read": lines} if lines else {}
        if past is not None:
            kind, _, basis, *_ = past.terms
            how = coupon_words(self.coupons(past)) if kind == "par" else "continuously compounded"
            found["Units"] = f"{past.units}; {kind} rates, {how}, {basis}"
        return found

    def curve_set_in(self, table: Table) -> list[CurveQuote]:
        """Quotes of OIS and LIBOR curves, whose units are settled as a curve's are."""
        self._tables.append(table)
        return read_curve_set(table, self.units, own_units=self._past is None)

    def curve_in(self, table: Table, day: Day) -> CurveQuotes:
        """As `curve`."""
        if not any(table is each for each in self._tables):
            self._tables.append(table)
        past = self._past
        # Zero rates in the history say nothing of a curve from elsewhere, and nor does the default.
        doubt = past is not None and past.terms.kind == "zero"
        unstated = self.rates or (None if doubt else "par")
        with hinting(table, "curve", "history"):
            curve = read_curve(table, unstated, self.units, day, own_units=past is None)
        given, implied = self.coupons_per_year, curve.coupons_per_year
        if given and implied and given != implied:
            raise InputError(
                f"{table.name} holds rates with {coupon_words(implied)}, but `coupons_per_year` is "
                f"{given}. Leave that option out."
            )
        named = quoting_of(curve.words)
        own = given or implied or named.coupons_per_year or self.convention_coupons
        coupons = own or (self.coupons(past) if past else USUAL_COUPONS)
        if curve.kind != "par":
            return replace(curve, coupons_per_year=coupons)
        if not implied and not self.convention_coupons:
            how = "as given" if given else "as its words imply" if own else "assumed"
            table.note(f"{coupon_words(coupons)}, {how}")
        values, words = _as_par(table, curve.words, curve.ends, curve.values, coupons), curve.words
        if past and not (named.rate or implied or self.convention_coupons):
            # It is like the history, as in its coupons.
            words = (quoting_of(past.terms.words).rate.lower(),)
        return replace(curve, values=values, coupons_per_year=coupons, words=words)


def _as_par(
    table: Table, words: Iterable[str], tenors: Times, rates: np.ndarray, coupons: int
) -> np.ndarray:
    """`Quoting.as_par`, with a note."""
    quoting = quoting_of(words)
    found = quoting.as_par(tenors, rates, coupons)
    for tenor in tenors[np.atleast_2d(abs(found - rates) > 0).any(axis=0)].tolist():
        what = "a deposit, restated as a swap's rate"
        if not quoting.year_is_deposit:
            what = "a bill's yield, which compounds at half a year, restated as simple interest"
        table.note(f"{tenor_label(tenor)} is {what}")
    return found


def counting(progress: Progress | None, steps: int) -> Callable[[], None]:
    """What to call after each step."""
    counter = count(1)
    return lambda: progress(next(counter), steps) if progress else None


def parse_option(name: str, value: object, parse: Callable[[str], T]) -> T:
    return parse_at(f"`{name}`", str(value).strip(), parse)


def parse_list(name: str, values: object, parse: Callable[[str], T]) -> list[T]:
    """From a sequence, one value, or text with commas. Repeats count once."""
    if isinstance(values, str):
        values = values.split(",")
    items = list(values) if isinstance(values, Iterable) else [values]
    if not items:
        raise InputError(f"`{name}` is empty. Give at least one, or leave it out.")
    return list(dict.fromkeys(parse_option(name, item, parse) for item in items))


def parse_noise(text: str) -> float:
    if (noise := parse_decimal(text, _LARGEST_BARE_NOISE)) < 0:
        raise ValueError("is negative; give zero or a size like 0.5bp")
    return noise


def parse_given(name: str, value: object, parse: Callable[[str], T]) -> T | None:
    """`parse_option`, of one that may be left out."""
    return None if value is None else parse_option(name, value, parse)


def given_list(name: str, values: object, parse: Callable[[str], T]) -> list[T] | None:
    return None if values is None else parse_list(name, values, parse)


def given_date(name: str, value: object) -> Day:
    return None if value is None else parse_date_option(name, value)
