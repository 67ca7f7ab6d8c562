"""The caps on each date of a run through time, as arrays with a slot for each."""

from collections.abc import Sequence

import numpy as np

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER
from entrojax.io.markets._vol_quotes import CapQuote
from entrojax.products.caps.premium._study import DatedCaps, DatedQuotes

_Slot = tuple[float, Strike]
_MOST_IDLE_SLOTS = 2  # Slots for each one that the fullest date uses.


def same_caps(dates: int, maturities: Sequence[float], strikes: Sequence[Strike]) -> DatedCaps:
    slots = [(maturity, strike) for maturity in maturities for strike in strikes]
    quarters, offset, relative = (np.repeat(field, dates, axis=0) for field in _as_arrays([slots]))
    return DatedCaps(quarters, offset, relative, np.ones(offset.shape, bool), None)


def quoted_caps(
    quotes: Sequence[Sequence[CapQuote]],
    maturities: Sequence[float] | None,
    strikes: Sequence[Strike] | None,
) -> DatedCaps:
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
    return DatedCaps(*_as_arrays(slots), shown, DatedQuotes(kind, value, shift))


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


def _as_arrays(slots: Sequence[Sequence[_Slot]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    terms = np.array([[(maturity, *strike) for maturity, strike in caps] for caps in slots], float)
    maturity, offset, relative = np.moveaxis(terms, 2, 0)
    return np.rint(maturity / QUARTER).astype(int), offset, relative.astype(bool)
