"""Duals whose smooth part is any convex log-partition function, and not a sum over scenarios.

They take the engine's Newton direction, with its exact bid–ask kinks, its line search and its
verdicts, and are differentiated through their optimality conditions in the same way.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._errors import InputError, listing
from entrojax._numerics import (
    concrete,
    eigen,
    epsilon,
    finite_or_zero,
    increasing_root,
    matmul,
    require,
    run_if,
)
from entrojax.core._bounds import Bounds
from entrojax.core._curvature import Square, with_unit_diagonal
from entrojax.core._direction import first_ridge, search_direction
from entrojax.core._line_search import SLOPE_REDUCTION, room_before_kink, slope_at_start
from entrojax.core._problem import PerInstrument, Status
from entrojax.core._quotes import Quotes, QuotesLike

_MOST_STEPS = 200
_ROUNDING_POWER = -0.19  # Of epsilon: a thousand tolerances in float64, and twenty in float32.
_NOTABLE = 0.01  # Of the largest holding of an arbitrage.


class Partition(eqx.Module):
    """A convex function of the multipliers, whose gradient is the instruments' prices."""

    @abstractmethod
    def value(self, multipliers: PerInstrument) -> Float[Array, ""]: ...

    @abstractmethod
    def support(self, holdings: PerInstrument) -> Float[Array, ""]:
        """The most that any multipliers could make this portfolio worth."""

    @abstractmethod
    def expand(self, multipliers: PerInstrument) -> tuple[PerInstrument, Callable[[], Square]]:
        """The gradient, and what works out the Hessian if it is needed."""


class Outcome(NamedTuple):
    """After a failure the multipliers are zero, so that everything derived is finite."""

    multipliers: PerInstrument
    status: Int[Array, ""]
    steps: Int[Array, ""]
    arbitrage: PerInstrument
    """If infeasible, holdings that are worth more than they cost under any multipliers."""

    @property
    def solved(self) -> Bool[Array, ""]:
        return self.status == int(Status.SOLVED)


def quoted_sides(quotes: QuotesLike) -> dict[str, Any]:
    """By name, for `as_floats`."""
    if isinstance(quotes, Quotes):
        return {"bid": quotes.bid, "ask": quotes.ask, "noise": quotes.noise}
    return {"quotes": quotes}


def bounds_of(sides: Sequence[Array], sizes: PerInstrument) -> Bounds:
    """From the values of `quoted_sides`. Prices are to be met to rounding in `sizes`."""
    for side in sides:
        if side.shape not in (sizes.shape, ()):
            raise InputError(
                f"`quotes` has shape {side.shape}, but must be {sizes.shape}: one an instrument."
            )
    bid, *rest = (jnp.broadcast_to(side, sizes.shape) for side in sides)
    ask, noise = rest or (bid, jnp.zeros_like(bid))
    tolerance = epsilon(bid) ** 0.75 * lax.stop_gradient(sizes)
    return Bounds(bid, ask, jnp.where(noise >= 0, noise**2, jnp.nan), tolerance)


def sound_quotes(bounds: Bounds) -> Bool[Array, " instruments"]:
    ordered = (bounds.lower <= bounds.upper) & (bounds.lower < jnp.inf) & (bounds.upper > -jnp.inf)
    return ordered & jnp.isfinite(bounds.variance)


def holdings_in_words(arbitrage: PerInstrument, names: Sequence[str] | None = None) -> str:
    """The larger legs of a portfolio, scaled so that the largest is one."""
    holdings = np.asarray(concrete(arbitrage))
    holdings = holdings / abs(holdings).max()
    order = np.argsort(-abs(holdings))[: (abs(holdings) > _NOTABLE).sum()].tolist()
    return listing([f"{holdings[j]:+.3g} × {names[j] if names else f'quote {j}'}" for j in order])


@eqx.filter_custom_jvp
def solve_partition(partition: Partition, bounds: Bounds, start: PerInstrument) -> Outcome:
    """The minimum of the dual, differentiable in everything that the first two hold."""
    return _minimise(partition, bounds, start)


@solve_partition.def_jvp
def _solve_jvp(primals: tuple[Partition, Bounds, Array], tangents: tuple) -> tuple[Outcome, Any]:
    outcome = solve_partition(*primals)
    point = outcome.multipliers

    def imbalance(partition: Partition, bounds: Bounds) -> PerInstrument:
        edge = finite_or_zero(jnp.where(point >= 0, bounds.lower, bounds.upper))
        return partition.expand(point)[0] - edge + finite_or_zero(bounds.variance) * point

    moving = jax.tree.map(lambda x: x is not None, tangents[:2], is_leaf=lambda x: x is None)
    varied, fixed = eqx.partition(primals[:2], moving)
    _, change = jax.jvp(lambda own: imbalance(*eqx.combine(own, fixed)), (varied,), (tangents[:2],))
    moved = -respond(*primals[:2], outcome, change[:, None])[:, 0]
    return outcome, Outcome(moved, *[None] * 3)  # pyright: ignore[reportArgumentType]


def respond(
    partition: Partition, bounds: Bounds, outcome: Outcome, right: Float[Array, "instruments n"]
) -> Float[Array, "instruments n"]:
    """The inverse Hessian times `right`. Slack quotes get zero, and redundant ones share."""
    binding = outcome.solved & (bounds.exact | (outcome.multipliers != 0))
    hessian = partition.expand(outcome.multipliers)[1]() + jnp.diag(bounds.variance)
    hessian = jnp.where(binding[:, None] & binding[None, :], hessian, 0)
    fixed = lax.stop_gradient(hessian)
    gains = finite_or_zero(jnp.diag(fixed) ** -0.5)
    values, vectors = eigen(gains[:, None] * fixed * gains[None, :])
    kept = jnp.where(values > epsilon(values) ** 0.85 * values[-1], values**-0.5, 0)
    whitening = gains[:, None] * vectors * kept[None, :]
    return lax.custom_linear_solve(
        lambda x: matmul(hessian, x),
        jnp.where(binding[:, None], right, 0),
        lambda _, x: matmul(whitening, matmul(whitening.T, x)),
        symmetric=True,
    )


def newton_direction(
    bounds: Bounds, point: PerInstrument, prices: PerInstrument, hessian: Square
) -> PerInstrument:
    """To the minimum of the quadratic model, found in units in which each price varies by one."""
    variances = jnp.diag(hessian) + bounds.variance
    scale = jnp.sqrt(jnp.maximum(variances, jnp.maximum(bounds.tolerance**2, epsilon(point) ** 3)))
    lower, upper, tolerance = (x / scale for x in (bounds.lower, bounds.upper, bounds.tolerance))
    scaled = Bounds(lower, upper, bounds.variance / scale**2, tolerance)
    root = _root(hessian / scale[:, None] / scale[None, :])
    step = search_direction(scaled, point * scale, prices / scale, root, first_ridge(point) / 100)
    # A released multiplier must come to exactly zero.
    return jnp.where(step == -(point * scale), -point, step / scale)


def _root(hessian: Square) -> Square:
    """Eigenvalues below the Hessian's own rounding error are raised to it."""
    unit, norms = with_unit_diagonal(hessian)
    values, vectors = eigen(unit)
    lengths = jnp.sqrt(jnp.maximum(values, epsilon(values) * values[-1]))
    return lengths[:, None] * vectors.T * norms[None, :]


class _Attempts(NamedTuple):
    point: PerInstrument
    steps: Int[Array, ""]
    error: Float[Array, ""]
    """The largest miss before the last step, over its tolerance."""
    status: Int[Array, ""]
    arbitrage: PerInstrument
    done: Bool[Array, ""]


def _minimise(partition: Partition, bounds: Bounds, start: PerInstrument) -> Outcome:
    def advance(state: _Attempts) -> _Attempts:
        point = state.point
        prices, hessian_here = partition.expand(point)
        error = bounds.misses(point, prices) / (bounds.tolerance + jnp.finfo(point.dtype).tiny)
        # Large multipliers cancel digits. A small miss that has stopped falling is that rounding.
        floored = (error.max() < epsilon(point) ** _ROUNDING_POWER) & (
            error.max() > state.error / 2
        )
        met = (error.max() <= 1) | floored
        hessian = run_if(~met, hessian_here, jnp.zeros((len(point),) * 2, point.dtype))
        finite = jnp.isfinite(prices).all() & jnp.isfinite(hessian).all()
        invalid = ~sound_quotes(bounds).all() | (~finite & (state.steps == 0))
        solved = ~invalid & met

        def step() -> tuple[PerInstrument, PerInstrument]:
            direction = newton_direction(bounds, point, prices, finite_or_zero(hessian))
            length = _step_length(partition, bounds, point, prices, direction)
            proof = _arbitrage(partition, bounds, jnp.stack([point, direction]))
            return jnp.where(length > 0, point + length * direction, point), proof

        moved, arbitrage = run_if(~invalid & ~solved & finite, step, (point, state.arbitrage))
        verdicts = (Status.INVALID_INPUT, Status.SOLVED, Status.INFEASIBLE)
        status = jnp.select(
            [invalid, solved, arbitrage.any()], list(map(jnp.int32, verdicts)), state.status
        )
        stuck = (moved == point).all() & ~(error.max() < state.error)
        done = (status != state.status) | stuck | (state.steps >= _MOST_STEPS)
        return _Attempts(moved, state.steps + ~done, error.max(), status, arbitrage, done)

    start, stalled = finite_or_zero(start), jnp.int32(Status.STALLED)
    far = jnp.asarray(jnp.inf, start.dtype)
    first = _Attempts(start, jnp.int32(0), far, stalled, jnp.zeros_like(start), jnp.asarray(False))
    point, steps, _, status, arbitrage, _ = lax.while_loop(lambda s: ~s.done, advance, first)
    return Outcome(jnp.where(status == int(Status.SOLVED), point, 0), status, steps, arbitrage)


def _step_length(
    partition: Partition, bounds: Bounds, point: Array, prices: Array, direction: Array
) -> Float[Array, ""]:
    first = slope_at_start(bounds, point, prices, direction)
    stiffness, before = (bounds.variance * direction**2).sum(), matmul(prices, direction)

    def slope(length: Array) -> Array:
        _, rise = jax.jvp(partition.value, (point + length * direction,), (direction,))
        return first + rise - before + length * stiffness

    start, limit = (first < 0).astype(point.dtype), room_before_kink(bounds, point, direction)
    return increasing_root(slope, start, tolerance=-SLOPE_REDUCTION * first, limit=limit)


def _arbitrage(partition: Partition, bounds: Bounds, candidates: Array) -> PerInstrument:
    """An unbounded dual runs off along a portfolio that is bid above the most it can be worth."""

    def proof(sold: PerInstrument) -> PerInstrument:
        sold = jnp.where(jnp.isfinite(bounds.edge(sold)) & (bounds.variance == 0), sold, 0)
        sold = finite_or_zero(sold / abs(sold).max())
        sure = matmul(bounds.edge(sold), sold) - matmul(bounds.tolerance, abs(sold))
        return jnp.where(partition.support(sold) < sure, -sold, 0)

    first, second = lax.map(proof, candidates)
    return jnp.where(first.any(), first, second)


def unbounded_where(open_: Bool[Array, " instruments"], bounds: Bounds) -> Bounds:
    lower, upper = jnp.where(open_, -jnp.inf, bounds.lower), jnp.where(open_, jnp.inf, bounds.upper)
    return replace(bounds, lower=lower, upper=upper)


def require_quotes(bounds: Bounds) -> None:
    fault = "A quote is crossed or not finite, or its noise is negative"
    require(sound_quotes(bounds), fault, "Correct it.", bid=bounds.lower, ask=bounds.upper)
