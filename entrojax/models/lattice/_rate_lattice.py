"""The Hamilton–Jacobi–Bellman equation of a calibrated diffusion, on a lattice.

From one time back to the one before, `W = λ·cash + carry(log Σ p exp W′)`. For the discounted
entropy the carry is a discount. For the pure entropy `W` also depends on the discount factor so
far, and the carry interpolates between its levels. A node's rate holds from the middle of the step
before it to the middle of the next, which makes the error of second order in the step.

Nodes are one step's deviation apart, where the trapezoid rule integrates a normal density to 1e-8.
So nothing depends on where they lie, and derivatives take that as fixed.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from entrojax._numerics import matmul
from entrojax.core import Partition, PerInstrument, Square
from entrojax.models.lattice._cash_flows import Placed
from entrojax.models.lattice._diffusion import (
    ShortRateDiffusion,
    discounts_along,
    rates_at,
    transition,
)

Grid = Float[Array, "mesh nodes"]
Layer = Float[Array, "nodes levels"]
Layers = Float[Array, "steps nodes levels"]

BRANCHES = 15
LEVELS = 9
"""Of the discount factor, for the pure entropy."""

_DEVIATIONS = 6.5  # Of the state, on either side of the centre.
_LEVEL_DEVIATIONS = 5
_POINTS = -np.cos(np.pi * np.arange(LEVELS) / (LEVELS - 1))
_SAMPLES = 32  # Of a payoff, from one node to the next.


def node_count(mesh: np.ndarray) -> int:
    reach = _DEVIATIONS * np.sqrt((mesh[1:] / np.diff(mesh)).max())
    return 2 * int(np.ceil(reach)) + BRANCHES


def _largest(rows: Float[Array, "branches places"]) -> Float[Array, " places"]:
    """XLA would hand `max` and `sum` to a library that is far slower on so few numbers."""
    least = np.array(-np.inf, rows.dtype)
    return lax.reduce(rows, least, lambda one, other: lax.select(one > other, one, other), [0])


def _repeated(row: Float[Array, "*places"]) -> Float[Array, " branches *places"]:
    """As a product, so that reverse mode has no `sum` either."""
    return jnp.tensordot(jnp.ones(BRANCHES, row.dtype), row, 0, precision="highest")


def summed(rows: Float[Array, "branches places"]) -> Float[Array, " places"]:
    return matmul(jnp.ones(len(rows), rows.dtype), rows)


class Step(NamedTuple):
    """From each node to `BRANCHES` neighbouring ones of the next time."""

    first: Int[Array, "*steps nodes"]
    shock: Float[Array, "*steps nodes"]
    """The standard normal one that leads to the first."""
    spacing: Float[Array, "*steps nodes"]
    """How much more leads to each next one."""
    carry: Float[Array, "*steps nodes levels levels"]

    def reached(self, later: Float[Array, " nodes *rest"]) -> Float[Array, "branches nodes *rest"]:
        at = self.first[None, :] + jnp.arange(BRANCHES)[:, None]
        return later.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)

    @property
    def shocks(self) -> Float[Array, "branches nodes"]:
        branches = jnp.arange(BRANCHES, dtype=self.shock.dtype)
        return _repeated(self.shock) + branches[:, None] * _repeated(self.spacing)

    def tilted(self, later: Layer) -> tuple[Layer, Float[Array, "branches nodes levels"]]:
        """`log Σ p exp(later)`, and the probabilities that attain it."""
        scores = self.reached(later) - self.shocks[..., None] ** 2 / 2
        scores = scores.reshape(BRANCHES, -1)  # A CPU vectorises only along the last axis.
        top = _largest(lax.stop_gradient(scores))
        weights = jnp.exp(scores - top[None])
        total = summed(weights)
        density = total.reshape(later.shape) * self.spacing[:, None] / np.sqrt(2 * np.pi).item()
        chances = (weights * _repeated(1 / total)).reshape(BRANCHES, *later.shape)
        return top.reshape(later.shape) + jnp.log(density), chances

    def carried(self, values: Float[Array, "nodes levels *rest"]) -> Array:
        carry = jnp.expand_dims(self.carry, range(3, values.ndim + 1))
        if carry.shape[2] == 1:
            return carry[:, 0] * values
        return (carry * values[:, None]).sum(axis=2)


class Flow(NamedTuple):
    """The calibrated measure, as the slopes of today's `W`."""

    value: Float[Array, ""]
    state_prices: Grid
    """In the cash at each node."""
    later: Layers
    """`W` itself, at the end of each step."""
    arriving: Layers
    """In that."""
    leaving: Layers
    """In each step's `log Σ p exp W′`."""


class Lattice(Partition):
    steps: Step
    worth: Float[Array, "mesh nodes levels"]
    """Of one unit paid at a node, in the units of `W` there."""
    discounts: tuple[Grid, Float[Array, "steps nodes"]]
    """From the start of each node's span to the node, and to the span's end."""
    cash: list[Float[Array, " mesh #nodes instruments"]]

    def tilt(self, multipliers: PerInstrument) -> Grid:
        parts = jnp.split(multipliers, np.cumsum([block.shape[2] for block in self.cash])[:-1])
        tilt = sum(matmul(block, part) for block, part in zip(self.cash, parts, strict=True))
        return jnp.broadcast_to(tilt, self.worth.shape[:2])

    def value(self, multipliers: PerInstrument) -> Float[Array, ""]:
        return self._roll_back(self.tilt(multipliers))[0]

    def support(self, holdings: PerInstrument) -> Float[Array, ""]:
        """On the best path."""

        def back(later: Array, given: tuple[Step, Array, Array]) -> tuple[Array, None]:
            step, paid, discount = given
            return paid + discount * step.reached(later).max(axis=0), None

        paid, whole = self.tilt(holdings) * self.discounts[0], self.discounts[1]
        return lax.scan(back, paid[-1], (self.steps, paid[:-1], whole), reverse=True)[0][0]

    def expand(self, multipliers: PerInstrument) -> tuple[PerInstrument, Callable[[], Square]]:
        flow = self.flow(multipliers)
        return prices_of(self.cash, flow.state_prices), partial(self._hessian, flow)

    def _hessian(self, flow: Flow) -> Square:
        """It sums, over steps, the covariance of the instruments' next values."""

        def paid(worth: Layer, cash: list[Array]) -> Float[Array, "nodes levels instruments"]:
            return jnp.concatenate([worth[..., None] * block[:, None] for block in cash], axis=2)

        def back(carry: tuple[Array, Square], given: tuple) -> tuple[tuple[Array, Square], None]:
            (values, hessian), (step, later, arriving, leaving, worth, cash) = carry, given
            chances, reached = step.tilted(later)[1], step.reached(values)
            means = sum(chances[at, ..., None] * reached[at] for at in range(BRANCHES))
            usual = jnp.tensordot(arriving, values, 2, precision="highest") / arriving.sum()
            rows = (jnp.stack([values, means]) - usual[None, None, None]).reshape(-1, len(usual))
            weights = jnp.stack([arriving, -leaving]).ravel()
            hessian += matmul((weights[:, None] * rows).T[None], rows[None])[0]
            return (paid(worth, cash) + step.carried(means), hessian), None

        earlier = jax.tree.map(lambda x: x[:-1], (self.worth, self.cash))
        last = paid(self.worth[-1], [block[-1] for block in self.cash])
        empty = jnp.zeros((last.shape[2],) * 2, last.dtype)
        given = (self.steps, flow.later, flow.arriving, flow.leaving, *earlier)
        (_, hessian), _ = lax.scan(back, (last, empty), given, reverse=True)
        return (hessian + hessian.T) / 2

    def flow(self, multipliers: PerInstrument) -> Flow:
        """A gradient of `value` would lose its checkpoints if it were differentiated again."""

        @jax.checkpoint
        def forward(here: Layer, given: tuple[Step, Layer]) -> tuple[Layer, tuple[Layer, Layer]]:
            step, later = given
            (leaving,) = jax.linear_transpose(step.carried, here)(here)
            moving = step.tilted(later)[1] * _repeated(leaving)
            (arriving,) = jax.linear_transpose(step.reached, later)(moving)
            return arriving, (arriving, leaving)

        value, later = self._roll_back(self.tilt(multipliers))
        today = jnp.zeros_like(self.worth[0]).at[0, 0].set(1)
        _, (arriving, leaving) = lax.scan(forward, today, (self.steps, later))
        state_prices = (jnp.concatenate([today[None], arriving]) * self.worth).sum(axis=2)
        return Flow(value, state_prices, later, arriving, leaving)

    def _roll_back(self, tilt: Grid) -> tuple[Float[Array, ""], Layers]:
        @jax.checkpoint
        def back(later: Layer, given: tuple[Step, Layer]) -> tuple[Layer, Layer]:
            step, paid = given
            return paid + step.carried(step.tilted(later)[0]), later

        paid = tilt[..., None] * self.worth
        today, later = lax.scan(back, paid[-1], (self.steps, paid[:-1]), reverse=True)
        return today[0, 0], later


def prices_of(cash: list[Float[Array, " mesh #nodes claims"]], state_prices: Grid) -> Array:
    discounts = state_prices.sum(axis=1, keepdims=True)
    return jnp.concatenate(
        [
            jnp.tensordot(state_prices if x.shape[1] > 1 else discounts, x, 2, precision="highest")
            for x in cash
        ]
    )


def build_lattice(
    prior: ShortRateDiffusion, mesh: Array, centre: Array, nodes: int, discounted: bool
) -> tuple[Lattice, Grid]:
    """With no cash yet; and the state at each node. Today's nodes are all the same one."""
    lengths, half = jnp.diff(mesh), nodes // 2
    spacing = lax.stop_gradient(prior.vol) * jnp.sqrt(jnp.pad(lengths, (1, 0)))
    centre = lax.stop_gradient(centre).at[0].set(prior.start)
    offsets = jnp.outer(spacing, jnp.arange(nodes, dtype=mesh.dtype) - half)
    states = centre[:, None] + offsets
    moves = jax.vmap(transition, (None, 0, 0, 0))
    mean, deviation = moves(prior, mesh[:-1], lengths, states[:-1])

    # The branches follow the prior's drift as it differs from the centre's.
    aimed = (offsets[:-1] + mean - mean[:, half, None]) / spacing[1:, None]
    first = (jnp.rint(aimed).astype(jnp.int32) + half - BRANCHES // 2).clip(0, nodes - BRANCHES)
    gap = jnp.diff(centre)[:, None] + spacing[1:, None] * (first - half) - offsets[:-1] - mean

    rates = rates_at(prior, states)
    before = jnp.exp(-rates * jnp.pad(lengths, (1, 0))[:, None] / 2)
    whole = before[:-1] * jnp.exp(-rates[:-1] * lengths[:, None] / 2)
    worth, carry = before[..., None], whole[..., None, None]
    if not discounted:
        near = lax.stop_gradient((rates[:, half - 1 : half + 2], mean[:, half - 1 : half + 2]))
        levels = _levels(mesh, *near, spacing)
        worth = worth * levels[:, None]
        carry = _interpolation(whole[..., None] * levels[:-1, None], levels[1:])
    steps = Step(first, gap / deviation, spacing[1:, None] / deviation, carry)
    return Lattice(steps, worth, (before, whole), []), states


def _levels(mesh: Array, rates: Array, means: Array, spacing: Array) -> Float[Array, "mesh levels"]:
    """Chebyshev's points over the likely discount factors as each node's span begins.

    `rates` and `means` are of the middle three nodes, and give the linear model of their spread.
    """
    lengths = jnp.diff(mesh)
    pull = (means[:, 2] - means[:, 0]) / jnp.where(spacing[:-1] > 0, 2 * spacing[:-1], 1)
    exposure = lengths * (rates[1:, 2] - rates[1:, 0]) / (2 * spacing[1:])

    def spread(moments: tuple, given: tuple) -> tuple[tuple, Array]:
        (state, cross, integral), (kept, exposure, shock) = moments, given
        state, cross = kept**2 * state + shock**2, kept * cross
        integral += exposure * (2 * cross + exposure * state)
        return (state, cross + exposure * state, integral), integral

    _, variance = lax.scan(spread, (mesh[0],) * 3, (1 + pull, exposure, spacing[1:]))
    factor = 1 + _LEVEL_DEVIATIONS * jnp.sqrt(variance) + 1e-4
    usual = discounts_along(rates[:, 1], mesh)[:-1] * jnp.exp(-rates[:-1, 1] * lengths / 2)
    low, high = usual / factor, usual * factor
    levels = low[:, None] + jnp.outer(high - low, (1 + jnp.asarray(_POINTS, mesh.dtype)) / 2)
    return jnp.pad(levels, ((1, 0), (0, 0)), constant_values=1)


def _interpolation(wanted: Layers, levels: Float[Array, "steps levels"]) -> Array:
    """Lagrange's weights, continued along their tangents so that a line stays exact."""
    low, high = levels[:, :1, None], levels[:, -1:, None]
    place = 2 * (wanted - low) / (high - low) - 1
    inverse = np.linalg.inv(np.vander(_POINTS, increasing=True)).astype(wanted.dtype)

    def weights(place: Array) -> Array:
        return matmul(jnp.stack([place**power for power in range(LEVELS)], axis=-1), inverse)

    inside = place.clip(-1, 1)
    return sum(jax.jvp(weights, (inside,), (place - inside,)))  # pyright: ignore[reportReturnType]


def cash_on(prior: ShortRateDiffusion, states: Grid, block: Placed) -> Array:
    """(mesh, nodes, instruments), with one node standing for all if the amounts are fixed.

    A payoff is averaged around each node by the kernel of cubic interpolation. That adds no
    variance, and a kink then costs no accuracy wherever it falls.
    """
    if block.payoff is None:
        return block.on_mesh[:, None]
    nodes, middle = states.shape[1], states.shape[1] // 2
    within = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    distance = abs(np.arange(-2, 2)[:, None] + within)
    near = (1.5 * distance - 2.5) * distance**2 + 1
    kernel = np.where(distance < 1, near, -(distance - 1) * (distance - 2) ** 2 / 2) / _SAMPLES
    fine = (np.arange(-2, nodes + 1)[:, None] + within - middle).ravel().astype(states.dtype)
    spacing = states[:, middle + 1] - states[:, middle]

    cash = jnp.zeros((*states.shape, len(block.amounts)), states.dtype)
    for at, share in zip(block.layers, block.shares, strict=True):
        samples = states[at, middle][None, :] + jnp.outer(fine, spacing[at])
        paid = block.payoff(rates_at(prior, samples)).T.reshape(len(at), -1, _SAMPLES)
        parts = matmul(paid, kernel.T.astype(states.dtype))
        averages = sum(parts[:, cell : cell + nodes, cell] for cell in range(len(kernel)))
        cash = cash.at[at].add((share[:, None] * averages)[..., None] * block.amounts.T[:, None])
    return cash
