"""The likelihood of a panel of futures under Schwartz's model, and where to start its search."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float, Int

from entrojax._numerics import Filtered, Named, StateSpace, concrete, kalman_filter
from entrojax.models.schwartz._law import Law

LEAST_KAPPA = 0.01
"""A half-life of 69 years. Below it the level that the yield reverts to has no meaning."""

_KAPPA_UNIT = 0.05
_NOISE_UNIT = 1e-4
_DRIFT_UNIT = 0.3
_FIRST_VARIANCE = 4.0  # Of the log spot price and the yield, about the first price and zero.


class Spans(NamedTuple):
    """Lengths of time, each distinct one held once, since whole days repeat."""

    distinct: Float[ArrayLike, " distinct"]
    at: Int[ArrayLike, "*shape"]


def spans_of(years: Array) -> Spans:
    """Traced ones are all kept, and so keep their derivatives."""
    seen = None if isinstance(years, Tracer) else concrete(years)
    if seen is None:
        return Spans(years.ravel(), np.arange(years.size).reshape(years.shape))
    _, first, index = np.unique(seen.round(12), return_index=True, return_inverse=True)
    # In powers of two, so that like panels share a program.
    padded = np.resize(seen.ravel()[first], 1 << max(len(first) - 1, 31).bit_length())
    return Spans(padded, index.reshape(seen.shape))


class FuturesPanel(NamedTuple):
    log_prices: Float[Array, "dates contracts"]
    maturities: Spans
    steps: Spans
    """From the date before; the first is not used."""
    rate: Float[Array, ""]
    noise: Float[Array, " contracts"] | None
    """None, like the next two, if it is to be estimated."""
    kappa: Float[Array, ""] | None
    rho: Float[Array, ""] | None


def kappa_at(free: Array) -> Array:
    """Like an exponential, but even, so that a maximum at the floor is a maximum like any other."""
    return LEAST_KAPPA + 2 * _KAPPA_UNIT * (jnp.cosh(free) - 1)


def _unpack(free: Named, panel: FuturesPanel) -> tuple[Law, Law, Float[Array, " contracts"]]:
    """The real-world law, the risk-neutral one, and the noise."""
    kappa = kappa_at(free["kappa"]) if panel.kappa is None else panel.kappa
    rho = jnp.tanh(free["rho"]) if panel.rho is None else panel.rho
    shocks = kappa, jnp.exp(free["log_spot_vol"]), jnp.exp(free["log_yield_vol"]), rho
    # In these units the drifts stay put as kappa moves, whether it is large or small.
    real, neutral = (_DRIFT_UNIT * (1 + kappa) * free[name] for name in ("real", "neutral"))
    noise = _NOISE_UNIT * jnp.sinh(free["noise"]) if panel.noise is None else panel.noise
    noise = jnp.broadcast_to(noise, panel.log_prices.shape[1:])
    return Law(_DRIFT_UNIT * free["mu"], real, *shocks), Law(panel.rate, neutral, *shocks), noise


def estimates(free: Named, panel: FuturesPanel) -> dict[str, Array]:
    """The parameters by their public names."""
    real, neutral, noise = _unpack(free, panel)
    return {name: getattr(real, name) for name in ("kappa", "spot_vol", "yield_vol", "rho")} | {
        "mu": real.growth,
        "alpha": real.drift / real.kappa,
        "risk_price": real.drift - neutral.drift,
        "noise": jnp.where(noise < 0, -noise, noise),
    }


def state_space(real: Law, neutral: Law, noise: Array, panel: FuturesPanel) -> StateSpace:
    """The states are the log spot price and the yield."""
    spans, at = map(jnp.asarray, panel.steps)
    (spot, cross, own), exposure = real.moments(spans), real.exposure(spans)
    one, zero = jnp.ones_like(spans), jnp.zeros_like(spans)
    covariance = jnp.array([[spot, cross], [cross, own]]).transpose(2, 0, 1)
    transition = jnp.array([[one, -exposure], [zero, 1 - real.kappa * exposure]]).transpose(2, 0, 1)
    prices = panel.log_prices.ravel()
    first = jnp.stack([prices[jnp.argmax(~jnp.isnan(prices))], zero[0]])
    maturities, cell = map(jnp.asarray, panel.maturities)
    loadings = jnp.stack([jnp.ones_like(maturities), -neutral.exposure(maturities)], axis=1)
    return StateSpace(
        shift=jnp.stack(real.shifts(spans), axis=1)[at].at[0].set(first),
        transition=transition[at],
        covariance=covariance[at].at[0].set(_FIRST_VARIANCE * jnp.eye(2, dtype=spans.dtype)),
        level=neutral.log_basis(maturities)[cell],
        loadings=loadings[cell],
        error_variance=noise[None] ** 2,
    )


def filter_panel(free: Named, panel: FuturesPanel) -> Filtered:
    return kalman_filter(state_space(*_unpack(free, panel), panel), panel.log_prices)


@jax.jit
def track(real: Law, neutral: Law, noise: Array, panel: FuturesPanel) -> tuple[Array, Array, Array]:
    """The filtered states, the residuals, and the errors of forecasts from the date before."""
    space = state_space(real, neutral, noise, panel)
    _, states, _, residuals = kalman_filter(space, panel.log_prices)
    before = jnp.roll(states, 1, axis=0).at[0].set(jnp.nan)
    expected = space.shift + (space.transition * before[:, None]).sum(axis=-1)
    forecasts = space.level + (space.loadings * expected[:, None]).sum(axis=-1)
    return states, residuals, panel.log_prices - forecasts


def log_likelihood(free: Named, panel: FuturesPanel) -> Float[Array, ""]:
    return filter_panel(free, panel).log_likelihoods.sum()


def start_at(kappa: Float[Array, ""], panel: FuturesPanel, each: bool) -> Named:
    """Each date's states by least squares at this kappa, and the rest from their changes."""
    present = ~jnp.isnan(panel.log_prices)
    spans, cell = map(jnp.asarray, panel.maturities)
    flat = Law(panel.rate, *(kappa * x for x in (0, 1, 0, 0, 0)))
    exposure = flat.exposure(spans)[cell]
    prices = jnp.where(present, panel.log_prices - flat.log_basis(spans)[cell], 0)

    def mean(values: Array) -> Array:
        return jnp.where(present, values, 0).sum(axis=1) / present.sum(axis=1).clip(1)

    def split(values: Array) -> tuple[Array, Array, Array]:
        """Into a log spot price, a yield and what they leave."""
        centred = exposure - mean(exposure)[:, None]
        held = -mean(centred * values) / jnp.where(full, mean(centred**2), 1)
        level = mean(values) + held * mean(exposure)
        left = values - level[:, None] + held[:, None] * exposure
        return level, held, jnp.where(present & full[:, None], left, 0)

    full = present.sum(axis=1) >= 2
    unit = flat._replace(drift=1 + 0 * kappa).log_basis(spans) - flat.log_basis(spans)
    (level, held, left), (lifted, pulled, slope) = split(prices), split(unit[cell])
    # The mean yield stands in for its risk-neutral level, where the curves' bends do not set it.
    anchor = 1e-6 * (unit[cell] ** 2).sum()
    pull = (left * slope).sum() + anchor * kappa * held.mean(where=full)
    drift = pull / ((slope**2).sum() + anchor)
    level, held = level - drift * lifted, held - drift * pulled

    moved, steps = full[1:] & full[:-1], jnp.asarray(panel.steps.distinct)[panel.steps.at][1:]
    changes = jnp.where(moved[None], jnp.diff(jnp.stack([level, held])), 0)
    covariance = jnp.inner(changes, changes) / steps.sum(where=moved)
    (spot, cross), (_, own) = covariance + 1e-8 * jnp.eye(2, dtype=kappa.dtype)
    usual, scale = held.mean(where=full), _DRIFT_UNIT * (1 + kappa)
    free = {
        "mu": usual / _DRIFT_UNIT,
        "real": kappa * usual / scale,
        "neutral": drift / scale,
        "log_spot_vol": jnp.log(spot) / 2,
        "log_yield_vol": jnp.log(own) / 2,
    }
    if panel.kappa is None:
        free["kappa"] = jnp.arccosh(1 + kappa / (2 * _KAPPA_UNIT))
    if panel.rho is None:
        free["rho"] = jnp.arctanh((cross / jnp.sqrt(spot * own)).clip(-0.9, 0.9))
    if panel.noise is None:
        squares = ((left - drift * slope) ** 2).mean(axis=0 if each else None, where=present)
        free["noise"] = jnp.arcsinh(1 + jnp.sqrt(squares) / _NOISE_UNIT)
    return free
