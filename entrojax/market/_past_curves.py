"""The `bootstrap` of every date of a history, in NumPy, which takes less time than compiling it."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from entrojax.contracts._swaps import Swaps
from entrojax.market._bootstrap import CurveInstruments, spline_through

ByKnot = Float[np.ndarray, "dates knots"]
_Errors = tuple[ByKnot, Float[np.ndarray, "dates knots knots"]]
"""And their slopes in the log discount factors."""

_DATES_AT_ONCE, _MOST_STEPS = 1024, 30
_SMALL_MOVE = 4e-10  # Convergence is quadratic, so after one this small only rounding is left.


def log_discounts_at(
    instruments: CurveInstruments,
    rates: ByKnot,
    quoted: Bool[np.ndarray, "dates knots"],
    times: Float[np.ndarray, " times"],
) -> Float[np.ndarray, "dates times"]:
    """On each date's spline through its `quoted` tenors alone; NaN where none reprices them."""
    ends, swaps = np.asarray(instruments.ends, float), instruments.swaps
    # Everything needed of a spline is linear in its values.
    units = [spline_through(ends, unit) for unit in np.eye(len(ends))]
    to_jumps = np.array([unit.jumps for unit in units]).T
    to_jumps /= abs(to_jumps).max(axis=1, keepdims=True, initial=1e-30)
    of_par = swaps and _par_errors(swaps, np.array([unit(np.ravel(swaps.times)) for unit in units]))

    def solved(rates: ByKnot, known: np.ndarray) -> ByKnot:
        rates = np.where(known, rates, 1)
        direct = np.log(rates) if instruments.kind == "discount" else -rates * ends

        def errors(values: ByKnot) -> _Errors:
            missed, slopes = (
                of_par(values, rates) if of_par else (values - direct, np.eye(len(ends)))
            )
            missed = np.where(known, missed, values @ to_jumps.T)
            return missed, np.where(known[..., None], slopes, to_jumps)

        return _newton(errors, np.where(known, direct, 0))

    blocks = (slice(at, at + _DATES_AT_ONCE) for at in range(0, len(rates) or 1, _DATES_AT_ONCE))
    with np.errstate(all="ignore"):
        values = np.concatenate([solved(rates[each], quoted[each]) for each in blocks])
        return values @ np.array([unit(np.asarray(times)) for unit in units])


def _par_errors(
    swaps: Swaps, to_times: Float[np.ndarray, "knots times"]
) -> Callable[[ByKnot, ByKnot], _Errors]:
    """From the values and the rates, each fixed leg's worth less the floating one's."""
    start, end, paid = np.split(to_times, 3, axis=1)
    floating, fixed = np.asarray(swaps.floating, float), swaps.fixed * swaps.periods.accrual
    size = len(to_times)
    to_growth, to_floating, to_fixed = (
        np.einsum("sp,kp->psk", leg, logs).reshape(-1, size**2)
        for leg, logs in ((floating, start - end), (floating, paid), (fixed, paid))
    )

    def errors(values: ByKnot, rates: ByKnot) -> _Errors:
        factors = np.exp(values @ paid)
        coupons = np.expm1(values @ (start - end)) * factors
        of_floating = (coupons + factors) @ to_growth + coupons @ to_floating
        slopes = rates[..., None] * (factors @ to_fixed).reshape(-1, size, size)
        missed = rates * (factors @ np.transpose(fixed)) - coupons @ floating.T
        return missed, slopes - of_floating.reshape(slopes.shape)

    return errors


def _newton(errors: Callable[[ByKnot], _Errors], values: ByKnot) -> ByKnot:
    going = np.ones(len(values), bool)
    for _ in range(_MOST_STEPS):
        missed, slopes = errors(values)
        # One singular matrix would make NumPy refuse them all.
        regular = np.isfinite(np.linalg.slogdet(slopes)[1])
        moves = np.full_like(values, np.nan)
        moves[regular] = np.linalg.solve(slopes[regular], missed[regular, :, None])[..., 0]
        values = np.where(going[:, None], values - moves.clip(-1, 1), values)
        going &= abs(moves).max(axis=1) > _SMALL_MOVE
        if not going.any():
            break
    return np.where(going[:, None], np.nan, values)
