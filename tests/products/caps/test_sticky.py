"""Deltas under quotes that are struck from the money, against reruns on bumped curves.

The shapes are those of `test_prices.py` and `test_real_caps.py`, whose programs are reused.
"""

import numpy as np
import pandas as pd
import pytest
from markets import TENORS, quote_table, simulated_history
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from quantlib_markets import RATES
from quantlib_markets import TENORS as DATED_TENORS

import entrojax as ej

pytestmark = pytest.mark.heavy_arithmetic

HISTORY, BUMP = simulated_history(), 1e-7
QUOTES = [(1, "atm", 0.007), (2, 0.03, 0.008), (3, "atm-50bp", 0.0082), (3, "atm+75bp", 0.0088)]
DATED_QUOTES = [("2Y", "atm", 0.22), ("3Y", "atm+50bp", 0.23)]


def idealised(bump, quotes=QUOTES, **options):
    rates = HISTORY.iloc[-1].to_numpy() / 100 + bump
    return ej.price_caps(
        HISTORY,
        curve=pd.DataFrame({"tenor": list(TENORS), "par_rate": rates}),
        quotes=quote_table(*quotes),
        maturities="1Y,3Y",
        strikes="2%,3.25%,4.5%",
        scenarios=10_000,
        **options,
    )


def dated(bump, quotes=DATED_QUOTES, **options):
    curve, discount = (
        pd.DataFrame({"tenor": DATED_TENORS, "par_rate": rates})
        for rates in np.split(np.append(RATES, RATES - 0.003) + bump, 2)
    )
    return ej.price_caps(
        HISTORY,
        convention="eur-euribor-6m",
        date="2024-06-28",
        curve=curve,
        discount_curve=discount,
        quotes=quote_table(*quotes, kind="black_vol"),
        maturities="32M,3Y",
        strikes="3.6%,4.5%",
        forward_start="6M",
        scenarios=10_000,
        **options,
    )


@pytest.mark.parametrize(
    ("price", "quotes", "noise"),
    [(idealised, QUOTES, None), (idealised, QUOTES, "20bp"), (dated, DATED_QUOTES, None)],
    ids=["exact", "noisy", "convention"],
)
def test_moneyness_is_a_rerun_and_strike_one_with_todays_strikes(price, quotes, noise):
    usual, moving = price(0, noise=noise), price(0, noise=noise, sticky="moneyness")
    assert_frame_equal(usual.prices, moving.prices)
    assert_frame_equal(usual.hedges, moving.hedges)
    assert "sticky strike" in usual.diagnosis["Deltas"]
    assert "sticky moneyness" in moving.diagnosis["Deltas"]

    stated = [(q[0], k, q[2]) for q, k in zip(quotes, usual.quotes["strike"], strict=True)]
    direction = np.random.default_rng(0).uniform(0.5, 1.5, usual.deltas.shape[1])
    assert abs((moving.deltas - usual.deltas) @ direction).max() > 1e-7
    up, down = (price(x * direction, noise=noise).prices for x in (BUMP, -BUMP))
    assert_slopes(moving, up, down, direction)
    up, down = (price(x * direction, stated, noise=noise).prices for x in (BUMP, -BUMP))
    assert_slopes(usual, up, down, direction)


def test_no_bump_changes_which_of_two_equal_offsets_sets_the_level():
    quotes = [*QUOTES[:2], (3, "atm-80bp", 0.0082), (3, "atm+80bp", 0.0088)]
    prices = [idealised(bump, quotes).prices["price"] for bump in 1e-11 * np.arange(6)]
    assert np.ptp(prices, axis=0).max() < 1e-9


def assert_slopes(surface, up, down, direction):
    for deltas, name in ((surface.deltas, "price"), (surface.floor_deltas, "floor_price")):
        per_bp = 1e-4 * (up[name] - down[name]) / (2 * BUMP)
        assert_allclose(deltas @ direction, per_bp, rtol=0, atol=1e-8)


def test_stated_strikes_are_the_same_either_way_and_need_no_remark():
    quotes = [(1, 0.031, 0.007), (2, 0.03, 0.008), (3, 0.0325, 0.0085), (3, 0.045, 0.009)]
    usual, moving = idealised(0, quotes), idealised(0, quotes, sticky="moneyness")
    assert_frame_equal(usual.to_frame(), moving.to_frame())
    assert "Deltas" not in moving.diagnosis


def test_an_unknown_choice_is_refused():
    with pytest.raises(ej.InputError, match=r"`sticky`.*strike, moneyness"):
        idealised(0, sticky="delta")
