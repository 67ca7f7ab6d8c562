"""Work that is too small for XLA to split over cores, a piece to each thread."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from entrojax._numerics._precision import x64_enabled
from entrojax._numerics._types import T
from entrojax._programs import called_often, current_store, in_rehearsal


def in_threads(
    work: Callable[[Any], T], pieces: Sequence, most: int, alone: int = 1
) -> Generator[T, None, None]:
    """The results in order, in the caller's precision. Closing this cancels those not begun."""
    # Each thread would compile its own programs, but for the first pieces or a store of them.
    alone = len(pieces) if in_rehearsal() else 0 if current_store() else alone
    double, work = x64_enabled(), called_often()(work)

    def finished(piece: object) -> T:
        with jax.enable_x64(double):  # Each thread has its own setting.
            found = work(piece)
        # A CPU's thread must wait, or it would race ahead with one core idle.
        return jax.block_until_ready(found) if jax.default_backend() == "cpu" else found

    yield from map(work, pieces[:alone])
    pool = ThreadPoolExecutor(max(min(os.cpu_count() or 1, most), 1))
    try:
        yield from pool.map(finished, pieces[alone:])
    finally:
        pool.shutdown(cancel_futures=True)
