"""Schwartz's likelihood beside statsmodels', and the time and memory of hedging a spread."""

import time
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from fresh import call_afresh, peak_gigabytes
from statsmodels_futures import NAMES, Schwartz
from tables import Row, Table
from timing import compare

from entrojax._numerics._kalman import kalman_filter
from entrojax.io.markets._futures import read_futures
from entrojax.io.tables._sources import read_table
from entrojax.models.schwartz._fit import panel_of
from entrojax.models.schwartz._model import law_of
from entrojax.models.schwartz._panel import FuturesPanel, state_space
from entrojax.products.futures._model import example_model

_RATE = 0.03


def measure(data: Path | None) -> Iterator[Table]:
    yield Table("futures_hedging", "4,500 paths of daily spread hedging", call_afresh(_hedge))
    if data:
        yield _likelihood(data / "futures" / "copper_1996-2010.csv")


def _hedge() -> dict[str, Row]:
    rows = {}
    for name in ("first call", "compiled"):
        start = time.perf_counter()
        found = example_model().simulate_hedge()
        rows[name] = {"s": time.perf_counter() - start, "GB": peak_gigabytes()}
    deviations = found.summary.set_index("interval")["deviation"]
    return rows | {"deviation": {f"{days} days": x for days, x in deviations.items()}}


@jax.jit
@jax.value_and_grad
def _ours(values: jax.Array, panel: FuturesPanel) -> jax.Array:
    real = dict(zip(NAMES, values[:7], strict=True)) | {"rate": _RATE}
    neutral = {name: value for name, value in real.items() if name != "mu"}
    space = state_space(law_of(real), law_of(neutral), values[7:], panel)
    return kalman_filter(space, panel.log_prices).log_likelihoods.sum()


def _likelihood(path: Path) -> Table:
    past = read_futures(read_table(path, "history"))
    arrays = {"maturities": np.nan_to_num(past.maturities), "prices": past.prices}
    arrays |= {"times": past.times, "rate": _RATE}
    panel, peers = panel_of(jax.tree.map(jnp.asarray, arrays)), {}
    values = np.array([0.16, 0.33, 0.5, 0.01, 0.12, 0.5, -0.04, *[0.004] * len(past.names)])
    for name in ("statsmodels", "statsmodels, univariate"):
        peer = Schwartz(**arrays)
        peer.ssm.filter_univariate = name != "statsmodels"
        peers[name] = lambda peer=peer: (peer.loglike(values), peer.score(values))
    timings = compare({"entrojax": lambda: _ours(values, panel)}, peers)
    ours = timings["entrojax"]
    rows = {
        name: {
            "ms": each.ms,
            "over ours": each.seconds / ours.seconds,
            "compile, s": each.compiling,
            "gap in value": float(abs(each.result[0] - ours.result[0])),
            "gap in gradient": float(abs(each.result[1] / ours.result[1] - 1).max()),
        }
        for name, each in timings.items()
    }
    return Table("futures_likelihood", "A likelihood and its gradient on the copper panel", rows)
