"""The histories, curves and quotes of one call: read with its options, and described."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from entrojax._errors import InputError, require_choice
from entrojax.io.markets._cap_quotes import CapQuote, read_cap_quotes, read_dated_quotes
from entrojax.io.markets._contents import (
    Content,
    Sources,
    choose_table,
    choose_tables,
    describe_reading,
)
from entrojax.io.markets._curve import CurveQuotes, read_curve
from entrojax.io.markets._curve_layout import only_date
from entrojax.io.markets._doubts import Faults
from entrojax.io.markets._history import History, read_history
from entrojax.io.markets._origins import coupon_words
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units, counted
from entrojax.io.markets._vol_quotes import without_repeats
from entrojax.io.tables._cells import tenor_label
from entrojax.io.tables._reading import check_reading
from entrojax.io.tables._table import Source, Table, read_table
from entrojax.products.shared import _example
from entrojax.products.shared._history import DEFAULT_YEARS

Day = np.datetime64 | None

USUAL_COUPONS = 2
_MOST_QUOTES_KEPT = 100  # A shorter list was chosen by its user, and is fitted whole.


class Inputs:
    """An option that is None is left to the tables. `call` has the keywords of the caller."""

    def __init__(
        self,
        reading: Mapping[str, Any],
        call: Any,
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

    def any_table(self, source: Source, role: str) -> Table:
        """For a reader that says best itself what a table lacks."""
        self._tables.append(table := read_table(source, role, self.reading))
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

    def market(
        self, history: Sources, curve: Source | None, day: Day
    ) -> tuple[History, CurveQuotes | None, Day]:
        """The history, today's curve unless it is to come from the history, and today's date.

        Without a history, or without either, the built-in example stands in.
        """
        table = None if curve is None else choose_table(curve, "curve", "curve", self.reading)
        if day is None and table is not None:
            day = only_date(table)
        if history is not None:
            past = self.history(history, day)
        elif table is None and day is not None:
            raise InputError("`date` needs a history or a curve; the built-in example has one day.")
        else:
            example = read_table(_example.example_history(), "history")
            past = read_history([example], day, None, **self.given_terms)
        if table is not None:
            return past, self.curve_in(table, day), day
        if history is not None:
            return past, None, past.dates[past.quoted][-1] if day is None else day
        today = read_curve(read_table(_example.example_curve(), "curve"), "par")
        coupons = self.coupons(past)
        return past, replace(today, description=_example.CURVE_LABEL, coupons_per_year=coupons), day

    def cap_quotes(self, sources: Sources, day: Day, longest: float) -> list[CapQuote]:
        """Those of `day`, but for any that end after the `longest` tenor, in years."""
        tables = self.tables(sources, "quotes", "cap_quotes")
        quotes = [quote for table in tables for quote in read_cap_quotes(table, day)]
        quotes = without_repeats(quotes, tables[0] if tables else None)
        beyond = {quote.maturity for quote in quotes if quote.maturity > longest + 1e-9}
        return self._without(beyond, {0: quotes}, _ends_at(longest))[0]

    def needed(self, quotes: list[CapQuote], priced: float) -> list[CapQuote]:
        """Of a whole surface, those up to ten years or to the longest cap that is `priced`.

        Longer ones say little of it, and fitting them costs most of the effective scenarios.
        """
        spanning = [quote.maturity for quote in quotes if quote.maturity >= priced - 1e-9]
        if len(quotes) <= _MOST_QUOTES_KEPT or not spanning:
            return quotes
        longest = max(min(spanning), DEFAULT_YEARS)
        beyond = {quote.maturity for quote in quotes if quote.maturity > longest}
        why = "no cap so long is priced. To fit them too, add the longest to `maturities`"
        return self._without(beyond, {0: quotes}, why)[0]

    def dated_quotes(
        self, sources: Sources, start: Day, end: Day, faults: Faults
    ) -> dict[int, list[CapQuote]]:
        """As `read_dated_quotes`; empty if there are no tables."""
        tables = self.tables(sources, "quotes", "cap_quotes")
        return read_dated_quotes(tables, start, end, faults) if tables else {}

    def within(
        self, quotes: dict[int, list[CapQuote]], longest: float
    ) -> dict[int, list[CapQuote]]:
        """Without the maturities beyond `longest` that every date has. A stray one is a fault."""
        common = set.intersection(*({quote.maturity for quote in own} for own in quotes.values()))
        return self._without(
            {years for years in common if years > longest + 1e-9}, quotes, _ends_at(longest)
        )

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

    def _without(
        self, maturities: set[float], quotes: Mapping[int, Sequence[CapQuote]], why: str
    ) -> dict[int, list[CapQuote]]:
        """A broker's matrix runs to 30 years, whatever the curve. If none would stay, all do."""
        kept = {
            day: [quote for quote in own if quote.maturity not in maturities]
            for day, own in quotes.items()
        }
        if not maturities or not any(kept.values()):
            return {day: list(own) for day, own in quotes.items()}
        count = sum(map(len, quotes.values())) - sum(map(len, kept.values()))
        labels = ", ".join(map(tenor_label, sorted(maturities)))
        self.notes.append(f"Left out {counted(count, 'quote')} at {labels}, since {why}.")
        return kept


def _ends_at(years: float) -> str:
    return f"the curve or the history ends at {tenor_label(years)}"
