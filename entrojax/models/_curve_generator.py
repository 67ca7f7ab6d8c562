"""The one way in which models and histories give whole curves to the measure of rates."""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from entrojax._errors import InputError
from entrojax._numerics import Scalar, matmul
from entrojax.contracts._times import QUARTER
from entrojax.market._curve import DiscountCurve

Curves = tuple[DiscountCurve, DiscountCurve]
"""The one that projects the floating rate, and the one that discounts."""
PerMaturity = Float[Array, " maturities"]
Moves = Float[Array, "curves maturities"]


class CurveGenerator(eqx.Module):
    """A model of whole curves, for `calibrate_rates`, and differentiable in its fields.

    For your own, give it a field `curve` and define `start`, `step`, `bond` and `numeraire` for
    one scenario. Each bond over the numeraire must be a martingale. Only its relative moves are
    used, and they are applied to today's curve.

    With a field `discount_curve`, that discounts and the spread of `curve` over it stays as it is
    today. For a spread that moves, define `forward` too.

    Attributes:
        curve: Today's, which projects the floating rate and by default discounts too.
    """

    curve: eqx.AbstractVar[DiscountCurve]
    factors: ClassVar[int] = 1
    """How many normal draws `step` needs. The first should matter most."""
    _rolls: ClassVar[bool] = False
    """Whether the numeraire is known to roll in three-month bonds."""
    _gives_changes: ClassVar[bool] = False
    """Whether `_moves` takes no difference of prices, and so holds up in float32."""

    @abstractmethod
    def start(self) -> PyTree:
        """Today's state: any numbers or arrays."""

    @abstractmethod
    def step(
        self, state: PyTree, time: Scalar, span: float, normals: Float[Array, " factors"]
    ) -> PyTree:
        """The state `span` years after `time`.

        Args:
            state: One scenario's at `time`, from `start` or `step`.
            time: Years from today.
            span: The step's length, in years.
            normals: Standard normal draws, (factors,).
        """

    @abstractmethod
    def bond(self, state: PyTree, time: Scalar, maturity: PerMaturity) -> PerMaturity:
        """At `time`, the price of one unit paid at each `maturity`.

        Args:
            state: One scenario's at `time`, from `start` or `step`.
            time: Years from today.
            maturity: Years from today, (maturities,).
        """

    @abstractmethod
    def numeraire(self, state: PyTree, time: Scalar) -> Scalar:
        """One today. A payment is worth the mean of itself over this.

        Args:
            state: One scenario's at `time`, from `start` or `step`.
            time: Years from today.
        """

    def forward(
        self, state: PyTree, time: Scalar, start: PerMaturity, end: PerMaturity
    ) -> PerMaturity:
        """At `time`, the simply compounded floating rate for each period from `start` to `end`.

        Args:
            state: One scenario's at `time`, from `start` or `step`.
            time: Years from today.
            start: When each period starts, in years from today.
            end: When each ends, with the same shape.
        """
        curve, discount = (each._log_discount for each in self._curves())
        spread = curve(start) - curve(end) - discount(start) + discount(end)
        growth = self.bond(state, time, start) / self.bond(state, time, end) * jnp.exp(spread)
        return (growth - 1) / (end - start)

    @property
    def _projects(self) -> bool:
        """Whether forward rates have moves of their own."""
        return type(self).forward is not CurveGenerator.forward

    def _curves(self) -> Curves:
        curves = self.curve, getattr(self, "discount_curve", None) or self.curve
        if not all(isinstance(each, DiscountCurve) for each in curves):
            raise InputError("A model's `curve` and any `discount_curve` must be DiscountCurves.")
        return curves

    def _shocks(self) -> int:
        return self.factors

    def _reach(self) -> float:
        """The last time that it covers."""
        return np.inf

    def _valid(self) -> ArrayLike:
        """What a constructor cannot see under `jit`."""
        return True

    def _sized(self, quarters: int) -> "CurveGenerator":
        """With a state that holds so many forward rates, if it holds any."""
        return self

    def _drawn_start(self, uniform: Scalar) -> tuple[PyTree, ArrayLike]:
        """Today's state, and its weight in the prior."""
        return self.start(), 1.0

    def _drawn(self, normals: Float[Array, " factors *rest"]) -> Float[Array, " factors *rest"]:
        """What `_moves` takes in their place. It is quicker to work that out for all at once."""
        return normals

    def _moves(
        self, state: PyTree, time: Scalar, normals: Array, ends: PerMaturity
    ) -> tuple[PyTree, Moves]:
        """The state a quarter on, and the martingale part of what it did to each forward rate.

        `ends` are quarterly from the end of this step, and stop rising at the last that is needed.
        The first row is the return of the first deflated bond, and then how each later one's
        exceeds that of the one before. A second row is the like for floating payments.
        """
        after, today = self.step(state, time, QUARTER, normals), (self.start(), 0 * time)
        moments = (state, time), (after, time + QUARTER)
        old, new = (self.bond(*at, ends) / self.numeraire(*at) for at in moments)
        if jnp.shape(new) != ends.shape:
            raise InputError("`bond` must give one price a maturity, and `numeraire` one number.")
        moves = matmul(new / old - 1, np.diff(np.eye(len(ends), dtype=new.dtype), prepend=0))
        if not self._projects:
            return after, moves[None]
        period = ends[1:] - QUARTER, ends[1:]
        first, before, now = (self.forward(*at, *period) for at in (today, *moments))
        gain = (now - first) * new[1:] - (before - first) * old[1:]
        gain *= QUARTER / (1 + QUARTER * first) / self.bond(*today, ends[1:])
        return after, jnp.stack([moves, jnp.pad(-gain, (1, 0))])
