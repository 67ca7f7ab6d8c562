"""Prices and sampling errors over many independent, simulated, lognormal histories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stocks import WEEKDAYS, black_call, simulated_closes

from entrojax.market._option_chain import OptionMarket, OptionQuotes
from entrojax.models.history._returns import rolling_windows, smoothed_bootstrap
from entrojax.products.options._pricing import fit_options, value_options

STRIKES, HORIZON, HISTORIES = np.array([96.0, 100.0, 104.0]), 21, 120
NONE = np.zeros(0)
MARKET = OptionMarket(100.0, 100.4, 0.995, HORIZON / WEEKDAYS, OptionQuotes(*[NONE] * 4, []))


def windows(seed):
    closes = simulated_closes(seed, drift=0.1).to_numpy()
    return rolling_windows(np.arange(len(closes)), closes, HORIZON)


@pytest.mark.parametrize("draws", [0, 4096], ids=["windows", "bootstrap"])
def test_prices_are_black_scholes_and_std_error_is_their_spread(draws):
    values = []
    for seed in range(HISTORIES):
        returns = smoothed_bootstrap(windows(seed), draws, seed, NONE) if draws else windows(seed)
        values.append(value_options(fit_options(returns, MARKET, 0.0, 0.0), MARKET, STRIKES))
    calls, errors = np.array([(value.call, value.std_error) for value in values]).swapaxes(0, 1)
    exact = MARKET.discount * black_call(MARKET.forward, STRIKES, MARKET.years)
    # A tenth of a point of volatility is 0.011.
    assert_allclose(calls.mean(axis=0), exact, atol=0.025)
    # Treating the windows as independent would give about 0.25.
    assert_allclose(np.sqrt((errors**2).mean(axis=0)) / calls.std(axis=0), 1, atol=0.18)


def test_the_bootstrap_keeps_the_mean_and_variance_and_passes_the_strikes():
    past = windows(0)
    drawn = smoothed_bootstrap(past, 200_000, 0, np.log([0.5, 1.6]))
    mean = drawn.prior @ drawn.log_return
    assert_allclose(drawn.prior.sum(), 1)
    assert_allclose(mean, past.log_return.mean(), atol=1e-4)
    assert_allclose(drawn.prior @ (drawn.log_return - mean) ** 2, past.log_return.var(), rtol=5e-3)
    assert (np.exp(drawn.log_return) < 0.5).sum() > 1000 < (np.exp(drawn.log_return) > 1.6).sum()


@pytest.mark.parametrize("seed", range(5))
def test_a_gap_never_lengthens_a_window(seed):
    days = np.flatnonzero(np.random.default_rng(seed).random(600) < 0.8)
    days = days[(days < 200) | (days > 290)]
    returns = rolling_windows(days, np.exp(0.01 * days), 7).log_return
    assert len(returns) == sum(day + 7 in days for day in days)
    assert_allclose(returns, 0.07)
