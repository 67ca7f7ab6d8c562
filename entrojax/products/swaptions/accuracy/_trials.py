"""Swaptions priced from histories of a Vasicek world, where the true prices are known.

This is chapter 5 of Jackson's dissertation on historically implied swaption skews.
"""

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from entrojax._numerics import in_threads
from entrojax.models.history._changes import YEAR_DAYS, Sampling, SwapSeries, plan_moves
from entrojax.models.vasicek._fit import fit_vasicek
from entrojax.models.vasicek._model import Vasicek
from entrojax.products.shared._inputs import Progress
from entrojax.products.swaptions._batches import SmileMethod, price_smiles
from entrojax.products.swaptions._market import Underlying
from entrojax.products.swaptions._pricing import starting_terms

HistoryEnd = Literal["today", "start"]
PerSwaption = Float[np.ndarray, "expiries strikes"]

TRUE_PARAMETERS = {"kappa": 0.065, "theta": 0.052, "sigma": 0.0175}
RATE, DAYS, TENOR = 0.06, 2000, 10
TRIAL_EXPIRIES = np.array([0.5, 1, 2, 5, 10, 15])
MONEYNESS = np.array([0.9, 0.97, 1, 1.03, 1.12])
"""The forward over the strike, so a receiver below one is in the money."""
METHODS = ("HVM", "CAN", "REA")
ASSUMED_NOISE = 1e-4
"""For exact yields, whose likelihood is singular."""

_DAYS_A_YEAR = 252
_TIMES = np.arange(DAYS) / _DAYS_A_YEAR
_YIELD_TENORS = np.array([0.25, 0.5, 1, 2, 5, 10])
_AT_THE_MONEY = MONEYNESS.tolist().index(1)
_MOST_THREADS = 4


class Experiment(NamedTuple):
    method: SmileMethod
    """Of both entropic methods. Its seed is the whole study's."""
    anchor: HistoryEnd
    """Which end of the history has the short rate `RATE`."""
    yield_noise: float
    """The deviation of errors added to the zero rates, which only the fitted model reads."""


class TrialPrices(NamedTuple):
    """One history's receiver swaptions, per unit of notional. What failed is NaN."""

    estimates: Float[np.ndarray, "*trials parameters"]
    strikes: Float[np.ndarray, "*trials expiries strikes"]
    true_prices: Float[np.ndarray, "*trials expiries strikes"]
    prices: Float[np.ndarray, "*trials methods expiries strikes"]


class _World(NamedTuple):
    today: Vasicek
    swap_rates: Float[Array, " days"]
    zero_rates: Float[Array, "days tenors"]
    forwards: Float[Array, " expiries"]
    annuities: Float[Array, " expiries"]


def run_trials(design: Experiment, count: int, progress: Progress) -> TrialPrices:
    """A trial depends only on the seed and its own number, so a longer study extends a shorter."""
    trials = []
    for trial in in_threads(partial(_trial, design), range(count), _MOST_THREADS):
        trials.append(trial)
        progress(len(trials), count)
    return jax.tree.map(lambda *fields: np.stack(fields), *trials)


def _trial(design: Experiment, number: int) -> TrialPrices:
    seeds = np.random.SeedSequence([design.method.seed, number]).generate_state(2, np.uint64)
    key = jax.random.key(seeds[0])
    world = jax.device_get(_world(key, design.yield_noise, design.anchor == "today"))
    strikes = np.divide.outer(world.forwards, MONEYNESS)
    noise = design.yield_noise or ASSUMED_NOISE
    fitted = fit_vasicek(
        _YIELD_TENORS, world.zero_rates, times=_TIMES, noise=noise, risk_price=0, throw=False
    ).model
    true, refitted = (np.asarray(_receivers(each, strikes)) for each in (world.today, fitted))
    method = design.method._replace(seed=int(seeds[1]))
    entropic = _entropic_prices(world, strikes, true[:, _AT_THE_MONEY], method)
    estimates = np.array([getattr(fitted, name) for name in TRUE_PARAMETERS])
    return TrialPrices(estimates, strikes, true, np.stack([refitted, *entropic]))


@jax.jit
def _world(key: PRNGKeyArray, yield_noise: ArrayLike, ends_at_rate: ArrayLike) -> _World:
    path_key, noise_key = jax.random.split(key)
    rates = Vasicek(**TRUE_PARAMETERS, rate=RATE).simulate(path_key, 1, _TIMES).rates[0]
    # The stationary process has the same law in either direction of time.
    rates = jnp.where(ends_at_rate, rates[::-1], rates)
    zero_rates = Vasicek(**TRUE_PARAMETERS, rate=rates[:, None]).zero_rate(_YIELD_TENORS)
    today = Vasicek(**TRUE_PARAMETERS, rate=rates[-1])
    return _World(
        today=today,
        swap_rates=Vasicek(**TRUE_PARAMETERS, rate=rates).swap_rate(0, TENOR),
        zero_rates=zero_rates + yield_noise * jax.random.normal(noise_key, zero_rates.shape),
        forwards=today.swap_rate(TRIAL_EXPIRIES, TENOR),
        annuities=today.annuity(TRIAL_EXPIRIES, TENOR),
    )


@jax.jit
def _receivers(model: Vasicek, strikes: Float[ArrayLike, "expiries strikes"]) -> Array:
    return model.swaption(jnp.asarray(TRIAL_EXPIRIES)[:, None], TENOR, strikes)


def _entropic_prices(
    world: _World, strikes: PerSwaption, quotes: Float[np.ndarray, " expiries"], method: SmileMethod
) -> list[PerSwaption]:
    """Canonical valuation and then the relative entropy approach, on the same draws."""
    history, forwards, annuities = map(
        np.asarray, (world.swap_rates, world.forwards, world.annuities)
    )
    days = np.rint(_TIMES * YEAR_DAYS).astype(int)
    series = SwapSeries(days, lambda _: history, np.ones(DAYS - 1, bool), _DAYS_A_YEAR)
    moves = plan_moves(
        [series] * len(TRIAL_EXPIRIES), TRIAL_EXPIRIES.tolist(), Sampling("independent")
    )
    swaps = Underlying(forwards, annuities, np.full_like(forwards, history[-1]))
    forward, annuity = forwards[:, None], annuities[:, None]
    quoted = np.ones_like(forward, bool)
    terms = starting_terms(moves, swaps, forward, quotes[:, None] / annuity, quoted, method)
    prices = []
    for valuation in ("canonical", "relative-entropy"):
        smiles = price_smiles(moves, terms, strikes, method._replace(valuation=valuation))
        time_value = np.asarray(smiles.values.value)[:, :-1]
        prices.append(annuity * (time_value + (strikes - forward).clip(0)))
    return prices
