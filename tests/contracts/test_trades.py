"""What contracts accept and refuse."""

import datetime

import jax
import numpy as np
import pytest

import entrojax as ej
from entrojax.contracts._book import book_of, last_time
from entrojax.contracts._indices import CMS
from entrojax.contracts._payoff import Payoff, Rate
from entrojax.contracts._range_accrual import RangeAccrual
from entrojax.contracts._trades import Cap, Swap, Swaption

SOFR = ej.Convention.load("usd-sofr").schedule("2025-03-10")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Cap(end=5, strike=4.3), "Write 4.3% as 0.043"),
        (lambda: Cap(end=5, strike=np.nan), "`strike` is not finite"),
        (lambda: Cap(end=5, strike=[0.03, 0.04]), "one number"),
        (lambda: Cap(start=3, end=2, strike=0.03), "no later than its start"),
        (lambda: Cap(end=0.25, strike=0.03), "only its first period"),
        (lambda: Cap(start=-0.1, end=1.9, strike=0.03), "0.1 years ago. Give it as `fixing`"),
        (lambda: Cap(start=1, end=2, strike=0.03, fixing=0.03), "no period is running"),
        (lambda: Cap(start=-0.1, end=1.9, strike=0.03, fixing=4.0), "Write 4.3%"),
        (lambda: Cap(start=0, end=1, strike=0.03, notional=[3, 2, 1]), "do not divide the 4"),
        (lambda: Cap(start=0, end=1, strike=0.03, notional=[1, -1]), "changes sign"),
        (lambda: Cap(end=datetime.date(2030, 1, 1), strike=0.03), "is a date"),
        (lambda: Cap(end=2, strike=0.03, index="CMS10Y"), r"like CMS\(10\)"),
        (lambda: Cap(end=2, strike=0.03, schedule=SOFR, period=0.5), "has its own periods"),
        (lambda: jax.jit(lambda end: Cap(end=end, strike=0.03))(2.0), "fixes a schedule"),
        (lambda: CMS(10, less=10), "different tenors"),
        (lambda: Swap(end=2, strike=0.03, payer="no"), "True or False"),
        (lambda: Swaption(expiry=1, strike=0.03), "its `end`"),
        (lambda: Swaption(expiry=1, tenor=2, end=3, strike=0.03), "its `end`"),
        (lambda: Swaption(expiry=3, end=2, strike=0.03), "ends before it starts"),
        (lambda: RangeAccrual(end=2, lower=0.04, upper=0.03), "in that order"),
        (lambda: RangeAccrual(end=2), "needs `lower`"),
        (lambda: Payoff(abs, rates={"x": Rate(start=2)}, paid=1), "fixed after the payment"),
    ],
)
def test_bad_terms_are_refused(make, words):
    with pytest.raises(ej.InputError, match=words):
        make()


def test_a_misspelt_term_is_refused():
    with pytest.raises(TypeError, match="notionl"):
        Cap(end=2, strike=0.03, notionl=5)


def test_only_a_cap_with_no_start_leaves_out_its_first_period():
    spot, stated = (Cap(start=start, end=1, strike=0.03) for start in (None, 0))
    assert (len(spot._flows), len(stated._flows)) == (3, 4)


def test_a_straight_line_ends_on_the_last_period():
    assert Swap(end=1, strike=0.03, notional=10, end_notional=4).notional.tolist() == [10, 8, 6, 4]


def test_a_seasoned_bermudan_keeps_the_chances_that_are_left():
    option = Swaption(expiry=-1.5, end=3.5, strike=0.03, exercise=1)
    assert [flow.annuity.time for flow in option._flows] == [0.5, 1.5, 2.5]


def test_contracts_share_the_rates_that_they_observe():
    caps = [Cap(end=end, strike=strike) for end in (2, 5) for strike in (0.02, 0.03, 0.04)]
    assert len(book_of(caps).rates.known) == 1 + 19
    assert last_time(Cap(end=5, strike=0.03, index=CMS(10))) == 14.75
