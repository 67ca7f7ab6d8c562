"""One schedule serves idealised contracts and real ones."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.contracts._caps import CapTerms, resolve_caps
from entrojax.contracts._schedule import EvenSchedule, even_legs, even_periods, shared_periods
from entrojax.contracts._swaps import SwapTerms, SwaptionTerms, resolve_swaps, resolve_swaptions
from entrojax.contracts._times import SAME_TIME, count_periods, distinct, places
from entrojax.io.conventions._convention import schedule_on

# With no holidays, no lag and 30/360, a 15th that is a weekday rolls nowhere.
PLAIN = ej.Convention(
    calendar="NullCalendar",
    period="3M",
    day_count="30/360",
    fixed_period="1Y",
    fixed_day_count="30/360",
    spot_lag=0,
)
DATED, EVEN = schedule_on(PLAIN, datetime.date(2024, 1, 15)), EvenSchedule(0.25, 1.0, 1.0)
MONTHS = st.integers(1, 360)
SEEDED = settings(derandomize=True, deadline=None, max_examples=60)


@SEEDED
@given(start=st.integers(0, 120), length=MONTHS, period=st.sampled_from([1, 3, 6, 12]))
def test_periods_tile_their_span_with_any_odd_one_first(start, length, period):
    periods = even_periods(start / 12, (start + length) / 12, period / 12)
    months = [length % period or period] + [period] * ((length - 1) // period)
    assert_allclose(12 * periods.accrual, months)
    assert_allclose(12 * periods.end, start + np.cumsum(months))
    assert (periods.start[1:] == periods.end[:-1]).all()


@SEEDED
@given(st.lists(st.tuples(st.integers(0, 24), MONTHS), min_size=1, max_size=6))
def test_shared_periods_give_back_each_leg_and_hold_none_twice(spans):
    legs = [even_periods(a / 12, (a + b) / 12, 0.25) for a, b in spans]
    periods, holds = shared_periods(legs)
    for leg, held in zip(legs, holds, strict=True):
        assert_allclose(periods.take(held), leg, atol=1e-12)
    months = np.rint(12 * np.array([periods.start, periods.end]))
    assert np.unique(months, axis=1).shape == months.shape


@SEEDED
@given(start=st.integers(0, 60), length=MONTHS)
def test_idealised_swaps_accrue_as_quantlibs_do_on_plain_dates(start, length):
    swap = [SwapTerms(start / 12, (start + length) / 12)]
    even, dated = resolve_swaps(EVEN, swap), resolve_swaps(DATED, swap)
    for leg in ("fixed", "floating"):
        ours, theirs = (x.periods.take(getattr(x, leg)[0] > 0) for x in (even, dated))
        assert_allclose(ours.accrual, theirs.accrual)
        assert_allclose(ours.paid, theirs.paid, atol=0.03)  # Years of 365 days drift by leap days.


@pytest.mark.parametrize("schedule", [EVEN, DATED], ids=["even", "dated"])
def test_both_schedules_choose_the_same_caplets_and_swaps(schedule):
    caps = [CapTerms(1.0), CapTerms(1.0, 0.0, True), CapTerms(1.0, 0.5), CapTerms(1.0, 0.5, False)]
    periods, holds = resolve_caps(schedule, caps)
    assert_allclose(periods.start, [0, 0.25, 0.5, 0.75], atol=0.01)
    assert holds.tolist() == [[0, 1, 1, 1], [1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    with pytest.raises(ej.InputError, match="only its first period"):
        resolve_caps(schedule, [CapTerms(0.25)])
    expiry, swaps = resolve_swaptions(schedule, [SwaptionTerms(2.0, 3.0)])
    swaps = resolve_swaps(schedule, swaps)
    assert_allclose([*expiry, *swaps.ends], [2, 5], atol=0.01)
    assert (swaps.fixed.sum(), swaps.floating.sum()) == (3, 12)


def test_legs_on_a_flat_curve_have_their_closed_form():
    swaps, rate = resolve_swaps(EVEN, [SwapTerms(1.0, 6.0), SwapTerms(0.0, 2.0, True)]), 0.04
    floating, annuity = swaps.legs(*(-rate * swaps.times))
    assert_allclose(floating, [np.exp(-rate) - np.exp(-6 * rate), 1 - np.exp(-2 * rate)])
    assert_allclose(annuity, [np.exp(-rate * np.arange(2, 7)).sum(), 2 * np.exp(-2 * rate)])


def test_times_that_float32_has_rounded_are_the_same_times():
    months = np.arange(1, 1201)
    rounded = (months / 12).astype(np.float32).astype(float)
    assert (count_periods("tenor", rounded, np.float32(1 / 12)) == months).all()
    assert (places(distinct(months / 12, rounded), rounded) == months - 1).all()
    assert len(distinct([1, 1 + SAME_TIME / 2, 1 + 1 / 365 / 24])) == 2


@pytest.mark.parametrize(
    ("years", "period", "words"),
    [
        (1.1, 0.25, "not a whole number"),
        (np.inf, 0.25, "not a whole number"),
        (np.nan, 0.25, "not a whole number"),
        (-1, 0.25, "too short"),
        (31, 0.25, "too long"),
        (1, 0, "positive"),
        (1, [0.25, 0.5], "one positive"),
    ],
)
def test_a_length_that_is_no_run_of_periods_is_refused(years, period, words):
    with pytest.raises(ej.InputError, match=words):
        even_legs("tenor", years, period, longest=30)
