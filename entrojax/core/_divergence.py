"""The Cressie–Read divergences, seen from the dual side.

The dual gives each scenario a *score*, affine in its payoffs. A divergence turns the score into
the ratio of weight to prior, which is the slope of its convex conjugate φ*.
"""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from entrojax._numerics import epsilon
from entrojax.core._prior import Prior

Scores = Float[Array, " scenarios"]
_UNIT = Prior()


class Divergence(eqx.Module):
    """A member of the family. Every method acts on each score alone.

    A method that is given a `prior` multiplies its result by that. It does so as it goes, since a
    ratio can overflow where its prior underflows.
    """

    @property
    @abc.abstractmethod
    def origin(self) -> Array | float:
        """The score at which a scenario keeps its prior weight."""

    @abc.abstractmethod
    def conjugate(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        """φ*, less its value at the origin."""

    @abc.abstractmethod
    def ratio(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        """φ*′, the weight over the prior: zero or more, and infinite outside φ*'s domain."""

    @abc.abstractmethod
    def room(self, score: Scores, change: Scores) -> Scores:
        """The multiple of `change` that takes each score to the edge of φ*'s domain."""

    @abc.abstractmethod
    def base(self, score: Scores) -> Scores:
        """`1 + γu`, which is the ratio to the power γ wherever that is positive."""

    def curvature(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        """φ*″, by automatic differentiation."""
        return jax.jvp(lambda x: self.ratio(x, prior), (score,), (jnp.ones_like(score),))[1]

    def cost(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        """φ of the ratio, by Fenchel's equality, which stays smooth where a weight is zero."""
        return self.ratio(score, prior) * (score - self.origin) - self.conjugate(score, prior)


class RelativeEntropy(Divergence):
    """γ = 0, apart from the general case because it needs no logarithm."""

    @property
    def origin(self) -> float:
        return 0.0

    def conjugate(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        return score * _scaled_expm1_over(score, prior)

    def ratio(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        return prior.times_exp(score)

    def room(self, score: Scores, change: Scores) -> Scores:
        return jnp.full_like(score, jnp.inf)

    def base(self, score: Scores) -> Scores:
        return jnp.ones_like(score)


class CressieRead(Divergence):
    """Any γ, traced or not, with ratio `(1 + γu)₊^(1/γ)`; smooth in γ through 0 and −1.

    Away from γ = 0 the score is `u + 1/γ` rather than `u`. Extreme weights need `1 + γu` within
    rounding of zero, and only the shifted score can hold that to full precision.
    """

    gamma: Float[Array, ""]

    @property
    def origin(self) -> Array:
        return jnp.where(self._shifted, 1 / self._divisor, 0)

    def conjugate(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        log_ratio, inside = self._log_ratio(score)
        value = log_ratio * _scaled_expm1_over((self.gamma + 1) * log_ratio, prior)
        outside = jnp.where(
            self.gamma > 0, -prior.times_exp(jnp.zeros_like(score)) / (abs(self.gamma) + 1), jnp.inf
        )
        return jnp.where(inside, value, outside)

    def ratio(self, score: Scores, prior: Prior = _UNIT) -> Scores:
        log_ratio, inside = self._log_ratio(score)
        outside = jnp.where(
            (self.gamma > 0) | (prior.log == -jnp.inf), 0, jnp.full_like(self.gamma, jnp.inf)
        )
        return jnp.where(inside, prior.times_exp(log_ratio), outside)

    def room(self, score: Scores, change: Scores) -> Scores:
        approaching = (self.gamma < 0) & (change > 0)
        return jnp.where(approaching, self.base(score) / (-self.gamma * change), jnp.inf)

    def base(self, score: Scores) -> Scores:
        return jnp.where(self._shifted, self.gamma * score, 1 + self.gamma * score)

    @property
    def _shifted(self) -> Bool[Array, ""]:
        return abs(self.gamma) >= 0.125

    @property
    def _divisor(self) -> Float[Array, ""]:
        return jnp.where(self._shifted, self.gamma, 1)

    def _log_ratio(self, score: Scores) -> tuple[Scores, Bool[Array, " scenarios"]]:
        base = self.base(score)
        inside = base > 0
        base = jnp.where(inside, base, 1)
        logarithm, plain = jnp.log(base), jnp.where(inside & ~self._shifted, score, 0)
        unshifted = plain * _log1p_over(self.gamma * plain, base, logarithm)
        return jnp.where(self._shifted, logarithm / self._divisor, unshifted), inside


def _log1p_over(x: Array, base: Array, logarithm: Array) -> Array:
    """log(1 + x) / x, with the right derivatives at zero, from `base = 1 + x` and its logarithm.

    Dividing by `base − 1` cancels the rounding of `base`, and saves a second logarithm.
    """
    small = abs(x) < epsilon(x) ** 0.2
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return jnp.where(small, series, logarithm / jnp.where(small, 1, base - 1))


def _scaled_expm1_over(x: Array, prior: Prior) -> Array:
    """The prior times (exp(x) − 1) / x."""
    large = x > 1
    return prior.times_exp(jnp.where(large, x, 0)) * _expm1_over(jnp.where(large, -x, x))


def _expm1_over(x: Array) -> Array:
    """(exp(x) − 1) / x, with the right derivatives at zero."""
    small = abs(x) < epsilon(x) ** 0.2
    safe = jnp.where(small, 1, x)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))
    return jnp.where(small, series, jnp.expm1(safe) / safe)
