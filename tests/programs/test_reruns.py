"""A command that is run again compiles nothing, even on a day more or with one thing more."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pinned_outputs
import pytest

from entrojax._programs import jax_is_known

pytestmark = [
    pytest.mark.exhaustive,
    pytest.mark.skipif(not jax_is_known(), reason="this JAX keeps no programs"),
    pytest.mark.skipif(sys.platform != "linux", reason="it needs XDG_CACHE_HOME"),
]

_COUNTED = """
import json, sys
from counting import compilations
from entrojax.cli import _app
with compilations() as counted:
    _app(sys.argv[1:], standalone_mode=False)
print(json.dumps(counted))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    pinned_outputs.write_inputs()


def start(words):
    command = [sys.executable, "-c", _COUNTED, *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    """What it printed, and what JAX did."""
    printed, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    *report, counts = printed.splitlines()
    return report, json.loads(counts)


@pytest.mark.parametrize("case", ["caps", "swaptions", "curve", "tree", "xva", "calibrate"])
def test_a_repeated_command_traces_nothing_and_writes_the_same(case):
    words, files = pinned_outputs.arguments(case)
    report, counts = finish(start(words))
    written = [Path(name).read_bytes() for name in files]
    assert counts["compiled"] > 0
    assert finish(start(words)) == (report, {})
    assert [Path(name).read_bytes() for name in files] == written


def test_two_commands_at_once_leave_a_whole_cache():
    words = pinned_outputs.CASES["calibrate"].split("|")[0].split()
    one, other = map(finish, [start(words), start(words)])
    assert finish(start(words)) == (one[0], {}) == (other[0], {})


@pytest.mark.parametrize(
    "command",
    [
        "caps history.csv --maturities 1Y,3Y --scenarios 4000",
        "swaptions history.csv --tenors 2Y --expiries 1Y",
        "tree --horizon 6Y",
    ],
)
def test_nothing_compiles_for_another_day_and_another_strike(command):
    words, history = [*command.split(), "--strikes"], pd.read_csv("history.csv")
    history[:-1].to_csv("history.csv", index=False)
    finish(start([*words, "atm,3%"]))
    history.to_csv("history.csv", index=False)
    assert finish(start([*words, "atm,3%,4%"]))[1] == {}


def test_diversify_ends_though_its_threads_factorise_at_once():
    words = pinned_outputs.CASES["diversify"].split("|")[0].split()
    report, _ = finish(start(words))
    assert finish(start(words)) == (report, {})
