"""Conventions as users define them, and the dates that they give."""

import datetime
from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql

import entrojax as ej
from entrojax.market import DiscountCurve, cap_price

SOFR, EURIBOR = ej.Convention.load("USD SOFR"), ej.Convention.load("eur-euribor-6m")
DATE = "2025-03-10"


def dates(table, column):
    return list(table[column].astype(str))


def test_sofr_caplets_roll_and_pay_two_days_late():
    table = SOFR.caplets("2025-03-17", "6M")
    assert dates(table, "start_date") == ["2025-03-19", "2025-06-20"]  # Past Juneteenth.
    assert dates(table, "fixing_date") == ["2025-06-18", "2025-09-18"]
    assert dates(table, "payment_date") == ["2025-06-24", "2025-09-23"]
    assert list(table["accrual"]) == [93 / 360, 91 / 360]


def test_a_trade_on_a_holiday_is_one_of_the_next_business_day():
    assert SOFR.caplets("2025-03-08", "1Y").equals(SOFR.caplets(DATE, "1Y"))


def test_dates_stand_for_tenors():
    by_date = SOFR.caplets(
        DATE, np.datetime64("2027-03-12"), forward_start=datetime.date(2026, 3, 12)
    )
    assert by_date.equals(SOFR.caplets(DATE, 2, forward_start="12M"))


def test_extra_holidays_move_dates_and_leave_quantlib_alone():
    closed = replace(EURIBOR, holidays=["2025-09-12"])
    assert dates(closed.caplets(DATE, "1Y"), "start_date") == ["2025-09-15"]
    assert ql.TARGET().isBusinessDay(ql.Date(12, 9, 2025))


@pytest.mark.parametrize("seed", range(3))
def test_periods_join_up_and_an_odd_one_is_only_where_asked(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        convention = ej.Convention.load(
            str(rng.choice(["usd-libor-3m", "zar-jibar-3m", "eur-estr"]))
        )
        # Mostly near the ends of months, where schedules go wrong.
        date = np.datetime64("2020-01") + rng.integers(72) - np.timedelta64(rng.integers(1, 8), "D")
        start, months = rng.integers(0, 13), rng.integers(9, 40)
        stub = str(rng.choice(["short-front", "long-front", "short-back", "long-back"]))
        table = convention.caplets(
            date, f"{start + months}M", forward_start=f"{start}M", stub=stub, first_caplet=True
        )
        assert dates(table, "start_date")[1:] == dates(table, "end_date")[:-1]
        expected = [3] * (months // 3)
        if months % 3:
            expected = (
                [3 + months % 3, *expected[1:]] if "long" in stub else [months % 3, *expected]
            )
        lengths = list(np.rint((table["end_date"] - table["start_date"]).dt.days / 30.4))
        assert lengths == expected[:: -1 if "back" in stub else 1], (date, start, months, stub)


def test_a_file_changes_its_base(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text(
        'format = 1\nbase = "eur-euribor-6m"\nspot_lag = 0\nholidays = [2025-09-12]\n'
        '[discounting]\nbase = "eur-estr"\npayment_lag = 0\n',
        encoding="utf-8-sig",
    )
    estr = replace(EURIBOR.discounting, payment_lag=0)
    changed = {"spot_lag": 0, "holidays": ["2025-09-12"], "discounting": estr}
    assert ej.Convention.load(path) == replace(EURIBOR, name="desk", **changed)
    path.write_text('base = "eur-euribor-6m"\ndiscounting = false')
    assert ej.Convention.load(str(path)).discounting is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('base = "usd-sofr"\nspotlag = 1', "Did you mean 'spot_lag'"),
        ('base = "usd-sofr"\nspot_lag = -1', "desk.toml: The convention's spot_lag is -1"),
        ('base = "usd-sofr"\novernight = "no"', "true or false"),
        ('base = "usd-sofr"\ncalendar = "Targit"', "Did you mean 'TARGET'"),
        ('base = "usd-sofr"\ncalendar = "UnitedStates"', "several markets"),
        ('base = "usd-sofr"\nperiod = "5M"', "1M, 3M, 6M or 1Y"),
        ('base = "usd-sofr"\nday_count = "act/365"', "act/365f"),
        ('base = "usd-sofr"\ndiscounting = "desk.toml"', "a table of fields"),
        ('base = "usd-libor-3m"\nvol_decay = true', "false for a term rate"),
        ('base = "sofr"', "choose one of usd-sofr"),
        ('calendar = "TARGET"', "lacks period, day_count"),
        ("format = 2", "Upgrade entrojax"),
        ("calendar: TARGET", "not TOML"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, words):
    (tmp_path / "desk.toml").write_text(text)
    with pytest.raises(ej.InputError, match=words):
        ej.Convention.load(tmp_path / "desk.toml")


def flat_price(cap, **options):
    curve = DiscountCurve.from_zero_rates([1.0], [0.03])
    return cap_price(curve, cap, 0.03, 0.01, model="normal", **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ej.Convention.load("usd-sonia"), "nor one of usd-sofr"),
        (lambda: EURIBOR.curve(DATE, ["1Y"], [0.03]), "pass it as `discount`"),
        (lambda: flat_price(EURIBOR.cap(DATE, 2)), "Pass `discount`"),
        (lambda: flat_price(SOFR.cap(DATE, 2), first_caplet=True), "its own periods"),
        (lambda: EURIBOR.cap(DATE, "6M"), "only its first period"),
        (lambda: SOFR.cap(DATE, "1Y", forward_start="2Y"), "not after the start"),
        (lambda: SOFR.cap(DATE, "1Y", forward_start="2025-01-15"), "past fixings"),
        (lambda: SOFR.cap(DATE, "2026-02-30"), "not a day of the calendar"),
        (lambda: SOFR.cap(DATE, 1, notional=0), "positive"),
        (lambda: SOFR.cap(DATE, 1, stub="front"), "short-front"),
        (lambda: SOFR.cap("2190-01-01", 30), "outside the calendars"),
        (lambda: SOFR.curve(DATE, ["3D", "4D"], [0.04, 0.04]), "4D instrument does not end after"),
        (lambda: SOFR.curve(DATE, ["1Y"], [4.3]), "decimals"),
        (lambda: jax.jit(lambda years: SOFR.cap(DATE, years))(1.0), "fixes a schedule"),
    ],
)
def test_a_bad_call_is_explained(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()
