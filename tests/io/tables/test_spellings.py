"""Dates, tenors, strikes and numbers in each spelling, and what is left in doubt."""

import numpy as np
import pandas as pd
import pytest

from entrojax import InputError
from entrojax.io.tables._cells import parse_number, parse_strike, parse_tenor
from entrojax.io.tables._dates import parse_date_option, read_dates
from entrojax.io.tables._table import Table


def column(texts, order=None):
    texts = texts.split("|") if isinstance(texts, str) else list(texts)
    rows = np.array([f"line {row + 2}" for row in range(len(texts))])
    cells = np.array(texts, object)[:, None]
    return Table("f", ["date"], cells, rows, reading={"date_order": order})


def dates(texts, order=None):
    return read_dates(column(texts, order), 0).astype(str).tolist()


@pytest.mark.parametrize(
    "text",
    [
        *("2024/3/21", "2024.03.21", "20240321", "20240321.0", "21032024", "2024年3月21日"),
        *("2024-03-21T23:30:00-05:00", "2024-03-21 00:00:00.000 UTC", "20240321T1200Z"),
        *("3/21/2024 4:00 PM", "21.03.2024 16:00", "21. 3. 2024", "3/21/24", "21/03/24"),
        *("21 Mar 2024", "21-MAR-24", "21MAR2024:00:00:00", "2024-Mar-21", "Mar. 21, 2024"),
        *("Thursday, March 21st, 2024", "Thu 21 March 2024", "21. März 2024", "21 mars 2024"),
        *("21 de marzo de 2024", "2024‑03‑21", "45372", "45372.75", "45372,0"),
    ],
)
def test_one_date(text):
    assert dates(text) == ["2024-03-21"]


def test_the_t_of_october_starts_no_time():
    assert dates("01Oct2013") + dates("02SEPT2013") == ["2013-10-01", "2013-09-02"]


@pytest.mark.parametrize(
    ("texts", "order", "first"),
    [
        ("01/02/2024|13/02/2024", None, "2024-02-01"),
        ("01/02/2024|01/13/2024", None, "2024-01-02"),
        ("01/02/2024|2024-01-13", "dmy", "2024-02-01"),
        ("01/02/03", "mdy", "2003-01-02"),
        ("01/02/03", "ymd", "2001-02-03"),
        ("2024-01-02|2024/01/03", "dmy", "2024-01-02"),
        ("02-Jan-24", "mdy", "2024-01-02"),
        ("05/05/2024", None, "2024-05-05"),
        ("1/2/62|1/13/24", None, "1962-01-02"),
        ("15-Jan-20|15-Jan-21|15-Jan-22", None, "2020-01-15"),
    ],
)
def test_the_column_or_the_option_settles_the_order(texts, order, first):
    assert dates(texts, order)[0] == first


@pytest.mark.parametrize("spelling", ["%y-%m-%d", "%d-%m-%y", "%y/%m/%d", "%d.%m.%y", "%y %b %d"])
def test_a_daily_run_shows_which_end_is_the_year(spelling):
    days = pd.bdate_range("2013-10-01", "2014-03-31")
    assert dates(days.strftime(spelling)) == days.astype(str).tolist()


def test_inferences_are_stated_even_against_the_option():
    table = column([f"1/{day}/24" for day in range(1, 31)], "dmy")
    assert str(read_dates(table, 0)[1]) == "2024-01-02"
    assert table.notes == [
        "dates as month/day/year, inferred, as `date_order` does not fit",
        "two-digit years as 1950 to 2049",
    ]


@pytest.mark.parametrize(
    ("texts", "order", "words"),
    [
        ("01/01/2024|01/02/2024", None, "line 3.*2024-01-02 or 2024-02-01.*`date_order`"),
        ("24-01-15|24-01-16", None, "line 2.*`date_order` to dmy or ymd"),
        ("24/01/15|24/01/16", None, "line 2.*`date_order` to dmy or ymd"),
        ("01/13/2024|01/14/2024|15/01/2024", None, "line 4.*month/day/year of the others"),
        ("01/02/2024|01/13/2024", "dmy", "line 3.*`date_order`"),
        ("01/13/2024|01.02.2024", None, "line 3.*`date_order`"),
        ("12/30/49|1/3/50", None, "line 2.*2049 or 1949"),
        ("2024-12-01|15/01/2024", None, "line 2.*swapped its day and month"),
        ("2024-01-12|", None, "line 3.*missing"),
        *(
            (f"2024-01-12|{text}", None, "line 3.*not a date")
            for text in ("2023-02-29", "2024-01", "Jan-24", "2024", "4.3", "0024-01-12", "1/2-24")
        ),
    ],
)
def test_a_doubtful_date_is_refused_by_cell(texts, order, words):
    with pytest.raises(InputError, match=words):
        dates(texts, order)


def test_an_option_takes_only_a_date_that_is_beyond_doubt():
    assert str(parse_date_option("date", "2 Jan 2024")) == "2024-01-02"
    for text in ("01/02/2024", "1/13/24", "45372"):
        with pytest.raises(InputError, match="`date`"):
            parse_date_option("date", text)


@pytest.mark.parametrize(
    ("years", "texts"),
    [
        (1.5, "1Y6M|1 year 6 months|18 Mo|18-month|1,5Y|1.5|P1Y6M|eighteen months|18_mth"),
        (0.125, "1.5 Month"),
        (10, "10-year|10 Yr.|ten year|１０Ｙ|10\xa0YRS"),
        (1 / 365, "ON|O/N|Overnight|1D"),
    ],
)
def test_tenors(years, texts):
    assert {parse_tenor(text) for text in texts.split("|")} == {years}


@pytest.mark.parametrize(
    ("parse", "texts"),
    [
        (parse_tenor, "|0|-1Y|3M6M|1Y10Y|1Y18M|6M1Y|3x6|1Y2|T/N|1e1|101Y|1,500|Y|1 2Y"),
        (parse_strike, "|atm100bp|atm+|atm+-1%|1 2%|2|200%|$2|nan"),
        (parse_number, "|1 2|1,55,5|4.3¹|1e999|--1|(5)|(-1.5)|$4|4.3%%|1_0|inf|1,555|99-16"),
    ],
)
def test_near_misses_are_refused(parse, texts):
    for text in texts.split("|"):
        with pytest.raises(ValueError, match=r"^(is|may be) "):
            parse(text)


def test_strikes():
    for text in ("ATM − 50 bps", "atmf-0,5%", "at the money –0.005"):
        assert parse_strike(text) == (-0.005, True)
