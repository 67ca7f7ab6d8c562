"""`entrojax calibrate`, as a user runs it. Two shapes of problem serve every test."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import random_market
from typer.testing import CliRunner

from entrojax.cli import _app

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


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_tables_agree_with_the_primal_problem(seed):
    payoffs, prices, prior, claim = random_market(seed, instruments=6)
    scenarios = pd.DataFrame(payoffs, columns=list("abcdef")).assign(claim=claim, prior=7 * prior)
    scenarios.sample(frac=1, axis=1, random_state=seed).to_csv("s.csv", index=False)
    quotes = pd.DataFrame(
        {"instrument": list("abcdef"), "bid": prices, "ask": prices, "noise": 0.0}
    )
    quotes.loc[1, "bid"] = quotes.loc[2, "ask"] = np.nan
    quotes.loc[3, "noise"] = 0.05
    quotes.sample(frac=1, random_state=seed).to_csv("q.csv", index=False)
    assert run("--gamma", "1").exit_code == 0

    weights = cp.Variable(len(prior), nonneg=True)
    miss = payoffs.T @ weights - prices
    cost = cp.sum(cp.square(weights) / prior) + cp.square(miss[3] / 0.05)
    bounds = [cp.sum(weights) == 1, miss[[0, 4, 5]] == 0, miss[1] <= 0, miss[2] >= 0]
    cp.Problem(cp.Minimize(cost), bounds).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert_allclose(pd.read_csv("w.csv")["weight"], weights.value, atol=1e-5)
    written = pd.read_csv("out.csv", index_col="instrument")
    assert written.index[~written["quoted"]].tolist() == ["claim"]
    assert_allclose(written.loc["claim", "price"], weights.value @ claim, atol=1e-5)
