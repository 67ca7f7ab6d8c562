"""The change in each price, step by step from one date's market to the other's.

Every valuation has the same draws, so that sampling errors all but cancel in their differences.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from entrojax._errors import InputError, prefixed
from entrojax.pricing.measure._slopes import ValuedClaims
from entrojax.pricing.measure._weighting import fit_measure
from entrojax.products.book._moves import MarketMove, moved_setting, rates_of, revalued, values_of
from entrojax.products.book._pricing import value_book
from entrojax.products.book.explain._reading import TwoDates
from entrojax.products.shared._inputs import Progress, counting
from entrojax.products.shared._smiles import quote_label, quoted_contracts
from entrojax.products.shared.book._calibration import BookMethod, CalibratedBook, calibrate_book
from entrojax.products.shared.book._findings import book_findings
from entrojax.products.shared.book._reading import BookJob

PerTrade = Float[np.ndarray, " trades"]
_STEPS = 13
_CURVE_STEP, _QUOTE_STEP = 2e-4, 0.01  # Of the rate, and the share of the quote, that moves most.
_LONGEST_STEP = 0.5  # Of the move.


class DayMarks(NamedTuple):
    price: PerTrade
    diagnosis: dict[str, str]
    notes: list[str]


class Explained(NamedTuple):
    before: DayMarks
    after: DayMarks
    parts: dict[str, PerTrade]
    """Of the change, but for the rest."""


def explain(dates: TwoDates, method: BookMethod, progress: Progress | None) -> Explained:
    """JAX must be in float64."""
    done = counting(progress, _STEPS)
    book, before = _marked(dates.earlier, method, done)
    after = _marked(dates.later, method, done)[1]
    with prefixed(f"With the market of {dates.earlier.market.day} on the later date: "):
        book = _rolled(book, dates, method)
        valued = book.measure._valued(book.contracts, padded=True)
        rolled = np.asarray(valued.fit.price(valued.payoffs))
    done()
    parts = {"carry": rolled + dates.paid - before.price}
    parts |= _taylor_terms(book, valued, rolled, dates, method.gamma, done)
    with prefixed(f"With the prior of {dates.earlier.market.day} on the later date: "):
        same = method.model.model != "history" and not dates.earlier.guides + dates.later.guides
        moved = after.price if same else _on_earlier_prior(book, dates, method)
    done()
    return Explained(before, after, parts | {"prior": after.price - moved})


def _marked(
    job: BookJob, method: BookMethod, done: Callable[[], None]
) -> tuple[CalibratedBook, DayMarks]:
    with prefixed(f"On {job.market.day}: "):
        book = calibrate_book(job, method, done)
        price, std_error, gain = value_book(job, book)[1]
    done()
    _, diagnosis, notes = book_findings(job, method, book, gain, price[:-1], std_error[:-1])
    return book, DayMarks(price[:-1], diagnosis, notes)


def _rolled(book: CalibratedBook, dates: TwoDates, method: BookMethod) -> CalibratedBook:
    """The earlier rates, quotes and prior on the later date. Only real dates need a new fit."""
    earlier, later = dates.earlier, dates.later
    if later.market.dating.convention is None:
        return book._replace(contracts=later.trades.contracts)
    inputs = later.market.curve_inputs(later.today)
    inputs = inputs._replace(values=values_of(inputs, rates_of(book.market.inputs)))
    quoted = quoted_contracts([*earlier.quotes, *earlier.guides], later.market.dating)
    job = earlier._replace(trades=later.trades, quoted=quoted)
    return calibrate_book(job, method, lambda: None, inputs, book.market.model)


def _taylor_terms(
    book: CalibratedBook,
    valued: ValuedClaims,
    base: PerTrade,
    dates: TwoDates,
    gamma: float,
    done: Callable[[], None],
) -> dict[str, PerTrade]:
    """To second order, from the Greeks along the move itself. Those are by short differences."""
    move = dates.move
    sizes = np.abs(move.rates).max(), np.abs(dates.quote_shares).max(initial=0)
    a, b = (
        min(step / size, _LONGEST_STEP) if size else 1
        for step, size in zip((_CURVE_STEP, _QUOTE_STEP), sizes, strict=True)
    )

    def change(of_curve: float, of_quotes: float) -> PerTrade:
        found = base
        if of_curve * sizes[0] or of_quotes * sizes[1]:
            short = MarketMove(of_curve * move.rates, quotes=of_quotes * move.quotes)
            measure, payoffs = revalued(book, valued, short, gamma)
            if measure.fit.status:
                raise InputError(
                    "The earlier quotes cannot be fitted once the market moves a little, so they "
                    "have no Greeks. Let them be missed, with `noise`."
                )
            found = np.asarray(measure.fit.price(payoffs))
        done()
        return found - base

    up, down, more, less, both = (change(*x) for x in ((a, 0), (-a, 0), (0, b), (0, -b), (a, b)))
    return {
        "delta": (up - down) / (2 * a),
        "gamma": (up + down) / (2 * a**2),
        "vega": (more - less) / (2 * b),
        "cross": (both - up - more) / (a * b) + (more + less) / (2 * b**2),
    }


def _on_earlier_prior(book: CalibratedBook, dates: TwoDates, method: BookMethod) -> PerTrade:
    labels, setting = list(map(quote_label, dates.earlier.quotes)), moved_setting(book, dates.move)
    measure = fit_measure(setting, labels, method.gamma, loosen=method.noise is None)
    return np.asarray(measure.price(book.contracts))
