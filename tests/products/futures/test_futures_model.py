import datetime
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.products.futures._fit import _example_history
from entrojax.products.futures._ledger import ledger
from entrojax.products.futures._model import example_model

MODEL = example_model()
STORED = Path(__file__).with_name("format_1.json")
CURVE = pd.DataFrame({"maturity": ["12M", "16M"], "price": [7900.0, 7850.0]})
CONTRACTS = [("9M", "12M", None, 7900), ("6M", "16M", None, 8200), ("9M", "16M", "12M", -50)]


def with_vols(spot, held):
    return replace(MODEL, parameters=MODEL.parameters | {"spot_vol": spot, "yield_vol": held})


def calibrated(prices, curve=CURVE):
    quotes = pd.DataFrame(CONTRACTS, columns=["expiry", "maturity", "short_maturity", "strike"])
    quotes = quotes.assign(price=prices)
    return MODEL.price(strikes=[-30, -50], quotes=quotes, curve=curve, scenarios=20_000)


@pytest.fixture(scope="module")
def quoted():
    """In a world whose yield is a third as volatile as the history's."""
    truth = with_vols(0.28, 0.035).dynamics
    calls = truth.call(0.75, 1, 7900, future=7900), truth.call(0.5, 4 / 3, 8200, future=7850)
    spreads = truth.spread_call(0.75, 4 / 3, 1, np.array([-30.0, -50]), futures=(7850, 7900))
    return np.array([*calls, spreads[1]]), float(spreads[0])


@pytest.mark.exhaustive
def test_quotes_bring_the_spread_to_the_true_worlds_price(quoted):
    found = calibrated(quoted[0])
    price, error, blind = found.prices.loc[0, ["price", "std_error", "model_price"]]
    assert abs(price - quoted[1]) < 4 * error < 0.2 and blind > 3 * price
    np.testing.assert_allclose(found.quotes["fitted_price"], quoted[0], rtol=1e-8)
    np.testing.assert_allclose(found.hedges.loc[-50], [0, 0, 0, 0, 1], atol=1e-7)


def test_hedges_are_the_slopes_in_futures_and_quotes_with_the_rescaling(quoted):
    def price(bump):
        curve = CURVE.assign(price=CURVE["price"] + bump[:2])
        return calibrated(quoted[0] + bump[2:], curve).prices["price"][0]

    bump = 1e-3 * np.array([0.3, -0.5, 5, -4, 0.4])
    slope = calibrated(quoted[0]).hedges.iloc[0] @ bump
    assert (price(bump) - price(-bump)) / 2 == pytest.approx(slope, rel=2e-3)


def test_quotes_that_cannot_hold_are_named(quoted):
    with pytest.raises(ej.InputError, match="row 0: no volatility"):
        calibrated([9000, *quoted[0][1:]])
    rows = [("9M", "12M", None, strike) for strike in (7800, 7900, 8000)]
    quotes = pd.DataFrame(rows, columns=["expiry", "maturity", "short_maturity", "strike"])
    with pytest.raises(ej.InfeasibleError, match="sell 1 of the 9M call on 1Y at 7900") as raised:
        MODEL.price(
            strikes=[-30, -50], quotes=quotes.assign(price=[800, 790, 700]), scenarios=20_000
        )
    assert np.sign(raised.value.fit.arbitrage[:3]).tolist() == [1, -1, 1]


def test_the_markets_curve_and_the_seasons_set_the_forward():
    assert MODEL.price(curve=CURVE, strikes="0,1").prices["forward"][0] == pytest.approx(-50)
    premia = np.arange(94, 106) / 100
    found = replace(MODEL, premia=premia).price(strikes="0,1").prices["forward"][0]
    april, december = MODEL.dynamics.futures(np.array([4 / 3, 1]))
    assert found == pytest.approx(premia[3] * april - premia[11] * december)


def test_margin_is_paid_daily_and_discounted_and_futures_cost_nothing():
    terms = dict(MODEL.parameters) | {"expiry": 1.0, "maturity": 2.0, "strike": 1e-3, "put": 0.0}
    futures = np.array([100.0, 110, 105]).reshape(3, 1, 1)
    books = ledger(terms, np.array([[0], [0.5], [1]]), futures, [1, 2])
    # So deep in the money, delta is the discount factor to the expiry.
    half, whole = np.exp([-0.015, -0.03])
    expected = [10 * whole * half - 5 * half * whole, 10 * whole * half - 5 * whole * whole]
    np.testing.assert_allclose(books.margins[:, -1, 0], expected)
    np.testing.assert_allclose(books.values[:, 0], whole * (futures.ravel() - 1e-3))


@pytest.mark.parametrize("legs", [("12M",), ("16M", "12M")])
def test_the_hedging_error_grows_with_the_root_of_the_interval(legs):
    summary = MODEL.simulate_hedge("3M", *legs, intervals=[1, 3, 9], scenarios=500).summary
    assert (abs(summary["mean"]) < 4 * summary["deviation"] / 500**0.5).all()
    # Derman and Kamal's rule for an option at the money.
    expected = np.sqrt(np.pi / 4 * summary["interval"] / 63) * summary["premium"]
    np.testing.assert_allclose(summary["deviation"], expected, rtol=0.15)


def test_a_backtest_follows_contracts_and_realised_volatility_mends_a_wrong_model():
    history, terms = _example_history(), ("6M", "14M", "8M")
    wrong = replace(MODEL, parameters=MODEL.parameters | {"kappa": 1.5, "yield_vol": 1.6})
    historical, realised = (
        wrong.backtest(history, *terms, vol=vol) for vol in ("historical", "realised")
    )
    assert historical.summary["mean"][0] > 0.5 * historical.summary["premium"][0]
    assert abs(realised.summary["mean"][0]) < 0.1 * realised.summary["premium"][0]
    assert realised.profits["yield_vol"].mean() == pytest.approx(0.43, abs=0.08)
    assert "hindsight" in realised.notes[0]

    def spread(sale, day):
        prices, days = np.split(history.loc[day].to_numpy(), 2)
        long, short = (
            prices[days == (end - day).days] for end in sale[["maturity", "short_maturity"]]
        )
        return (long - short).item()

    for _, sale in historical.profits.iterrows():
        assert sale["strike"] == pytest.approx(spread(sale, sale["date"]))
        payoff = max(spread(sale, sale["expiry"]) - sale["strike"], 0)
        assert sale["payoff"] == pytest.approx(payoff * np.exp(-0.03 * 182 / 365))
    with pytest.raises(ej.InputError, match="no contracts mature near"):
        wrong.backtest(history, "6M", "3Y")


def test_a_file_of_format_1_opens_whole(tmp_path):
    model = ej.FuturesModel.load(STORED)
    assert (model.date, model.fitted_to) == (
        datetime.date(2023, 12, 27),
        datetime.date(2023, 6, 28),
    )
    assert model.dynamics.futures(2) == pytest.approx(77.53741, abs=5e-6)
    assert (model.mu, model.premia[11], model.std_errors) == (0.08, 1.05, {"kappa": 0.1})
    assert (model.curve, model.label) == ({0.25: 81.5, 1.0: 79.25}, "invented")
    model.save(tmp_path / "again.json")
    assert ej.FuturesModel.load(tmp_path / "again.json") == model


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "Upgrade"),
        ({"model": "Vasicek"}, "not a saved Schwartz97"),
        ({"parameters": {"spot": 80}}, "lacks"),
        ({"premia": [1, 2]}, "twelve"),
        ({"mu": "high"}, "finite number"),
        ({"curve": [1]}, "maturities and prices"),
        ({"date": None}, "not a date"),
        ({"extra": 1}, "should not have"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, words):
    (path := tmp_path / "m.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(ej.InputError, match=words):
        ej.FuturesModel.load(path)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("price --strikes 0,-50 --out o.csv --hedges h.csv --plot p.png", 0, "40.57896"),
        (f"hedge {STORED} --expiry 3M --scenarios 500 --out o.csv --plot p.png", 0, "with mu 0.08"),
        ("price --expiry 2Y --maturity 1Y", 2, "matures before"),
        ("price --maturity 2001-01-01", 2, "not in the 50 years after"),
        ("price --strikes 5%", 2, "in the prices' units"),
        ("price --date 2024-01-02", 2, "Give a --curve"),
        ("price absent.json", 2, "Cannot read"),
        ("hedge --vol realised", 2, "--vol is for a backtest"),
        ("hedge --intervals 0", 2, "count of dates"),
        ("fit --out m.csv", 2, "must end in .json"),
    ],
)
def test_commands(flags, status, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = CliRunner().invoke(_app, f"futures {flags}")
    assert (run.exit_code, words in run.output) == (status, True), run.output
    assert {"o.csv", "p.png"} <= {path.name for path in tmp_path.iterdir()} or status
