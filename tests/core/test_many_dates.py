"""`calibrate_many` against one date at a time, NumPy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from cap_problem import Problem
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose, assert_array_equal
from numpy_newton import numpy_newton
from problems import dated_prices, mixed_quotes, random_market

import entrojax as ej

MARKET = random_market(1, instruments=6)
PAYOFFS, _, PRIOR, CLAIM = MARKET
PRICES = dated_prices(MARKET)


def on_date(quotes, date):
    return ej.Quotes(quotes.bid[date], quotes.ask[date], quotes.noise)


@pytest.mark.parametrize("gamma", [0, -1, 0.5, 1])
@pytest.mark.parametrize("mixed", [False, True], ids=["exact", "mixed"])
def test_each_date_gets_the_weights_that_it_would_alone(gamma, mixed):
    quotes = mixed_quotes(PRICES) if mixed else ej.Quotes(PRICES, PRICES, np.zeros(6))
    fits = ej.calibrate_many(PAYOFFS, quotes, PRIOR, gamma=gamma)
    for date, fit in enumerate(fits):
        alone = ej.calibrate(PAYOFFS, on_date(quotes, date), PRIOR, gamma=gamma)
        assert_allclose(fit.weights, alone.weights, atol=1e-8)
    assert date == len(PRICES) - 1


def test_every_result_has_the_dates_in_front():
    quotes = mixed_quotes(PRICES)
    fits = ej.calibrate_many(PAYOFFS, quotes, PRIOR)
    alone, claims = ej.calibrate(PAYOFFS, on_date(quotes, 7), PRIOR), np.c_[CLAIM, CLAIM**2]
    for name in ("multipliers", "residuals", "divergence", "effective_scenarios"):
        assert_allclose(getattr(fits, name)[7], getattr(alone, name), rtol=1e-7, atol=1e-8)
    for name in ("price", "hedge", "std_error"):
        assert_allclose(getattr(fits, name)(claims)[7], getattr(alone, name)(claims), atol=1e-7)


def test_a_large_grid_and_several_groups_agree_with_numpy():
    market = random_market(2, 9001, 6)
    prices = dated_prices(market, 300, tilt=1)
    prices[20:30] = prices[19]  # Stale quotes.
    fits = ej.calibrate_many(market.payoffs, prices, market.prior)
    assert (fits.status == ej.Status.SOLVED).all()
    found = fits.price(market.claim)
    for date in range(0, 300, 13):
        problem = Problem(market.payoffs, prices[date], market.prior)
        expected = numpy_newton(problem, problem.scales()).weights @ market.claim
        assert_allclose(found[date], expected, atol=1e-8)


@pytest.mark.parametrize("gamma", [0, -1])
def test_redundant_instruments_extreme_units_and_scenarios_outside_the_prior(gamma):
    payoffs = PAYOFFS * np.logspace(-9, 9, 6)
    payoffs[:, 4], payoffs[:, 5] = 2 * payoffs[:, 3], 7.0
    prior = np.where(np.arange(60) < 5, 0, PRIOR)
    prices = dated_prices(MARKET._replace(prior=prior)) * np.logspace(-9, 9, 6)
    prices[:, 4], prices[:, 5] = 2 * prices[:, 3], 7.0
    payoffs[:5] *= 1e6
    fits = ej.calibrate_many(payoffs, prices, prior, gamma=gamma)
    for date in range(0, 40, 3):
        alone = ej.calibrate(payoffs, prices[date], prior, gamma=gamma)
        assert_allclose(fits[date].weights, alone.weights, atol=1e-8)


def test_a_level_that_dwarfs_its_spread_stalls_no_date():
    level, size = np.array([1e6, 0, 0, 0, 0, 0]), np.array([0.01, 1, 1, 1, 1, 1])
    fits = ej.calibrate_many(level + size * PAYOFFS, level + size * PRICES, PRIOR, throw=True)
    expected = ej.calibrate_many(PAYOFFS, PRICES, PRIOR).price(CLAIM)
    assert_allclose(fits.price(CLAIM), expected, atol=1e-5)


def test_a_mesh_of_one_device_changes_nothing():
    mesh = jax.make_mesh((1,), ("scenarios",), (AxisType.Explicit,))
    payoffs = jax.device_put(PAYOFFS, NamedSharding(mesh, PartitionSpec("scenarios")))
    fit = ej.calibrate(payoffs, PRICES[0], PRIOR)
    assert_allclose(fit.weights, ej.calibrate(PAYOFFS, PRICES[0], PRIOR).weights, atol=1e-12)


def spoiled_prices():
    prices = PRICES.copy()
    prices[3, 0], prices[11, 2] = -1.0, np.nan
    prices[17] = 0.999 * PAYOFFS[PAYOFFS.sum(axis=1).argmax()] + 0.001 * prices[17]  # Hard.
    return prices


@pytest.mark.filterwarnings("ignore::entrojax.FewScenariosWarning")
def test_failing_and_slow_dates_neither_change_nor_hold_up_the_others():
    clean = ej.calibrate_many(PAYOFFS, PRICES, PRIOR)
    fits = ej.calibrate_many(PAYOFFS, spoiled_prices(), PRIOR, throw=False)
    verdicts = [ej.Status.INFEASIBLE, ej.Status.INVALID_INPUT, ej.Status.SOLVED]
    assert_array_equal(np.asarray(fits.status)[[3, 11, 17]], verdicts)
    assert (PAYOFFS @ fits.arbitrage[3] > spoiled_prices()[3] @ fits.arbitrage[3]).all()
    prices, others = np.asarray(fits.price(CLAIM)), np.delete(np.arange(40), [3, 11, 17])
    assert np.isnan(prices[[3, 11]]).all()
    assert_allclose(prices[others], clean.price(CLAIM)[others], atol=1e-9)
    assert fits.steps[others].max() <= clean.steps.max() + 1 < fits.steps[17]


def test_failed_and_thin_dates_are_named():
    with (
        pytest.warns(ej.FailedDatesWarning, match="2 of 40 dates failed.*3, 11"),
        pytest.warns(ej.FewScenariosWarning, match="on date 17"),
    ):
        ej.calibrate_many(PAYOFFS, spoiled_prices(), PRIOR)
    with pytest.raises(ej.InfeasibleError, match="On date 3") as caught:
        ej.calibrate_many(PAYOFFS, spoiled_prices(), PRIOR, throw=True)
    assert caught.value.fit[0].status == ej.Status.SOLVED


def test_too_few_steps_stall_and_an_invalid_grid_fails_every_date():
    fits = ej.calibrate_many(PAYOFFS, PRICES, PRIOR, max_steps=1, throw=False)
    assert (fits.status == ej.Status.STALLED).all()
    fits = ej.calibrate_many(np.where(PAYOFFS > 2, np.nan, PAYOFFS), PRICES, PRIOR, throw=False)
    assert (fits.status == ej.Status.INVALID_INPUT).all()


@pytest.mark.parametrize("quotes", [PRICES[0], PRICES.T, PRICES[:0], PRICES[None]])
def test_quotes_of_the_wrong_shape_are_refused(quotes):
    with pytest.raises(ej.InputError, match="a row for each of one or more dates"):
        ej.calibrate_many(PAYOFFS, quotes)


@pytest.mark.parametrize("index", [slice(2), np.arange(2), 0.0])
def test_fits_take_one_whole_number_as_an_index(index):
    with pytest.raises(ej.InputError, match="whole number"):
        ej.calibrate_many(PAYOFFS, PRICES, PRIOR)[index]


def test_columns_in_another_order_are_refused():
    payoffs, quotes = (pd.DataFrame(x, columns=list("abcdef")) for x in (PAYOFFS, PRICES))
    with pytest.raises(ej.InputError, match=r"quotes\[payoffs.columns\]"):
        ej.calibrate_many(payoffs, quotes[list("bacdef")])


@pytest.mark.exhaustive
def test_derivatives_in_every_input_to_second_order_with_a_masked_failure():
    rng = np.random.default_rng(0)
    bumps = [rng.normal(size=shape) / 20 for shape in (PAYOFFS.shape, (3, 6), PRIOR.shape)]
    prices = np.vstack([PRICES[:2], np.full(6, np.nan)])

    def total(move):
        fits = ej.calibrate_many(
            PAYOFFS + move[0] * bumps[0],
            prices + move[1] * bumps[1],
            PRIOR * jnp.exp(move[2] * bumps[2]),
            gamma=move[3] - 0.5,
            tolerance=1e-13,
        )
        return jnp.where(fits.status == ej.Status.SOLVED, fits.price(CLAIM), 0).sum()

    along = np.array([1.0, -1.0, 2.0, 0.5])
    derivatives = jax.jit(lambda at: jax.jvp(jax.value_and_grad(total), (at,), (along,)))

    def slopes(move):
        ends = [derivatives(step * move)[0] for step in (1e-5, -1e-5)]
        return jax.tree.map(lambda up, down: (up - down) / 2e-5, *ends)

    (_, gradient), (_, curvature) = derivatives(np.zeros(4))
    assert (abs(gradient) > 1e-5).all()
    assert_allclose(gradient, [slopes(move)[0] for move in np.eye(4)], atol=1e-7)
    assert_allclose(curvature, slopes(along)[1], rtol=1e-5, atol=1e-6)


def test_float32_dates_are_near_float64():
    single = [x.astype(np.float32) for x in (PAYOFFS, PRICES, PRIOR, CLAIM)]
    prices = ej.calibrate_many(*single[:3], throw=True).price(single[3])
    assert prices.dtype == np.float32
    assert_allclose(prices, ej.calibrate_many(PAYOFFS, PRICES, PRIOR).price(CLAIM), rtol=1e-3)


def test_vmap_takes_one_grid_a_date():
    markets = [random_market(seed, instruments=6) for seed in range(4)]
    payoffs, prices, priors, claims = map(np.stack, zip(*markets, strict=True))
    prices[1, 0] = -1.0
    found = jax.vmap(lambda *market: ej.calibrate(*market[:3]).price(market[3]))(
        payoffs, prices, priors, claims
    )
    expected = [ej.calibrate(*market[:3]).price(market.claim) for market in markets]
    expected[1] = np.nan
    assert_allclose(found, expected, atol=1e-10)
