"""`entrojax swaptions`, as a user runs it."""

from pathlib import Path

import pandas as pd
import pytest
from swaption_markets import ATM, CURVE, SMILE, STRIKES, history, price
from typer.testing import CliRunner

from entrojax.cli import _app

MARKET = ["history.csv", "--rates", "zero", "--units", "percent", "--curve", "curve.csv"]
CUBE = ["--expiries", "1Y,4Y,10Y", "--tenors", "5Y", "--strikes", ",".join(map(str, STRIKES))]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history().to_csv("history.csv")
    for name, table in {"curve": CURVE, "atm": ATM, "smile": SMILE}.items():
        table.to_csv(f"{name}.csv", index=False)


def run(*flags, status=0):
    result = CliRunner().invoke(_app, ["swaptions", *MARKET, *flags], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_it_writes_what_the_call_returns_and_reads_that_back_as_a_market():
    run(*CUBE, "--quotes", "atm.csv", "--out", "cube.csv")
    written, expected = pd.read_csv("cube.csv"), price(quotes=ATM).to_frame()
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=1e-9)
    run("--quotes", "atm.csv", "--market", "cube.csv", "--out", "again.csv", "--plot", "cube.svg")
    again = pd.read_csv("again.csv")
    assert len(again) == 15
    assert again["normal_vol_difference"].abs().max() < 1e-10
    assert b"<svg" in Path("cube.svg").read_bytes()


def test_held_out_quotes_are_compared():
    printed = run(*CUBE[:4], "--quotes", "smile.csv", "--atm-only").stdout
    assert "where it was not fitted" in printed


def test_diagnostics_are_printed_written_and_drawn():
    sizes = ["--seeds", "2", "--trials", "5"]
    printed = run(*CUBE, *sizes, "--diagnostics", "d.csv", "--diagnostics-plot", "d.svg").stdout
    for words in ("Ljung-Box", "Shapiro-Wilk", "Sample size", "Windows", "over 2 seeds", "Tails"):
        assert words in printed
    assert pd.read_csv("d.csv")["diagnostic"].nunique() == 7
    assert b"<svg" in Path("d.svg").read_bytes()


def test_a_short_history_is_mentioned_once():
    assert run(*CUBE, "--start", "2022-01-03").output.count("too short to trust") == 1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--tenors 7M", "--tenors"),
        ("--sampling independent --block 1M", "--block"),
        ("--out history.csv", "history.csv"),
        ("--diagnostics-plot d.csv", "--diagnostics-plot"),
        ("--out a.csv --diagnostics a.csv", "Pick two names"),
    ],
)
def test_bad_flags_are_refused(flags, words):
    assert words in run(*flags.split(), status=2).stderr
