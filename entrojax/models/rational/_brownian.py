"""The drivers that are functions of a Brownian motion or bridge."""

import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import erf, erfc
from jaxtyping import Array

from entrojax._numerics import POSITIVE, Reals, Rule, Rules, Scalar, deviation
from entrojax.models._draws import Noise, normal
from entrojax.models._spread import black
from entrojax.models.rational._driver import Driver

# Near zero a quadratic payoff has a fractional power, so the panels shrink towards it.
_HEAT_EDGES = (0, 0.1, 0.3, 0.9, 2, 3.6, 5.5, 8)


class _Brownian(Driver):
    def _steps(self, times: Array) -> tuple[Array, Array]:
        """The share of the state that is kept, and the deviation of the rest."""
        return jnp.ones_like(times), deviation(jnp.diff(times, prepend=0))

    def _move(self, noise: Noise, state: Array, step: tuple[Array, Array]) -> Array:
        return step[0] * state + step[1] * normal(noise, state.shape, state.dtype)

    def _moments(self, time: Scalar) -> tuple[Scalar, Scalar]:
        return jnp.zeros_like(time), jnp.sqrt(time)

    def _log_density(self, change: Array, span: Array) -> Array:
        return -(change**2 / span + jnp.log(2 * math.pi * span)) / 2


class Lognormal(_Brownian):
    """A = exp(vol X − vol² t / 2) − 1, for a Brownian motion X.

    Attributes:
        vol: A decimal a year.
    """

    vol: Scalar
    _rules: ClassVar[Rules] = Rules(
        {"vol": Rule(lambda x: (x > 0) & (x < 3), "is outside (0, 3)", "Write 30% as 0.3.")}
    )

    def __init__(self, *, vol: Reals) -> None:
        self._keep(vol=vol)

    def _edges(self, time: Scalar) -> Array:
        return jnp.linspace(-8, 8, 11, dtype=time.dtype)

    def _node(self, latent: Array, time: Scalar) -> tuple[Array, Array]:
        return self._factor(latent * jnp.sqrt(time), time), _bell(latent)

    def _latent(self, level: Array, time: Scalar) -> Array:
        spread = self.vol * jnp.sqrt(time)
        return jnp.log1p(level) / spread + spread / 2

    def _option(self, level: Scalar, sign: Scalar, time: Scalar) -> Scalar:
        return black(jnp.ones_like(level), 1 + level, self.vol * jnp.sqrt(time), sign)

    def _factor(self, state: Array, time: Array) -> Array:
        return jnp.expm1(self.vol * (state - self.vol * time / 2))


class HeatKernel(_Brownian):
    """The weighted heat kernel of F(x) = x² and w(t, u) = U − t − u, up to the `horizon` U.

    On a Brownian motion, A = X² − t, and a loading f gives b(T) = f(T) (U − T)² / 2π₀, where
    π₀ = 1 + f₁(0) U³ / 6. With `bridge`, X ends at zero at U: A = U X² / (U − t)² − t / (U − t),
    b(T) = f(T) (U − T)⁴ / 4Uπ₀, and π₀ = 1 + f₁(0) U³ / 12.

    Attributes:
        horizon: U, in years.
        bridge: Whether X is a Brownian bridge in place of a Brownian motion.
    """

    horizon: Scalar
    bridge: bool = eqx.field(static=True)
    _rules: ClassVar[Rules] = Rules({"horizon": POSITIVE})

    def __init__(self, *, horizon: Reals, bridge: bool = False) -> None:
        self._keep(horizon=horizon)
        self.bridge = bool(bridge)

    def _last(self) -> Array:
        return self.horizon

    def _depth(self, time: Array) -> Array:
        """A is this times a squared normal less one."""
        return time / (self.horizon - time) if self.bridge else time

    def _shape(self, time: Array) -> Array:
        left = self.horizon - time
        return left**4 / (4 * self.horizon) if self.bridge else left**2 / 2

    def _mass(self) -> Array:
        return self.horizon**3 / (12 if self.bridge else 6)

    def _edges(self, time: Scalar) -> Array:
        return jnp.array(_HEAT_EDGES, time.dtype)

    def _node(self, latent: Array, time: Scalar) -> tuple[Array, Array]:
        return self._depth(time) * (latent**2 - 1), 2 * _bell(latent)

    def _latent(self, level: Array, time: Scalar) -> Array:
        return deviation(1 + level / self._depth(time))

    def _option(self, level: Scalar, sign: Scalar, time: Scalar) -> Scalar:
        root = self._latent(level, time)
        exercised = jnp.where(sign > 0, erfc(root / math.sqrt(2)), erf(root / math.sqrt(2)))
        return 2 * self._depth(time) * root * _bell(root) - sign * level * exercised

    def _factor(self, state: Array, time: Array) -> Array:
        scale = self.horizon / (self.horizon - time) ** 2 if self.bridge else 1
        return scale * state**2 - self._depth(time)

    def _steps(self, times: Array) -> tuple[Array, Array]:
        if not self.bridge:
            return super()._steps(times)
        spans, left = jnp.diff(times, prepend=0), self.horizon - times
        kept = left / (left + spans)
        return kept, deviation(spans * kept)

    def _log_tilt(self, state: Array, time: Array) -> Array:
        if not self.bridge:
            return jnp.zeros_like(state)
        pinned = self._log_density(jnp.zeros_like(time), self.horizon)
        return self._log_density(state, self.horizon - time) - pinned


def _bell(score: Array) -> Array:
    return jnp.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
