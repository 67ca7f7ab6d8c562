"""Hull and White's model: Vasicek's, shifted onto today's curve."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from entrojax._numerics import SPEED, Reals, Rule, Rules, Scalar, stored
from entrojax.market._curve import DiscountCurve
from entrojax.models._curve_generator import CurveGenerator, PerMaturity
from entrojax.models._decay import mean_decay

_VOL = Rule(lambda x: (x > 0) & (x < 0.2), "is outside (0, 0.2)", "Write 100 bp as 0.01.")
_RULES = Rules({"kappa": SPEED, "sigma": _VOL})
_State = tuple[Scalar, Scalar]


class HullWhite(CurveGenerator):
    """A Gaussian short rate that reverts to the path which reprices today's curve.

    The state is the short rate less today's forward rate, and the log of a numeraire that rolls in
    bonds of one step. Steps are exact. A bad value raises; under `jit` or `vmap` it gives NaN.

    Attributes:
        kappa: The speed of mean reversion a year, zero or more.
        sigma: The short rate's normal volatility a year, as a decimal.
        discount_curve: Today's, if another curve than `curve` discounts the payments.
    """

    curve: DiscountCurve  # pyright: ignore[reportIncompatibleVariableOverride]
    kappa: Scalar
    sigma: Scalar
    discount_curve: DiscountCurve | None
    _rolls: ClassVar[bool] = True

    def __init__(
        self,
        *,
        curve: DiscountCurve,
        kappa: Reals,
        sigma: Reals,
        discount_curve: DiscountCurve | None = None,
    ) -> None:
        self.curve, self.discount_curve = curve, discount_curve
        given = _RULES.scalars("For many models use jax.vmap.", kappa=kappa, sigma=sigma)
        self.kappa, self.sigma = (each.astype(self._curves()[0]._dtype) for each in given.values())

    def start(self) -> _State:
        return jnp.zeros_like(self.sigma), jnp.zeros_like(self.sigma)

    def step(self, state: _State, time: Scalar, span: float, normals: Array) -> _State:
        (gap, account), length = state, jnp.asarray(span, self.sigma.dtype)
        mean = jnp.exp(-self.kappa * span) * (gap + self._duration(length) * self._variance(time))
        shock = jnp.sqrt(self._variance(length)) * normals[0]
        gap, account = stored(mean + shock, account - self._log_bond(gap, time, time + span))
        return gap, account

    def bond(self, state: _State, time: Scalar, maturity: PerMaturity) -> PerMaturity:
        return jnp.exp(self._log_bond(state[0], time, maturity))

    def numeraire(self, state: _State, time: Scalar) -> Scalar:
        return jnp.exp(state[1])

    def _log_bond(self, gap: Scalar, time: Scalar, maturity: Array) -> Array:
        time, maturity = (jnp.asarray(each, self.sigma.dtype) for each in (time, maturity))
        today, duration = self._curves()[1]._log_discount, self._duration(maturity - time)
        level = today(maturity) - today(time) - duration**2 * self._variance(time) / 2
        level, duration = stored(level, duration)
        return level - duration * gap

    def _duration(self, span: Array) -> Array:
        return span * mean_decay(self.kappa * span)

    def _variance(self, span: Array) -> Array:
        return self.sigma**2 * self._duration(2 * span) / 2

    def _valid(self) -> Array:
        return _RULES.hold({"kappa": self.kappa, "sigma": self.sigma})
