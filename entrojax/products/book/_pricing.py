"""From a book's job to its prices and risk. JAX must be in float64."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import InputError, prefixed
from entrojax.models._gains import FreeGain
from entrojax.pricing.measure._slopes import ValuedClaims, price_slopes
from entrojax.products.book._greeks import GREEK_STEPS, book_greeks
from entrojax.products.book._ranges import book_ranges, range_steps
from entrojax.products.shared._inputs import Progress, counting
from entrojax.products.shared.book._calibration import BookMethod, CalibratedBook, calibrate_book
from entrojax.products.shared.book._findings import book_findings
from entrojax.products.shared.book._models import ModelChoice
from entrojax.products.shared.book._reading import BookJob

Risk = bool | Literal["total"]
WithTotal = Float[np.ndarray, " trades+1"]
"""The total's is last."""
VALUATION_STEPS = 3


class Wanted(NamedTuple):
    """What is asked for beside the prices."""

    risk: Risk
    greeks: bool
    excess: float | None
    """Of the ranges, if there are to be any."""
    others: Sequence[ModelChoice]


class Valuation(NamedTuple):
    price: WithTotal
    std_error: WithTotal
    free_gain: FreeGain


class OtherModel(NamedTuple):
    choice: ModelChoice
    price: WithTotal
    std_error: WithTotal
    diagnosis: dict[str, str]
    notes: list[str]


class BookMarks(NamedTuple):
    book: CalibratedBook
    valuation: Valuation
    slopes: tuple[Float[np.ndarray, "rows inputs"], Float[np.ndarray, "rows quotes"]] | None
    """In the curves' inputs, and in the quotes' normal volatilities. The total's row is last."""
    greeks: dict[str, WithTotal] | None
    ranges: Float[np.ndarray, "2 trades+1"] | None
    others: list[OtherModel]


def mark_book(
    job: BookJob, method: BookMethod, wanted: Wanted, progress: Progress | None
) -> BookMarks:
    steps = VALUATION_STEPS * (1 + len(wanted.others)) + bool(wanted.risk)
    steps += GREEK_STEPS * wanted.greeks
    steps += 0 if wanted.excess is None else range_steps(job.trades.contracts)
    done = counting(progress, steps)
    book = calibrate_book(job, method, done, then=partial(_dearest_steps, wanted.risk))
    valued, valuation = value_book(job, book)
    done()
    others = [_on_other(job, method._replace(model=choice), done) for choice in wanted.others]
    slopes = greeks = ranges = None
    if wanted.excess is not None:
        ranges = book_ranges(book, valued.payoffs, valuation.price, wanted.excess, done)
    if wanted.greeks:
        greeks = book_greeks(book, valued, method.gamma, done)
    if risk := wanted.risk:
        found = jax.device_get(_slopes(book, valued, risk))
        slopes = found if risk == "total" else tuple(np.vstack([x, x.sum(axis=0)]) for x in found)
        done()
    return BookMarks(book, valuation, slopes, greeks, ranges, others)  # pyright: ignore[reportArgumentType]


def _slopes(book: CalibratedBook, valued: ValuedClaims, risk: Risk) -> tuple[Array, Array]:
    total, inputs = risk == "total" or len(book.contracts) == 1, book.market.inputs.values
    return price_slopes(valued, book.market, np.size(inputs), total=total)


def _dearest_steps(risk: Risk, book: CalibratedBook) -> None:
    valued = book.measure._valued(book.contracts, padded=True)
    book.measure._summary(valued.payoffs)
    if risk:
        _slopes(book, valued, risk)


def value_book(job: BookJob, book: CalibratedBook) -> tuple[ValuedClaims, Valuation]:
    valued = book.measure._valued(book.contracts, padded=True)
    found = Valuation(*jax.device_get(book.measure._summary(valued.payoffs)))
    for at in np.flatnonzero(~np.isfinite(found.price[:-1]))[:1]:
        raise InputError(f"{job.trades.places[at]}: its payoff is not finite. Check its terms.")
    return valued, found


def _on_other(job: BookJob, method: BookMethod, done: Callable[[], None]) -> OtherModel:
    """Its measure is not kept, so that memory does not grow with the models."""
    with prefixed(f"With `model` {method.model.name}: "):
        book = calibrate_book(job, method, done)
    price, std_error, gain = value_book(job, book)[1]
    _, diagnosis, notes = book_findings(job, method, book, gain, price[:-1], std_error[:-1])
    done()
    return OtherModel(method.model, price, std_error, diagnosis, notes)
