"""The options and the tables of one call: read, checked and described.

An option is a number, or the text of a command-line flag. Messages put its name in backticks, which
the command line rewrites as that flag.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

from entrojax._errors import InputError, listing
from entrojax._numerics import T, require_choice
from entrojax.contracts._times import Day, OneOrMore
from entrojax.io.markets._contents import (
    Content,
    Sources,
    as_list,
    choose_table,
    choose_tables,
    content_of,
    describe_reading,
    keep_sheets,
    read_source,
)
from entrojax.io.markets._curve import CurveQuotes, read_curve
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
STALE_DAYS = 183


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

    def tables(self, sources: Sources, role: str, wanted: Content) -> list[Table]:
        self._tables += (tables := choose_tables(sources, role, wanted, self.reading))
        return tables

    def table(self, source: Source, role: str, wanted: Content) -> Table:
        self._tables.append(table := choose_table(source, role, wanted, self.reading))
        return table

    def quote_tables(self, sources: Sources) -> tuple[list[Table], list[Table]]:
        """Those of caps, and those of swaptions."""
        caps, swaptions = [], []
        for source in as_list(sources):
            sheets = read_source(source, "quotes", self.reading)
            own = [content_of(sheet) == "swaption_quotes" for sheet in sheets]
            swaptions += compress(sheets, own)
            rest = [sheet for sheet, taken in zip(sheets, own, strict=True) if not taken]
            if not any(own) or "cap_quotes" in map(content_of, rest):
                caps += keep_sheets(rest, "quotes", "cap_quotes")
            elif rest:
                swaptions[-1].note(f"{listing([repr(each.sheet) for each in rest])} hold no quotes")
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
        self._past = read_history(tables, until, self.units, faults, option, **self.given_terms)
        self.notes += self._past.terms.warnings
        return self._past

    def coupons(self, past: History) -> int:
        """Of the fixed legs behind the history's par rates."""
        return past.terms.coupons_per_year or self.convention_coupons or USUAL_COUPONS

    def curve(self, source: Source, day: Day, role: str = "curve") -> CurveQuotes:
        """A table of one curve, or the curve of `day` in a table of many. Its coupons are set."""
        return self.curve_in(choose_table(source, role, "curve", self.reading), day)

    def findings(self, past: History | None = None) -> dict[str, str]:
        """For a diagnosis."""
        lines = describe_reading((table.name, table.notes) for table in self._tables)
        found = {"Read": lines} if lines else {}
        if past is not None:
            kind, _, basis, _ = past.terms
            how = coupon_words(self.coupons(past)) if kind == "par" else "continuously compounded"
            found["Units"] = f"{past.units}; {kind} rates, {how}, {basis}"
        return found

    def curve_in(self, table: Table, day: Day) -> CurveQuotes:
        """As `curve`."""
        if not any(table is each for each in self._tables):
            self._tables.append(table)
        past = self._past
        # Zero rates in the history say nothing of a curve from elsewhere, and nor does the default.
        doubt = past is not None and past.terms.kind == "zero"
        unstated = self.rates or (None if doubt else "par")
        curve = read_curve(table, unstated, self.units, day, own_units=past is None)
        given, implied = self.coupons_per_year, curve.coupons_per_year
        if given and implied and given != implied:
            raise InputError(
                f"{table.name} holds rates with {coupon_words(implied)}, but `coupons_per_year` is "
                f"{given}. Leave that option out."
            )
        coupons = given or implied or self.convention_coupons
        coupons = coupons or (self.coupons(past) if past else USUAL_COUPONS)
        if curve.kind == "par" and not implied and not self.convention_coupons:
            table.note(f"{coupon_words(coupons)}, {'as given' if given else 'assumed'}")
        return replace(curve, coupons_per_year=coupons)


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
