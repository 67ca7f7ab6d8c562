"""`price_caps` on a simulated market, against formulas, bumps and other seeds.

Its history has one factor, the hardest case for the martingale constraints. The tests share one
shape of problem, so that it is compiled once.
"""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from cap_reruns import assert_sticky_deltas
from markets import NORMAL_VOL, TENORS, quote_table, simulated_history
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import entrojax as ej
from entrojax.market import DiscountCurve, atm_strike, cap_price

pytestmark = pytest.mark.heavy_arithmetic

HISTORY = simulated_history()
RATES = HISTORY.iloc[-1].to_numpy() / 100
CURVE = DiscountCurve.from_par_rates(list(TENORS.values()), RATES)
MATURITIES, STRIKES = np.array([1, 2, 3, 3]), np.array([0.031, 0.03, 0.0325, 0.045])
VOLS = np.array([0.007, 0.008, 0.0085, 0.009])


def quotes_of(values=VOLS, kind="normal_vol", strikes=STRIKES):
    return quote_table(*zip(MATURITIES, strikes, values, strict=True), kind=kind)


def price(history=HISTORY, **options):
    usual = {"maturities": "1Y,3Y", "strikes": "2%,3.25%,4.5%", "scenarios": 10_000}
    return ej.price_caps(history, **usual | {"quotes": quotes_of()} | options)


@pytest.fixture(scope="module")
def surface():
    return price()


def test_quotes_reprice_and_are_their_own_hedges(surface):
    assert surface.repricing_error < 1e-11
    expected = cap_price(CURVE, 3, STRIKES[2:], VOLS[2:], model="normal")
    assert_allclose(surface.prices["price"][4:], expected, rtol=1e-9)
    assert_allclose(surface.hedges[4:], np.eye(4)[2:], atol=1e-8)
    assert_allclose(surface.prices["std_error"][4:], 0, atol=1e-12)
    assert list(surface.hedges) == ["1Y_3.1%", "2Y_3%", "3Y_3.25%", "3Y_4.5%"]


@pytest.mark.parametrize("gamma", [0, -1, 1])
def test_parity_and_both_volatilities_agree_with_the_curve(gamma):
    prices = price(gamma=gamma, shift="1%").prices
    maturity, strike = prices["maturity"].to_numpy(), prices["strike"].to_numpy()
    discounts = np.asarray(CURVE.discount(np.arange(1, 13) / 4))
    annuity = np.array([discounts[1 : int(4 * years)].sum() / 4 for years in maturity])
    swap = discounts[0] - CURVE.discount(maturity) - strike * annuity
    assert_allclose(prices["price"] - prices["floor_price"], swap, rtol=0, atol=1e-11)
    assert_allclose(prices["atm_strike"], atm_strike(CURVE, maturity))
    for model in ("normal", "black"):
        vol = prices[f"{model}_vol"].to_numpy()
        found = cap_price(CURVE, maturity, strike, vol, model=model, shift=0.01)
        assert_allclose(found, prices["price"], rtol=0, atol=1e-11)


@pytest.mark.parametrize("options", [{}, {"noise": "20bp"}, {"gamma": -1}], ids=str)
def test_hedges_match_bumping_each_quote(options):
    prices = np.asarray(cap_price(CURVE, MATURITIES, STRIKES, VOLS, model="normal"))

    def bumped(bump):
        return price(quotes=quotes_of(prices + bump, "price"), **options)

    slopes = [
        (bumped(b).prices["price"] - bumped(-b).prices["price"]) / 2e-7 for b in 1e-7 * np.eye(4)
    ]
    assert_allclose(bumped(0).hedges, np.transpose(slopes), atol=2e-3)


@pytest.mark.parametrize(
    ("column", "quotes"),
    [("par_rate", quotes_of()), ("discount", quotes_of(VOLS / STRIKES, "black_vol"))],
)
def test_deltas_match_bumping_each_tenor(column, quotes):
    def bumped(bump):
        rates, times = RATES + bump, np.array(list(TENORS.values()))
        values = np.exp(-rates * times) if column == "discount" else rates
        return price(curve=pd.DataFrame({"tenor": times, column: values}), quotes=quotes)

    pairs = [(bumped(bump).prices, bumped(-bump).prices) for bump in 1e-6 * np.eye(4)]
    for deltas, name in ((bumped(0).deltas, "price"), (bumped(0).floor_deltas, "floor_price")):
        per_bp = np.transpose([(up[name] - down[name]) * 50 for up, down in pairs])
        assert abs(per_bp).max() > 1e-4
        assert_allclose(deltas, per_bp, rtol=0, atol=5e-8)


def on_bumped_curve(bump, quotes, **options):
    curve = pd.DataFrame({"tenor": list(TENORS), "par_rate": RATES + bump})
    return price(curve=curve, quotes=quote_table(*quotes), **options)


@pytest.mark.parametrize("noise", [None, "20bp"])
def test_sticky_moneyness_is_a_rerun_and_sticky_strike_one_with_todays_strikes(noise):
    quotes = [(1, "atm", 0.007), (2, 0.03, 0.008), (3, "atm-50bp", 0.0082), (3, "atm+75bp", 0.0088)]
    assert_sticky_deltas(partial(on_bumped_curve, noise=noise), quotes)


def test_stated_strikes_are_sticky_either_way_and_need_no_remark(surface):
    moving = price(sticky="moneyness")
    assert_frame_equal(moving.to_frame(), surface.to_frame())
    assert "Deltas" not in moving.diagnosis


def test_no_bump_changes_which_of_two_equal_offsets_sets_the_level():
    quotes = [(1, "atm", 0.007), (2, 0.03, 0.008), (3, "atm-80bp", 0.0082), (3, "atm+80bp", 0.0088)]
    prices = [on_bumped_curve(bump, quotes).prices["price"] for bump in 1e-11 * np.arange(6)]
    assert np.ptp(prices, axis=0).max() < 1e-9


@pytest.mark.exhaustive
def test_std_error_matches_the_spread_over_seeds():
    runs = pd.concat([price(seed=seed).prices[:4] for seed in range(100)]).groupby(level=0)
    assert_allclose(runs["std_error"].mean(), runs["price"].std(), rtol=0.25)


def test_one_seed_gives_one_answer_whatever_jax_is_set_to(surface):
    with jax.enable_x64(False):
        assert_frame_equal(price().to_frame(), surface.to_frame(), check_exact=True)
    assert price(seed=1).prices["price"][0] != surface.prices["price"][0]


def test_nothing_after_the_date_is_used(surface):
    future = pd.DataFrame(9e9, pd.bdate_range("2024-07-01", periods=300), HISTORY.columns)
    longer = price(pd.concat([HISTORY, future]), date="2024-06-28")
    assert_frame_equal(longer.to_frame(), surface.to_frame(), check_exact=True)
    assert str(longer.date) == "2024-06-28"


def test_without_quotes_the_volatility_is_the_history_s():
    surface = price(quotes=None)
    assert_allclose(surface.prices["normal_vol"][[1, 4]], NORMAL_VOL, rtol=0.15)
    assert "history's" in surface.diagnosis["Quotes"]


def test_a_strike_that_no_scenario_reaches_has_no_volatility_and_a_note():
    surface = price(strikes="2%,3%,90%")
    assert np.isnan(surface.prices["normal_vol"][2])
    assert any("no time value to 1Y 90%" in note for note in surface.notes)


def test_a_longer_cap_that_is_cheaper_is_flagged():
    quotes = quotes_of([0.4, 0.08, 0.3, 0.3], "black_vol", [0.03, 0.03, 0.0325, 0.045])
    flat = pd.DataFrame({"tenor": list(TENORS), "par_rate": "3%"})
    with pytest.raises(ej.InfeasibleError, match=r"longer cap is cheaper.*2Y 3% .* 1Y 3%"):
        price(quotes=quotes, curve=flat)


def test_a_quote_beyond_reach_is_named_with_a_remedy():
    with pytest.raises(ej.InfeasibleError, match=r"reach.*3Y 60% cap.*row 3.*raise `scenarios`"):
        price(quotes=quotes_of([0.007, 0.008, 0.0085, 0.05], strikes=[*STRIKES[:3], "60%"]))


def twin_quotes(gap, strike):
    """Two quotes for all but the same 3Y cap, `gap` apart in volatility."""
    near = float(atm_strike(CURVE, 3))
    return quotes_of(
        [0.007, 0.008, 0.0085, 0.0085 + gap], strikes=[0.031, 0.03, near + 1e-8, strike or near]
    )


@pytest.mark.parametrize(
    ("gap", "strike", "misses"), [(4e-5, None, [0.2, -0.2]), (3e-4, "atm", [0, -3])]
)
def test_quotes_that_almost_agree_are_fitted_closely_with_a_note(gap, strike, misses):
    surface = price(quotes=twin_quotes(gap, strike))
    found = 1e4 * (surface.quotes["fitted_normal_vol"] - surface.quotes["normal_vol"])
    assert_allclose(found, [0, 0, *misses], atol=0.02)
    assert any(note.startswith("No exact fit") for note in surface.notes)
    with pytest.raises(ej.InfeasibleError, match=r"row 2|row 3"):
        price(quotes=twin_quotes(gap, strike), noise=0)


def test_quotes_that_plainly_disagree_are_refused_unless_noise_is_given():
    quotes = twin_quotes(5e-4, None)
    with pytest.raises(ej.InfeasibleError, match=r"row [23]\) by 2\.5 bp.*`noise`") as caught:
        price(quotes=quotes)
    assert "row 0" not in str(caught.value)
    assert "worst miss 2.5 bp" in price(quotes=quotes, noise="1bp").diagnosis["Quotes"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"date": "2024-06-23"}, "no curve for 2024-06-23.*2024-06-21"),
        ({"date": "1990-01-01"}, "starts on .* but `date` is 1990"),
        ({"date": "yesterday"}, "`date`.*not a date"),
        ({"maturities": "10Y"}, "Shorten `maturities`"),
        ({"maturities": "14M"}, "multiple of 3M"),
        ({"strikes": "3"}, "`strikes`.*give its unit"),
        ({"strikes": []}, "`strikes` is empty"),
        ({"noise": "-1bp"}, "`noise`.*negative"),
        ({"sticky": "delta"}, "`sticky`.*strike, moneyness"),
        ({"scenarios": 5}, "`scenarios`"),
        ({"scenarios": 10**12}, "memory.* at most [0-9,]+ scenarios fit"),
        ({"gamma": float("nan")}, "`gamma`"),
        ({"rates": "forward"}, "par, zero"),
        ({"history": HISTORY[-40:]}, "too few"),
        ({"history": HISTORY * 0 + 3}, "do not move"),
        (
            {"quotes": quotes_of([0.01, 0.01, 0.001, 0.01], "price", [0.03] * 2 + [0, 0.04])},
            "intrinsic",
        ),
        ({"quotes": quotes_of([0.3] * 4, "black_vol", [0.03] * 3 + [-0.01])}, "shift column"),
    ],
    ids=lambda value: None if isinstance(value, str) else next(iter(value)),
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(ej.InputError, match=words):
        price(**options)
