"""`entrojax calibrate`, as a user runs it. One shape of problem serves every test."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import softmax
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.products.claims import _files

# The three outcomes −1, 0 and 1.
T = """scenario,prior,call,mean,put,square,far
down,{},0,-1,1,1,0
flat,1,0,0,0,0,0
up,1,1,1,0,1,0
"""
SLACK = {"call": ",,9", "mean": ",,9", "put": ",-9,", "square": ",,9"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out.csv").write_text("precious")


def run(*flags):
    files = ["s.csv", "--quotes", "q.csv", "--out", "out.csv", "--weights", "w.csv"]
    return CliRunner().invoke(_app, ["calibrate", *files, *flags], catch_exceptions=False)


def run_three(*flags, prior=1, **quotes):
    Path("s.csv").write_text(T.format(prior))
    rows = [f"{name},{cells}\n" for name, cells in (SLACK | quotes).items()]
    Path("q.csv").write_text("".join(["instrument,price,bid,ask\n", *reversed(rows)]))
    return run(*flags)


@pytest.mark.parametrize(
    ("given", "weights"),
    [
        ({"mean": "0.5,,"}, [0.116204, 0.267592, 0.616204]),
        ({"mean": ",0.5,0.7"}, [0.116204, 0.267592, 0.616204]),
        ({"mean": ",-0.1,0.2"}, [1 / 3, 1 / 3, 1 / 3]),
        ({"mean": "0.75,,", "prior": 0}, [0, 0.25, 0.75]),
        ({"mean": "0.5,,", "call": "0.6,,", "put": "0.1,,"}, [0.1, 0.3, 0.6]),
    ],
    ids=str,
)
def test_known_weights(given, weights):
    assert run_three(**given).exit_code == 0
    written = pd.read_csv("w.csv")
    assert written["scenario"].tolist() == ["down", "flat", "up"]
    assert_allclose(written["weight"], weights, atol=1e-6)


def test_known_price_hedge_and_error():
    assert "No scenario pays far" in run_three(mean="0,,").stdout
    call = pd.read_csv("out.csv", index_col="instrument").loc["call"]
    # Less half the mean, the call is |x| / 2, whose variance is 1/18.
    expected = [1 / 3, 0.5, 0, (1 / 18 / 3) ** 0.5]
    found = call[["price", "hedge_mean", "hedge_put", "std_error"]].astype(float)
    assert_allclose(found, expected, atol=1e-9)


def test_one_scenario_left_is_a_warning():
    assert "Only 1 effective scenario" in run_three(mean="0.999999,,").stderr


@pytest.mark.parametrize(
    ("given", "status", "words"),
    [
        ({"mean": "1.5,,"}, 1, ["mean is 1.5", "from -1 to 1"]),
        ({"mean": "0.5,,", "square": "0.4,,"}, 1, ["sell", "of mean", "buy", "of square"]),
        ({"mean": "-0.2,,", "prior": 0}, 1, ["mean is -0.2"]),
        ({"maen": "0.5,,"}, 2, ["q.csv, line 2", "Did you mean 'mean'?"]),
    ],
    ids=str,
)
def test_a_failure_is_named_and_nothing_is_written(given, status, words):
    result = run_three(**given)
    assert result.exit_code == status
    assert all(word in result.stderr for word in words)
    assert Path("out.csv").read_text() == "precious"
    assert not Path("w.csv").exists()


def test_the_outputs_must_differ():
    assert "Pick two names" in run_three("--weights", "./out.csv").stderr


def test_noise_trades_the_miss_against_the_divergence():
    run_three()
    rows = ["mean,0.5,,0.3", "call,,9,", "put,,9,", "square,,9,"]
    Path("q.csv").write_text("\n".join(["name,bid,ask,noise", *rows]))
    assert run().exit_code == 0
    outcomes = np.array([-1, 0, 1])
    tilt = brentq(lambda x: softmax(x * outcomes) @ outcomes + 0.3**2 * x - 0.5, 0, 9)
    assert_allclose(pd.read_csv("w.csv")["weight"], softmax(tilt * outcomes), atol=1e-8)


def test_gamma_reaches_the_engine(monkeypatch):
    asked = []

    def calibrate(*arguments, gamma, **options):
        asked.append(gamma)
        return ej.calibrate(*arguments, **options)  # Any other gamma would compile afresh.

    monkeypatch.setattr(_files, "calibrate", calibrate)
    assert run_three("--gamma", "-1").exit_code == 0
    assert asked == [-1.0]


READERS = {".csv": pd.read_csv, ".JSON": pd.read_json, ".Parquet": pd.read_parquet}
READERS[".xlsx"] = partial(pd.read_excel, engine="calamine")


@pytest.mark.parametrize("suffix", READERS)
def test_names_stay_text_in_each_format_and_in_the_terminal(suffix):
    run_three(mean="0.5,,")
    text = Path("s.csv").read_text()
    Path("s.csv").write_text(text.replace("far", "=1+1").replace("down", "@A1"))
    result = run("--out", f"o{suffix}", "--weights", f"w{suffix}")
    assert "=1+1" in result.stdout
    prices, weights = (READERS[suffix](name + suffix) for name in "ow")
    guard = "'" * (suffix == ".csv")
    assert prices["instrument"].tolist() == ["call", "mean", "put", "square", f"{guard}=1+1"]
    assert weights["scenario"].tolist() == [f"{guard}@A1", "flat", "up"]
    assert_allclose(weights["weight"], [0.116204, 0.267592, 0.616204], atol=1e-6)
    assert_allclose(prices["bid"], [np.nan, 0.5, -9, np.nan, np.nan])


def test_a_name_cannot_drive_the_terminal():
    run_three()
    Path("s.csv").write_text(Path("s.csv").read_text().replace("far", "[red]\x1b[2Jx[/]"))
    assert run().stdout.count(r"[red]\x1b[2Jx[/]") == 2  # In the table, and in a note.
