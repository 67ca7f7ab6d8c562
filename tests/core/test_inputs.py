"""Bad input to the engine, and the precision that it works in."""

import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import CALL, METHODS, OUTCOMES, T, random_market

import entrojax as ej

BAD_VALUES = [
    ({"payoffs": np.array([[0], [np.nan], [1]])}, r"payoffs\[1, 0\]` is nan"),
    ({"payoffs": np.array([[0], [1], [np.inf]]), "prior": np.array([1.0, 1, 0])}, r"\[2, 0\]"),
    ({"quotes": np.array([np.nan])}, "quote 0 is NaN"),
    ({"quotes": np.array([np.inf])}, "quote 0 is infinite"),
    ({"quotes": ej.Quotes(0.3, 0.2)}, "bid 0.3 above its ask 0.2"),
    ({"quotes": ej.Quotes(0.2, 0.2, -1.0)}, "noise"),
    ({"prior": np.array([1.0, -1, 1])}, r"prior\[1\]` is -1"),
    ({"prior": np.zeros(3)}, "zero everywhere"),
    ({"gamma": np.nan}, "`gamma` is nan"),
]


@pytest.mark.parametrize(("given", "words"), BAD_VALUES)
def test_a_bad_value_raises_or_becomes_a_status(given, words):
    arguments = {"payoffs": T, "quotes": np.array([0.5])} | given
    with pytest.raises(ej.InputError, match=words):
        ej.calibrate(**arguments)
    fit = ej.calibrate(**arguments, throw=False)
    assert fit.status == ej.Status.INVALID_INPUT
    assert np.isnan(fit.price(CALL))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"payoffs": OUTCOMES}, r"payoffs\[:, None\]"),
        ({"payoffs": T.T}, r"must be \(3,\)"),
        ({"payoffs": T.astype(complex)}, "real numbers"),
        ({"payoffs": np.ma.masked_less(T, 0)}, "masked"),
        ({"quotes": ["0.5"]}, "real numbers"),
        ({"quotes": [[0.5], [0.2]]}, "calibrate_many"),
        ({"prior": [1, 1]}, "one entry per row"),
        ({"gamma": [0, 1]}, "scalar"),
        ({"method": "bfgs"}, "choose one of"),
        ({"tolerance": 0.0}, "between 0 and 1"),
        ({"max_steps": -1}, "whole number"),
        ({"labels": ["a", "b"]}, "2 `labels` for 1"),
        ({"warm_start": [0.0, 0.0]}, "`warm_start` has shape"),
    ],
)
def test_a_bad_shape_or_option_always_raises(given, words):
    with pytest.raises(ej.InputError, match=words):
        ej.calibrate(**{"payoffs": T, "quotes": [0.5], "throw": False} | given)


@pytest.mark.parametrize(("claim", "words"), [([1, 2], "one row per"), ([0, np.nan, 1], "nan")])
def test_a_bad_claim_is_refused(claim, words):
    with pytest.raises(ej.InputError, match=words):
        ej.calibrate(T, [0.5]).price(claim)


def test_pandas_labels_name_the_quotes_and_must_line_up():
    payoffs = pd.DataFrame({"forward": OUTCOMES, "call": CALL})
    with pytest.raises(ej.InfeasibleError, match="call is 2"):
        ej.calibrate(payoffs, pd.Series({"forward": 0.1, "call": 2.0}))
    with pytest.raises(ej.InputError, match=r"pass quotes\[payoffs.columns\]"):
        ej.calibrate(payoffs, pd.Series({"call": 0.5, "forward": 0.1}))


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_float32_input_runs_in_float32(x64, method):
    market = random_market(0, 20_000)
    exact = ej.calibrate(*market[:3])
    expected = exact.price(market.claim), exact.hedge(market.claim)
    payoffs, prices, prior, claim = (array.astype(np.float32) for array in market)
    with jax.enable_x64(x64):
        price, hedge = jax.value_and_grad(
            lambda quotes: ej.calibrate(payoffs, quotes, prior, method=method).price(claim)
        )(prices)
    assert price.dtype == hedge.dtype == np.float32
    assert_allclose(price, expected[0], rtol=1e-4)
    assert_allclose(hedge, expected[1], atol=2e-3)


def test_importing_changes_no_setting():
    code = "import jax; was = dict(jax.config.values); from entrojax import *; "
    code += "assert all(jax.config.values[name] == value for name, value in was.items())"
    subprocess.run([sys.executable, "-c", code], check=True)
