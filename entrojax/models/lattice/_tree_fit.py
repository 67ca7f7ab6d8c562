"""Trees that reprice a curve, built one step at a time from the state prices so far."""

from collections.abc import Callable
from functools import partial
from numbers import Real

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from entrojax._errors import InputError, StalledError
from entrojax._numerics import (
    Reals,
    Rule,
    Scalar,
    as_floats,
    concrete,
    epsilon,
    increasing_root,
    matmul,
    nan_unless,
    require,
)
from entrojax.core import Partition, Square, Status, bounds_of, solve_partition, status_of
from entrojax.models.lattice._tree import PerState, ShortRateTree

Reached = Bool[Array, " states"]
_Grower = Callable[[PerState, Reached, Scalar, Scalar, Scalar], PerState]
"""The discounts of one step's states. It takes their shares of the state prices, which of them
are reached, the mean discount, the model's parameter, and `1 − shift × step`."""

SEMESTER = 0.5
_MOST_STEPS = 5000
_GAMMA = Rule(
    lambda x: (x > 1) & (x < jnp.inf),
    "is not above one",
    "A larger one spreads the rates more; try 1.5.",
)
_NORMAL_VOL = Rule(lambda x: (x >= 0) & (x < 0.2), "is outside [0, 0.2)", "Write 60 bp as 0.006.")
_BLACK_VOL = Rule(lambda x: (x >= 0) & (x < 3), "is outside [0, 3)", "Write 20% as 0.2.")


def maxent_tree(
    discounts: Reals,
    *,
    gamma: Reals,
    step: float = SEMESTER,
    shift: Reals = 0.0,
    throw: bool = True,
) -> ShortRateTree:
    """The tree of Gomes-Gonçalves, Gzyl and Mayoral, which assumes no law for the rate.

    If `D` is a step's forward discount, its states' discounts lie between `D^gamma` and
    `D^(1/gamma)`, and the gaps between them have the greatest entropy. Like the other trees, it is
    differentiable in the discounts and its parameters.

    Args:
        discounts: Today's discount factors at even steps, (steps + 1,), starting with today's 1.
        gamma: Above one: one number, or one a step. It is not the Cressie–Read exponent.
        step: In years. It cannot be traced.
        shift: Added to every rate first. Each forward rate plus this must be positive.
        throw: Whether a failure raises. Without it, and under `jit` or `vmap`, see `status`.
    """
    discounts, gamma, shift = _inputs(discounts, step, shift, throw, _GAMMA, gamma=gamma)
    return _tree(_maxent, discounts, gamma, shift, step, throw)


def ho_lee_tree(
    discounts: Reals, *, vol: Reals, step: float = SEMESTER, throw: bool = True
) -> ShortRateTree:
    """Ho and Lee's tree, whose rates are evenly spaced.

    Args:
        discounts: Today's discount factors at even steps, (steps + 1,), starting with today's 1.
        vol: The rate's normal volatility a year, so 0.006 for 60 bp: one number, or one a step.
        step: In years. It cannot be traced.
        throw: Whether a failure raises. Without it, and under `jit` or `vmap`, see `status`.
    """
    discounts, vol, _ = _inputs(discounts, step, None, throw, _NORMAL_VOL, vol=vol)
    return _tree(_ho_lee, discounts, 2 * step**1.5 * vol, None, step, throw)


def black_derman_toy_tree(
    discounts: Reals, *, vol: Reals, step: float = SEMESTER, shift: Reals = 0.0, throw: bool = True
) -> ShortRateTree:
    """Black, Derman and Toy's tree, whose rates plus `shift` are evenly spaced in their logarithms.

    Args:
        discounts: Today's discount factors at even steps, (steps + 1,), starting with today's 1.
        vol: That logarithm's volatility a year, so 0.2 for 20%: one number, or one a step.
        step: In years. It cannot be traced.
        shift: Added to every rate first. Each forward rate plus this must be positive.
        throw: Whether a failure raises. Without it, and under `jit` or `vmap`, see `status`.
    """
    discounts, vol, shift = _inputs(discounts, step, shift, throw, _BLACK_VOL, vol=vol)
    return _tree(_black_derman_toy, discounts, 2 * step**0.5 * vol, shift, step, throw)


def _inputs(
    discounts: Reals, step: float, shift: Reals | None, throw: bool, rule: Rule, **parameter: Reals
) -> tuple[Array, Array, Array]:
    """The discounts, the model's one parameter, and the shift. The `rule` is the parameter's."""
    (name,) = parameter
    if not (isinstance(step, Real) and 1 / 366 <= step <= 10):
        raise InputError(f"`step` is {step!r}; give from a day to ten years, in years.")
    factors, own, lift = as_floats(
        discounts=discounts, **parameter, shift=0 if shift is None else shift
    )
    if factors.ndim != 1 or not 1 < len(factors) <= _MOST_STEPS + 1:
        raise InputError(
            f"`discounts` has shape {factors.shape}, but must be (steps + 1,), with from 1 to "
            f"{_MOST_STEPS:,} steps. For many curves use jax.vmap."
        )
    if own.shape not in ((), (len(factors) - 1,)) or lift.ndim:
        raise InputError(f"`{name}` must be one number or one a step, and `shift` one number.")
    if throw:
        usable, positive = _survey(factors, lift, step)
        fault = "`discounts` must start with today's 1, and lie in (0, 10)"
        require(usable, fault, "Give prices per unit.", discount=factors)
        require(abs(lift) < 1, "`shift` is 100% or more", "Write 2% as 0.02.", shift=lift)
        if shift is not None:
            fault = "A step's forward rate plus `shift` is not positive"
            rates = (factors[:-1] / factors[1:] - 1) / step
            require(positive, fault, "Raise `shift`, or use Ho and Lee's tree.", rate=rates)
        require(rule.holds(own), f"`{name}` {rule.fault}", rule.remedy, **{name: own})
    return factors, jnp.where(rule.holds(own), own, jnp.nan), lift


@jax.jit
def _survey(discounts: Array, shift: Array, step: float) -> tuple[Array, Array]:
    usable = (discounts > 0) & (discounts < 10)
    usable = usable.at[0].set(abs(discounts[0] - 1) <= 4 * epsilon(discounts))
    return usable, discounts[:-1] / discounts[1:] - 1 + shift * step > 0


def _tree(
    layer: _Grower,
    discounts: Array,
    parameter: Array,
    shift: Array | None,
    step: float,
    throw: bool,
) -> ShortRateTree:
    prices, own, status = _grow(layer, discounts, parameter, shift, step)
    tree = ShortRateTree(prices, own, status, float(step))
    if throw and concrete(tree.status) == Status.STALLED:
        raise StalledError(
            "No tree with positive discounts reprices the curve, as its rates spread too far. "
            "Lower its volatility, or shorten it.",
            tree,
        )
    return tree


@partial(jax.jit, static_argnums=0)
def _grow(
    layer: _Grower, discounts: Array, parameter: Array, shift: Array | None, step: float
) -> tuple[Array, Array, Array]:
    steps = len(discounts) - 1
    usable, positive = _survey(discounts, 0 if shift is None else shift, step)
    valid = usable.all() & jnp.isfinite(parameter).all()
    if shift is not None:
        valid &= positive.all() & (abs(shift) < 1)
    # Sound values stand in for bad ones, whose NaN would reach the gradients of a batch.
    states = jnp.arange(steps + 1)
    discounts = jnp.where(valid, discounts, 0.999 ** states.astype(discounts.dtype))
    parameter = jnp.where(valid, parameter, 2 if layer is _maxent else 0)
    floor = 1 - jnp.where(valid, 0 if shift is None else shift, 0).astype(discounts.dtype) * step

    def one_step(prices: Array, given: tuple[Array, Array, Array]) -> tuple[Array, tuple]:
        at, target, parameter = given
        total, reached = prices.sum(), states <= at
        own = jnp.where(
            reached, layer(prices / total, reached, target / total, parameter, floor), 1
        )
        halves = prices * own / 2
        return halves + jnp.roll(halves, 1), (prices, own[:-1])

    given = states[:-1], discounts[1:], jnp.broadcast_to(parameter, steps)
    last, (prices, own) = lax.scan(one_step, (states == 0).astype(discounts.dtype), given)
    prices = jnp.concatenate([prices, last[None]])
    fits = abs(prices.sum(axis=1) / discounts - 1) < epsilon(discounts) ** 0.77
    solved = valid & fits.all() & (own >= 0).all()
    return nan_unless(solved, prices), nan_unless(solved, own), status_of(valid, solved)


class _Gaps(Partition):
    """Shares of the range of discounts. Each `lifts` the mean by the weight of the states above."""

    lifts: PerState
    used: Reached

    def _scores(self, multipliers: Array) -> PerState:
        return jnp.where(self.used, multipliers[0] * self.lifts, -jnp.inf)

    def shares(self, multipliers: Array) -> PerState:
        return jax.nn.softmax(self._scores(multipliers))

    def value(self, multipliers: Array) -> Scalar:
        return jax.nn.logsumexp(self._scores(multipliers))

    def support(self, holdings: Array) -> Scalar:
        return self._scores(holdings).max()

    def expand(self, multipliers: Array) -> tuple[Array, Callable[[], Square]]:
        shares = self.shares(multipliers)
        mean = matmul(shares, self.lifts)
        return mean[None], lambda: matmul(shares, (self.lifts - mean) ** 2)[None, None]


def _maxent(
    shares: PerState, reached: Reached, mean: Scalar, gamma: Scalar, floor: Scalar
) -> Array:
    """Gap `j` lies between the discounts of states `j − 1` and `j`, or beyond the first or last."""
    rate = -jnp.log(mean * floor)
    low = jnp.exp(-gamma * rate) / floor
    width = jnp.expm1((gamma - 1 / gamma) * rate)
    gaps = _Gaps(shares.cumsum() - shares, jnp.append(True, reached[:-1]))
    target = jnp.expm1((gamma - 1) * rate) / width
    bounds = bounds_of([target], jnp.ones(1, mean.dtype))
    outcome = solve_partition(gaps, bounds, jnp.zeros(1, mean.dtype))
    return low * (1 + width * (1 - gaps.shares(outcome.multipliers).cumsum()))


def _from_the_mean(shares: PerState, reached: Reached) -> PerState:
    states = jnp.arange(len(shares), dtype=shares.dtype)
    return jnp.where(reached, states - lax.stop_gradient(matmul(shares, states)), 0)


def _ho_lee(shares: PerState, reached: Reached, mean: Scalar, spacing: Scalar, _: Scalar) -> Array:
    offsets = spacing * _from_the_mean(shares, reached)
    return _matching(lambda level: 1 / (level + offsets), shares, mean, 1 / mean)


def _black_derman_toy(
    shares: PerState, reached: Reached, mean: Scalar, spacing: Scalar, floor: Scalar
) -> Array:
    largest = jnp.log(jnp.finfo(shares.dtype).max) / 4  # A state so high discounts to nothing.
    ratios = jnp.exp(jnp.minimum(spacing * _from_the_mean(shares, reached), largest))
    return _matching(lambda level: 1 / (floor + level * ratios), shares, mean, 1 / mean - floor)


def _matching(
    discounts: Callable[[Scalar], PerState], shares: PerState, mean: Scalar, guess: Scalar
) -> PerState:
    """The discounts at the level that gives them this mean."""

    def shortfall(level: Scalar) -> Scalar:
        return mean - matmul(shares, discounts(level))

    def solve(function: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        return increasing_root(function, start, tolerance=4 * epsilon(start), limit=jnp.inf)

    level = lax.custom_root(shortfall, guess, solve, lambda line, y: y / line(jnp.ones_like(y)))
    return discounts(level)
