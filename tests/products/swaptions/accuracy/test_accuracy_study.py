"""The accuracy study, on a few trials, and its tables, on made-up ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.products.swaptions._batches import SmileMethod
from entrojax.products.swaptions.accuracy._entry import tabulate
from entrojax.products.swaptions.accuracy._trials import Experiment, TrialPrices

TRIALS = 4


@pytest.fixture(scope="module")
def study():
    return ej.accuracy_study(trials=TRIALS)


def assert_on_target(study):
    errors = study.errors.query("method != 'HVM'")
    assert (errors["mape"] < np.where(errors["moneyness"] < 1.1, 0.005, 0.015)).all()
    assert (errors.query("moneyness == 1")["mape"] < 1e-7).all()
    assert (study.errors["trials"] == TRIALS).all()
    assert study.notes == ()


def test_exact_yields_give_back_the_model(study):
    assert_allclose(study.parameters["mean"], [0.065, 0.052, 0.0175], rtol=5e-4)
    assert (study.errors.query("method == 'HVM'")["mape"] < 0.001).all()


def test_rescaled_scenarios_give_the_normal_smile_through_the_quote(study):
    """Sums of many independent changes are normal, and so Bachelier's formula is the oracle."""
    assert_on_target(study)
    rows = study.prices.query("method != 'HVM'")
    quotes = rows.query("moneyness == 1").set_index(["trial", "method", "expiry"])["true_price"]
    rows = rows.join(quotes.rename("quote"), on=["trial", "method", "expiry"])
    assert_allclose(
        rows.query("expiry == 5 and moneyness == 1")["strike"], 0.0487934176, atol=1e-10
    )
    world = ej.models.Vasicek(kappa=0.065, theta=0.052, sigma=0.0175, rate=0.06)
    annuity = np.asarray(world.annuity(rows["expiry"].to_numpy(), 10))
    width = rows["quote"] / norm.pdf(0)
    score = annuity * rows["strike"] * (1 - rows["moneyness"]) / width
    assert_allclose(rows["price"], width * (score * norm.cdf(score) + norm.pdf(score)), rtol=0.004)


def test_the_papers_own_recipe_gives_its_relative_entropy_errors():
    study = ej.accuracy_study(trials=TRIALS, rescale=False, yield_noise="10bp")
    assert_on_target(study)
    long = study.errors.query("method == 'REA' and expiry in (5, 10) and moneyness > 1")
    assert_allclose(long["mpe"], long["paper_mpe"], rtol=0.5)
    assert 0.005 < study.errors.query("method == 'HVM'")["mape"].mean() < 0.05


def test_the_command_prints_and_writes_what_the_call_returns(study, tmp_path):
    out = tmp_path / "errors.csv"
    result = CliRunner().invoke(_app, ["accuracy", "--trials", str(TRIALS), "--out", str(out)])
    assert result.exit_code == 0, result.output
    pd.testing.assert_frame_equal(pd.read_csv(out), study.errors, check_dtype=False)
    ours = study.errors.query("method == 'CAN' and expiry == 10 and moneyness == 0.9").iloc[0]
    assert f"{100 * ours['mape']:.2f} (6.62)" in result.stdout
    assert f"{100 * ours['mpe']:.2f} (-6.62)" in result.stdout
    assert f"{TRIALS} of {TRIALS} trials" in result.stderr


def test_a_trial_depends_on_the_seed_and_its_number_alone(study):
    first, other = (ej.accuracy_study(trials=1, seed=seed).prices for seed in (0, 1))
    pd.testing.assert_frame_equal(first, study.prices.query("trial == 0"))
    assert not np.isin(other.query("moneyness > 1")["price"], study.prices["price"]).any()


def test_histories_that_start_at_the_rate_end_at_others():
    strikes = ej.accuracy_study(trials=3, anchor="start").prices.query("expiry == 1")["strike"]
    assert strikes.nunique() == 15


def test_failures_are_counted_and_left_out_of_the_means():
    prices = np.ones((3, 3, 6, 5)) * np.reshape([2.02, 1.94, 2.1], (3, 1, 1, 1))
    prices[2, 1, 4] = prices[:, 0] = np.nan
    true = np.full((3, 6, 5), 2.0)
    trials = TrialPrices(np.full((3, 3), np.nan), true, true, prices)
    study = tabulate(trials, Experiment(SmileMethod(), "today", 0.0))
    errors = study.errors.set_index(["method", "expiry", "moneyness"])
    columns = ["mape", "mpe", "mape_std_error", "mpe_std_error", "trials", "failed"]
    assert_allclose(errors.loc[("CAN", 10, 1.12), columns], [0.02, -0.01, 0.01, 0.02, 2, 1])
    assert_allclose(errors.loc[("HVM", 1, 1), columns], [*[np.nan] * 4, 0, 3])
    assert errors.loc[("REA", 10, 1.12), "mape"] == pytest.approx(0.03)
    assert study.parameters["failed"].tolist() == [3, 3, 3]
    assert len(study.notes) == 2
    assert "CAN failed in 1 of 3 trials (1 at 10Y)" in repr(study)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--trials 0", "--trials"),
        ("--scenarios 10", "--scenarios"),
        ("--scenarios 1000000000000", "memory"),
        ("--gamma nan", "--gamma"),
        ("--seed -1", "--seed"),
        ("--yield-noise 10%", "100bp"),
        ("--yield-noise -1bp", "negative"),
        ("--out errors.txt", ".csv"),
    ],
)
def test_bad_flags_are_refused(flags, words):
    result = CliRunner().invoke(_app, ["accuracy", *flags.split()])
    assert result.exit_code == 2
    assert words in result.stderr
