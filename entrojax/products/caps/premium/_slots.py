"""Which caps a run through time prices on each date, as arrays with a slot for each."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER, SAME_TIME, tenor_label
from entrojax.io.markets._cap_quotes import CapQuote
from entrojax.io.markets._doubts import Faults
from entrojax.products.caps._rows import DatedQuotes
from entrojax.products.caps.premium._study import DatedCaps

_Slot = tuple[float, Strike]
_MOST_IDLE_SLOTS = 2  # Slots for each one that the fullest date uses.


class Slots(NamedTuple):
    caps: DatedCaps
    quoted: DatedQuotes | None
    shown: Bool[np.ndarray, "dates caps"]
    """False where a slot only pads a date."""


def usable_quotes(
    quotes: Mapping[int, Sequence[CapQuote]],
    maturities: Sequence[float] | None,
    strikes: Sequence[Strike] | None,
    longest: float,
    faults: Faults,
) -> dict[int, list[CapQuote]]:
    """By day, those at the `maturities`. A day that leaves no cap to price, or has one beyond the
    curve's `longest` tenor, is recorded in `faults` instead."""
    kept = {
        day: [quote for quote in own if maturities is None or quote.maturity in maturities]
        for day, own in quotes.items()
    }
    unquoted = set(maturities or ()) - {quote.maturity for own in kept.values() for quote in own}
    if unquoted and strikes is None:
        raise InputError(
            f"No quote has a maturity of {tenor_label(min(unquoted))}. Take it out of "
            "`maturities`, or give `strikes`."
        )
    bad = {
        day: f"{quote.place}: the {quote.name} cap is longer than the curve, which ends at "
        f"{tenor_label(longest)}. Correct it, or leave it out with `maturities`."
        for day, own in kept.items()
        for quote in own
        if quote.maturity > longest + SAME_TIME
    }
    if strikes is None:
        none = "No quote of this date has one of the `maturities`."
        bad |= {day: none for day, own in kept.items() if not own}
    if len(bad) == len(kept):
        raise InputError(next(iter(bad.values())))
    faults |= bad
    return {day: own for day, own in kept.items() if day not in bad}


def same_caps(dates: int, maturities: Sequence[float], strikes: Sequence[Strike]) -> Slots:
    slots = [(maturity, strike) for maturity in maturities for strike in strikes]
    caps = DatedCaps(*(np.repeat(field, dates, axis=0) for field in _as_arrays([slots])))
    return Slots(caps, None, np.ones(caps.offset.shape, bool))


def quoted_caps(
    quotes: Sequence[Sequence[CapQuote]],
    maturities: Sequence[float] | None,
    strikes: Sequence[Strike] | None,
) -> Slots:
    """A list of quotes a date. What `maturities` and `strikes` leave open is the quotes' own."""
    wanted = [_wanted(own, maturities, strikes) for own in quotes]
    if not any(quote for own in wanted for quote in own.values()):
        raise InputError(
            "None of the caps asked for has a quote. Leave out `maturities` and `strikes` to "
            "price the quotes' own."
        )
    every, most = sorted({cap for own in wanted for cap in own}, key=_order), max(map(len, wanted))
    # Dates that share their slots share their payoffs, which is several times faster.
    slots = [every] * len(wanted)
    if len(every) > _MOST_IDLE_SLOTS * most:
        slots = [[*sorted(own, key=_order), *[every[0]] * most][:most] for own in wanted]

    shape = len(wanted), len(slots[0])
    kind, value, shift = np.zeros(shape, int), np.full(shape, np.nan), np.zeros(shape)
    shown = np.zeros(shape, bool)
    for date, (own, caps) in enumerate(zip(wanted, slots, strict=True)):
        for cap, quote in own.items():
            at = date, caps.index(cap)
            shown[at] = True
            if quote:
                kind[at], value[at], shift[at] = quote.kind, quote.value, quote.shift
    return Slots(_as_arrays(slots), DatedQuotes(kind, value, shift), shown)


def _wanted(
    quotes: Sequence[CapQuote], maturities: Sequence[float] | None, strikes: Sequence[Strike] | None
) -> dict[_Slot, CapQuote | None]:
    own: dict[_Slot, CapQuote | None] = {_cap(each.maturity, each.strike): each for each in quotes}
    if strikes is None:
        return own
    maturities = maturities or sorted({maturity for maturity, _ in own})
    caps = (_cap(maturity, strike) for maturity in maturities for strike in strikes)
    return {cap: own.get(cap) for cap in caps}


def _cap(maturity: float, strike: Strike) -> _Slot:
    """Rounded, since "4.1%" and 0.041 differ in the last bit."""
    return maturity, Strike(round(strike.offset, 12), strike.relative)


def _order(cap: _Slot) -> tuple[float, bool, float]:
    return cap[0], cap[1].relative, cap[1].offset


def _as_arrays(slots: Sequence[Sequence[_Slot]]) -> DatedCaps:
    terms = np.array([[(maturity, *strike) for maturity, strike in caps] for caps in slots], float)
    maturity, offset, relative = np.moveaxis(terms, 2, 0)
    return DatedCaps(np.rint(maturity / QUARTER).astype(int), offset, relative.astype(bool))
