"""How large a problem may be. Running out of memory kills the process, so it is refused first."""

import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from entrojax._errors import InputError

MOST_SCENARIOS = 10**9  # Rows are counted in 32 bits.
MOST_INSTRUMENTS = 5000  # The Hessian is dense, and factorising it takes cubic time.

# What a solve holds beside the payoffs.
_VECTORS, _SQUARES, _ROWS_PER_DATE = 16, 20, 10
_SURELY_FITS = 2**27
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_bytes() -> int | None:
    """What the default device can hold: its own memory, or the machine's or container's."""
    device = jax.local_devices()[0]
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit")
    if not hasattr(os, "sysconf"):
        return None
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_room(payoffs: Any, dates: int, shares: int) -> None:
    """Refuse by shape alone, before anything is copied. `shares` devices split the scenarios."""
    shape = getattr(payoffs, "shape", ())
    if len(shape) != 2:
        return
    scenarios, instruments = shape
    if instruments > MOST_INSTRUMENTS:
        raise InputError(
            f"`payoffs` has {instruments:,} columns, but at most {MOST_INSTRUMENTS:,} instruments "
            "fit. Pass fewer; or transpose it, if its columns are the scenarios."
        )
    if scenarios > MOST_SCENARIOS:
        raise InputError(
            f"`payoffs` has {scenarios:,} rows, but at most {MOST_SCENARIOS:,} scenarios fit."
        )

    width = 4 if getattr(payoffs, "dtype", None) == np.float32 else 8
    on_cpu = jax.default_backend() == "cpu"
    copies = 2 if on_cpu and not isinstance(payoffs, jax.Array) else 1
    # The CPU devices of one process share its memory.
    shares = min(shares, jax.process_count()) if on_cpu else shares
    per_scenario = width * (copies * instruments + _VECTORS) / shares
    per_date = width * _ROWS_PER_DATE * (1 + instruments)
    fixed = width * _SQUARES * (1 + instruments) ** 2
    needed = fixed + scenarios * per_scenario + dates * per_date
    if needed < _SURELY_FITS or (memory := memory_bytes()) is None or needed <= memory:
        return

    if dates * per_date > scenarios * per_scenario:
        most = f"{max(memory - fixed - scenarios * per_scenario, 0) // per_date:,.0f} dates"
    else:
        most = f"{max(memory - fixed - dates * per_date, 0) // per_scenario:,.0f} scenarios"
    raise InputError(
        f"This calibration needs about {needed / 1e9:,.1f} GB, but the device has "
        f"{memory / 1e9:,.1f} GB. With {instruments:,} instruments, at most {most} fit. Ask for "
        "fewer, use float32, or split the work over devices."
    )
