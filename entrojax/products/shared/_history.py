"""What caps and swaptions both take from a history of rates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from entrojax._errors import listing
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._history import History
from entrojax.market._bootstrap import CurveInstruments, bootstrap
from entrojax.models.history._dynamics import gaps_in

STALE_DAYS = 183


def curve_of_row(history: History, row: int | np.integer) -> CurveQuotes:
    date, rates, kind = history.dates[row], history.rates[row], history.terms.kind
    quoted = ~np.isnan(rates)
    ends = history.tenors[quoted]
    description = f"{kind} rates of {date} in the history, {len(ends)} tenors"
    return CurveQuotes(kind, np.zeros_like(ends), ends, rates[quoted], description)


def gap_notes(days: np.ndarray) -> list[str]:
    """`days` are those that have a usable curve."""
    gaps = [f"{date_of(days[row])} to {date_of(days[row + 1])}" for row in gaps_in(days)]
    return [f"No change is measured across the history's gaps: {listing(gaps)}."] if gaps else []


def date_of(days: Any) -> Any:
    """From day numbers."""
    return np.asarray(days).astype("datetime64[D]")[()]


@jax.jit
def log_discounts_at(
    instruments: CurveInstruments,
    rates: Float[np.ndarray, "dates tenors"],
    quoted: Bool[np.ndarray, "dates tenors"],
    times: Float[np.ndarray, " times"],
) -> Float[Array, "dates times"]:
    """NaN on a date that no curve reprices."""
    logs = jax.vmap(lambda row, known: bootstrap(instruments, row, None, known)(jnp.asarray(times)))
    return logs(rates, quoted)
