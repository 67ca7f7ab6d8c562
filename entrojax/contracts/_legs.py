"""Legs of swaps, whose amounts can be traced."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import DECIMAL, FINITE, Reals, Rules, Scalar, fixed_times
from entrojax.contracts._schedule import even_periods
from entrojax.contracts._times import SAME_TIME, count_periods

_MOST_COUPONS = 1200
_RULES = Rules({"notional": FINITE, "rate": DECIMAL, "fixing": DECIMAL})


class Leg(eqx.Module):
    """Coupons of notional × period × rate, paid at the end of each period.

    A swap is two legs, and a netting set any list of them. Times are years from today and cannot
    be traced; the amounts can.

    Attributes:
        notional: Positive if the coupons are received, and negative if paid.
        maturity: The last payment, a whole number of periods after the start.
        period: In years. For a floating leg it also names the LIBOR.
        rate: The fixed rate, or the spread over LIBOR, as a decimal.
        floating: Whether each coupon adds the LIBOR fixed at the start of its period.
        start: Negative if the leg has begun. A coupon due today counts as paid.
        fixing: The LIBOR of the period that is running, which a leg needs if that began before
            today.
    """

    notional: Scalar
    rate: Scalar
    fixing: Scalar | None
    maturity: float = eqx.field(static=True)
    period: float = eqx.field(static=True)
    floating: bool = eqx.field(static=True)
    start: float = eqx.field(static=True)

    def __init__(
        self,
        *,
        notional: Reals,
        maturity: float,
        period: float,
        rate: Reals = 0.0,
        floating: bool = False,
        start: float = 0.0,
        fixing: Reals | None = None,
    ) -> None:
        known = {} if fixing is None else {"fixing": fixing}
        amounts = _RULES.checked(notional=notional, rate=rate, **known)
        given = {"start": start, "maturity": maturity, "period": period}
        times = {name: fixed_times(name, value) for name, value in given.items()}
        for name, value in (amounts | times).items():
            if value.ndim:
                raise InputError(f"`{name}` must be one number. Make a Leg for each.")
        self.start, self.maturity, self.period = map(float, times.values())
        self.notional, self.rate = amounts["notional"], amounts["rate"]
        self.fixing, self.floating = amounts.get("fixing"), bool(floating)
        self._require_schedule()

    def _require_schedule(self) -> None:
        if not self.maturity > SAME_TIME:
            raise InputError(f"A leg's maturity of {self.maturity:g} is past. Remove the leg.")
        length = self.maturity - self.start
        count_periods("maturity − start", length, self.period, 1, _MOST_COUPONS * self.period)
        first = self._starts()[0]
        if self.floating and self.fixing is None and first < -SAME_TIME:
            raise InputError(
                f"A floating leg's period began {-first:.3g} years ago. Give its fixing."
            )
        if self.fixing is not None and (first > SAME_TIME or not self.floating):
            raise InputError("A leg has a fixing, but no floating period is running. Remove it.")

    def _starts(self) -> Float[np.ndarray, " coupons"]:
        """Of the periods that are not yet paid."""
        count = round((self.maturity - self.start) / self.period)
        periods = even_periods(self.maturity - count * self.period, self.maturity, self.period)
        return np.asarray(periods.start)[np.greater(periods.end, SAME_TIME)]


def coupon_dates(legs: Sequence[Leg]) -> tuple[np.ndarray, np.ndarray]:
    """Of all payments, and of the fixings to come."""
    fixings = np.concatenate([[0], *(leg._starts() for leg in legs if leg.floating)])
    return np.concatenate([leg._starts() + leg.period for leg in legs]), fixings.clip(0)


def sound_legs(legs: Sequence[Leg]) -> Array:
    amounts = {"notional": jnp.array([leg.notional for leg in legs])}
    amounts["rate"] = jnp.array([leg.rate for leg in legs])
    amounts["fixing"] = jnp.array([0.0 if leg.fixing is None else leg.fixing for leg in legs])
    return _RULES.hold(amounts).all()
