"""The skew of paths, and an earlier surface as the shape of caps and of a book."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from swaption_markets import CURVE, history
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.contracts import Cap, Swaption

pytestmark = pytest.mark.heavy_arithmetic

OFFSETS, SPREADS = np.array([-100, -50, 0, 50, 100]), np.array([9, 3.8, 0, -2, -2.4])
LABELS = [f"atm{offset:+}bp" for offset in OFFSETS]
LAST_CAPS = pd.DataFrame(
    {
        "maturity": np.repeat([2, 3], 5),
        "strike": LABELS * 2,
        "normal_vol": [*(88 + SPREADS) / 1e4] * 2,
    }
)
LAST_SWAPTIONS = LAST_CAPS[:5].drop(columns="maturity").assign(expiry=1, tenor=2)
MARKET = {"history": history(stormy=False), "rates": "zero", "units": "percent", "scenarios": 8000}
BUMP, TILT = 1e-7, np.array([1, 0.5, 0.2, 0, 0])


def bumped(size):
    return CURVE.assign(zero_rate=CURVE["zero_rate"] + size * TILT)


def caps(vol=0.0, curve=0.0, strike="atm", **options):
    quotes = pd.DataFrame({"maturity": [3], "strike": strike, "normal_vol": 0.008 + vol})
    usual = {"maturities": [2, 3], "strikes": LABELS, "last_smiles": LAST_CAPS, "quotes": quotes}
    return ej.price_caps(**MARKET, curve=bumped(curve), **usual | options)


@pytest.mark.exhaustive
def test_paths_have_a_skew_where_a_gaussian_history_has_none():
    usual, own = (caps(last_smiles=None, shape=x).prices["normal_vol"] for x in (None, "history"))
    assert 1e4 * (own[9] - own[5]) == pytest.approx(0, abs=3)
    assert 1e4 * (usual[9] - usual[5] - own[9] + own[5]) == pytest.approx(10, abs=4)


def test_caps_take_the_last_shape_at_todays_level():
    found = caps()
    assert_allclose(1e4 * found.prices["normal_vol"], np.tile(80 + SPREADS, 2), atol=0.8)
    assert found.hedges.columns.tolist() == found.quotes.index.tolist() == ["3Y_atm"]
    assert found.repricing_error < 1e-10
    assert "The shape of 2Y caps, 3Y caps comes from the last smiles." in found.notes


def test_the_hedges_and_deltas_of_caps_go_through_the_last_smiles():
    terms = {"strikes": [0.02, 0.025, 0.03, 0.04, 0.045], "strike": "3.6%"}
    found = caps(**terms)
    up, down = (caps(vol=size, **terms) for size in (BUMP, -BUMP))
    moved = (up.quotes["price"] - down.quotes["price"]).item()
    slope = (up.prices["price"] - down.prices["price"]) / moved
    assert_allclose(found.hedges["3Y_3.6%"], slope, atol=1e-3)
    up, down = (caps(curve=size, **terms).prices["price"] for size in (BUMP, -BUMP))
    assert_allclose(1e4 * found.deltas @ TILT, (up - down) / (2 * BUMP), atol=1e-3)


@pytest.mark.exhaustive
def test_a_wrong_quote_in_the_last_smiles_is_noted_and_costs_few_scenarios():
    wrong = LAST_CAPS.assign(normal_vol=LAST_CAPS["normal_vol"] * (1 + (np.arange(10) == 8) / 2))
    found = caps(last_smiles=wrong)
    assert found.effective_scenarios > 1000
    assert any("3Y atm+50bp" in note and "wrong quote" in note for note in found.notes)


def test_the_command_takes_the_last_smiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {"history": MARKET["history"].reset_index(), "curve": CURVE, "last": LAST_CAPS}
    tables["quotes"] = pd.DataFrame({"maturity": [3], "strike": "atm", "normal_vol": 0.008})
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    line = (
        "caps history.csv --rates zero --units percent --curve curve.csv --quotes quotes.csv "
        f"--last-smiles last.csv --maturities 2Y,3Y --strikes {','.join(LABELS)} --scenarios 8000 "
        "--out out.csv --no-cache"
    )
    assert CliRunner().invoke(_app, line.split()).exit_code == 0
    assert_allclose(pd.read_csv("out.csv")["price"], caps().prices["price"], rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": "plain"}, "`last_smiles` applies only with `grid` paths"),
        ({"last_smiles": LAST_SWAPTIONS}, "holds swaption quotes"),
        ({"quotes": None}, "set their level"),
    ],
)
def test_what_cannot_shape_caps_is_refused(options, words):
    with pytest.raises(ej.InputError, match=words):
        caps(**options)


TRADES = [Cap(end=3, strike=0.022), Swaption(expiry=1, tenor=2, strike=0.043)]


def book(vol=0.0, curve=0.0, **options):
    quotes = [
        pd.DataFrame({"maturity": [3], "strike": "atm", "normal_vol": 0.008 + vol}),
        pd.DataFrame({"expiry": [1], "tenor": 2, "strike": "atm", "normal_vol": 0.008 + vol}),
    ]
    usual = {"quotes": quotes, "last_smiles": [LAST_CAPS, LAST_SWAPTIONS]}
    return ej.price_book(TRADES, **MARKET, curve=bumped(curve), **usual | options)


@pytest.mark.exhaustive
def test_a_book_takes_the_last_shape_and_has_risk_in_todays_quotes_alone():
    found = book(risk="total")
    same = caps(strikes=[0.022, *LABELS[1:]]).prices["price"][5]
    assert found.prices["price"][0] == pytest.approx(same, rel=2e-3)
    assert found.quotes["quote"].tolist() == ["cap_3Y_atm", "swaption_1Y_2Y_atm"]
    assert_allclose(found.quotes["fitted_price"], found.quotes["price"], rtol=1e-7)

    vegas, deltas = (found.risk.filter(like=x).to_numpy()[0] for x in ("vega_", "delta_"))
    up, down = (book(vol=size) for size in (2e-5, -2e-5))
    assert vegas.sum() == pytest.approx((up.total - down.total) / 0.4, rel=5e-3)
    moved = (up.quotes["price"] - down.quotes["price"]).to_numpy()
    hedge = found.measure.hedge(TRADES[1]) @ moved
    assert hedge == pytest.approx(up.prices["price"][1] - down.prices["price"][1], rel=1e-2)
    up, down = (book(curve=size).total for size in (2e-5, -2e-5))
    assert deltas @ TILT == pytest.approx((up - down) / 0.4, rel=5e-3)


def test_a_book_refuses_a_shape_that_nothing_would_use():
    with pytest.raises(ej.InputError, match="no swaptions of today"):
        book(quotes=LAST_CAPS)
    with pytest.raises(ej.InputError, match="`shape` applies only with `model` history"):
        book(model="hull-white", shape="market")
