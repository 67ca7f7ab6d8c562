"""The terms of the caps to be priced, and the arrays that they resolve to."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from entrojax._errors import InputError
from entrojax.contracts._caps import CapTerms, Strike, resolve_caps
from entrojax.contracts._schedule import EvenSchedule, Schedule, Stub
from entrojax.contracts._times import QUARTER, When, WhenLike, quarters_in, tenor_label, when_label
from entrojax.io.conventions._convention import (
    Convention,
    ConventionLike,
    cap_terms,
    checked_notional,
)
from entrojax.io.conventions._schedules import parse_when
from entrojax.io.markets._cap_quotes import LONGEST_CAP, parse_maturity
from entrojax.io.tables._cells import parse_strike, parse_years
from entrojax.products.caps._layout import CapLayout, lay_out
from entrojax.products.caps._market import Caps
from entrojax.products.shared._market import Dating
from entrojax.products.shared._options import (
    DEFAULT_STRIKES,
    Strikes,
    Whens,
    given_list,
    parse_given,
    parse_list,
)

_SHORTEST_CAP = 2 * QUARTER


StruckCap = tuple[When, Strike]


@dataclass(frozen=True)
class Deal:
    """With no convention, caps are idealised. Quoted caps take only the convention."""

    dating: Dating
    maturities: list[When] | None
    strikes: list[Strike]
    terms: CapTerms
    """All but the maturity."""
    notional: float | None

    @classmethod
    def read(
        cls,
        convention: ConventionLike | None,
        maturities: Whens | None,
        strikes: Strikes | None,
        start: WhenLike | None,
        first_caplet: bool | None,
        stub: Stub | None,
        notional: float | None,
    ) -> Self:
        if convention is None and stub is not None:
            raise InputError("`stub` needs a `convention`, as idealised caps are whole quarters.")
        if convention is None:
            start = parse_given("forward_start", start, _parse_quarters)
        parse: Callable[[str], When] = parse_maturity if convention is None else parse_when
        (terms,) = cap_terms(
            [0.0], 0 if start is None else start, first_caplet, stub or "short-front"
        )
        return cls(
            Dating.read(convention),
            given_list("maturities", maturities, parse),
            parse_list("strikes", DEFAULT_STRIKES if strikes is None else strikes, parse_strike),
            terms,
            None if notional is None else checked_notional(notional),
        )

    @property
    def schedule(self) -> Schedule:
        return self.dating.dates or EvenSchedule()

    @property
    def is_plain(self) -> bool:
        """Whether the caps are idealised ones that start today, without their first caplet."""
        return not (self.dating.convention or self.terms.start or self.terms.first_caplet)

    def caps(self, defaults: Sequence[float]) -> list[StruckCap]:
        """`defaults` are the maturities, if none were given."""
        years, ends = self.schedule.years_to, self.maturities
        start = years(self.terms.start)
        if not (ends or (ends := [end for end in defaults if end > start + QUARTER / 2])):
            raise InputError("`forward_start` is past the usual caps' ends. Give `maturities`.")
        for maturity in self.maturities or ():
            if not _SHORTEST_CAP - 0.01 <= years(maturity) <= LONGEST_CAP + 0.1:
                raise InputError(
                    f"`maturities` has {when_label(maturity)}, but a cap must end from 6M to "
                    f"{LONGEST_CAP}Y after the spot date. Correct it."
                )
            if years(maturity) <= start:
                raise InputError(
                    f"`maturities` has {when_label(maturity)}, which is not after `forward_start`. "
                    "Both count from the spot date, so 5Y from 1Y lasts four years."
                )
        return [(maturity, strike) for maturity in ends for strike in self.strikes]

    def resolve(
        self, wanted: Sequence[StruckCap], quoted: Sequence[StruckCap], horizon: float
    ) -> tuple[Caps, Caps, CapLayout | None]:
        terms = [self.terms._replace(maturity=when) for when, _ in wanted]
        terms += [CapTerms(when) for when, _ in quoted]
        layout, holds = lay_out(*resolve_caps(self.schedule, terms), round(horizon / QUARTER) - 1)
        offset, relative = np.array([strike for _, strike in (*wanted, *quoted)], float).T
        fields = holds, offset, relative.astype(bool)
        own, others = zip(*(np.split(field, [len(wanted)]) for field in fields), strict=True)
        return Caps(*own), Caps(*others), None if self.is_plain else layout

    def columns(self, wanted: Caps, layout: CapLayout | None) -> dict[str, object]:
        """What describes each cap beside its maturity and strike."""
        columns: dict[str, object] = {}
        if (dates := self.dating.dates) and layout:
            start, end = (np.where(wanted.holds, times, np.nan) for times in layout.periods[:2])
            columns["start_date"] = dates.dates_of(np.nanmin(start, axis=1))
            columns["end_date"] = dates.dates_of(np.nanmax(end, axis=1))
        if self.terms.start:
            columns["forward_start"] = self.schedule.years_to(self.terms.start)
        given = {"first_caplet": self.terms.first_caplet, "notional": self.notional}
        return columns | {title: value for title, value in given.items() if value is not None}

    def describe(self, has_quotes: bool) -> dict[str, str]:
        """For a diagnosis."""
        (_, start, first, stub), habit = self.terms, self.schedule.first_caplet
        convention, later = self.dating.convention, self.schedule.years_to(start) > 0
        first = (habit or later) if first is None else first
        parts = [f"start {when_label(start)} forward"] * later
        if isinstance(start, datetime.date):
            parts = [f"start on {start}"]
        parts.append(f"first caplet {'in' if first else 'out'}")
        parts += [f"any stub {stub}"] * bool(convention)
        if self.notional is not None:
            parts.append(f"notional {self.notional:,.12g}")
        words = ", ".join(parts)
        if has_quotes and (later or first != habit):
            words += f"; quoted caps start at spot, first caplet {'in' if habit else 'out'}"
        if not (convention and self.dating.dates):
            return {"Contracts": f"idealised quarters of 0.25; {words}"}
        return {"Convention": _describe(convention, self.dating.dates.spot), "Contracts": words}


def _parse_quarters(text: str) -> float:
    if (quarters := quarters_in(parse_years(text))) is None:
        raise ValueError("is not a multiple of 3M; use one, or name a `convention`")
    return QUARTER * quarters


def _describe(terms: Convention, spot: datetime.date) -> str:
    fixing = "compounded in arrears" if terms.overnight else "fixed in advance"
    if terms.overnight:
        fixing += ", volatility " + ("decaying" if terms.vol_decay else "to the last fixing")
    period = tenor_label(parse_years(terms.period))
    return f"{terms.name}: {period} periods, {terms.day_count}, {fixing}; spot date {spot}"
