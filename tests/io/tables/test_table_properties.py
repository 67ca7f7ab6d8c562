"""Whatever is written is read back as meant; whatever is mangled gives a value or our error."""

import csv
import datetime
import io
import math
import random
import zipfile
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from entrojax import InputError
from entrojax.contracts._times import tenor_label
from entrojax.io.markets._option_quotes import parse_option_expiry, parse_option_strike, parse_price
from entrojax.io.markets._payoff_table import read_payoffs
from entrojax.io.tables._amounts import parse_amount, read_numbers
from entrojax.io.tables._cells import parse_at, parse_number, parse_strike, parse_tenor
from entrojax.io.tables._dates import parse_date_option, read_dates
from entrojax.io.tables._marks import split_unit
from entrojax.io.tables._sources import read_sheets, read_table
from entrojax.io.tables._table import Table

quick = settings(derandomize=True, database=None, deadline=None, max_examples=60)
PARSERS = (
    *(parse_number, parse_amount, parse_tenor, parse_strike, parse_option_strike, parse_price),
    partial(parse_option_expiry, today=np.datetime64("2024-01-31")),
)
SPELLINGS = ("%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y")
PIECES = [
    *"0123456789.,;+-−eE%/: \t\"'()#\xa0٣²€İ\n",
    *("atm", "bp", "Y", "M", "mo", "Jan", "2024", "12", "31", "999", "1e308", "T", "nan", "date"),
]


def date_column(texts, order=None):
    cells, rows = np.array(texts, object)[:, None], np.arange(len(texts)).astype(str)
    return Table("f", ["date"], cells, rows, reading={"date_order": order})


def exercise(text):
    """Each parser's own refusal says what the text is; Python's would not."""
    for parse in PARSERS:
        try:
            value = parse_at("here", text, parse)
        except InputError as error:
            assert str(error).removeprefix(f"here: {text!r} ").startswith(("is ", "may ", "must "))
        else:
            assert not pd.isna(np.ravel(value)).any()
            assert math.inf not in np.ravel(value).tolist()
    assert split_unit(text)[1] in ("", "%", "bp", "Y", "M", "W", "D")
    with suppress(InputError):
        assert not np.isnat(read_dates(date_column([text, "13/1/24"]), 0)).any()
    with suppress(InputError):
        assert not np.isnat(parse_date_option("date", text))


@quick
@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_text_gives_a_value_or_our_error(text):
    exercise(text)


@quick
@given(st.integers(1, 1200), st.sampled_from(["M", " Mo", "-month", " MONTHS "]))
def test_a_tenor_is_read_back(months, unit):
    split = f"{months // 12}Y{months % 12}M"
    for text in (f"{months}{unit}", split, tenor_label(months / 12)):
        assert parse_tenor(text) == pytest.approx(months / 12, rel=1e-15)


@quick
@given(st.integers(-9999, 9999), st.sampled_from(["", "atm", "ATM "]), st.sampled_from("-−–"))
def test_a_strike_is_the_same_in_each_unit(points, base, minus):
    for number in (f"{points:+}bp", f"{points / 100:+} %", f"{points / 100:+}%".replace(".", ",")):
        strike = parse_strike(base + number.replace("-", minus))
        assert strike == (pytest.approx(points / 1e4), bool(base))
        assert parse_strike(str(strike)) == (pytest.approx(points / 1e4), bool(base))


@quick
@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_a_grouped_number_is_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text).value == parse_amount(text, marks[1]) == cents / 100


@quick
@given(
    st.lists(st.dates(datetime.date(1960, 1, 1), datetime.date(2045, 1, 1)), min_size=1),
    st.sampled_from(SPELLINGS),
)
def test_dates_are_right_or_ask_for_their_order(days, spelling):
    texts, order = [day.strftime(spelling) for day in days], "mdy" if spelling[1] == "m" else "dmy"
    assert read_dates(date_column(texts, order), 0).tolist() == days
    try:
        assert read_dates(date_column(texts), 0).tolist() == days
    except InputError as error:
        assert "`date_order`" in str(error)


def mangled(rng):
    """A simulated history as someone might save it, with its dates and its decimal rates."""
    days = pd.bdate_range(f"{rng.randint(1960, 2030)}-01-08", periods=rng.randint(8, 14))
    width, digits = rng.randint(1, 4), rng.randint(1, 4)
    rates = np.array([[round(rng.uniform(-2, 9), digits) for _ in range(width)] for _ in days])
    rates[rng.randrange(len(days)), rng.randrange(width)] = np.nan
    mark, minus, gap = rng.choice(".,"), rng.choice("-–"), rng.choice(["", "ND", "#N/A", "."])
    in_cell, in_title = rng.choice([("%", ""), (" %", ""), ("", " (%)"), ("", " [percent]")])
    spelling, pad = rng.choice(SPELLINGS), rng.choice(["", " ", "\xa0"])

    def cell(rate):
        text = f"{rate:.{digits}f}".replace(".", mark).replace("-", minus) + in_cell
        return gap if math.isnan(rate) else text

    titles = rng.sample([["Rates"], ["As of", "2024-01-12"], ["Made up; 5 tenors, daily"], []], 2)
    notes = rng.sample([["Source: a bank", "2024"], ["* provisional"], ["All rights kept"], []], 2)
    header = [rng.choice(["DATE", "Jour", ""]), *(f"{at + 1} Yr{in_title}" for at in range(width))]
    body = [[day.strftime(spelling), *map(cell, row)] for day, row in zip(days, rates, strict=True)]
    body.insert(rng.randrange(len(body)), [])
    rows = [*titles, header, *body, *notes]
    if rng.random() < 0.5:
        margin = [""] * rng.randint(0, 1)
        rows = [margin + row + [""] * (width + 2 - len(row)) for row in rows]
    csv.writer(
        text := io.StringIO(),
        delimiter=rng.choice(",;\t"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([f"{pad}{cell}{pad}" for cell in row] for row in rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman"])
    return text.getvalue().encode(encoding), days, rates / 100


def test_a_history_survives_any_mix_of_spellings(tmp_path, count=150):
    for seed in range(count):
        raw, days, rates = mangled(random.Random(seed))
        (tmp_path / "f").write_bytes(raw)
        table = read_table(tmp_path / "f", "test")
        assert read_dates(table, 0).tolist() == list(days.date), seed
        numbers = read_numbers(table, range(1, len(table.header)))
        assert_allclose(numbers.values, rates, err_msg=str(seed))


def test_fuzzed_cells(count=1500):
    rng = random.Random(0)
    for _ in range(count):
        exercise("".join(rng.choices(PIECES, k=rng.randint(1, 7))))


def damaged(raw, rng):
    for _ in range(rng.randint(1, 4)):
        at, piece = rng.randrange(len(raw) + 1), rng.choice(PIECES).encode()
        piece = rng.choice([piece, piece, rng.randbytes(1), b""])
        raw = raw[:at] + piece + raw[at + rng.choice([0, len(piece), len(piece), 9]) :]
    return raw


def damaged_within(raw, rng):
    """Or nearly all damage would stop at the archive's checksums."""
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        chosen = rng.choice([name for name in old.namelist() if name.startswith("xl/")])
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == chosen else old.read(name))
    return out.getvalue()


def test_fuzzed_files(tmp_path, count=60):
    rng, path = random.Random(0), tmp_path / "f"
    frame = pd.DataFrame({"date": pd.date_range("2024-01-12", periods=3), "1Y": 4.5, "2Y": "5%"})
    frame.to_excel(book := io.BytesIO(), engine="xlsxwriter", index=False)
    fixed = [frame.to_parquet(), book.getvalue(), frame.to_string(index=False).encode()]
    fixed.append(frame.to_json(orient="records", date_format="iso").encode())
    read = 0
    for _ in range(count):
        noise = "".join(rng.choices(PIECES + [",", "\n"] * 5, k=30)).encode()
        files = [damaged(raw, rng) for raw in (mangled(rng)[0], *fixed)]
        for raw in (*files, damaged_within(book.getvalue(), rng), noise):
            path.write_bytes(raw)
            with suppress(InputError):
                assert np.isfinite(read_payoffs(path).payoffs).all()
            with suppress(InputError):
                for table in read_sheets(path, "test"):
                    read += 1
                    assert table.cells.shape == (len(table.rows), len(table.header))
                    assert all(len(row) == len(table.header) for row in table.above)
                    read_dates(table, 0)
                    read_numbers(table, range(1, len(table.header)))
    assert count < read < 6 * count
