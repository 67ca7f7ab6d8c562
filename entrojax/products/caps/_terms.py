"""The terms of the caps to be priced, and the arrays that they resolve to."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io.conventions._convention import Convention, cap_terms, checked_notional
from entrojax.io.conventions._schedules import (
    CapPeriods,
    CapTerms,
    Stub,
    When,
    months_in,
    no_caplets,
    parse_when,
    when_label,
)
from entrojax.io.markets._cap_quotes import LONGEST_CAP, parse_maturity
from entrojax.io.tables._cells import Strike, parse_years, tenor_label
from entrojax.market._caps import QUARTER, cap_schedule, even_periods
from entrojax.products.caps._formulation import Method
from entrojax.products.caps._layout import Layout, lay_out
from entrojax.products.caps._market import Caps
from entrojax.products.shared._dating import Dating
from entrojax.products.shared._options import parse_list, parse_option

Cap = tuple[When, Strike]

_SHORTEST_CAP = 2 * QUARTER


@dataclass(frozen=True)
class Deal(Dating):
    """With no convention, caps are idealised. Quoted caps take only the convention."""

    maturities: list[When] | None
    start: When
    first_caplet: bool | None
    stub: Stub
    notional: float | None

    @classmethod
    def read(
        cls,
        convention: Any,
        maturities: Any,
        start: Any,
        first_caplet: bool | None,
        stub: Stub | None,
        notional: Any,
    ) -> Self:
        if convention is None and stub is not None:
            raise InputError("`stub` needs a `convention`, as idealised caps are whole quarters.")
        if convention is None and start is not None:
            start = parse_option("forward_start", start, _parse_quarters)
        if maturities is not None:
            parse = parse_maturity if convention is None else parse_when
            maturities = parse_list("maturities", maturities, parse)
        (terms,) = cap_terms(
            [0.0], 0 if start is None else start, first_caplet, stub or "short-front"
        )
        return cls(
            None if convention is None else Convention.load(convention),
            maturities,
            *terms[1:],
            None if notional is None else checked_notional(notional),
        )

    @property
    def is_plain(self) -> bool:
        """Whether the caps are idealised ones that start today, without their first caplet."""
        return not (self.convention or self.start or self.first_caplet)

    def require_support(self, method: Method) -> None:
        if not self.is_plain and (method.static or method.formulation != "joint"):
            raise InputError(
                "`convention`, `forward_start` and `first_caplet` apply only with `grid` paths and "
                "`formulation` joint. Choose those, or leave them out."
            )

    def ends(self, defaults: Sequence[float]) -> list[When]:
        if self.maturities is None:
            later = [years for years in defaults if years > self.years(self.start) + QUARTER / 2]
            if not later:
                raise InputError("`forward_start` is past the usual caps' ends. Give `maturities`.")
            return list(later)
        for maturity in self.maturities:
            if not _SHORTEST_CAP - 0.01 <= self.years(maturity) <= LONGEST_CAP + 0.1:
                raise InputError(
                    f"`maturities` has {when_label(maturity)}, but a cap must end from 6M to "
                    f"{LONGEST_CAP}Y after the spot date. Correct it."
                )
            if self.years(maturity) <= self.years(self.start):
                raise InputError(
                    f"`maturities` has {when_label(maturity)}, which is not after `forward_start`. "
                    "Both count from the spot date, so 5Y from 1Y lasts four years."
                )
        return self.maturities

    def years(self, when: When) -> float:
        """From the spot date."""
        if not isinstance(when, datetime.date):
            return when
        assert self.dates, "only a convention's caps take dates"
        return self.dates.years_to(when)

    def resolve(
        self, wanted: Sequence[Cap], quoted: Sequence[Cap], horizon: float
    ) -> tuple[Caps, Caps, Layout | None]:
        terms = [self._terms(when) for when, _ in wanted] + [CapTerms(when) for when, _ in quoted]
        quarters = round(horizon / QUARTER)
        found = self.dates.cap_periods(terms) if self.dates else _even_caps(terms, quarters)
        layout, holds = (None, found.holds) if self.is_plain else lay_out(*found, quarters - 1)
        strikes = [strike for _, strike in (*wanted, *quoted)]
        offset = np.array([strike.offset for strike in strikes], float)
        fields = holds, offset, np.array([strike.relative for strike in strikes], bool)
        own, others = zip(*(np.split(field, [len(wanted)]) for field in fields), strict=True)
        return Caps(*own), Caps(*others), layout

    def columns(self, wanted: Sequence[Cap]) -> dict[str, Any]:
        """What describes each cap beside its maturity and strike."""
        columns: dict[str, Any] = {}
        if self.dates:
            legs = {when: self.dates.caplets(self._terms(when)) for when in dict(wanted)}
            spans = [(legs[when][0].start, legs[when][-1].end) for when, _ in wanted]
            for title, days in zip(
                ("start_date", "end_date"), zip(*spans, strict=True), strict=True
            ):
                columns[title] = pd.to_datetime([day.to_date() for day in days])
        if self.start:
            columns["forward_start"] = self.years(self.start)
        if self.first_caplet is not None:
            columns["first_caplet"] = self.first_caplet
        return columns | ({} if self.notional is None else {"notional": self.notional})

    def describe(self, has_quotes: bool) -> dict[str, str]:
        """For a diagnosis."""
        habit = bool(self.convention and self.convention.first_caplet)
        later = self.years(self.start) > 0
        first = (habit or later) if self.first_caplet is None else self.first_caplet
        parts = [f"start {when_label(self.start)} forward"] * later
        if isinstance(self.start, datetime.date):
            parts = [f"start on {self.start}"]
        parts.append(f"first caplet {'in' if first else 'out'}")
        parts += [f"any stub {self.stub}"] * bool(self.convention)
        if self.notional is not None:
            parts.append(f"notional {self.notional:,.12g}")
        words = ", ".join(parts)
        if has_quotes and (later or first != habit):
            words += f"; quoted caps start at spot, first caplet {'in' if habit else 'out'}"
        if not (self.convention and self.dates):
            return {"Contracts": f"idealised quarters of 0.25; {words}"}
        return {"Convention": _describe(self.convention, self.dates.spot), "Contracts": words}

    def _terms(self, maturity: When) -> CapTerms:
        return CapTerms(maturity, self.start, self.first_caplet, self.stub)


def _parse_quarters(text: str) -> float:
    months = months_in(parse_years(text))
    if months is None or months % 3:
        raise ValueError("is not a multiple of 3M; use one, or name a `convention`")
    return months / 12


def _even_caps(caps: Sequence[CapTerms], quarters: int) -> CapPeriods:
    periods = even_periods(quarters, QUARTER)
    maturities = np.array([*(cap.maturity for cap in caps), QUARTER * quarters])
    holds, start = cap_schedule(maturities, QUARTER, True)[:-1], np.asarray(periods.start)
    for row, cap in zip(holds, caps, strict=True):
        first = bool(cap.start) if cap.first_caplet is None else cap.first_caplet
        row &= start >= cap.start if first else start > cap.start
        if not row.any():
            raise no_caplets(cap)
    return CapPeriods(periods, start, start, holds)


def _describe(terms: Convention, spot: datetime.date) -> str:
    fixing = "compounded in arrears" if terms.overnight else "fixed in advance"
    if terms.overnight:
        fixing += ", volatility " + ("decaying" if terms.vol_decay else "to the last fixing")
    period = tenor_label(parse_years(terms.period))
    return f"{terms.name}: {period} periods, {terms.day_count}, {fixing}; spot date {spot}"
