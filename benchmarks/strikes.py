"""A thousand strikes from one fit, with and without a scenarios × strikes array."""

from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from cap_problem import cap_problem
from fresh import call_afresh, load, peak_gigabytes, saved
from tables import Row, Table
from timing import compare
from variants import floating_payment

import entrojax as ej

Pricer = Callable[[], jax.Array]

_STRIKES = 1000


def measure(scenarios: int) -> Iterator[Table]:
    with saved(cap_problem(scenarios)) as folder:
        (over, prices), (array, expected) = (call_afresh(_run, folder, m) for m in (_over, _array))
    over |= {"speed-up": array["ms"] / over["ms"], "difference": abs(prices - expected).max()}
    title = f"{_STRIKES:,} strikes from one fit, in a new process; the time includes the payoffs"
    yield Table("strikes", title, {"over=strikes": over, "scenarios x strikes": array})


def _over(fit: ej.Fit, payment: jax.Array, strikes: jax.Array) -> Pricer:
    return lambda: fit.price(lambda strike: jnp.maximum(payment - strike, 0), over=strikes)


def _array(fit: ej.Fit, payment: jax.Array, strikes: jax.Array) -> Pricer:
    # Compiled, so that the array is made once and not twice.
    calls = jax.jit(lambda payment, strikes: jnp.maximum(payment[:, None] - strikes, 0))
    return lambda: fit.price(calls(payment, strikes))


def _run(folder: Path, method: Callable[..., Pricer]) -> tuple[Row, np.ndarray]:
    problem = load(folder)
    fit, payment = ej.calibrate(*problem.on_device()), floating_payment(problem)
    strikes = np.linspace(*np.quantile(payment, [0.01, 0.99]), _STRIKES)
    residual, before = problem.residual(fit.weights), peak_gigabytes()
    price = method(fit, *jax.device_put((payment, strikes)))
    (timing,) = compare({"price": price}, rounds=1).values()
    peak = peak_gigabytes()
    row = {"ms": timing.ms, "residual": residual, "peak GB": peak, "above the fit's": peak - before}
    return row, np.asarray(timing.result)
