"""What is refused, and what is said."""

import numpy as np
import pytest
from swaption_markets import ATM, CURVE, SMILE, history, price, quotes

import entrojax as ej


def smile(*vols):
    return quotes(*(("1Y", "5Y", k, v) for k, v in zip(("3%", "3.05%", "3.1%"), vols, strict=True)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "rea"}, "`method` is 'rea'; choose one of"),
        ({"sampling": "independent", "block": "1M"}, "`block` applies only"),
        ({"sampling": "rolling", "scenarios": 1000}, "windows are the scenarios"),
        ({"block": "2D"}, "Lengthen `block`"),
        ({"sampling": "blocks", "block": "10Y"}, "10Y 5Y, since the history is shorter than two"),
        ({"sampling": "rolling"}, "10Y 5Y, since the history has fewer than 30 windows"),
        ({"atm_only": True}, "`atm_only` applies to `quotes`"),
        ({"tenors": "7M"}, "multiple of 3M"),
        ({"expiries": "0"}, "`expiries`"),
        ({"expiries": "28Y"}, "28Y 5Y, since today's curve ends at 30Y.*`extrapolate`"),
        ({"tenors": "6M"}, "too few dates with the swap's tenor"),
        (
            {"expiries": "28Y", "extrapolate": True, "longitudinal": True},
            "leave `longitudinal` off",
        ),
        ({"start": "2024-06-20"}, "only 7 dates"),
        ({"scenarios": 10**12}, "memory holds about"),
        ({"discount_curve": CURVE}, "needs a `convention`"),
        ({"quotes": quotes(("1Y", "5Y", "1%", 0.01), kind="price")}, "not above the payer's intr"),
        ({"quotes": quotes(("1Y", "5Y", "-1%", 0.3), kind="black_vol")}, "shift"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ej.InputError, match=words):
        price(**options)


@pytest.mark.parametrize(
    ("past", "options", "words"),
    [
        (history(level=-0.5), {"changes": "ratios"}, "Ratios need positive rates.*`shift`"),
        (history() * 0 + 3, {}, "never moves"),
        (history()[["5Y"]], {"curve": None}, "no curve for 2024-06-28.*`curve`"),
    ],
)
def test_bad_histories_are_refused(past, options, words):
    with pytest.raises(ej.InputError, match=words):
        price(past, **options)


def test_a_butterfly_among_the_quotes_is_named():
    with pytest.raises(
        ej.InfeasibleError, match=r"misses .* the 1Y 5Y 3\.05% swaption \(`quotes`, row 1"
    ):
        price(quotes=smile(0.009, 0.0095, 0.009))
    with pytest.raises(ej.InfeasibleError, match=r"1Y 5Y smile cannot be fitted.*3\.05% swaption"):
        price(quotes=smile(0.009, 0.0095, 0.009), noise=0)


def test_a_butterfly_of_rounding_is_fitted_closely_and_reported():
    cube = price(quotes=smile(0.009, 0.00903, 0.009))
    misses = cube.quotes["fitted_normal_vol"] - cube.quotes["normal_vol"]
    assert 0 < abs(misses).max() < 0.5e-4
    assert any("No exact fit" in note and "1Y 5Y 3.05%" in note for note in cube.notes)


def test_what_the_curve_cannot_reach_is_left_out_aloud_unless_it_was_asked_for():
    cube = price(expiries="1Y,4Y,10Y,28Y", tenors=None, quotes=ATM)
    assert cube.smiles["expiry"].tolist() == [1, 4, 10]
    assert any(note.startswith("Left out 28Y 5Y, since today's curve") for note in cube.notes)
    cube = price(expiries="1Y,4Y,28Y", extrapolate=True)
    assert any("28Y 5Y outlast" in note for note in cube.notes)


def test_a_short_history_is_warned_of():
    with pytest.warns(ej.ShortHistoryWarning, match="too short to trust.*651 changes"):
        cube = price(start="2021-12-30")
    assert "too short to trust" in cube.notes[0]
    assert not any("too short" in note for note in price().notes)


def test_a_gap_is_not_a_move():
    past = history()
    jumped = past + 5 * (np.arange(len(past)) >= 1000)[:, None]
    jumped.iloc[985:1015] = np.nan
    cube = price(jumped)
    assert cube.prices["normal_vol"].to_numpy() == pytest.approx(
        price().prices["normal_vol"], rel=0.06
    )
    assert any("span a gap" in note for note in cube.notes)


def test_a_strike_beyond_the_scenarios_has_no_volatility():
    cube = price(strikes="atm,1%,2%,3%,40%", expiries="1Y,2Y,3Y")
    assert cube.prices["normal_vol"][:5].isna().tolist() == [False] * 4 + [True]
    assert any("no time value to 1Y 5Y 40%" in note for note in cube.notes)


def test_gamma_acts_unless_a_note_says_otherwise():
    options = {"method": "canonical", "gamma": -0.5}
    assert not any("`gamma`" in note for note in price(quotes=SMILE, **options).notes)
    assert any("`gamma` changes nothing" in note for note in price(quotes=ATM, **options).notes)
