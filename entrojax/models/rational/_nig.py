"""The exponential of a normal inverse Gaussian process.

X is θ I + σ √I Z for an inverse Gaussian clock I. Written as δ sinh v, with δ = t ν σ, its density
is smooth in v and dies doubly exponentially, at any expiry. So options are integrals in v, which
stay accurate where a Fourier integral would converge slowly.
"""

import math
from functools import cache
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax._numerics import (
    FINITE,
    POSITIVE,
    Reals,
    Rules,
    Scalar,
    deviation,
    in_batches,
    require,
)
from entrojax.models._draws import Noise, normal
from entrojax.models._spread import panels
from entrojax.models.rational._driver import Driver, at_least_zero

_TAIL = 32  # Panels end where the density has fallen by e to this power.
_PANELS = 20
_TABLES_AT_ONCE = 128
_BESSEL_REACH, _BESSEL_CELLS = 40.0, 8192
_SCORE_REACH, _CELLS = 8.5, 1024  # No normal draw in float64 is further out.
Cubics = Float[Array, "cells 4"]


class ExpNIG(Driver):
    """A = exp(X) / E exp(X) − 1, with log E exp(z X) = t ν (ν − √(ν² − 2zθ − z²σ²)).

    Attributes:
        nu: The smaller, the heavier the tails: X's clock has the variance t / ν².
        theta: X's drift on that clock, which sets the skew.
        sigma: Its volatility on that clock.
    """

    nu: Scalar
    theta: Scalar
    sigma: Scalar
    _factors: ClassVar[int] = 2
    _rules: ClassVar[Rules] = Rules({"nu": POSITIVE, "theta": FINITE, "sigma": POSITIVE})

    def __init__(self, *, nu: Reals, theta: Reals, sigma: Reals) -> None:
        self._keep(nu=nu, theta=theta, sigma=sigma)
        fault = "is too low, as exp(X) has no mean unless nu² exceeds 2 theta + sigma²"
        require(self._room() > 0, fault, "Raise it.", "nu", **self._parameters())

    def _room(self) -> Scalar:
        """Positive if exp(X) has a mean."""
        return self.nu**2 - 2 * self.theta - self.sigma**2

    def _valid(self) -> Bool[Array, ""]:
        return super()._valid() & (self._room() > 0)

    def _growth(self) -> Scalar:
        return self.nu * (2 * self.theta + self.sigma**2) / (self.nu + jnp.sqrt(self._room()))

    def _centre(self) -> Scalar:
        return jnp.arcsinh(self.theta / (self.sigma * self.nu))

    def _edges(self, time: Scalar) -> Array:
        reach = 2 * jnp.arcsinh(jnp.sqrt(_TAIL / (2 * time * self.nu**2)))
        return self._centre() + reach * jnp.linspace(-1, 1, _PANELS + 1, dtype=time.dtype)

    def _node(self, latent: Array, time: Scalar) -> tuple[Array, Array]:
        state = time * self.nu * self.sigma * jnp.sinh(latent)
        # Past e^80 there is no mass to speak of, and float32 would overflow.
        state = jnp.minimum(state, 80 + time * self._growth())
        return self._factor(state, time), jnp.exp(self._log_latent_density(latent, time))

    def _log_latent_density(self, latent: Array, time: Array) -> Array:
        shape, centre = time * self.nu**2, self._centre()
        scale = shape * jnp.cosh(centre)
        table = jnp.asarray(_log_bessel(), latent.dtype)
        bessel = evenly(table, _BESSEL_REACH, jnp.log(scale * jnp.cosh(latent)))
        return jnp.log(scale / math.pi) + bessel - 2 * shape * jnp.sinh((latent - centre) / 2) ** 2

    def _latent(self, level: Array, time: Scalar) -> Array:
        return jnp.arcsinh((jnp.log1p(level) / time + self._growth()) / (self.nu * self.sigma))

    def _option(self, level: Scalar, sign: Scalar, time: Scalar) -> Scalar:
        # The put is bounded, so it needs no more of the tail however few moments A has.
        latent, weights = panels(jnp.minimum(self._edges(time), self._latent(level, time)))
        factor, density = self._node(latent, time)
        put = (weights * density * (level - factor)).sum()
        return at_least_zero(put - jnp.where(sign > 0, level, 0))

    def _factor(self, state: Array, time: Array) -> Array:
        return jnp.expm1(state - time * self._growth())

    def _steps(self, times: Array) -> tuple[Array, Cubics]:
        spans = jnp.diff(times, prepend=0)
        shapes = jnp.where(spans > 0, spans, 1) * self.nu**2
        return spans, in_batches(jax.vmap(_clock_quantiles), shapes, _TABLES_AT_ONCE)

    def _move(self, noise: Noise, state: Array, step: tuple[Array, Cubics]) -> Array:
        # The usual sampler of the clock picks between two roots, which biases the slope in nu.
        span, table = step
        first, second = normal(noise, (2, *state.shape), state.dtype)
        root = deviation(span) * jnp.exp(evenly(table, _SCORE_REACH, first) / 2)
        return state + root * (self.theta * root + self.sigma * second)

    def _moments(self, time: Scalar) -> tuple[Scalar, Scalar]:
        return self.theta * time, jnp.sqrt(time * (self.sigma**2 + (self.theta / self.nu) ** 2))

    def _log_density(self, change: Array, span: Array) -> Array:
        width = span * self.nu * self.sigma
        latent = jnp.arcsinh(change / width)
        return self._log_latent_density(latent, span) - jnp.log(width**2 + change**2) / 2


@cache
def _log_bessel() -> np.ndarray:
    """Cubics for log(eˣ K₁(x)) in log x, as JAX has no K₁."""
    from scipy.interpolate import CubicHermiteSpline
    from scipy.special import k0e, k1e

    at = np.exp(logs := np.linspace(-_BESSEL_REACH, _BESSEL_REACH, _BESSEL_CELLS + 1))
    # For a large x the exact slope cancels, and two terms of its series are enough.
    slopes = np.where(at < 1e5, at * (1 - k0e(at) / k1e(at)) - 1, -0.5 - 3 / (8 * at))
    spline = CubicHermiteSpline(np.arange(len(at)), np.log(k1e(at)), slopes * np.diff(logs)[0])
    return spline.c[::-1].T


def _clock_quantiles(shape: Scalar) -> Cubics:
    """The log of an inverse Gaussian of mean one, as a function of a normal score."""

    def density(logs: Array) -> Array:
        return jnp.sqrt(shape) * jnp.exp(-logs / 2 - 2 * shape * jnp.sinh(logs / 2) ** 2)

    even = jnp.linspace(-1, 1, _CELLS + 1, dtype=shape.dtype)
    logs = 2 * jnp.arcsinh(5 / jnp.sqrt(shape)) * even
    nodes, weights = panels(logs)
    masses = (weights * density(nodes)).reshape(_CELLS, -1).sum(axis=1) / math.sqrt(2 * math.pi)
    below, above = jnp.cumsum(masses)[:-1], jnp.cumsum(masses[::-1])[::-1][1:]
    low = below < above
    scores = jnp.where(low, 1, -1) * ndtri(jnp.where(low, below, above))
    logs = logs[1:-1]
    widths = jnp.diff(scores)
    uneven = cubics(logs, jnp.exp(-(scores**2) / 2) / density(logs), widths)
    wanted = _SCORE_REACH * even
    cell = (jnp.searchsorted(scores, wanted) - 1).clip(0, len(widths) - 1)
    found = within(uneven, cell, (wanted - scores[cell]) / widths[cell])
    return cubics(found, jnp.exp(-(wanted**2) / 2) / density(found), 2 * _SCORE_REACH / _CELLS)


def cubics(
    values: Float[Array, " 1+cells"], slopes: Float[Array, " 1+cells"], widths: ArrayLike
) -> Cubics:
    """Each cell's coefficients, by rising power of the fraction of its width."""
    rise, first, last = jnp.diff(values), slopes[:-1] * widths, slopes[1:] * widths
    terms = values[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise
    return jnp.stack(terms, axis=-1)


def within(table: Cubics, cell: Array, fraction: Array) -> Array:
    own = table[cell]
    return own[..., 0] + fraction * (
        own[..., 1] + fraction * (own[..., 2] + fraction * own[..., 3])
    )


def evenly(table: Cubics, reach: float, at: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """For equal cells that span ±`reach`, beyond which the outer cubics go on."""
    place = (at + reach) * (len(table) / (2 * reach))
    cell = place.astype(jnp.int32).clip(0, len(table) - 1)
    return within(table, cell, place - cell.astype(place.dtype))
