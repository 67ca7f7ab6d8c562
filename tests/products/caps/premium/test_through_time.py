"""`entropic_premium` on a simulated history. The tests share their shapes and programs."""

import numpy as np
import pandas as pd
import pytest
from markets import NORMAL_VOL, TENORS, simulated_history
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from runs import HISTORY, SMALL, premium

import entrojax as ej
from entrojax.market import DiscountCurve, cap_price

NUMBERS = ["price", "std_error", "normal_vol", "effective_scenarios"]


@pytest.fixture(scope="module")
def result():
    return premium()


def on(table, date):
    return table.loc[table["date"] == date].reset_index(drop=True)


def dated_quotes(dates=("2024-06-03", "2024-06-04", "2024-06-05")):
    caps = [(maturity, strike) for maturity in ("1Y", "2Y") for strike in ("2%", "4%")]
    rows = [(date, *cap, "90bp") for date in dates for cap in caps]
    return pd.DataFrame(rows, columns=["date", "maturity", "strike", "normal_vol"])


def test_every_date_and_cap_has_a_row(result):
    dates = HISTORY.index[HISTORY.index >= SMALL["start"]]
    assert list(result.dates["date"]) == list(dates)
    assert len(result.prices) == 4 * len(dates)
    assert (result.prices["status"] == "solved").all()
    assert "premium" not in result.prices


def test_a_date_is_priced_as_caps_prices_it(result):
    options = {name: value for name, value in SMALL.items() if name != "start"}
    alone = ej.price_caps(HISTORY, date="2024-05-15", **options)
    own = on(result.prices, "2024-05-15")
    for column in ("strike", "atm_strike", "price", "floor_price", "normal_vol", "black_vol"):
        assert_allclose(own[column], alone.prices[column], rtol=1e-6)
    assert_allclose(own["std_error"], alone.prices["std_error"], rtol=0.2)
    assert_allclose(own["effective_scenarios"], alone.effective_scenarios, rtol=1e-6)
    assert_allclose(own["repricing_error"], alone.repricing_error, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::entrojax.FewScenariosWarning")
@pytest.mark.parametrize("grid", ["plain", "historical", "paths"])
def test_no_date_sees_a_later_row_or_depends_on_the_range(grid):
    options = {"grid": grid, "scenarios": 252 if grid == "historical" else SMALL["scenarios"]}
    whole = premium(**options | {"start": "2024-05-01"}).prices
    changed = HISTORY.copy()
    changed.loc["2024-06-13":] += 0.4
    part = premium(changed, **options | {"start": "2024-06-10"}).prices
    assert (on(part, "2024-06-12")["status"] == "solved").all()
    assert_allclose(on(part, "2024-06-12")[NUMBERS], on(whole, "2024-06-12")[NUMBERS], rtol=1e-7)
    assert not np.allclose(on(part, "2024-06-13")["price"], on(whole, "2024-06-13")["price"])


def test_paths_find_the_volatility_of_the_history():
    prices = premium(grid="paths", start="2024-06-03").prices
    assert prices["repricing_error"].max() < 1e-10
    assert_allclose(prices["normal_vol"][prices["maturity"] == 2], NORMAL_VOL, rtol=0.15)


def test_the_premium_is_the_entropic_price_less_the_quoted_one(result):
    prices = premium(quotes=dated_quotes(), maturities=None, strikes=None).prices
    assert prices["date"].nunique() == 3
    own = on(prices, "2024-06-04")
    curve = DiscountCurve.from_par_rates(list(TENORS.values()), HISTORY.loc["2024-06-04"] / 100)
    market = cap_price(curve, own["maturity"], own["strike"], 0.009, model="normal")
    assert_allclose(own["market_price"], market, rtol=1e-10)
    assert_allclose(own["market_normal_vol"], 0.009, rtol=1e-8)
    assert_allclose(own["premium"], on(result.prices, "2024-06-04")["price"] - market, rtol=1e-7)


def test_a_bad_or_missing_quote_costs_only_its_own_date_or_row():
    quotes = dated_quotes().drop(index=0)
    quotes.loc[5, "normal_vol"] = "ninety"
    quotes = pd.concat([quotes, dated_quotes(["2024-06-08"])], ignore_index=True)
    result = premium(quotes=quotes)
    first, second, third, saturday = result.dates["reason"]
    assert first == third == ""
    assert "'ninety' is not a number" in second
    assert "no row for this date" in saturday
    own = on(result.prices, "2024-06-03")
    assert list(own["note"]) == ["no quote", "", "", ""]
    assert list(own["premium"].isna()) == [True, False, False, False]
    assert own["price"].notna().all()


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([np.nan] * 4, "lacks a tenor"),
        ([3, 3.1, "oops", 3.4], "'oops' is not a number"),
        ([3, 3.1, 320, 3.4], "is a rate of 320%"),
        ([3, 0.031, 3.2, 3.4], "may be mistyped"),
        (["19%"] * 4, "holds no curves like this one"),
    ],
)
def test_a_bad_date_is_one_row_with_its_reason(result, cells, words):
    history = HISTORY.astype(object)
    history.loc["2024-05-15"] = cells
    if cells[0] == "19%":  # Its neighbours are marked too, or they would be blamed for the jump.
        for day in ("2024-05-14", "2024-05-16"):
            history.loc[day] = [f"{rate}%" for rate in history.loc[day]]
    spoiled = premium(history)
    ((_, row),) = on(spoiled.prices, "2024-05-15").iterrows()
    assert row["status"] == "failed"
    assert words in row["reason"]
    assert row[NUMBERS].isna().all()
    assert "1 of 130 dates failed" in spoiled.notes[0]
    others = [x.prices.loc[x.prices["date"] != "2024-05-15", NUMBERS] for x in (spoiled, result)]
    assert_allclose(*others, rtol=1e-7)
    with pytest.raises(ej.InputError, match="2024-05-15 was not priced"):
        spoiled.densities("2024-05-15")


def test_a_date_with_a_missing_tenor_is_priced_and_noted():
    history = HISTORY.copy()
    history.loc["2024-05-15":"2024-05-16", "3M"] = np.nan
    prices = premium(history).prices
    noted = prices.loc[prices["note"] == "the curve lacks a usual tenor"]
    assert set(noted["date"].dt.day) == {15, 16}
    assert noted["price"].count() == 8


def test_a_date_with_no_usable_quote_fails_alone():
    quotes = dated_quotes()
    quotes.loc[0, "maturity"] = "20Y"
    first, *rest = premium(quotes=quotes, maturities=None, strikes=None).dates["reason"]
    assert "row 0: the 20Y 2% cap is longer than the curve" in first
    assert rest == ["", ""]
    quotes.loc[:3, "maturity"] = ["3Y", "3Y", "4Y", "4Y"]
    result = premium(quotes=quotes, strikes=None)
    assert list(result.dates["status"]) == ["failed", "solved", "solved"]
    assert len(result.prices) == 9


def test_a_price_in_percent_gives_a_note_and_no_premium():
    quotes = dated_quotes().assign(price=np.nan)
    quotes.loc[1, ["normal_vol", "price"]] = None, 0.17
    prices = premium(quotes=quotes).prices
    assert prices["note"][1] == "the quote is implausibly high"
    assert list(np.flatnonzero(prices["premium"].isna())) == [1]


def test_a_tenor_that_comes_later_does_not_change_the_default_caps():
    history = HISTORY.copy()
    history.loc[:"2024-06-01", "5Y"] = np.nan
    prices = premium(history, maturities=None).prices
    assert set(prices["maturity"]) == {1, 2}
    assert (prices["status"] == "solved").all()


def test_a_lasting_change_of_units_is_not_taken_for_a_few_bad_rows():
    history = HISTORY.copy()
    history.loc["2024-03-01":] /= 100
    with pytest.raises(ej.InputError, match="Too many rows"):
        premium(history)


def test_dates_with_too_short_a_history_fail_alone():
    history = simulated_history(260)
    dates = premium(history, grid="historical", scenarios=252, start=history.index[249]).dates
    assert list(dates["status"][:3]) == ["failed", "failed", "solved"]
    assert "needs 252 curves, and the history has 251" in dates["reason"][1]


def test_quotes_whose_caps_change_every_day_keep_their_own():
    quotes = dated_quotes()
    quotes["strike"] = np.linspace(0.02, 0.04, len(quotes)).round(4)
    prices = premium(quotes=quotes, maturities=None, strikes=None).prices
    assert_frame_equal(prices[["strike"]], quotes[["strike"]])
    assert_allclose(prices["market_normal_vol"], 0.009, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"end": "2023-01-01"}, "after `end`"),
        ({"start": "2030-01-01"}, "no date from 2030-01-01"),
        ({"start": None, "end": "1990-01-01"}, "but `end` is 1990-01-01"),
        ({"date": "2024-06-03"}, "stands for both"),
        ({"start": None, "date": "2024-06-08"}, "No date can be priced.*no row"),
        ({"redraw": "daily"}, "only with `grid` paths"),
        ({"curve": pd.DataFrame()}, "Name that day with `date`"),
        ({"maturities": "30Y"}, "No date of the history has"),
        ({"quotes": dated_quotes().drop(columns="date")}, "no column 'date'"),
        ({"quotes": dated_quotes(["2020-01-02"])}, "they run from 2020-01-02"),
        ({"quotes": dated_quotes().assign(normal_vol=90)}, "give its unit"),
        ({"quotes": dated_quotes(["2001-01-02"]), "start": None}, "the last date of `quotes` is"),
        ({"quotes": dated_quotes(), "maturities": "1Y,3Y", "strikes": None}, "maturity of 3Y"),
        ({"checkpoint": "."}, "not a file that can be replaced"),
        ({"quotes": dated_quotes(), "strikes": "5%"}, "None of the caps asked for has a quote"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(ej.InputError, match=words):
        premium(**options)
