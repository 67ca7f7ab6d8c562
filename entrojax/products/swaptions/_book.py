"""From the strikes and quotes of each smile to the arrays that price them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._swaps import SwaptionTerms
from entrojax.io.markets._swaption_quotes import SwaptionQuote
from entrojax.market._strip import QuoteKind
from entrojax.products.shared._quote_fit import Slack
from entrojax.products.swaptions._batches import SmileMethod
from entrojax.products.swaptions._fit import lending_weights
from entrojax.products.swaptions._market import (
    QuoteValues,
    SmileQuotes,
    Underlying,
    power_of_two,
    quote_values,
)
from entrojax.products.swaptions._pricing import SmileBook

ByCell = Mapping[SwaptionTerms, list[SwaptionQuote]]

_SAME_STRIKE = 1e-10


class Listed(NamedTuple):
    """The quotes of each smile, the nearest to the money first, and what they are worth."""

    rows: list[list[SwaptionQuote]]
    quotes: SmileQuotes
    worth: QuoteValues


def by_cell(quotes: Sequence[SwaptionQuote]) -> ByCell:
    cells: dict[SwaptionTerms, list[SwaptionQuote]] = {}
    for quote in quotes:
        cells.setdefault(SwaptionTerms(quote.expiry, quote.tenor), []).append(quote)
    return cells


def list_quotes(
    cells: Sequence[SwaptionTerms],
    quotes: ByCell,
    swaps: Underlying,
    expiry: Float[np.ndarray, " smiles"],
    most: int | None = None,
) -> Listed:
    """Up to the `most` that are nearest the money. One with no time value is refused."""
    rows = [
        sorted(quotes.get(cell, []), key=lambda quote: abs(quote.strike.rate(at) - at))[:most]
        for cell, at in zip(cells, swaps.forward, strict=True)
    ]
    shape = len(rows), power_of_two(max(map(len, rows)), 1)
    table = SmileQuotes(*(np.zeros(shape, kind) for kind in (float, int, float, float, bool)))
    for row, own in enumerate(rows):
        for at, quote in enumerate(own):
            fields = quote.strike.rate(swaps.forward[row]), quote.kind, quote.value, quote.shift
            for column, field in zip(table, (*fields, True), strict=True):
                column[row, at] = field
    worth = quote_values(table, swaps, expiry)
    for row, at in np.argwhere(table.quoted & ~(worth.vega > 0))[:1].tolist():
        raise _worthless(rows[row][at], swaps.forward.item(row), swaps.annuity.item(row))
    return Listed(rows, table, worth)


def strike_rates(
    strikes: Sequence[Sequence[Strike]], forward: Float[np.ndarray, " smiles"]
) -> Float[np.ndarray, "smiles claims"]:
    """Padded with the forward."""
    rates = np.repeat(forward[:, None], max(map(len, strikes)), axis=1)
    for row, own, at in zip(rates, strikes, forward, strict=True):
        row[: len(own)] = [strike.rate(at) for strike in own]
    return rates


def matches(strikes: Float[np.ndarray, "smiles claims"], listed: Listed) -> np.ndarray:
    """Which of its smile's quotes has each claim's strike, or −1."""
    same = abs(strikes[:, :, None] - listed.quotes.strike[:, None, :]) < _SAME_STRIKE
    same &= listed.quotes.quoted[:, None, :]
    return np.where(same.any(axis=2), same.argmax(axis=2), -1)


def book_of(
    cells: Sequence[SwaptionTerms],
    strikes: Sequence[Sequence[Strike]],
    underlying: tuple[Underlying, Underlying],
    listed: Listed,
    noise: float | None,
    method: SmileMethod,
    longitudinal: bool,
) -> SmileBook:
    if method.ratio_shift is not None:
        lowest = np.minimum(underlying[0].forward, underlying[0].start)
        cell = cells[int(lowest.argmin())]
        if lowest.min() + method.ratio_shift <= 0:
            raise InputError(
                f"Ratios need positive rates, but today a swap rate of {cell} is "
                f"{lowest.min():.2%}. Set a larger `shift`, or set `changes` to differences."
            )
    beside_stated = np.zeros_like(listed.quotes.quoted)
    for row, own in zip(beside_stated, listed.rows, strict=True):
        relative = np.array([quote.strike.relative for quote in own], bool)
        row[: len(own)] = relative & ~relative.all()
    labels = [
        [f"the {quote.name} swaption ({quote.place})" for quote in own] for own in listed.rows
    ]
    expiry, tenor = np.array(cells).T
    return SmileBook(
        strike_rates(strikes, underlying[0].forward),
        *underlying,
        listed.quotes,
        listed.worth,
        Slack(noise, listed.worth.vega, beside_stated, labels),
        lending_weights(expiry, tenor, listed.quotes.quoted[:, 0] & method.rescale),
        [str(cell) for cell in cells],
        longitudinal,
    )


def _worthless(quote: SwaptionQuote, forward: float, annuity: float) -> InputError:
    strike, name = quote.strike.rate(forward), f"The {quote.name} swaption ({quote.place})"
    if quote.kind == QuoteKind.BLACK_VOL and min(forward, strike) + quote.shift <= 0:
        return InputError(
            f"{name} has a Black volatility, but its forward of {forward:.3%} or its strike of "
            f"{strike:.3%} is not positive after a shift of {quote.shift:.2%}. Give the quotes' "
            "shift, or normal volatilities."
        )
    if quote.kind == QuoteKind.PRICE:
        return InputError(
            f"{name} has a price of {quote.value:g}, which is not above the payer's intrinsic "
            f"value of {annuity * max(forward - strike, 0):g}. Check it, its units and the curve."
        )
    return InputError(
        f"{name} has a volatility of {quote.value:g}, which leaves it no time value. Check it and "
        "its units, or remove it."
    )
