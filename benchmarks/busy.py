"""A small gradient beside other work, where a call that wakes OpenBLAS's threads would spin."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from unittest import mock

import jax
import numpy as np
from fresh import call_afresh
from tables import Table
from timing import compare

import entrojax as ej

_SCENARIOS, _STRIKES = 5000, 151


def measure(_: int) -> Iterator[Table]:
    rows = {}
    for name, others in {
        "idle": 0,
        "one other process": 1,
        "every core busy": os.cpu_count(),
    }.items():
        spinning = [sys.executable, "-c", "while True: pass"]
        loads = [subprocess.Popen(spinning) for _ in range(others)]
        try:
            usual = call_afresh(_seconds)
            with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
                single = call_afresh(_seconds)
        finally:
            for load in loads:
                load.kill()
                load.wait()
        rows[name] = {"s": usual, "with one BLAS thread": single, "ratio": usual / single}
    title = f"A price's gradient in the prior: {_SCENARIOS:,} x {_STRIKES + 1}, bids and asks"
    yield Table("busy", title, rows)


def _seconds() -> float:
    """On a simulated chain: a forward, and options out of the money."""
    returns, strikes = np.linspace(-0.9, 0.5, _SCENARIOS), np.linspace(0.6, 1.3, _STRIKES)
    gaps = np.exp(returns)[:, None] - strikes[None, :]
    payoffs = np.column_stack([np.exp(returns), np.maximum(np.sign(strikes - 1.001) * gaps, 0)])
    skewed = np.exp(-((returns / np.where(returns < 0, 0.2, 0.1)) ** 2) / 2)
    prices = skewed @ payoffs / skewed.sum()
    middles = prices * (1 + 0.015 * np.random.default_rng(0).uniform(-1, 1, len(prices)))
    quotes = ej.Quotes(middles - 0.02 * prices, middles + 0.02 * prices)

    def price(width: jax.Array, payoffs: jax.Array) -> jax.Array:
        prior = jax.numpy.exp(-((returns / width) ** 2) / 2)
        return ej.calibrate(payoffs, quotes, prior).price(np.maximum(gaps[:, -1] - 0.05, 0))

    gradient = partial(jax.jit(jax.grad(price)), 0.15, jax.device_put(payoffs))
    (timing,) = compare({"gradient": gradient}).values()
    assert np.isfinite(timing.result)
    return timing.seconds
