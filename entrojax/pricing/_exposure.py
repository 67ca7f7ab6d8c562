"""A netting set's value on a rational model's paths, drawn in batches to bound the memory."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import FixedTimes, T, nan_unless, require_draws
from entrojax.contracts._legs import Leg, coupon_dates, sound_legs
from entrojax.contracts._times import distinct, places
from entrojax.models.rational._driver import ByTime, Driver, walk
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._netting import NettingSet, checked_legs, marks_of, netted
from entrojax.pricing._timeline import (
    MOST_TIMES,
    Marked,
    Timeline,
    require_room_for_exposure,
    steps_to,
    timeline,
)

_BATCH_CELLS = 200_000


class Exposure(NamedTuple):
    """From `simulate_exposure`, under the measure in which the model's factors are martingales."""

    times: Float[np.ndarray, " times"]
    """In years from today."""
    values: Float[Array, "scenarios times"]
    """Of the netting set, just after any payment, in the money of that time."""
    kernel: Float[Array, "scenarios times"]
    """A payoff at a time is worth the mean of itself times this."""
    libor_state: Float[Array, "scenarios times"]
    """For the LIBOR driver's `bridge_weights`."""


class DatedLegs(NamedTuple):
    """A netting set, and where a timeline's dates fall among the times that are simulated."""

    book: NettingSet
    at: Int[np.ndarray, " dates"]
    called_at: Int[np.ndarray, " dates"] | None
    """A margin period earlier."""
    sound: Bool[Array, ""]


class Draw(NamedTuple):
    """One batch."""

    marked: Marked
    libor_state: ByTime
    libor_factor: ByTime
    ois_factor: ByTime | None


def simulate_exposure(
    model: RationalModel,
    legs: Sequence[Leg],
    key: PRNGKeyArray,
    *,
    scenarios: int = 100_000,
    step: float = 0.25,
) -> Exposure:
    """A netting set's value at every `step` and halfway between, until its last payment.

    Each path carries its own past fixings. The result is differentiable in the model and the legs'
    amounts. A bad value raises an `InputError`; under `jit` or `vmap` it gives NaN.

    Args:
        model: It must cover the last payment.
        legs: One netting set.
        key: From `jax.random.key`.
        scenarios: How many. It cannot be traced.
        step: In years. It cannot be traced.
    """
    legs = checked_legs(model, legs)
    require_draws(key, scenarios=scenarios)
    line = legs_timeline(legs, step)
    require_room_for_exposure(scenarios, len(line.shown))
    shown = jnp.asarray(places(line.dates, line.shown))
    found = _exposure(model, dated_legs(model, legs, line), shown, key, int(scenarios))
    return Exposure(line.shown, *found)


def legs_timeline(
    legs: Sequence[Leg], step: FixedTimes, jumps: Iterable[float] = (), at_end: bool = False
) -> Timeline:
    """Every payment ends an interval."""
    payments, _ = coupon_dates(legs)
    steps = steps_to(payments.max(), step)
    return timeline(steps, distinct(steps, payments), jumps, at_end)


def dated_legs(
    model: RationalModel,
    legs: Sequence[Leg],
    line: Timeline,
    margin_period: float = 0.0,
    extra: Sequence[float] | np.ndarray = (),
) -> DatedLegs:
    """`extra` are more times to simulate."""
    dates, edges = line.dates, line.edges
    calls = (dates - margin_period).clip(0)
    # The middles are always drawn, so that `timing` does not change the paths.
    times = distinct(
        edges, (edges[1:] + edges[:-1]) / 2, dates, calls, coupon_dates(legs)[1], extra
    )
    if len(times) > MOST_TIMES:
        raise InputError(
            f"The legs and `step` call for {len(times):,} times, and the most is {MOST_TIMES:,}. "
            "Raise `step`, or round the legs' dates."
        )
    book, called_at = netted(legs, times, model._array(0).dtype), places(times, calls)
    return DatedLegs(
        book, places(times, dates), called_at if margin_period else None, sound_legs(legs)
    )


def over_paths(
    summary: Callable[[Draw], T],
    model: RationalModel,
    legs: DatedLegs,
    credit: Driver | None,
    key: PRNGKeyArray,
    scenarios: int,
) -> T:
    """`summary` of every batch, which has the scenarios first, joined.

    Reverse mode draws each batch again, and so holds only one.
    """
    times, at = legs.book.times, jnp.asarray(legs.at)
    views = [
        marks_of(model, legs.book, jnp.asarray(seen_at), at)
        for seen_at in (at, legs.called_at)
        if seen_at is not None
    ]
    base, loading = (each[:, None] for each in model._bond(times[at]))
    # The last payment leaves nothing, but for rounding.
    live = (at < at[-1])[:, None]
    batches = min(-(-scenarios * len(times) // _BATCH_CELLS), scenarios)
    size = -(-scenarios // batches)
    drivers = [
        each and jax.tree.map(model._array, each)
        for each in (model.driver, model.ois_driver, credit)
    ]
    steps = [each and each._steps(times) for each in drivers]

    def batch(key: PRNGKeyArray) -> T:
        (state, factor), (_, ois), (_, default) = (
            walk(driver, own, times, key, size) if driver else (None, None)
            for driver, own, key in zip(drivers, steps, jax.random.split(key, 3), strict=True)
        )
        assert state is not None and factor is not None
        values = [jnp.where(live, marks.values(ois, factor), 0) for marks in views]
        moves = jnp.zeros_like(factor) if ois is None else ois
        kernels = [base + loading * moves[marks.seen_at] for marks in views]
        called = values[1] / kernels[1] if views[1:] else None
        marked = Marked(values[0], kernels[0], called, None if default is None else default[at])
        return summary(Draw(marked, state, factor, ois))

    found = jax.lax.map(jax.checkpoint(batch), jax.random.split(key, batches))
    return jax.tree.map(lambda x: x.reshape(batches * size, *x.shape[2:])[:scenarios], found)


@eqx.filter_jit
def _exposure(
    model: RationalModel,
    legs: DatedLegs,
    shown: Int[Array, " shown"],
    key: PRNGKeyArray,
    scenarios: int,
) -> list[Array]:
    def summary(draw: Draw) -> list[Array]:
        values, kernel = draw.marked[:2]
        return [each[shown].T for each in (values / kernel, kernel, draw.libor_state[legs.at])]

    found = over_paths(summary, model, legs, None, key, scenarios)
    return [nan_unless(legs.sound & model._valid(), each) for each in found]
