"""The path prior as a generator of whole curves."""

from dataclasses import replace
from typing import ClassVar, Literal, Self, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import InputError
from entrojax._numerics import FixedTimes, Reals, Scalar, fixed_times, require, require_choice
from entrojax.contracts._times import QUARTER
from entrojax.market._bootstrap import curve_instruments
from entrojax.market._curve import DiscountCurve
from entrojax.models._curve_generator import CurveGenerator, Moves, PerMaturity
from entrojax.models._draws import LARGEST_RETURN
from entrojax.models.history._dynamics import MEASURED_PERIODS, Dynamics, estimate_dynamics
from entrojax.models.history._paths import Weather, advance, drawn_weather, row_of
from entrojax.models.history._prior import quarterly_forwards
from entrojax.models.history._typical import ShapeName, with_market_shape

_State = tuple[Weather, Float[Array, " quarters+1"]]


class HistoricalCurves(CurveGenerator):
    """Today's curve, moved each quarter by a resampled change from history. See `from_rates`.

    These are the paths of `price_caps`, under a numeraire that rolls in three-month bonds. Forward
    rates beyond the history's longest move as that one does.

    Attributes:
        dynamics: What the history gave. It can be differentiated in, and changed with `_replace`;
            docs/path-prior.md defines its fields.
    """

    curve: DiscountCurve  # pyright: ignore[reportIncompatibleVariableOverride]
    dynamics: Dynamics
    discount_curve: DiscountCurve | None = None
    factors: ClassVar[int] = 4
    _rolls: ClassVar[bool] = True
    _gives_changes: ClassVar[bool] = True

    @classmethod
    def from_rates(
        cls,
        dates: ArrayLike,
        tenors: FixedTimes,
        rates: Reals,
        *,
        curve: DiscountCurve,
        discount_curve: DiscountCurve | None = None,
        kind: Literal["par", "zero"] = "par",
        coupons_per_year: int = 2,
        shape: ShapeName = "market",
    ) -> Self:
        """From a daily or weekly history. Only the curves may be traced.

        Args:
            dates: Increasing, (dates,), and none after today.
            tenors: In years, increasing, (tenors,).
            rates: Decimals, (dates, tenors), with NaN where one is missing. Dates that lack the
                longest tenor, or all of a year or less, are not used.
            curve: Today's.
            discount_curve: Today's, if another curve discounts.
            kind: Deposit and par swap rates, or continuously compounded zero rates.
            coupons_per_year: Of the fixed legs behind par rates.
            shape: Whether the skew is mostly what is typical of the "market", or is that of the
                "history" alone.
        """
        require_choice("kind", kind, ("par", "zero"))
        require_choice("shape", shape, get_args(ShapeName))
        tenors, rates = fixed_times("tenors", tenors), fixed_times("rates", rates)
        days = np.asarray(dates).astype("datetime64[D]").astype(int)
        if days.ndim != 1 or rates.shape != (*days.shape, *tenors.shape) or any(np.diff(days) < 1):
            raise InputError("Give increasing `dates`, and `rates` shaped (dates, tenors).")
        require(~(abs(rates) >= 1), "is 100% or more", "Write 4.3% as 0.043.", "rates", rate=rates)
        quoted = ~np.isnan(rates)
        used = quoted[:, -1] & quoted[:, tenors <= 1].any(axis=1)
        instruments = curve_instruments(kind, tenors, None, coupons_per_year)
        times = QUARTER * np.arange(max(round(tenors[-1] / QUARTER), MEASURED_PERIODS) + 1)
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            forwards = quarterly_forwards(instruments, rates[used], quoted[used], times)
        fault = "No positive discount factors reprice a date of the history"
        require(np.isfinite(forwards).all(axis=1), fault, "Remove it.", row=np.flatnonzero(used))
        dynamics, _ = estimate_dynamics(days[used], forwards, quoted[used])
        if shape == "market":
            dynamics = with_market_shape(dynamics, forwards[-1])
        return cls._of(curve, dynamics, discount_curve)

    @classmethod
    def _of(cls, curve: DiscountCurve, dynamics: Dynamics, discount: DiscountCurve | None) -> Self:
        dtype = cls(curve, dynamics, discount)._curves()[0]._dtype
        # All are floats, so that plain `jax.grad` takes the model.
        return cls(curve, Dynamics(*(jnp.asarray(x, dtype) for x in dynamics)), discount)

    def start(self) -> _State:
        return self._drawn_start(jnp.ones((), self.curve._dtype))[0]

    def step(self, state: _State, time: Scalar, span: float, normals: Array) -> _State:
        if span != QUARTER:
            raise InputError(f"`span` is {span}, but the history moves by quarters. Use 0.25.")
        return self._moves(state, time, self._drawn(normals), state[1])[0]

    def bond(self, state: _State, time: Scalar, maturity: PerMaturity) -> PerMaturity:
        ahead = QUARTER * jnp.arange(len(state[1]))
        deflated = jnp.interp(maturity - time, ahead, state[1], right="extrapolate")
        return self._curves()[1].discount(maturity) * deflated * self.numeraire(state, time)

    def numeraire(self, state: _State, time: Scalar) -> Scalar:
        return 1 / (self._curves()[1].discount(time) * state[1][0])

    def _sized(self, quarters: int) -> "HistoricalCurves":
        columns = np.arange(quarters - 1).clip(max=np.shape(self.dynamics.shapes)[1] - 1)
        return replace(self, dynamics=self.dynamics.of_forwards(columns))

    def _drawn_start(self, uniform: Scalar) -> tuple[_State, Array]:
        weather, odds = drawn_weather(self.dynamics, uniform)
        return (weather, jnp.ones(len(weather.curve) + 1, uniform.dtype)), odds

    def _drawn(self, normals: Array) -> Array:
        row = row_of(self.dynamics, ndtr(normals[0]), ndtr(normals[3]))
        return normals[:3].at[0].set(row.astype(normals.dtype))

    def _moves(
        self, state: _State, time: Scalar, normals: Array, ends: PerMaturity
    ) -> tuple[_State, Moves]:
        quarter = jnp.round(time / QUARTER).astype(jnp.int32)
        weather, step = advance(self.dynamics, quarter, state[0], normals[0], normals[1:])
        # A bond's return is linear in the change, so it is a martingale with no drift to work out.
        moves = jnp.pad(-QUARTER * step, (1, 0))
        growth = 1 + moves.cumsum().clip(-LARGEST_RETURN, LARGEST_RETURN)
        return (weather, jnp.append(state[1][1:], state[1][-1]) * growth), moves[None]
