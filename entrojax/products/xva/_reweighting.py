"""The engine on a rational model's scenarios, to fit what its driver leaves of a smile."""

import warnings
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from entrojax._errors import CalibrationError, FewScenariosWarning
from entrojax.core import calibrate
from entrojax.models.rational._fit import Quoted, Swaptions, normal_prices
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._adjustments import Terms, by_scenario
from entrojax.pricing._exposure import Draw, over_paths

FEWEST_PAYING = 100


class Sample(NamedTuple):
    adjustments: Float[np.ndarray, "scenarios 4"]
    libor_factor: Float[np.ndarray, "scenarios times"]
    ois_factor: Float[np.ndarray, "scenarios times"] | None


class Reweighted(NamedTuple):
    weights: Float[np.ndarray, " scenarios"]
    prices: Float[np.ndarray, "periods quotes"]
    """Per unit of annuity."""
    adjustments: Float[np.ndarray, " 4"]
    std_errors: Float[np.ndarray, " 4"]
    effective_scenarios: float


def sample(
    model: RationalModel, terms: Terms, at: np.ndarray, key: PRNGKeyArray, scenarios: int
) -> Sample:
    """With the factors at these places among the book's times."""
    return jax.device_get(_sample(model, terms, jnp.asarray(at), key, scenarios))


@eqx.filter_jit
def _sample(
    model: RationalModel, terms: Terms, at: Int[Array, " times"], key: PRNGKeyArray, scenarios: int
) -> Sample:
    def summary(draw: Draw) -> Sample:
        factors = jax.tree.map(lambda each: each[at].T, (draw.libor_factor, draw.ois_factor))
        return Sample(by_scenario(terms, draw), *factors)  # pyright: ignore[reportArgumentType]

    return over_paths(summary, model, terms.book, terms.credit.driver, key, scenarios)


def reweight(
    paths: Sample, expiries: np.ndarray, quotes: Swaptions, quoted: Quoted, gamma: float
) -> tuple[Reweighted | None, np.ndarray]:
    """None if no reliable weights are found; and which quotes were left out as beyond reach.

    The factors keep their zero means, so the curves stay fitted. Only the shortest LIBOR's quotes
    are imposed, as the others' payoffs are nearly the same. `expiries` index the sample's times.
    """
    quoted = jax.device_get(quoted)
    constant, first, second = (x[:, None] for x in quoted.legs.receiver(quoted.strike))
    swaps = constant + second * paths.libor_factor[:, expiries]
    means = [paths.libor_factor]
    if paths.ois_factor is not None:
        swaps += first * paths.ois_factor[:, expiries]
        means.append(paths.ois_factor)
    sign = np.where(quotes.offset > 0, -1, 1)
    payoffs = np.maximum(sign * swaps, 0) / np.asarray(quoted.legs.annuity)[:, None]
    reached = (payoffs[0] > 0).sum(axis=0) >= FEWEST_PAYING
    columns = np.concatenate([*means, payoffs[0][:, reached]], axis=1)
    wanted = normal_prices(quotes, quotes.vol[0])[0][reached]
    wanted = np.pad(wanted, (columns.shape[1] - len(wanted), 0))
    with warnings.catch_warnings():
        warnings.simplefilter("error", FewScenariosWarning)
        try:
            fit = calibrate(columns, wanted, gamma=gamma)
        except (CalibrationError, FewScenariosWarning):
            return None, ~reached
    weights, errors = np.asarray(fit.weights), np.asarray(fit.std_error(paths.adjustments))
    found = weights, weights @ payoffs, weights @ paths.adjustments, errors
    return Reweighted(*found, 1 / float(weights @ weights)), ~reached
