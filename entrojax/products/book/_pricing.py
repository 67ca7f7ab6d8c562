"""From a calibrated book to its prices and risk. JAX must be in float64."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from entrojax._errors import InputError
from entrojax.models._gains import FreeGain
from entrojax.pricing.measure._slopes import price_slopes
from entrojax.products.shared.book._calibration import CalibratedBook
from entrojax.products.shared.book._reading import BookJob

Risk = bool | Literal["total"]


class BookMarks(NamedTuple):
    """The last price, error and row of slopes are the total's."""

    price: Float[np.ndarray, " trades+1"]
    std_error: Float[np.ndarray, " trades+1"]
    free_gain: FreeGain
    slopes: tuple[Float[np.ndarray, "rows inputs"], Float[np.ndarray, "rows quotes"]] | None
    """In the curves' inputs, and in the quotes' normal volatilities."""


def mark_book(
    job: BookJob, book: CalibratedBook, risk: Risk, done: Callable[[], None]
) -> BookMarks:
    """`done` is called after each step."""
    valued = book.measure._valued(book.contracts)
    price, error, free_gain = jax.device_get(book.measure._summary(valued.payoffs))
    for at in np.flatnonzero(~np.isfinite(price[:-1]))[:1]:
        raise InputError(f"{job.trades.places[at]}: its payoff is not finite. Check its terms.")
    done()
    slopes = None
    if risk:
        total, inputs = (
            risk == "total" or len(book.contracts) == 1,
            np.size(book.market.inputs.values),
        )
        found = jax.device_get(price_slopes(valued, book.market, inputs, total=total))
        slopes = found if risk == "total" else tuple(np.vstack([x, x.sum(axis=0)]) for x in found)
        done()
    return BookMarks(price, error, free_gain, slopes)  # pyright: ignore[reportArgumentType]
