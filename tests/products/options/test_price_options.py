"""`price_options` on one simulated history."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from stocks import TODAY, black_call, option_table, simulated_closes

import entrojax as ej
from entrojax.products.options import _entry, _pricing

CLOSES = simulated_closes()
STRIKES = np.array([90.0, 97.0, 100.0, 103.0, 110.0])
YEARS = 28 / 365
DISCOUNT = np.exp(-0.05 * YEARS)
CRASH = option_table((60, "put", 0.01, 0.02))


def price(history=CLOSES, **options):
    return ej.price_options(history, **{"expiry": 28, "rate": "5%", "strikes": STRIKES} | options)


def test_it_is_stutzers_formula():
    result = price(dividend_yield=0.02)
    forward = 100 * np.exp(0.03 * YEARS)
    ends = 100 * CLOSES.to_numpy()[20:] / CLOSES.to_numpy()[:-20]
    tilt = brentq(lambda x: np.exp(x * (ends - forward)) @ (ends - forward), -1, 1, xtol=1e-15)
    weights = np.exp(tilt * ends) / np.exp(tilt * ends).sum()
    gains, prices = ends[:, None] - STRIKES, result.prices
    assert_allclose(prices["call_price"], DISCOUNT * weights @ np.maximum(gains, 0), rtol=1e-8)
    assert_allclose(prices["put_price"], DISCOUNT * weights @ np.maximum(-gains, 0), rtol=1e-8)
    swap = DISCOUNT * (forward - STRIKES)
    assert_allclose(prices["call_price"] - prices["put_price"], swap, rtol=0, atol=1e-13)
    black = DISCOUNT * black_call(forward, STRIKES, YEARS, prices["black_vol"].to_numpy())
    assert_allclose(black, prices["call_price"], rtol=1e-9)
    assert (result.scenarios, result.expiry) == (len(ends), datetime.date(2024, 7, 26))
    assert_allclose(result.effective_scenarios, 1 / (weights**2).sum())


def test_hedges_are_the_slopes_in_the_forward_and_the_quotes():
    def bumped(forward=0.0, put=0.0, call=0.0):
        quotes = option_table(
            (95, "put", 0.8 + put, 0.9 + put),
            (102, "call", 1.7 + call, 1.7 + call),
            (108, "call", 0, 5),
        )
        return price(forward=100.2 + forward, quotes=quotes)

    result, step = bumped(), 1e-4
    assert_allclose(result.quotes["fitted_price"].iloc[:2], [0.8, 1.7])
    for bump, side, hedge, unit in (
        ("forward", "call_price", "forward", DISCOUNT),
        ("forward", "put_price", "put_forward", DISCOUNT),
        ("put", "call_price", "put_95", 1),
        ("call", "put_price", "call_102", 1),
    ):
        up, down = (bumped(**{bump: sign * step}).prices[side] for sign in (1, -1))
        assert_allclose(unit * result.hedges[hedge], (up - down) / (2 * step), atol=1e-5)
    assert not result.hedges["call_108"].any()


def test_the_forward_comes_from_parity_and_says_so():
    put = 2.5 - DISCOUNT * 0.3
    quotes = option_table((100, "call", 2.4, 2.6), (100, "put", put - 0.1, put + 0.1))
    result = price(quotes=quotes)
    assert_allclose(result.prices["forward"], 100.3)
    assert "parity" in result.diagnosis["Forward"]
    assert_allclose(price(quotes=quotes, forward=100.2).prices["forward"], 100.2)


@pytest.mark.parametrize("mid", [1.2, 1.5, 3.4, 3.7])
@pytest.mark.parametrize("holder", ["call", "put"])
def test_a_bound_that_parity_repeats_is_hedged_in_one_option(mid, holder):
    """Equal spreads tie a call's bounds with its put's, and rounding must not pick the hedge."""
    edge = 0.1 if mid < 2 else -0.1  # The ask binds below history's price, and the bid above.
    for gap in (0.0, 0.1, 0.2, 0.3, -0.1, -0.2):
        put = (mid - gap - 0.1, mid - gap + 0.1) if holder == "call" else (mid - gap + edge,) * 2
        quotes = option_table((100, "call", mid - 0.1, mid + 0.1), (100, "put", *put))
        result = price(quotes=quotes, forward=100 + gap / DISCOUNT, strikes=[100.0])
        assert_allclose(result.quotes["fitted_price"], [mid + edge, mid - gap + edge])
        held = result.hedges[["forward", "call_100", "put_100"]].iloc[0]
        assert_allclose(held, [0, 1, 0] if holder == "call" else [1, 0, 1], atol=1e-8)


def test_no_row_after_the_date_is_used():
    later = pd.Series(["oops", -5, 1e9], pd.bdate_range("2024-07-01", periods=3), name="close")
    spoiled = price(pd.concat([later, CLOSES]), date=TODAY)
    pd.testing.assert_frame_equal(spoiled.to_frame(), price().to_frame())


def test_a_gap_is_reported_and_is_no_return():
    broken = CLOSES * np.where(np.arange(len(CLOSES)) < 2000, 3, 1)
    broken.iloc[1970:2000] = np.nan
    result = price(broken, strikes=[60, 100])
    assert result.scenarios == len(CLOSES) - 20 - (30 + 20)
    assert result.prices["put_price"][0] == 0
    assert np.isnan(result.prices["black_vol"][0])
    for words in ("gaps", "holidays: 30", "No weight lies beyond the strikes 60,"):
        assert words in " ".join(result.notes)


def test_a_weekend_adds_risk_only_if_the_asset_trades_on_it():
    assert "windows of 1 trading" in price(expiry=3).diagnosis["History"]
    every_day = CLOSES.set_axis(pd.date_range(end=TODAY, periods=len(CLOSES)))
    assert "windows of 3 trading" in price(every_day, expiry=3).diagnosis["History"]


def test_what_is_assumed_or_doubtful_is_noted():
    split = CLOSES.iloc[-400:] * np.where(np.arange(400) < 200, 2, 1)
    notes = " ".join(price(split, rate=None).notes)
    for words in ("rate of zero", "No dividends", "if it is a split", "about 19 windows"):
        assert words in notes
    assert "far from the spot" in " ".join(price(forward=97).notes)
    assert not price(dividend_yield=0, strikes="atm").notes


def test_a_quote_beyond_the_windows_calls_on_the_bootstrap(monkeypatch):
    monkeypatch.setattr(_entry, "_DRAWS", 4096)
    result = price(quotes=CRASH, strikes=[55, 60, 100])
    assert result.scenarios == 4096
    assert_allclose(result.prices["put_price"][1], 0.01)
    for words in ("bootstrap with wider tails", "strikes 55, so these prices rest on"):
        assert words in " ".join(result.notes)
    again, other = (price(quotes=CRASH, strikes=[55, 60, 100], seed=seed) for seed in (0, 1))
    assert again.prices.equals(result.prices)
    assert not other.prices.equals(result.prices)
    assert price(quotes=CRASH, noise=0.001).scenarios == 4096


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            [(60, "put", 0.01, 0.02), (100, "put", 2, 3)],
            r"reach.*: the 60 put \([^)]*\)\. .*`scenarios`",
        ),
        ([(100, "call", 30, 31)], "reach.*the 100 call"),
        ([(90, "call", 8, 9), (100, "call", 2, 3)], r"buy 1 of the 90 call \(.*row 0\) at 9\. "),
        (
            [(100, "call", 2, 2.1), (100, "put", 3, 3.1)],
            "buy 1 of the 100 call.*sell 1 of the 100 p",
        ),
        (
            [(95, "put", 1, 1), (100, "put", 3, 3), (105, "call", 0, 0), (104, "put", 4.2, 4.2)],
            "buy 0.4444 of the 95 put.*sell 1 of the 100 put.*buy 0.5556 of the 104 put.*`noise`",
        ),
    ],
    ids=["crash", "too dear", "below intrinsic", "parity", "butterfly"],
)
def test_impossible_quotes_are_named(rows, words):
    with pytest.raises(ej.InfeasibleError, match=words):
        price(quotes=option_table(*rows), forward=100, scenarios=0)


def test_noise_splits_a_contradiction():
    quotes = option_table((100, "call", 2.2, 2.2), (100, "put", 2.4, 2.4))
    result = price(quotes=quotes, forward=100, noise=0.001)
    assert_allclose(result.quotes["fitted_price"], 2.3, atol=1e-5)
    assert_allclose(result.repricing_error, 0.1, atol=1e-5)


def test_gamma_reaches_the_engine(monkeypatch):
    asked = []

    def calibrate(*arguments, gamma, **options):
        asked.append(gamma)
        return ej.calibrate(*arguments, **options)  # Any other gamma would compile afresh.

    monkeypatch.setattr(_pricing, "calibrate", calibrate)
    price(gamma=-1.0)
    assert asked == [-1.0]


def test_a_forward_in_other_units_is_named():
    with pytest.raises(ej.InfeasibleError, match="forward of 10000 is beyond"):
        price(forward=10_000)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"expiry": 0.25}, "not an expiry"),
        ({"expiry": 1}, "No trading day"),
        ({"expiry": "2Y"}, "longer history"),
        ({"date": "2024-06-23"}, "Use `date` 2024-06-21"),
        ({"date": "1990-01-01"}, "later `date`"),
        (
            {"history": CLOSES.to_frame().reset_index(drop=True).assign(b=1), "column": "close"},
            "its dates",
        ),
        ({"rate": 5}, "5%"),
        ({"spot": 0}, "positive price"),
        ({"noise": -1}, "`noise`"),
        ({"forward": 100, "dividend_yield": 0}, "only one"),
        ({"scenarios": 5}, "`scenarios`"),
        ({"scenarios": 10**14}, "memory"),
        ({"history": CLOSES.iloc[::-5]}, "not daily"),
        ({"history": CLOSES.iloc[-1:]}, "too few"),
        ({"history": 0 * CLOSES + 1}, "same return"),
        ({"history": []}, "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ej.InputError, match=words):
        price(**{"history": CLOSES.iloc[-600:]} | options)
