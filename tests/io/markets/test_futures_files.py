import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data

import entrojax as ej
from entrojax.io.markets._futures import contract_places, read_futures
from entrojax.io.markets._futures_quotes import read_futures_options
from entrojax.io.tables._sources import read_table

DATES = pd.bdate_range("2024-01-02", periods=60, name="date")
ENDS = pd.date_range("2024-01-01", periods=16, freq="MS") + pd.Timedelta(days=19)
AHEAD = ENDS.searchsorted(DATES)[:, None] + np.arange(11)
DAYS = (ENDS.to_numpy()[AHEAD] - DATES.to_numpy()[:, None]).astype("timedelta64[D]").astype(int)
PRICES = 80 + AHEAD + np.arange(60)[:, None] / 100
FUTURES = pd.DataFrame(PRICES, DATES, [f"F{at}" for at in range(1, 12)])
LEFT = pd.DataFrame(DAYS, DATES, [f"ttm{at}" for at in range(1, 12)])
WIDE = FUTURES.join(LEFT)
LONG = pd.DataFrame(
    {"date": DATES.repeat(11), "expiry": ENDS[AHEAD.ravel()], "settle": PRICES.ravel()}
)


def read(frame, days=None, maturities=None, **reading):
    days = None if days is None else read_table(days, "days")
    return read_futures(read_table(frame, "history", reading), days, maturities)


@pytest.mark.parametrize(
    "tables",
    [
        (WIDE,),
        (WIDE[::-1].sort_index(axis=1),),
        (FUTURES.join((LEFT / 365).round(4)).assign(Spot=79),),
        (FUTURES, LEFT.set_axis(FUTURES.columns, axis=1)[::-1]),
        (LONG.sample(frac=1, random_state=0),),
        (LONG.assign(expiry=DAYS.ravel()).rename(columns={"expiry": "ttm"}),),
        (LONG.astype({"expiry": str}).pivot(index="date", columns="expiry", values="settle"),),
    ],
)
def test_every_layout_gives_the_same_history(tables):
    found = read(*tables)
    np.testing.assert_array_equal(found.prices, PRICES)
    np.testing.assert_array_equal(found.maturities, DAYS / 365)
    assert found.listed and not found.notes


def test_it_is_recognised_and_reads_back():
    found = ej.read_market(LONG)
    assert found.kind == "futures"
    np.testing.assert_array_equal(ej.read_market(found.frame).frame, WIDE)


def test_constant_maturities_come_from_titles_or_the_option():
    three, years = FUTURES.iloc[:, :3], [1 / 12, 0.5, 1]
    for found in (read(three.set_axis(["1M", "6M", "1Y"], axis=1)), read(three, None, years)):
        assert not found.listed and (found.maturities == years).all()
    assert contract_places(read(WIDE), ["f11", "2-4", "3"]) == [1, 2, 3, 10]


def changed(column, value, rows=30):
    frame = WIDE.astype(float)
    frame.loc[frame.index[rows], column] = value
    return frame


def test_what_is_left_out_is_said():
    negative, undated = read(changed("F1", -37.63)), read(changed("ttm2", np.nan))
    assert "-37.63 on 2024-02-13" in negative.notes[0] and np.isnan(negative.prices).sum() == 1
    assert "1 price with no time to expiry" in undated.notes[0]
    assert np.isnan(read(changed("F3", 8300), odd_cells="skip").prices).sum() == 1


BUSINESS = np.busday_count(
    DATES.to_numpy("datetime64[D]")[:, None], ENDS.to_numpy("datetime64[D]")[AHEAD]
)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ((FUTURES,), "does not say when"),
        ((FUTURES.join(LEFT * 0 + BUSINESS),), "business days"),
        ((FUTURES.join(LEFT * 0 + 30 * np.arange(1, 12)),), "set `maturities`"),
        ((WIDE, LEFT), "given twice"),
        ((FUTURES, None, [1, 2]), "2 tenors"),
        ((WIDE.iloc[:, :-1],), "10 columns of time left"),
        ((changed("F3", 8300),), "column 'F3': 8300.* is far from"),
        ((changed("ttm3", -4),), "no time left"),
        ((changed(FUTURES.columns, 8000, slice(30, None)),), "and stay"),
        ((pd.concat([WIDE, changed("F2", 90)[30:31]]),), "two prices on a date"),
    ],
)
def test_doubts_are_refused(tables, words):
    with pytest.raises(ej.InputError, match=words):
        read(*tables)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"price": 3, "black_vol": "20%"}, "needs one quote"),
        ({"bid": 3, "ask": 2}, "needs one quote"),
        ({"short_maturity": "9M", "black_vol": "20%"}, "needs one quote"),
        ({"black_vol": 20}, "give its unit"),
        ({"price": 3, "type": "straddle"}, "neither call nor put"),
        ({"price": 3, "short": "9M"}, "unknown column"),
        ({"price": 3, "expiry": "2026-01-01"}, "matures before"),
    ],
)
def test_bad_quotes_are_refused(cells, words):
    quotes = pd.DataFrame([{"expiry": "6M", "maturity": "1Y", "strike": 80} | cells])
    with pytest.raises(ej.InputError, match=words):
        read_futures_options(read_table(quotes, "quotes"), np.datetime64("2024-01-02"))


@needs_data
def test_the_real_negative_price_is_reported():
    found = ej.read_market(DATA / "futures" / "wti_2019-2020.csv")
    assert "-37.63 on 2020-04-20" in found.description and found.frame.shape == (505, 24)
