"""Discount curves."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import InputError
from entrojax._numerics import (
    FixedTimes,
    Reals,
    as_floats,
    fixed_times,
    floats_that_broadcast,
    nan_unless,
    require,
)
from entrojax.contracts._swaps import Swaps
from entrojax.market._bootstrap import CurveInstruments, Spline, bootstrap, curve_instruments


class DiscountCurve(eqx.Module):
    """Discount factors at any time. Build one with a `from_` method.

    The log discount factor is a natural cubic spline, so forward rates and their slopes are
    continuous, and may be negative. Past the last input the forward rate stays flat.

    Times are years from today, and rates are decimals. A curve is differentiable in the rates or
    factors it was built from; the times of its inputs cannot be traced.
    """

    _log_discount: Spline

    @classmethod
    def from_discounts(cls, times: FixedTimes, discounts: Reals) -> Self:
        """From discount factors.

        Args:
            times: Increasing positive years, (inputs,). They cannot be traced.
            discounts: Today's price of one unit paid at each, (inputs,).
        """
        instruments = curve_instruments("discount", fixed_times("times", times))
        return cls._fit(instruments, "discounts", discounts)

    @classmethod
    def from_zero_rates(cls, times: FixedTimes, rates: Reals) -> Self:
        """From continuously compounded zero rates, shaped (inputs,) like their times.

        Args:
            times: Increasing positive years from today.
            rates: Decimals.
        """
        return cls._fit(curve_instruments("zero", fixed_times("times", times)), "rates", rates)

    @classmethod
    def from_par_rates(
        cls,
        times: FixedTimes,
        rates: Reals,
        *,
        coupons_per_year: int = 2,
        starts: FixedTimes | None = None,
    ) -> Self:
        """From deposits and par swaps (or par bond yields), which the curve reprices exactly.

        Args:
            times: The end of each instrument, (inputs,), increasing.
            rates: Simple interest for an instrument shorter than a year. Otherwise the fixed rate
                of a swap whose floating leg is worth par.
            coupons_per_year: Of the fixed legs. Coupons count back from the end, so an odd period
                comes first.
            starts: When each instrument starts, for FRAs and forward swaps; today by default.
        """
        begins = None if starts is None else fixed_times("starts", starts)
        instruments = curve_instruments(
            "par", fixed_times("times", times), begins, coupons_per_year
        )
        return cls._fit(instruments, "rates", rates)

    @property
    def _dtype(self) -> np.dtype:
        return self._log_discount.values.dtype

    def discount(self, time: Reals) -> Float[Array, "*shape"]:
        """Today's price of one unit paid at each time.

        Args:
            time: Years from today, zero or more, of any shape.
        """
        (time,) = as_floats(time=time)
        require(time >= 0, "A time is negative or NaN", "Count years from today.", time=time)
        return _discount(self._log_discount, time)

    def forward_rate(self, start: Reals, end: Reals) -> Float[Array, "*shape"]:
        """The simply compounded rate for lending from `start` to `end`, which broadcast.

        Args:
            start: Years from today, zero or more.
            end: Years from today, after `start`.
        """
        start, end = jnp.broadcast_arrays(*floats_that_broadcast(start=start, end=end))
        ordered = (start >= 0) & (start < end)
        require(ordered, "A period is empty or past", "Use 0 ≤ start < end.", start=start, end=end)
        return nan_unless(ordered, _forward_rate(self._log_discount, start, end))

    @classmethod
    def _fit(
        cls,
        instruments: CurveInstruments,
        name: str,
        quoted: Reals,
        discount: "DiscountCurve | None" = None,
    ) -> Self:
        (quoted,) = as_floats(**{name: quoted})
        times = np.asarray(instruments.ends)
        if quoted.shape != times.shape:
            raise InputError(
                f"`{name}` has shape {quoted.shape}, but must be {times.shape} like its times. "
                "For many curves use jax.vmap."
            )
        shown = {"time": times, "value": quoted}
        require(jnp.isfinite(quoted), f"`{name}` must be finite", "Correct or remove it.", **shown)
        if instruments.kind == "discount":
            usable = (quoted > 0) & (quoted < 10)
            fault, remedy = "A discount factor is outside (0, 10)", "Give prices per unit."
        else:
            usable = abs(quoted) < 1
            fault, remedy = "A rate is 100% or more", "Rates are decimals: write 4.3% as 0.043."
        require(usable, fault, remedy, **shown)
        spline = bootstrap(
            instruments, nan_unless(usable, quoted), discount and discount._log_discount
        )
        require(
            jnp.isfinite(spline.values[1:]),
            "No positive discount factors reprice these rates",
            "Look for a rate far from its neighbours.",
            **shown,
        )
        return cls(spline)


class CurveInputs(NamedTuple):
    """Today's curve as it was quoted, and any other that discounts its payments."""

    curve: CurveInstruments
    values: Float[ArrayLike, " tenors"]
    """Those of `curve`, and then those of `discount`."""
    discount: CurveInstruments | None = None

    def build(self) -> tuple[DiscountCurve, DiscountCurve]:
        """The curve that projects, and the one that discounts. Unchecked."""
        own, others = jnp.split(jnp.asarray(self.values), [np.size(self.curve.ends)])
        discounting = self.discount and bootstrap(self.discount, others)
        projecting = bootstrap(self.curve, own, discounting)
        return DiscountCurve(projecting), DiscountCurve(discounting or projecting)


def swap_values(
    swaps: Swaps, curve: DiscountCurve, discount: DiscountCurve | None = None
) -> tuple[Array, Array]:
    """As `Swaps.legs`."""
    times = jnp.asarray(swaps.times)
    start, end = curve._log_discount(times[:2])
    return swaps.legs(start, end, (discount or curve)._log_discount(times[2]))


@jax.jit
def _discount(log_discount: Spline, time: Array) -> Array:
    return nan_unless(time >= 0, jnp.exp(log_discount(time.astype(log_discount.values.dtype))))


@jax.jit
def _forward_rate(log_discount: Spline, start: Array, end: Array) -> Array:
    start, end = (time.astype(log_discount.values.dtype) for time in (start, end))
    return jnp.expm1(log_discount(start) - log_discount(end)) / (end - start)
