"""The likelihood of a panel of zero rates under Vasicek's model, and where to start its search."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from entrojax._numerics import Filtered, Named, StateSpace, kalman_filter
from entrojax.models._decay import mean_decay, mean_response, mean_square_response
from entrojax.models.vasicek._formulas import RateLaw

_KAPPAS = np.geomspace(0.002, 8, 18)
_RATE_UNIT, _NOISE_UNIT = 0.1, 1e-5
_NEARLY_EXACT = 1e4


class RatePanel(NamedTuple):
    tenors: Float[Array, " tenors"]
    zero_rates: Float[Array, "dates tenors"]
    times: Float[Array, " dates"]
    noise: Float[Array, " tenors"] | None
    """None, like the next two, if it is to be estimated."""
    kappa: Float[Array, ""] | None
    risk_price: Float[Array, ""] | None


def estimates(free: Named, panel: RatePanel) -> dict[str, Array]:
    """The parameters by their public names."""
    (kappa, drift, sigma), mean, noise = _unpack(free, panel)
    risk_price = (kappa * mean - drift) / sigma if panel.risk_price is None else panel.risk_price
    own = {"kappa": kappa, "theta": drift / kappa, "sigma": sigma}
    return own | {"risk_price": risk_price, "noise": jnp.where(noise < 0, -noise, noise)}


def filter_panel(free: Named, panel: RatePanel) -> Filtered:
    """The short rate moves under the real-world measure, starting from its stationary law."""
    dynamics, mean, noise = _unpack(free, panel)
    kappa, _, sigma = dynamics
    level, loadings = dynamics.yield_terms(panel.tenors)
    lost = jnp.concatenate([jnp.ones_like(kappa)[None], -jnp.expm1(-kappa * jnp.diff(panel.times))])
    model = StateSpace(
        shift=(mean * lost)[:, None],
        transition=(1 - lost)[:, None, None],
        covariance=(sigma**2 / (2 * kappa) * lost * (2 - lost))[:, None, None],
        level=level[None],
        loadings=loadings[None, :, None],
        error_variance=noise[None] ** 2,
    )
    return kalman_filter(model, panel.zero_rates)


def log_likelihood(free: Named, panel: RatePanel) -> Float[Array, ""]:
    return filter_panel(free, panel).log_likelihoods.sum()


def _unpack(free: Named, panel: RatePanel) -> tuple[RateLaw, Array, Float[Array, " tenors"]]:
    """The risk-neutral dynamics, the real-world mean of the short rate, and the noise."""
    kappa = jnp.exp(free["log_kappa"]) if panel.kappa is None else panel.kappa
    sigma = jnp.exp(free["log_sigma"])
    to_drift, to_variance = _level_terms(kappa, _long_tenor(panel))
    drift = (_RATE_UNIT * free["long_level"] - sigma**2 * to_variance) / to_drift
    if panel.risk_price is None:
        mean = _RATE_UNIT * free["mean"]
    else:
        mean = (drift + panel.risk_price * sigma) / kappa
    # Like a logarithm for any usual noise, but zero is within reach, and is no boundary.
    noise = _NOISE_UNIT * jnp.sinh(free["noise"]) if panel.noise is None else panel.noise
    return RateLaw(kappa, drift, sigma), mean, jnp.broadcast_to(noise, panel.tenors.shape)


def _long_tenor(panel: RatePanel) -> Float[Array, ""]:
    """The data pin this rate's level down whatever kappa is, so the search moves it, not theta."""
    return lax.stop_gradient(panel.tenors).max(initial=1)


def _level_terms(kappa: Array, tenors: Array) -> tuple[Array, Array]:
    """What a zero rate gains for each unit of the drift, and of `sigma²`."""
    x = kappa * tenors
    return tenors * mean_response(x), -(tenors**2) * mean_square_response(x) / 2


def starts(panel: RatePanel, each: bool) -> Named:
    """One row a start: the likeliest of the regressions over a grid of kappas.

    With a noise for `each` tenor, the likelihood tends to have a peak for every tenor that the
    model could fit exactly, so there is a start near each.
    """
    ones = jnp.ones_like(panel.tenors)[None]
    if each:
        weights = jnp.concatenate([ones, 1 + _NEARLY_EXACT * jnp.diag(ones[0])])
    else:
        weights = ones if panel.noise is None else 1 / (panel.noise[None] ** 2 + _NOISE_UNIT**2)

    kappas = jnp.asarray(_KAPPAS, ones.dtype) if panel.kappa is None else panel.kappa[None]

    def likeliest(weights: Float[Array, " tenors"]) -> Named:
        def scored(kappa: Array) -> tuple[Named, Array]:
            free = _regression(kappa, weights, panel, each)
            return free, log_likelihood(free, panel)

        found, scores = lax.map(scored, kappas)
        return jax.tree.map(lambda leaf: leaf[jnp.nanargmax(scores)], found)

    return lax.map(likeliest, weights)


def _regression(
    kappa: Array, weights: Float[Array, " tenors"], panel: RatePanel, each: bool
) -> Named:
    """Each date's short rate and the drift by least squares, and sigma from that rate's changes."""
    present = ~jnp.isnan(panel.zero_rates)
    rates, seen = jnp.where(present, panel.zero_rates, 0), present.any(axis=1)
    to_drift, to_variance = _level_terms(kappa, panel.tenors[None])
    loadings = mean_decay(kappa * panel.tenors[None])
    shares = jnp.where(present, weights[None] * loadings, 0)
    shares /= jnp.where(seen, (shares * loadings).sum(axis=1), 1)[:, None]

    def split(values: Array) -> tuple[Float[Array, " dates"], Float[Array, "dates tenors"]]:
        """Into short rates, and what they leave unexplained."""
        short = (shares * values).sum(axis=1)
        return short, jnp.where(present, values - short[:, None] * loadings, 0)

    short, _ = split(rates)
    before = lax.cummax(jnp.where(seen, jnp.arange(len(seen)), -1))[:-1]
    moved = seen[1:] & (before >= 0)
    changes, spans = short[1:] - short[before], panel.times[1:] - panel.times[before]
    variance = (changes**2).sum(where=moved) / spans.sum(where=moved)

    (short, left), (pulled, slope) = split(rates - variance * to_variance), split(to_drift)
    # The mean rate stands in for theta, as far as the curve's shape does not settle the drift.
    anchor = 1e-3 * (to_drift**2).sum()
    pull = (left * slope).sum() + anchor * kappa * rates.mean(where=present)
    drift = pull / ((slope**2).sum() + anchor)
    long_level, _ = RateLaw(kappa, drift, jnp.sqrt(variance)).yield_terms(_long_tenor(panel))
    free = {"long_level": long_level / _RATE_UNIT, "log_sigma": jnp.log(variance) / 2}
    if panel.kappa is None:
        free["log_kappa"] = jnp.log(kappa)
    if panel.risk_price is None:
        free["mean"] = (short - drift * pulled).mean(where=seen) / _RATE_UNIT
    if panel.noise is None:
        squares = ((left - drift * slope) ** 2).mean(axis=0 if each else None, where=present)
        free["noise"] = jnp.arcsinh(1 + jnp.sqrt(squares) / _NOISE_UNIT)
    return free
