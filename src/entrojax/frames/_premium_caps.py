"""Which caps a run through time prices on each date, as arrays with a slot for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from entrojax._errors import InputError
from entrojax.io._cap_quotes import CapQuote
from entrojax.io._cells import Strike
from entrojax.market._caps import QUARTER
from entrojax.pricing._cap_rows import Quoted
from entrojax.studies._premium import DatedCaps

Cap = tuple[float, Strike]

_MOST_IDLE_SLOTS = 2  # Slots for each one that the fullest date uses.


class Layout(NamedTuple):
    caps: DatedCaps
    quoted: Quoted | None
    shown: Bool[np.ndarray, "dates caps"]
    """False where a slot only pads a date."""


def same_caps(dates: int, maturities: Sequence[float], strikes: Sequence[Strike]) -> Layout:
    slots = [(maturity, strike) for maturity in maturities for strike in strikes]
    caps = DatedCaps(*(np.repeat(field, dates, axis=0) for field in _as_arrays([slots])))
    return Layout(caps, None, np.ones(caps.offset.shape, bool))


def quoted_caps(
    quotes: Sequence[Sequence[CapQuote]],
    maturities: Sequence[float] | None,
    strikes: Sequence[Strike] | None,
) -> Layout:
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
    return Layout(_as_arrays(slots), Quoted(kind, value, shift), shown)


def _wanted(
    quotes: Sequence[CapQuote], maturities: Sequence[float] | None, strikes: Sequence[Strike] | None
) -> dict[Cap, CapQuote | None]:
    own: dict[Cap, CapQuote | None] = {_cap(each.maturity, each.strike): each for each in quotes}
    maturities = maturities or sorted({maturity for maturity, _ in own})
    if strikes is None:
        return {cap: quote for cap, quote in own.items() if cap[0] in maturities}
    caps = (_cap(maturity, strike) for maturity in maturities for strike in strikes)
    return {cap: own.get(cap) for cap in caps}


def _cap(maturity: float, strike: Strike) -> Cap:
    """Rounded, since "4.1%" and 0.041 differ in the last bit."""
    return maturity, Strike(round(strike.offset, 12), strike.relative)


def _order(cap: Cap) -> tuple[float, bool, float]:
    return cap[0], cap[1].relative, cap[1].offset


def _as_arrays(slots: Sequence[Sequence[Cap]]) -> DatedCaps:
    terms = np.array([[(maturity, *strike) for maturity, strike in caps] for caps in slots], float)
    maturity, offset, relative = np.moveaxis(terms, 2, 0)
    return DatedCaps(np.rint(maturity / QUARTER).astype(int), offset, relative.astype(bool))
