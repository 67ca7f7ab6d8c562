"""How large a problem may be."""

from typing import Any

import jax
import numpy as np

from entrojax._errors import InputError
from entrojax._numerics import require_room

MOST_SCENARIOS = 10**9  # Rows are counted in 32 bits.
MOST_INSTRUMENTS = 5000  # The Hessian is dense, and factorising it takes cubic time.

# What a solve holds beside the payoffs.
_VECTORS, _SQUARES, _ROWS_PER_DATE = 16, 20, 10


def require_solvable_size(payoffs: Any, dates: int, shares: int) -> None:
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
    per_scenario = (copies * instruments + _VECTORS) / shares
    per_date, fixed = _ROWS_PER_DATE * (1 + instruments), _SQUARES * (1 + instruments) ** 2
    sizes = [("scenarios", scenarios, per_scenario), ("dates", dates, per_date)]
    (_, others, per_other), (things, count, each) = sorted(sizes, key=lambda x: x[1] * x[2])
    remedy = "Ask for fewer, use float32, or split the work over devices."
    beside = fixed + others * per_other
    require_room(count, each, remedy, things=things, numbers_beside=beside, width=width)
