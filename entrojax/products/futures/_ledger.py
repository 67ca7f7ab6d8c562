"""The profit of one who sells an option on futures and delta-hedges it with margined contracts."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from entrojax._numerics import Named, in_threads
from entrojax.models.schwartz._model import law_of, option_price, simulate_states

ByStep = Float[np.ndarray, "steps paths"]
Legs = Float[np.ndarray, "steps paths legs"]

_AT_ONCE = 500  # Options whose quadrature fits a processor's cache.
_PIECE, _MOST_THREADS = 16 * _AT_ONCE, 8
_TIMES = ("expiry", "maturity", "short_maturity")


class Ledger(NamedTuple):
    """Sums are discounted to the day of the sale."""

    values: ByStep
    """Of the option, by the model; at the last step, its payoff."""
    margins: Float[np.ndarray, "intervals steps paths"]
    """The variation margin received so far. Futures cost nothing to enter."""


def ledger(terms: dict, times: ByStep, futures: Legs, intervals: Sequence[int]) -> Ledger:
    """`terms` are those of `option_price` at the sale, each one number or one a path.

    The last of `times` is the expiry. The hedge is changed at every so many `intervals` of steps.
    """
    shape = futures.shape[:2]
    now = {name: value - times if name in _TIMES else value for name, value in terms.items()}
    fixed = {name: float(value) for name, value in now.items() if not np.ndim(value)}
    varied = {x: np.broadcast_to(now[x], shape).ravel() for x in now if x not in fixed}
    varied["expiry"] = varied["expiry"].clip(0)
    options, count = (varied, futures.reshape(-1, futures.shape[2])), math.prod(shape)

    def marks(first: int) -> tuple[Array, Array]:
        rows = np.arange(first, first + _PIECE) % count  # A shorter piece would compile again.
        return _marks(fixed, jax.tree.map(lambda x: x[rows], options))

    pieces = in_threads(marks, range(0, count, _PIECE), _MOST_THREADS)
    values, deltas = (np.concatenate(each)[:count] for each in zip(*pieces, strict=True))
    discounts = np.exp(-terms["rate"] * times)
    values, deltas = discounts * values.reshape(shape), deltas.reshape(futures.shape)
    moves, steps = np.diff(futures, axis=0), np.arange(shape[0] - 1)
    margins = np.zeros((len(intervals), *shape))
    for at, interval in enumerate(intervals):
        flows = np.where(moves == 0, 0, deltas[steps - steps % interval] * moves).sum(axis=2)
        margins[at, 1:] = (discounts[1:] * flows).cumsum(axis=0)
    return Ledger(values, margins)


@jax.jit
def _marks(fixed: Named, options: tuple[Named, Array]) -> tuple[Array, Array]:
    def mark(each: tuple[Named, Array]) -> tuple[Array, Array]:
        value, along = jax.linearize(partial(option_price, fixed | each[0]), each[1])
        return value, jnp.stack([along(unit) for unit in np.eye(len(each[1]))])

    return lax.map(mark, options, batch_size=_AT_ONCE)


@partial(jax.jit, static_argnames="paths")
def futures_growth(
    key: PRNGKeyArray, given: Named, times: Array, maturities: Array, paths: int
) -> Float[Array, "times paths futures"]:
    """Each future over its price today: real-world if `mu` is given, or else a martingale."""
    neutral = law_of({name: value for name, value in given.items() if name != "mu"})
    start = jnp.zeros((), times.dtype), given["convenience_yield"]
    level, held = simulate_states(key, law_of(given), start, times, paths)
    left = (maturities[None] - times[:, None]).clip(0)[:, None]
    later = level[..., None] + neutral.log_basis(left) - neutral.exposure(left) * held[..., None]
    today = neutral.log_basis(maturities) - neutral.exposure(maturities) * start[1]
    return jnp.exp(later - today[None, None])


def realised_vols(terms: dict, times: ByStep, futures: Legs) -> dict[str, np.ndarray]:
    """The `spot_vol`, `yield_vol` and `rho` that each path of futures turned out to have.

    Two futures give both shocks. One gives only a size, by which both volatilities are scaled.
    """
    law, spans = law_of(terms), np.diff(times, axis=0)
    middles, moves = times[1:] - spans / 2, np.diff(np.log(futures), axis=0)
    long, *short = (np.asarray(law.exposure(terms[x] - middles)) for x in _TIMES[1:] if x in terms)
    if not short:
        moved = long * law.yield_vol
        expected = spans * (law.spot_vol**2 - 2 * law.rho * law.spot_vol * moved + moved**2)
        scale = np.sqrt((moves[..., 0] ** 2).sum(axis=0) / expected.sum(axis=0))
        return {name: scale * terms[name] for name in ("spot_vol", "yield_vol")}
    held = (moves[..., 1] - moves[..., 0]) / (long - short[0])
    spot = moves[..., 0] + long * held
    spot_vol, yield_vol = (np.sqrt((x**2).sum(axis=0) / times[-1]) for x in (spot, held))
    product = (spot_vol * yield_vol * times[-1]).clip(1e-300)
    return {"spot_vol": spot_vol, "yield_vol": yield_vol, "rho": (spot * held).sum(0) / product}
