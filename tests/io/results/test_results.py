"""Tables of results in each format, read back by libraries that did not write them."""

import csv
import datetime
import io
import json
import os
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from python_calamine import CalamineWorkbook

import entrojax as ej
from entrojax.io._inert import original_cell
from entrojax.io.results import _results
from entrojax.io.results._output import TABLE_SUFFIXES, check_outputs, write_all
from entrojax.io.results._results import csv_bytes, table_bytes

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1+1", "-100bp", "＝1", "'=1"]
OTHER_TEXT = ["{=A1}", "<r>a&b</r>", "https://example.org", 'a,"b"\nc', "007", "é€", "a;=1"]


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def sheets_of(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]


def csv_rows(content):
    return list(csv.reader(io.StringIO(content.decode(), newline="")))


def rows_of(table, suffix):
    """The titles and then the rows, as written and read back."""
    content = table_bytes(table, Path(f"results{suffix.upper()}"))
    if suffix == ".csv":
        return csv_rows(content)
    if suffix == ".xlsx":
        return sheets_of(content)[0]
    if suffix == ".json":
        records = json.loads(content, parse_constant=refuse)
    else:
        records = parquet.read_table(io.BytesIO(content)).to_pylist()
    return [list(records[0]), *(list(record.values()) for record in records)]


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_numbers_keep_every_bit(suffix):
    random = np.random.default_rng(0)
    numbers = random.normal(size=500) * 10.0 ** random.integers(-300, 300, 500)
    numbers = [0.1 + 0.2, -1 / 3, 5e-324, np.finfo(float).max, np.inf, -np.inf, *numbers]
    _, *rows = rows_of(pd.DataFrame({"x": numbers}), suffix)
    assert [float(x) for (x,) in rows] == numbers


DAY = datetime.date(2024, 2, 29)


@pytest.mark.parametrize(
    ("suffix", "first", "missing"),
    [
        (".csv", ["2024-02-29", "-0.5", "a", "b", "-3", "True"], ""),
        (".json", ["2024-02-29", -0.5, "a", "b", -3, True], None),
        (".parquet", [DAY, -0.5, "a", "b", -3, True], None),
        (".xlsx", [DAY, -0.5, "a", "b", -3.0, True], ""),
    ],
)
def test_each_kind_of_value_has_the_formats_own_type(suffix, first, missing):
    table = pd.DataFrame(
        {
            "date": pd.to_datetime([DAY, None]),
            "price": [-0.5, np.nan],
            "label": ["a", None],
            "reason": pd.Categorical(["b", None]),
            "count": [-3, 4],
            "quoted": [True, False],
        },
        index=[7, 5],
    )
    titles, *rows = rows_of(table, suffix)
    assert titles == list(table)
    assert [(type(x), x) for x in rows[0]] == [(type(x), x) for x in first]
    assert rows[1][:4] == 4 * [missing]


@pytest.mark.parametrize("suffix", [".json", ".parquet", ".xlsx"])
def test_text_is_kept_as_it_is(suffix):
    texts = [*FORMULAS, *OTHER_TEXT, "\x1b[2J", "_x0041_"]
    assert rows_of(pd.DataFrame([texts], columns=texts), suffix) == [texts, texts]


def test_a_workbook_has_only_text_cells_for_text():
    texts = FORMULAS + OTHER_TEXT
    content = table_bytes(pd.DataFrame([texts], columns=texts), Path("x.xlsx"))
    sheet = ElementTree.fromstring(
        zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")
    )
    assert [cell.get("t") for cell in sheet.iterfind(".//{*}c")] == 2 * len(texts) * ["inlineStr"]
    assert not sheet.findall(".//{*}f") + sheet.findall(".//{*}hyperlink")


def test_csv_guards_formulas_and_not_numbers():
    plain = [*OTHER_TEXT, "-0.5%", "-1", "+1e-3", "atm-100bp", "'tis"]
    table = pd.DataFrame([FORMULAS + plain], columns=FORMULAS + plain)
    assert rows_of(table, ".csv") == 2 * [[f"'{text}" for text in FORMULAS] + plain]
    assert b'"a;=1"' in csv_bytes(table)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.text("='+-@ \t\r\n\",;1.e%a", max_size=6))
def test_any_text_in_csv_is_no_formula_and_can_be_recovered(text):
    _, (cell, _) = csv_rows(csv_bytes(pd.DataFrame({"a": [text], "b": 1})))
    assert original_cell(cell) == text
    if cell.lstrip().startswith(tuple("=+-@")):
        assert np.isfinite(float(cell.removesuffix("%")))


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_a_repeated_title_loses_no_column(suffix):
    titles, row = rows_of(pd.DataFrame([list("xyz")], columns=["a", "a", "a.1"]), suffix)
    assert (titles, row) == (["a", "a.2", "a.1"], list("xyz"))


def test_a_table_of_no_rows_is_still_a_valid_file():
    table = pd.DataFrame({"a": np.zeros(0)})
    assert json.loads(table_bytes(table, Path("x.json"))) == []
    assert rows_of(table, ".csv") == rows_of(table, ".xlsx") == [["a"]]


def test_a_table_too_large_for_a_sheet_goes_on_in_others(monkeypatch):
    monkeypatch.setattr(_results, "SHEET_ROWS", 2)
    monkeypatch.setattr(_results, "SHEET_COLUMNS", 2)
    table = pd.DataFrame(np.arange(9).reshape(3, 3), columns=list("abc"))
    with pytest.warns(UserWarning, match="on 4 sheets"):
        sheets = sheets_of(table_bytes(table, Path("x.xlsx")))
    assert sheets == [
        [["a", "b"], [0, 1], [3, 4]],
        [["a", "b"], [6, 7]],
        [["c"], [2], [5]],
        [["c"], [8]],
    ]


def test_what_a_cell_cannot_hold_is_not_cut_or_changed():
    with pytest.raises(ej.InputError, match=r"x\.xlsx.*32,768 characters.*another format"):
        table_bytes(pd.DataFrame({"a": ["x" * 32_768]}), Path("x.xlsx"))
    early = pd.DataFrame({"date": pd.to_datetime(["1871-01-31"])})
    assert rows_of(early, ".xlsx")[1] == ["1871-01-31"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("out.xls", r"must end in \.csv, \.json, \.parquet or \.xlsx"),
        ("out", "must end in"),
        ("link.json", "also an input"),
        ("folder.csv", "not a file"),
        ("in.csv/out.csv", "missing or read-only"),
        ("x" * 300 + ".csv", "too long"),
    ],
    ids=lambda text: text[:20],
)
def test_a_destination_that_cannot_be_used_is_refused(tmp_path, name, words):
    source = tmp_path / "in.csv"
    source.touch()
    (tmp_path / "link.json").symlink_to(source)
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(ej.InputError, match=f"`out`.*{words}"):
        check_outputs([None, tmp_path / ("y" * 300), source], out=tmp_path / name)


def test_a_failure_to_write_one_file_changes_none(tmp_path, monkeypatch):
    first, second = tmp_path / "a.csv", tmp_path / "b.csv"
    first.write_text("precious")
    outcomes = iter([None, OSError(28, "No space left on device")])

    def fsync(_):
        if error := next(outcomes):
            raise error

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ej.InputError, match="No space left"):
        write_all({first: b"new", second: b"new"})
    assert list(tmp_path.iterdir()) == [first]
    assert first.read_text() == "precious"


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    path = tmp_path / "a.csv"
    path.touch(0o600)
    write_all({path: b"new"})
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)
