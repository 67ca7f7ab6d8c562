"""From what a caller passes to a `Problem`. Shapes and types are checked here, values later."""

from typing import Any, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from entrojax._errors import InputError
from entrojax._numerics import Reals, as_floats, require_choice, require_room
from entrojax.core._divergence import CressieRead, RelativeEntropy
from entrojax.core._fit import Fit
from entrojax.core._problem import DEFAULT_TOLERANCE, Problem, Settings, SolverName
from entrojax.core._quotes import Quotes, QuotesLike
from entrojax.core._shards import shards_of

MOST_SCENARIOS = 10**9  # Rows are counted in 32 bits.
MOST_INSTRUMENTS = 5000  # The Hessian is dense, and factorising it takes cubic time.
# What a solve holds beside the payoffs.
_VECTORS, _SQUARES, _ROWS_PER_DATE = 16, 20, 10


def build_problem(
    payoffs: Reals,
    quotes: QuotesLike,
    prior: Reals | None,
    gamma: Reals,
    *,
    log_prior: Reals | None = None,
    many: bool = False,
) -> Problem:
    name, prior = prior_as_given(prior, log_prior)
    if isinstance(quotes, Quotes):
        sides = {"bid": quotes.bid, "ask": quotes.ask, "noise": quotes.noise}
    else:
        sides = {"quotes": quotes}
    by_date: list[Any] = [
        side for side in (*sides.values(), prior) if many and len(getattr(side, "shape", ())) == 2
    ]
    shards = shards_of(payoffs, prior, *by_date)
    require_solvable_size(
        payoffs, max((len(side) for side in by_date), default=0), shards.scenario_shares
    )
    given = {"payoffs": payoffs, **sides} | ({} if prior is None else {name: prior})
    arrays = dict(zip(given, as_floats(**given), strict=True))

    matrix = arrays["payoffs"]
    if matrix.ndim != 2 or len(matrix) == 0:
        raise InputError(
            f"`payoffs` has shape {matrix.shape}, but must be (scenarios, instruments) with at "
            "least one scenario. For a single instrument pass payoffs[:, None]."
        )
    scenarios, instruments = matrix.shape
    if many:
        bid, ask, noise = _by_date(
            {side: arrays[side] for side in sides}, instruments, arrays.get(name)
        )
    elif "quotes" in arrays:
        bid = ask = _shaped("quotes", arrays["quotes"], instruments, "column", instruments == 1)
        noise = jnp.zeros_like(bid)
    else:
        bid, ask, noise = (
            _shaped(side, arrays[side], instruments, "column", True) for side in sides
        )
    weights, logs = arrays.get(name, jnp.ones(scenarios, matrix.dtype)), None
    if not many:
        weights = _shaped(name, weights, scenarios, "row", False)
    elif weights.shape not in ((scenarios,), (len(bid), scenarios)):
        raise InputError(
            f"`{name}` has shape {weights.shape}, but must be ({scenarios},), an entry per row of "
            f"`payoffs`; or ({len(bid)}, {scenarios}), with a row of those for each date."
        )
    if log_prior is not None:
        # The plain part then says only which scenarios are possible, or that one is invalid.
        logs = weights
        weights = jnp.where(logs < jnp.inf, (logs > -jnp.inf).astype(logs.dtype), jnp.nan)
    return Problem(matrix, bid, ask, noise, weights, divergence_of(gamma, matrix), shards, logs)


def prior_as_given(prior: Reals | None, log_prior: Reals | None) -> tuple[str, Reals | None]:
    """With the name of its argument."""
    if prior is not None and log_prior is not None:
        raise InputError(
            "Both `prior` and `log_prior` are given. Add the logarithm of the one to the other."
        )
    return ("prior", prior) if log_prior is None else ("log_prior", log_prior)


def build_settings(
    problem: Problem,
    method: SolverName,
    tolerance: float | None,
    max_steps: int,
    warm_start: Fit | Reals | None,
) -> Settings:
    dtype, instruments = problem.payoffs.dtype, problem.payoffs.shape[1]
    require_choice("method", method, get_args(SolverName))
    if tolerance is None:
        tolerance = DEFAULT_TOLERANCE[dtype.name]
    if not (isinstance(tolerance, float | np.floating) and 0 < tolerance < 1):
        raise InputError(f"`tolerance` is {tolerance!r}, but must be a float between 0 and 1.")
    if not (isinstance(max_steps, int | np.integer) and 0 <= max_steps < 2**31):
        raise InputError(f"`max_steps` is {max_steps!r}, but must be a whole number, zero or more.")
    start = None
    if warm_start is not None:
        multipliers = warm_start.multipliers if isinstance(warm_start, Fit) else warm_start
        (start,) = as_floats(warm_start=multipliers)
        start = _shaped("warm_start", start, instruments, "column", False).astype(dtype)
    return Settings(method, np.asarray(tolerance, dtype), np.asarray(max_steps, np.int32), start)


def _shaped(name: str, array: Array, length: int, axis: str, scalar_allowed: bool) -> Array:
    if array.shape == (length,):
        return array
    if scalar_allowed and array.ndim == 0:
        return jnp.broadcast_to(array, (length,))
    raise InputError(
        f"`{name}` has shape {array.shape}, but must be ({length},): one entry per {axis} of "
        "`payoffs`, which is (scenarios, instruments). For many dates use calibrate_many."
    )


def _by_date(
    sides: dict[str, Array], instruments: int, prior: Array | None
) -> tuple[Array, Array, Array]:
    """Bid, ask and noise, each (dates, instruments). The prior alone may have the dates."""
    dates = next((len(x) for x in (*sides.values(), prior) if x is not None and x.ndim == 2), 0)
    for name, side in sides.items():
        if not dates or side.shape not in ((dates, instruments), (instruments,), ()):
            raise InputError(
                f"`{name}` has shape {side.shape}, but must be ({dates or 'dates'}, {instruments}):"
                " a row for each of one or more dates, and an entry per column of `payoffs`."
            )
    first, *rest = (jnp.broadcast_to(side, (dates, instruments)) for side in sides.values())
    return (first, rest[0], rest[1]) if rest else (first, first, jnp.zeros_like(first))


def divergence_of(gamma: Reals, like: Array) -> RelativeEntropy | CressieRead:
    if isinstance(gamma, int | float | np.integer | np.floating):
        if gamma == 0:
            return RelativeEntropy()
        gamma = float(gamma)
    (value,) = as_floats(gamma=gamma)
    if value.ndim:
        raise InputError(f"`gamma` has shape {value.shape}, but must be a scalar. Use jax.vmap.")
    return CressieRead(value.astype(like.dtype))


def require_solvable_size(payoffs: Reals, dates: int, shares: int) -> None:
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
