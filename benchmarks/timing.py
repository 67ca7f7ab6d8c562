"""The one way in which calls are timed."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax

Calls = Mapping[str, Callable[[], Any]]

_PAUSE = 0.3  # Seconds. OpenBLAS's threads spin after a call, and would slow the next solver.


class Timing(NamedTuple):
    seconds: float
    result: Any
    compiling: float | None = None

    @property
    def ms(self) -> float:
        return 1e3 * self.seconds


def once(call: Callable[[], Any]) -> Timing:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return Timing(time.perf_counter() - start, result)


def compare(
    compiled: Calls, plain: Calls | None = None, *, rounds: int = 3, repeats: int = 3
) -> dict[str, Timing]:
    """Median times. Each of `compiled` is called once beforehand, and the excess is its compiling.

    Rounds alternate the calls, so that a change in the machine's load falls on all of them.
    """
    calls = {**compiled, **(plain or {})}
    first = {name: once(call).seconds for name, call in compiled.items()}
    times, results = {name: [] for name in calls}, {}
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(_PAUSE)
            for _ in range(repeats):
                results[name] = None  # Or two results would be in memory at once.
                seconds, results[name] = once(call)[:2]
                times[name].append(seconds)
    medians = {name: statistics.median(times[name]) for name in calls}
    return {
        name: Timing(median, results[name], max(first[name] - median, 0) if name in first else None)
        for name, median in medians.items()
    }
