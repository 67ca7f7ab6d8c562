"""`entrojax options`, as a user runs it."""

from pathlib import Path

import pandas as pd
import pytest
from stocks import simulated_closes
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app

QUOTES = "strike,bid.c,ask.c,bid.p,ask.p,volume\n100,2.4,2.6,2.2,2.4,7\n120,0,0.05,,,0\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    closes = simulated_closes(days=1000).round(4)
    pd.DataFrame({"other": closes[::-1].to_numpy(), "ours": closes}).to_csv("history.csv")
    Path("quotes.csv").write_text(QUOTES)
    Path("out.csv").write_text("precious")


def run(flags):
    arguments = ["options", "history.csv", "--column", "ours", "--out", "out.csv", *flags.split()]
    return CliRunner().invoke(_app, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    "options",
    [
        {"date": "2024-06-27", "spot": 101, "rate": "3%", "dividend_yield": "-1%"},
        {"forward": 100.1, "quotes": "quotes.csv", "noise": 0.01, "scenarios": 4000, "seed": 3},
    ],
    ids=["history", "quotes"],
)
def test_it_writes_what_the_python_call_returns(options):
    flags = [f"--{name.replace('_', '-')} {value}" for name, value in options.items()]
    assert run(" ".join(["--expiry 1M", *flags])).exit_code == 0
    expected = ej.price_options("history.csv", column="ours", expiry="1M", **options)
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), expected.to_frame())


def test_it_says_what_it_read_and_draws_the_smile():
    result = run("--expiry 2024-07-26 --quotes quotes.csv --strikes 95%,100,atm+5% --plot p.svg")
    for words in ("28 calendar days", "100.2, from put-call parity", "not used: volume", "--rate"):
        assert words in result.stdout
    assert pd.read_csv("out.csv")["strike"].round(6).tolist() == [95.19, 100, 105.21]
    assert "put bid and ask" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--expiry soon", 2, "--expiry"),
        ("--expiry 28 --column our", 2, "Did you mean 'ours'"),
        ("--expiry 28 --gamma nan", 2, "--gamma"),
        ("--expiry 28 --plot p.txt", 2, "--plot"),
        ("--expiry 28 --quotes out.csv", 2, "also an input"),
        ("--expiry 28 --quotes quotes.csv --forward 103", 1, "the 100 call (quotes.csv, line 2)"),
    ],
)
def test_a_failure_is_named_and_the_output_is_untouched(flags, status, words):
    result = run(flags)
    assert result.exit_code == status
    assert words in result.stderr
    assert Path("out.csv").read_text() == "precious"
