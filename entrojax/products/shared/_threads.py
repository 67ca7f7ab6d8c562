"""Work that is too small for XLA to split over cores, a piece to each thread."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from entrojax._numerics import T


def in_threads(work: Callable[[Any], T], pieces: Sequence, most: int) -> Generator[T, None, None]:
    """The results in order, worked in float64. Closing this cancels the pieces not yet begun."""

    def in_float64(piece: object) -> T:
        with jax.enable_x64(True):  # Each thread has its own setting.
            return work(piece)

    yield from map(in_float64, pieces[:1])  # Alone, or each thread would compile.
    pool = ThreadPoolExecutor(max(min(os.cpu_count() or 1, most), 1))
    try:
        yield from pool.map(in_float64, pieces[1:])
    finally:
        pool.shutdown(cancel_futures=True)
