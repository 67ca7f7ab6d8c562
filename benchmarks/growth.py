"""How time and memory grow with the scenarios, each size in a new process."""

from collections.abc import Iterator
from pathlib import Path

from cap_problem import cap_problem
from fresh import call_afresh, load, peak_gigabytes, saved
from numpy_newton import numpy_newton
from tables import Row, Table
from timing import compare, once

import entrojax as ej

_MULTIPLES = (1, 2, 5, 10)


def measure(scenarios: int) -> Iterator[Table]:
    rows = {}
    for size in (multiple * scenarios for multiple in _MULTIPLES):
        with saved(cap_problem(size)) as folder:
            rows[f"{size:,}"] = call_afresh(_run, folder)
    title = (
        "Growth of the base problem. The peak is above that before loading; it includes compiling,"
        "\nand the matrix twice, in NumPy and on the device"
    )
    yield Table("growth", title, rows)


def _run(folder: Path) -> Row:
    before = peak_gigabytes()
    problem = load(folder)
    arrays = problem.on_device()
    first = once(lambda: ej.calibrate(*arrays).weights)
    peak = peak_gigabytes() - before  # Before the peer can add to it.
    scales = problem.scales()
    ours, peer = compare(
        {},
        {
            "entrojax": lambda: ej.calibrate(*arrays).weights,
            "peer": lambda: numpy_newton(problem, scales).weights,
        },
        repeats=1 if len(problem.prior) > 200_000 else 3,
    ).values()
    return {
        "scenarios": len(problem.prior),
        "ms": ours.ms,
        "NumPy ms": peer.ms,
        "speed-up": peer.seconds / ours.seconds,
        "residual": problem.residual(ours.result),
        "NumPy residual": problem.residual(peer.result),
        "compile s": first.seconds - ours.seconds,
        "matrix GB": problem.payoffs.nbytes / 1e9,
        "peak GB": peak,
    }
