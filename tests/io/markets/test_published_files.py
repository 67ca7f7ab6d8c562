"""The files that publishers issue, against pandas told where everything is."""

import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data
from numpy.testing import assert_allclose, assert_array_equal

import entrojax as ej

pytestmark = needs_data
FOLDER = DATA / "as_published"
H15 = {"header": 5, "na_values": ["ND", "NC"]}
CONSTANT = "1M 3M 6M 1Y 2Y 3Y 5Y 7Y 10Y 20Y 30Y"
TREASURY = "1M 2M 3M 4M 6M 1Y 2Y 3Y 5Y 7Y 10Y 20Y 30Y"
ZERO_YIELDS = ["Date", *(f"SVENY0{years}" for years in range(1, 8))]


@pytest.mark.parametrize(
    ("name", "how", "tenors", "kind"),
    [
        ("daily-treasury-rates.csv", {"date_format": "%m/%d/%Y"}, TREASURY, "par"),
        ("yield-curve-rates-1990-2024.csv", {"date_format": "%m/%d/%y"}, TREASURY, "par"),
        ("FRB_H15.csv", H15, CONSTANT, "par"),
        ("h15_swaps.csv", H15, "1Y 2Y 3Y 4Y 5Y 7Y 10Y 30Y 1M 3M 6M", "par"),
        (
            "fred_datalist_Daily_DGS.txt",
            {"sep": "\t", "na_values": "."},
            "1Y 10Y 1M 2Y 20Y 3Y 30Y 3M 5Y 6M 7Y",
            "par",
        ),
        ("DSWP10.txt", {"sep": r"\s+", "skiprows": 20, "na_values": "."}, "10Y", "par"),
        ("ECB*", {"usecols": [0, 2]}, "10Y", "zero"),
        ("feds200628.csv", {"skiprows": 9, "usecols": ZERO_YIELDS}, "1Y 2Y 3Y 4Y 5Y 6Y 7Y", "zero"),
    ],
    ids=lambda value: value[:8] if isinstance(value, str) else "",
)
def test_histories(name, how, tenors, kind):
    (path,) = FOLDER.glob(name)
    expected = pd.read_csv(path, index_col=0, parse_dates=True, **how).dropna(how="all")
    expected = expected.set_axis(tenors.split(), axis=1).sort_index()
    market = ej.read_market(path)
    assert sorted(market.frame) == sorted(expected)
    assert_array_equal(market.frame.index, expected.index)
    assert_allclose(market.frame[expected.columns], expected / 100, rtol=1e-12)
    assert market.frame.attrs["entrojax"].startswith(kind)


def excel(name, **how):
    return pd.read_excel(FOLDER / name, engine="calamine", **how)


def test_both_sheets_of_tickers():
    path = FOLDER / "cap_quotes_2024-02-20.xlsx"
    swaps = excel(path.name, sheet_name="sofr", index_col=0)
    swaps = swaps.loc[:, ~swaps.columns.str.match(r"USOSFR10\w")]
    history = ej.read_market(path, kind="history").frame
    assert_allclose(history, swaps[1:] / 100, rtol=1e-12)
    months = [int(label[:-1]) * (12 if "Y" in label else 1) for label in history]
    assert months == (12 * swaps.iloc[0]).round().tolist()
    vols, expected = ej.read_market(path).frame, excel(path.name, index_col=0)[1:]
    assert_allclose(
        vols.pivot(index="date", columns="maturity", values="normal_vol"), expected / 1e4
    )


@pytest.mark.parametrize(
    ("name", "options", "tidy", "count"),
    [
        ("caps_vol_surface_2025-03-10.xlsx", {}, "usd_2025-03-10", 15 * 24),
        ("shifted_black_vols.csv", {"quote_shift": "3%"}, "eur_2024-11-18", 16 * 14),
    ],
)
def test_matrices_of_caps_hold_the_tidy_quotes(name, options, tidy, count):
    frame = ej.read_market(FOLDER / name, **options).frame
    expected = pd.concat(pd.read_csv(DATA / "caps" / f"{tidy}_{n}.csv") for n in ("atm", "smile"))
    assert len(frame) == count
    found = frame.set_index(["maturity", "strike"])["black_vol"]
    for maturity, strike, vol in expected.iloc[:, :3].to_numpy():
        strike = strike if strike == "atm" else f"{float(strike[:-1]):g}%"
        assert found[float(maturity[:-1]), strike] == pytest.approx(float(vol[:-1]) / 100)


def test_swaptions():
    frame = ej.read_market(FOLDER / "swaption_vol_data_2025-03-10.xlsx").frame
    expected = excel("swaption_vol_data_2025-03-10.xlsx")
    assert_allclose(frame["black_vol"], expected.iloc[:, 6:].to_numpy().ravel() / 100)
    assert_array_equal(frame["tenor"], np.repeat(expected["tenor"], 9))
    assert frame["strike"][[0, 4, 8]].tolist() == ["atm-200bp", "atm", "atm+200bp"]


def test_bonds():
    frame = ej.read_market(FOLDER / "treasury_quotes_2006-12-29.xlsx").frame.set_index("id")
    expected = excel("treasury_quotes_2006-12-29.xlsx", dtype={"tcusip": str}).set_index("tcusip")
    frame = frame.loc[expected.index]
    assert_allclose(frame[["bid", "ask", "accrued"]], expected[["tdbid", "tdask", "tdaccint"]])
    assert_allclose(frame["coupon"], expected["tcouprt"] / 100)
    assert_array_equal(frame["maturity"], expected["tmatdt"])
    assert frame["type"].isin(["note", "bond"]).sum() == 152
