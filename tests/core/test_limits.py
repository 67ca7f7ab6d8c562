"""Requests that are too large are refused by their shape, before anything is copied."""

import re

import numpy as np
import pytest

import entrojax as ej
from entrojax._numerics import _memory
from entrojax.core._inputs import require_solvable_size


def zeros(*shape):
    """Of any size, in no memory."""
    return np.broadcast_to(0.0, shape)


@pytest.fixture(autouse=True)
def eight_gigabytes(monkeypatch):
    monkeypatch.setattr(_memory, "memory_bytes", lambda: 8 * 10**9)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((79, 100_000), "at most 5,000 instruments.*transpose"), ((2 * 10**9, 1), "1,000,000,000")],
)
def test_the_stated_limits(shape, message):
    with pytest.raises(ej.InputError, match=message):
        ej.calibrate(zeros(*shape), zeros(shape[1]))


def what_fits(entry, payoffs, quotes, unit):
    with pytest.raises(ej.InputError, match=r"the device has 8\.00 GB") as caught:
        entry(payoffs, quotes)
    return int(re.search(rf"at most ([\d,]+) {unit}", str(caught.value))[1].replace(",", ""))


def test_the_scenarios_that_would_fit_are_the_most_accepted():
    most = what_fits(ej.calibrate, zeros(10**8, 79), zeros(79), "scenarios")
    assert 8e9 / 3 < 8 * 79 * most < 8e9
    require_solvable_size(zeros(most, 79), 0, 1)
    assert what_fits(ej.calibrate, zeros(most + 1, 79), zeros(79), "scenarios") == most


def test_the_dates_that_would_fit_are_accepted():
    most = what_fits(ej.calibrate_many, zeros(10**5, 79), zeros(10**8, 79), "dates")
    assert most > 10**5
    require_solvable_size(zeros(10**5, 79), most, 1)
