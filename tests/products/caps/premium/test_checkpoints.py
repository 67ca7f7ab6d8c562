"""Interrupted runs, from Python and from the command line."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from runs import HISTORY, SMALL, premium
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.io.results._results import csv_bytes

STORE = Path("run.checkpoint")
FLAGS = [f"--{name}={value}" for name, value in SMALL.items()]
FORMAT_1 = Path(__file__).with_name("format_1.checkpoint")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HISTORY.to_csv("history.csv")


def interrupt(done, _total):
    if done:
        raise KeyboardInterrupt


def interrupted():
    with pytest.raises(KeyboardInterrupt):
        premium(checkpoint=STORE, progress=interrupt)
    return STORE.read_bytes()


def run(*arguments):
    return CliRunner().invoke(_app, ["premium", "history.csv", *arguments], catch_exceptions=False)


def test_a_resumed_run_does_only_the_rest_and_ends_the_same():
    interrupted()
    seen = []
    resumed = premium("history.csv", checkpoint=STORE, progress=lambda *counts: seen.append(counts))
    assert seen == [(64, 130), (128, 130), (130, 130)]
    assert_frame_equal(resumed.prices, premium().prices, check_exact=True)
    assert "with 64 dates done" in resumed.notes[0]


@pytest.mark.parametrize(
    "change",
    [
        {"history": HISTORY + 0.0001 * (HISTORY.index == "2024-02-01")[:, None]},
        *({"seed": 1}, {"gamma": 1}, {"grid": "svensson"}, {"scenarios": 4001}, {"rates": "zero"}),
        *({"strikes": "2%,5%"}, {"maturities": "1Y,3Y"}, {"shift": "1%"}, {"end": "2024-06-27"}),
        *({"curve_noise": "6bp"}, {"grid_range": "0%,9%"}, {"formulation": "forward"}),
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_inputs_are_refused_by_name_and_the_file_is_kept(change):
    saved = interrupted()
    with pytest.raises(ej.InputError, match=f"other inputs: .*`{next(iter(change))}`"):
        premium(checkpoint=STORE, **change)
    assert STORE.read_bytes() == saved


def test_a_damaged_foreign_or_newer_file_is_refused_and_kept():
    saved = interrupted()
    with np.load(STORE) as archive:
        entries = dict(archive)
    entries["header"] = json.dumps(json.loads(str(entries["header"])) | {"format": 2})
    np.savez("newer.npz", **entries)
    np.save("array.npy", np.zeros(3))
    for content, words in (
        (saved[: len(saved) // 2], "damaged"),
        (saved[:3000] + bytes(50) + saved[3050:], "damaged"),
        (b"", "not a checkpoint"),
        (b"my notes", "not a checkpoint"),
        (Path("array.npy").read_bytes(), "not a checkpoint"),
        (Path("newer.npz").read_bytes(), "has format 2.*Upgrade"),
    ):
        STORE.write_bytes(content)
        with pytest.raises(ej.InputError, match=words):
            premium(checkpoint=STORE)
        assert STORE.read_bytes() == content


def test_a_stored_checkpoint_of_format_1_still_resumes():
    """The file is the first 64 dates of `premium()`. It must never be written again."""
    shutil.copy(FORMAT_1, STORE)
    resumed = premium(checkpoint=STORE)
    assert "with 64 dates done" in resumed.notes[0]
    with np.load(FORMAT_1) as stored:
        assert list(resumed.prices["price"][:256]) == list(stored["price"][:64].ravel())
    assert resumed.prices["price"].notna().all()


def test_the_command_resumes_by_itself_and_then_tidies_up(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("entrojax.cli._premium.ProgressLine", lambda _: interrupt)
        stopped = run(*FLAGS, "--out", "out.csv")
    assert stopped.exit_code == 130
    assert "resumes from out.csv.checkpoint" in stopped.stderr
    assert not Path("out.csv").exists()
    assert "other inputs: --seed" in run(*FLAGS, "--out", "out.csv", "--seed", "1").stderr

    extras = ["--densities", "d.csv", "--positions", "p.csv", "--plot", "figure.svg"]
    done = run(*FLAGS, "--out", "out.csv", *extras)
    assert done.exit_code == 0
    assert done.stderr.startswith("64 of 130 dates")
    assert not Path("out.csv.checkpoint").exists()
    expected = premium()
    assert_allclose(pd.read_csv("out.csv")["price"], expected.prices["price"], rtol=1e-12)
    assert_allclose(pd.read_csv("d.csv")["prior"], expected.densities()["prior"], rtol=1e-9)
    assert_allclose(pd.read_csv("p.csv")["position"], expected.positions()["position"])
    assert "Calibrated less prior density" in Path("figure.svg").read_text()


def test_a_run_with_no_priced_date_writes_its_reasons_and_fails():
    failed = run(*FLAGS, "--grid=historical", "--scenarios=2000", "--out", "out.csv")
    assert failed.exit_code == 1
    assert pd.read_csv("out.csv")["reason"].str.contains("lower --scenarios").all()
    Path("out.csv").write_text("precious")
    assert run(*FLAGS, "--grid=historical", "--scenarios=2000", "--out", "out.csv").exit_code == 1
    assert Path("out.csv").read_text() == "precious"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--checkpoint", "history.csv"], "is also an input"),
        (["--out", "a.csv", "--densities", "a.csv"], "--out and --densities are both"),
    ],
)
def test_no_file_is_written_over_another(flags, words):
    assert words in run(*FLAGS, *flags).stderr


def test_tables_are_written_as_pandas_writes_them():
    reasons = ['a "quoted", line\nbreak', "", None, "é", "x"]
    table = premium().prices[:50].assign(reason=10 * reasons)
    table.loc[3, "price"] = np.nan
    assert csv_bytes(table) == table.to_csv(index=False, lineterminator="\n").encode()
