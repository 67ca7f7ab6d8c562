"""From a history of rates to today's curve and the dynamics of the path prior."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax.io._cells import tenor_label
from entrojax.io._curve import CurveQuotes
from entrojax.io._history import History
from entrojax.market._bootstrap import CurveInstruments, Kind, bootstrap, curve_instruments
from entrojax.market._caps import QUARTER
from entrojax.scenarios._dynamics import MEASURED_PERIODS, Dynamics, estimate_dynamics

_SHORTEST_NEEDED = 1.0  # Years. A curve that starts later says little about the first caplets.
_FEW_QUARTERS = 12
_STALE_DAYS = 183


def curve_on(
    history: History, date: np.datetime64 | None, kind: Kind, horizon: float
) -> CurveQuotes:
    """The history's own curve of `date`. No other day stands in for it."""
    usable = _spans(history, horizon)
    if not (today := usable & (history.dates == date)).any():
        remedy = (
            f"Use `date` {history.dates[usable][-1]}, the latest that has one, or give `curve`."
            if usable.any()
            else "Shorten `maturities`, or give a history with more tenors."
        )
        raise InputError(f"The history has no curve for {date} with {_needed(horizon)}. {remedy}")
    (rates,) = history.rates[today]
    quoted = ~np.isnan(rates)
    ends = history.tenors[quoted]
    description = f"{kind} rates of {date} in the history, {len(ends)} tenors"
    return CurveQuotes(kind, np.zeros_like(ends), ends, rates[quoted], description)


def dynamics_of(
    history: History, date: np.datetime64 | None, kind: Kind, coupons_per_year: int, horizon: float
) -> tuple[Dynamics, str, list[str]]:
    """The dynamics, the dates that they come from in words, and notes for the user."""
    usable = _spans(history, horizon)
    if not usable.any():
        raise InputError(
            f"No date of the history has {_needed(horizon)}. Shorten `maturities` and any longer "
            "quotes, or give a history with more tenors."
        )
    dates, rates = history.dates[usable], history.rates[usable]
    quoted = ~np.isnan(rates)
    instruments = curve_instruments(kind, history.tenors, None, coupons_per_year)
    times = QUARTER * np.arange(max(round(horizon / QUARTER), MEASURED_PERIODS) + 1)
    forwards = np.asarray(_forwards(instruments, rates, quoted, times))
    for row in np.flatnonzero(~np.isfinite(forwards).all(axis=1))[:1]:
        raise InputError(
            f"No positive discount factors reprice the history's rates of {dates[row]}. Correct or "
            "remove that row, and check `rates` and `units`."
        )
    dynamics, coverage = estimate_dynamics(dates.astype(int), forwards, quoted)

    notes = []
    if not usable.all():
        notes.append(
            f"Left out {(~usable).sum():,} of the history's {len(usable):,} dates, the first on "
            f"{history.dates[~usable][0]}, for lack of {_needed(horizon)}."
        )
    if coverage.quarters < _FEW_QUARTERS:
        notes.append(
            f"The history has changes from only {coverage.quarters} separate quarters. Prices rest "
            "on few market moves, which std_error does not count; three years or more are better."
        )
    latest = np.datetime64(coverage.last_day, "D")
    if date is not None and (date - latest).astype(int) > _STALE_DAYS:
        notes.append(f"The history's last quarterly change ends on {latest}, long before {date}.")
    words = f"{dates[0]} to {dates[-1]}, {coverage.changes:,} overlapping quarterly changes"
    return dynamics, words, notes


def _spans(history: History, horizon: float) -> Bool[np.ndarray, " dates"]:
    quoted = ~np.isnan(history.rates)
    short, long = history.tenors <= _SHORTEST_NEEDED, history.tenors >= horizon - 1e-9
    return np.logical_and(quoted[:, short].any(axis=1), quoted[:, long].any(axis=1))


def _needed(horizon: float) -> str:
    short, long = tenor_label(_SHORTEST_NEEDED), tenor_label(horizon)
    return f"a tenor of {short} or less and one of {long} or more"


@jax.jit
def _forwards(
    instruments: CurveInstruments,
    rates: Float[np.ndarray, "dates tenors"],
    quoted: Bool[np.ndarray, "dates tenors"],
    times: Float[np.ndarray, " 1+periods"],
) -> Float[Array, "dates periods"]:
    """Continuously compounded."""
    logs = jax.vmap(lambda row, known: bootstrap(instruments, row, known)(jnp.asarray(times)))
    return -jnp.diff(logs(rates, quoted), axis=1) / QUARTER
