"""Where the forward of an option comes from, in numbers and in words."""

import math

from entrojax._errors import InputError
from entrojax.market._option_chain import OptionQuotes, parity_forward

_ODD_YIELD, _ODD_GAP = 0.25, 0.02  # A year's, and the whole of it. A forward is odd beyond both.


def choose_forward(
    spot: float,
    years: float,
    rate: float,
    forward: float | None,
    dividend_yield: float | None,
    quotes: OptionQuotes,
) -> tuple[float, str, list[str]]:
    """As given; or from the yield; or from parity; or, with a note, as if nothing were paid out."""
    notes = []
    if forward is not None:
        source = "as given"
    elif dividend_yield is None and (parity := parity_forward(quotes, math.exp(-rate * years))):
        forward, low, high = parity
        source = "from put-call parity of the quotes"
        source += f", which allow {low:.7g} to {high:.7g}" if low < high else ""
        if forward <= 0:
            raise InputError(
                f"Put-call parity of the quotes gives a forward of {forward:.7g}. Check that "
                "calls and puts are not swapped, and that they are in the strikes' units."
            )
    else:
        forward, source = spot * math.exp((rate - (dividend_yield or 0)) * years), "from the spot"
        if dividend_yield is None:
            notes.append("No dividends are assumed. If any are due, set `dividend_yield`.")

    implied = round(rate - math.log(forward / spot) / years, 12) + 0.0
    if dividend_yield is None and abs(implied) > max(_ODD_YIELD, _ODD_GAP / years):
        notes.append(
            f"The forward is far from the spot: it implies a dividend yield of {implied:.0%}. "
            "Check `date`; and if the history is adjusted or in other units, give `spot`."
        )
    return forward, f"{forward:.8g}, {source}; a dividend yield of {implied:.3%}", notes
