"""Each doubt about a history names its cell and an option, and that option settles it."""

import numpy as np
import pandas as pd
import pytest
from market_files import simulated
from numpy.testing import assert_allclose

import entrojax as ej

HISTORY = simulated()
DAY = "2023-02-01"


def spoiled(cell, history=HISTORY, days=DAY):
    history = history.astype(object)
    history.loc[days, "2Y"] = cell
    return history


def rates(history, **options):
    return ej.read_market(history, **options).frame


@pytest.mark.parametrize(
    ("history", "cell"),
    [
        (HISTORY, 0.033),
        (HISTORY, 330),
        (HISTORY, 0),
        (HISTORY / 100, 3.3),
        (HISTORY.astype(str) + "%", "3.3bp"),
        (HISTORY.iloc[2::20], 0.033),
        (simulated(level=0.6, step=0.002), 0.0066),
    ],
    ids=["decimal", "bp", "zero", "percent", "marked", "monthly", "near zero"],
)
def test_one_cell_in_the_wrong_unit(history, cell):
    with pytest.raises(ej.InputError, match=rf"row {DAY}, column '2Y': {cell}.*`odd_cells`"):
        rates(spoiled(cell, history))
    expected = rates(history)
    expected.loc[DAY, "2Y"] = np.nan
    skipped = ej.read_market(spoiled(cell, history), odd_cells="skip")
    assert_allclose(skipped.frame, expected)
    assert "skipped 1 odd cell" in skipped.description
    assert not rates(spoiled(cell, history), odd_cells="keep").isna().any(axis=None)


@pytest.mark.parametrize("row", [0, -1])
def test_the_first_or_last_cell_in_the_wrong_unit_near_zero(row):
    history = simulated(level=0.4, step=0.002)
    day = history.index[row]
    with pytest.raises(ej.InputError, match=rf"row {day:%Y-%m-%d}, column '2Y'.*`odd_cells`"):
        rates(spoiled(history.loc[day, "2Y"] / 100, history, day), units="percent")


def test_a_word_among_the_rates_can_be_skipped():
    with pytest.raises(ej.InputError, match=r"'#VALUE!' is not a number.*`odd_cells` to skip"):
        rates(spoiled("#VALUE!"))
    assert rates(spoiled("#VALUE!"), odd_cells="skip").isna().sum().tolist() == [0, 1, 0]


def test_zeros_before_a_tenor_starts_are_never_rates():
    history = spoiled(0, days=slice(None, "2023-02-14"))
    with pytest.raises(ej.InputError, match="row 2023-01-02, column '2Y': 0 is far from"):
        rates(history)
    assert rates(history, odd_cells="skip")["2Y"].first_valid_index() == pd.Timestamp("2023-02-15")


@pytest.mark.parametrize("gap", [0, 20])
def test_a_lasting_change_of_units_cannot_be_skipped(gap):
    history = simulated(100)
    history = pd.concat([history[:45], history[45 + gap :] / 100])
    for choice in (None, "skip"):
        with pytest.raises(ej.InputError, match="`odd_cells` to keep"):
            rates(history, units="percent", odd_cells=choice)


def test_a_column_in_the_wrong_unit():
    history = HISTORY.assign(**{"3M": HISTORY["3M"] / 100})
    with pytest.raises(ej.InputError, match=r"column '3M'.*hundredfold.*`odd_cells`"):
        rates(history)
    assert list(rates(history, odd_cells="skip")) == ["2Y", "10Y"]


@pytest.mark.parametrize(
    ("history", "units", "scale"),
    [
        (simulated(level=0.08, step=0.004), "percent", 100),
        (simulated(level=-0.05, step=0.0005), "percent", 100),
        (simulated(level=0.3, step=0.001), "decimal", 1),
        (simulated(level=0.05, step=0.0005)[["3M"]], "percent", 100),
        (100 * HISTORY, "bp", 1e4),
    ],
)
def test_units_that_the_size_leaves_open(history, units, scale):
    with pytest.raises(ej.InputError, match=rf"row 2023-.*, column .*`units` to .*{units}"):
        rates(history)
    assert_allclose(rates(history, units=units), history / scale)


def test_a_short_rate_near_zero_in_a_file_of_its_own():
    moving, still = (simulated(level=0.1, step=step)[["3M"]] for step in (0.005, 0.0002))
    assert_allclose(rates([moving, HISTORY[["10Y"]]])["3M"], moving["3M"] / 100)
    with pytest.raises(ej.InputError, match=r"column '3M'.*`units` to percent"):
        rates([still, HISTORY[["10Y"]]])
    assert_allclose(rates([still, HISTORY[["10Y"]] / 100])["3M"], still["3M"])
    with pytest.raises(ej.InputError, match="`units`"):
        rates(still.set_axis(["USD3MTD156N"], axis=1))
    assert_allclose(rates(moving.set_axis(["DGS3MO"], axis=1)), moving / 100)


def test_duplicate_dates():
    later = HISTORY.loc[[DAY]] + 0.05
    for history in (pd.concat([HISTORY, later]), [HISTORY, later]):
        with pytest.raises(ej.InputError, match=f"3M rate of {DAY} .*`duplicates`"):
            rates(history)
        assert_allclose(rates(history, duplicates="first"), HISTORY / 100)
        assert_allclose(rates(history, duplicates="last").loc[[DAY]], later / 100)
    alike = ej.read_market(pd.concat([HISTORY, HISTORY[-2:]]))
    assert_allclose(alike.frame, HISTORY / 100)
    assert "6 rates given twice alike" in alike.description


def test_a_mistyped_year_does_not_become_the_latest_date():
    history = HISTORY.rename({pd.Timestamp(DAY): pd.Timestamp("2032-02-01")})
    with pytest.raises(ej.InputError, match="2032-02-01 lies between 2023-01-31 and 2023-02-02"):
        rates(history)
    assert_allclose(rates(history, odd_cells="skip"), HISTORY.drop(pd.Timestamp(DAY)) / 100)


@pytest.mark.parametrize(
    "call", [ej.read_market, ej.price_caps, ej.entropic_premium, ej.price_options]
)
def test_every_call_checks_its_options_of_reading(call):
    needed = {"expiry": "3M"} if call is ej.price_options else {}
    with pytest.raises(TypeError, match=r"no option 'dupicates'. Did you mean `duplicates`"):
        call(HISTORY, dupicates="last", **needed)
    for name, value in (("odd_cells", "drop"), ("sheet", 3), ("quote_shift", [1])):
        with pytest.raises(ej.InputError, match=f"`{name}` is"):
            call(HISTORY, **{name: value}, **needed)
