"""Each formulation on a grid, against its primal problem written out from the paper."""

import jax
import numpy as np
import pandas as pd
import pytest
from markets import simulated_history
from numpy.testing import assert_allclose
from primal import solve_primal

import entrojax as ej
from entrojax.models.history._prior import as_paths, plain_forwards, svensson_forwards
from entrojax.products.caps._claims import claims_of_caps
from entrojax.products.caps._dates import DatedBook
from entrojax.products.caps._formulation import CapMethod
from entrojax.products.caps.premium._pricing import grid_pricer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy")

RESETS, SCENARIOS, NOISE, LIMITS = 5, 400, 5e-4, (-0.02, 0.12)
FORWARDS = plain_forwards(0, SCENARIOS, RESETS, LIMITS)
LAST, STRIKES = np.array([2, 4, 4]), np.array([0.07, 0.07, 0.02])


def discounts_of(*levels):
    times = np.arange(1, RESETS + 2) / 4
    return np.exp(-(np.array(levels)[:, None] + 0.002 * times) * times)


def primal_prices(formulation, gamma, discounts):
    """The two caps, and then the floor. Each period runs from one discount factor to the next."""
    growth = np.exp(FORWARDS / 4)
    to_end = np.vstack([growth[::-1].cumprod(axis=0)[::-1], np.ones(SCENARIOS)])
    total = np.zeros(3)
    for reset in range(RESETS):
        bonds = discounts[-1] * to_end
        periods = {
            "joint": [(0, 3), (3, RESETS)],
            "terminal": {(reset, reset + 1), (reset, RESETS), (min(reset + 1, 4), RESETS)},
            "forward": [(reset, reset + 1)],
        }[formulation]
        if formulation == "forward":
            bonds = discounts[reset + 1] * to_end / to_end[reset + 1]
        start, end = np.array(list(periods)).T
        prices = discounts[start] - discounts[end]
        quotes = ej.Quotes(prices, prices, NOISE * (end - start) / 4)
        prior = np.full(SCENARIOS, 1 / SCENARIOS)
        weights, _ = solve_primal((bonds[start] - bonds[end]).T, quotes, prior, gamma)
        gain = (growth[reset] - 1 - STRIKES[:, None] / 4) * np.array([[1], [1], [-1]])
        total += (reset <= LAST) * (np.maximum(gain, 0) @ (weights * bonds[reset + 1]))
    return total


def on_tile(method, discounts, forwards=FORWARDS, strike_drift=0.0):
    count = len(discounts)
    strikes = STRIKES + strike_drift * np.arange(count)[:, None]
    book = claims_of_caps(strikes, np.tile(LAST, (count, 1)))
    dates = DatedBook(discounts, book)
    return grid_pricer(method, as_paths(forwards), book)(dates)


@pytest.mark.parametrize(
    ("formulation", "gamma"), [("joint", 0), ("joint", 1), ("terminal", -1), ("forward", 0.5)]
)
def test_many_dates_match_the_primal(formulation, gamma):
    discounts = discounts_of(0.03, np.nan, 0.06)
    valued = on_tile(CapMethod(formulation, True, 4, NOISE, float(gamma)), discounts)
    for date in (0, 2):
        assert valued.quality.status[date] == ej.Status.SOLVED
        found = [*valued.price[date, :2], valued.floor_price[date, 2]]
        assert_allclose(found, primal_prices(formulation, gamma, discounts[date]), rtol=5e-4)


def test_dates_with_strikes_of_their_own_are_priced_alike():
    method, discounts = CapMethod("joint", True, 4, NOISE), discounts_of(0.03, np.nan, 0.06)
    shared, own = on_tile(method, discounts), on_tile(method, discounts, strike_drift=1e-13)
    assert_allclose(own.price[::2], shared.price[::2], rtol=1e-9)
    assert_allclose(own.std_error[::2], shared.std_error[::2], rtol=1e-3)


@pytest.mark.exhaustive
def test_a_date_beyond_the_grid_gets_the_full_solver_and_its_verdict():
    valued = on_tile(CapMethod("joint", True, 4, 0.0), discounts_of(0.03, 0.2, 0.06))
    assert list(valued.quality.status) == [ej.Status.SOLVED, ej.Status.INFEASIBLE, ej.Status.SOLVED]
    assert valued.quality.repricing_error[::2].max() < 1e-11


def test_sampling_errors_are_the_spread_over_grids():
    method, discounts = CapMethod("joint", True, 4, NOISE), discounts_of(0.03, 0.045, 0.06)
    grids = (plain_forwards(seed, SCENARIOS, RESETS, LIMITS) for seed in range(150))
    runs = jax.tree.map(lambda *x: np.stack(x), *(on_tile(method, discounts, x) for x in grids))
    assert_allclose(runs.std_error.mean(axis=0), runs.price.std(axis=0), rtol=0.2)


@pytest.mark.parametrize(("formulation", "gamma"), [("joint", 1), ("terminal", -1)])
def test_caps_matches_the_primal_and_its_deltas_match_bumps(formulation, gamma):
    (discounts,) = discounts_of(0.04)

    def price(bump=0.0):
        times = np.arange(1, RESETS + 2) / 4
        return ej.price_caps(
            curve=pd.DataFrame({"tenor": times, "discount": discounts * np.exp(-bump * times)}),
            grid="plain",
            formulation=formulation,
            gamma=gamma,
            scenarios=SCENARIOS,
            maturities="1Y,18M",
            strikes="7%,2%",
        )

    surface = price()
    found = [*surface.prices["price"][[0, 2]], surface.prices["floor_price"][3]]
    assert_allclose(found, primal_prices(formulation, gamma, discounts), rtol=5e-4)
    bump = 1e-6 * np.random.default_rng(0).normal(size=RESETS + 1)
    up, down = price(bump).prices, price(-bump).prices
    for deltas, side in ((surface.deltas, "price"), (surface.floor_deltas, "floor_price")):
        assert_allclose(deltas @ bump / 1e-4, (up[side] - down[side]) / 2, rtol=1e-5, atol=1e-13)


def test_a_kinked_curve_gives_no_arbitrage_and_every_cap_has_its_swap():
    """The six-month rate is far from its year's mean, and no strike may jump at the money."""
    history = pd.DataFrame(
        {"3M": 4.6, "6M": 4.4, "1Y": 3.0, "2Y": 3.0}, ["2008-10-13", "2008-10-14"]
    )
    strikes = 0.0025 * np.arange(8, 22)
    prices = ej.entropic_premium(
        history, grid="plain", scenarios=4000, maturities="6M,1Y", strikes=strikes
    ).prices[:28]
    caps, floors = (prices[side].to_numpy().reshape(2, -1) for side in ("price", "floor_price"))
    assert (np.diff(caps) < 0).all()
    assert (np.diff(floors) > 0).all()
    assert (np.diff(caps, 2) > 0).all()
    assert (caps[1] > caps[0]).all()
    swap_rate = [
        np.interp(0, floor - cap, strikes) for cap, floor in zip(caps, floors, strict=True)
    ]
    assert_allclose(swap_rate, prices["atm_strike"][::14], atol=5e-4)


@pytest.mark.parametrize("draw", [plain_forwards, svensson_forwards])
def test_grids_fill_their_range_and_follow_their_seed(draw):
    forwards = draw(3, 2000, 39, (0.0, 0.08))
    assert forwards.shape == (39, 2000)
    assert 0 <= forwards.min() < 0.002
    assert 0.078 < forwards.max() <= 0.08
    assert (draw(3, 2000, 39, (0.0, 0.08)) == forwards).all()
    assert (draw(4, 2000, 39, (0.0, 0.08)) != forwards).any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": "svenson"}, "choose one of paths, historical, plain, svensson"),
        ({"grid_range": "0%,8%"}, "`grid_range` applies only with"),
        ({"grid": "plain", "grid_range": "8%,0%"}, "lowest rate and then the highest"),
        ({"grid": "plain", "grid_period": "4M"}, "whole number of quarters"),
        ({"grid": "plain", "curve_noise": 5}, "give its unit"),
        ({"grid": "historical", "scenarios": 5000}, "needs 5000 curves"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(ej.InputError, match=words):
        ej.price_caps(simulated_history(), **options)
