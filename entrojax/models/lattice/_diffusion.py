"""One-factor models of the short rate, as priors."""

from collections.abc import Callable, Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import FINITE, Reals, Rules, matmul, nan_unless, require, require_draws
from entrojax.models.lattice._cash_flows import CashFlows, Placed, as_blocks, mesh_for, place

States = Float[Array, "*shape"]

_STRONGEST_PULL = 0.5  # In one step; up to here its mean and variance are right to 0.3%.
_PATHS_AT_ONCE = 2000
_RULES = Rules(dict.fromkeys(("start", "rate", "vol", "drift", "kappa", "theta"), FINITE))


class ShortRateDiffusion(eqx.Module):
    """A state `dx = drift(time, x) dt + vol dW` that sets the short rate, `to_rate(x)`.

    A volatility `s(r)` that depends on the rate takes this form in the state `x = ∫ dr / s(r)`.
    Results are differentiable in `start`, `vol` and whatever the functions close over.

    Attributes:
        start: Today's state.
        vol: The state's volatility a year.
        drift: From one time in years and one state, to the state's drift a year.
        to_rate: From one state to a continuously compounded decimal rate.
    """

    start: Float[Array, ""]
    vol: Float[Array, ""]
    drift: Callable[[Array, Array], Array]
    to_rate: Callable[[Array], Array]

    def __init__(
        self,
        *,
        start: Reals,
        vol: Reals,
        drift: Callable[[Array, Array], Array],
        to_rate: Callable[[Array], Array],
    ) -> None:
        self.start, self.vol = _scalars(start=start, vol=vol)
        require(self.vol > 0, "`vol` is not positive", "Give a small one.", vol=self.vol)
        if not (callable(drift) and callable(to_rate)):
            raise InputError("`drift` and `to_rate` must be functions, as in lambda time, x: 0.0.")
        example = jnp.zeros((), self.start.dtype)
        self.drift, self.to_rate = _as_tree(drift, example, example), _as_tree(to_rate, example)

    @classmethod
    def lognormal(cls, *, rate: Reals, vol: Reals, drift: Reals = 0.0) -> Self:
        """`dr / r = drift dt + vol dW`. The state is `log r`.

        Args:
            rate: Today's short rate, a positive decimal.
            vol: Its relative volatility a year: 10% is 0.1.
            drift: Its relative drift a year.
        """
        rate, vol, drift = _scalars(rate=rate, vol=vol, drift=drift)
        remedy = "Write 4.3% as 0.043. For negative rates use mean_reverting."
        require((rate > 0) & (rate < 1), "`rate` is outside (0, 1)", remedy, rate=rate)
        require(vol < 3, "`vol` is 300% or more", "Write 10% as 0.1.", vol=vol)
        growth = Partial(_linear, drift - vol**2 / 2, jnp.zeros_like(drift))
        return cls(start=jnp.log(rate), vol=vol, drift=growth, to_rate=Partial(jnp.exp))

    @classmethod
    def mean_reverting(cls, *, rate: Reals, vol: Reals, kappa: Reals, theta: Reals) -> Self:
        """Vasicek's `dr = kappa (theta − r) dt + vol dW`. The state is the rate itself.

        Args:
            rate: Today's short rate, a decimal.
            vol: Its normal volatility a year: 60 bp is 0.006.
            kappa: The speed of mean reversion, a year; zero or more.
            theta: The level that the rate reverts to, a decimal.
        """
        rate, vol, kappa, theta = _scalars(rate=rate, vol=vol, kappa=kappa, theta=theta)
        for name, value in (("rate", rate), ("theta", theta), ("vol", vol)):
            require(abs(value) < 1, f"`{name}` is 100% or more", "Give a decimal.", value=value)
        require(kappa >= 0, "`kappa` is negative", "Give a speed a year, or 0.", kappa=kappa)
        pull = Partial(_linear, kappa * theta, -kappa)
        return cls(start=rate, vol=vol, drift=pull, to_rate=Partial(jnp.positive))

    def simulate_payoffs(
        self,
        key: PRNGKeyArray,
        scenarios: int,
        cash_flows: CashFlows | Sequence[CashFlows],
        *,
        steps_per_year: int = 12,
    ) -> Float[Array, "scenarios instruments"]:
        """Cash flows discounted along independent paths: the payoffs that `calibrate` takes.

        List the claims after the quoted instruments, so that they share their paths.

        Args:
            key: From `jax.random.key`.
            scenarios: How many. It cannot be traced.
            cash_flows: The instruments, which become the columns in this order.
            steps_per_year: Of each path. It cannot be traced.
        """
        require_draws(key, scenarios=scenarios, steps_per_year=steps_per_year)
        blocks, dtype = as_blocks(cash_flows, self.start.dtype), self.start.dtype
        mesh = mesh_for(blocks, steps_per_year)
        require_gentle(self, mesh)
        placed = [place(block, mesh, dtype) for block in blocks]
        return _simulate(self, key, jnp.asarray(mesh, dtype), placed, int(scenarios))


def _scalars(**given: Reals) -> list[Array]:
    return list(_RULES.scalars("For many models use jax.vmap.", **given).values())


def _as_tree(function: Callable[..., Array], *example: Array) -> Partial:
    """With what it closes over as leaves, so that the search for a centre can hold them fixed."""
    if isinstance(function, Partial):
        return function
    converted, closed = jax.closure_convert(function, *example)
    if not closed:
        return Partial(function)
    return Partial(lambda closed, *given: converted(*given, *closed), closed)


def _linear(constant: Array, slope: Array, _: Array, state: Array) -> Array:
    return constant + slope * state


def rates_at(prior: ShortRateDiffusion, states: States) -> States:
    return jnp.vectorize(prior.to_rate)(states).astype(states.dtype)


def _drift_and_pull(
    prior: ShortRateDiffusion, time: Array, length: Array, states: States
) -> tuple[States, States]:
    def drifts(states: States) -> States:
        return jnp.vectorize(lambda x: prior.drift(time + length / 2, x) + 0 * x)(states)

    drift, slope = jax.jvp(drifts, (states,), (jnp.ones_like(states),))
    return drift.astype(states.dtype), (slope * length).astype(states.dtype)


def transition(
    prior: ShortRateDiffusion, time: Array, length: Array, states: States
) -> tuple[States, States]:
    """The mean and the deviation of the move over one step, with the drift taken as linear."""
    drift, pull = _drift_and_pull(prior, time, length, states)
    pull = pull.clip(-1, 1)  # It is this strong only in states that are out of reach.
    mean = drift * length * jnp.exp(pull / 2 + pull**2 / 24)
    return mean, prior.vol * jnp.sqrt(length) * jnp.exp(pull / 2 + pull**2 / 12)


@jax.jit
def is_gentle(prior: ShortRateDiffusion, mesh: Float[Array, " mesh"]) -> Bool[Array, ""]:
    """Whether the prior is valid, and the steps are short beside its reversion."""
    steps = jax.vmap(_drift_and_pull, (None, 0, 0, None))
    _, pulls = steps(prior, mesh[:-1], jnp.diff(mesh), prior.start)
    return (abs(pulls) <= _STRONGEST_PULL).all() & (prior.vol > 0)


def require_gentle(prior: ShortRateDiffusion, mesh: np.ndarray) -> None:
    holds = is_gentle(prior, mesh.astype(prior.start.dtype))
    fault, step = "The prior's drift is not finite, or reverts within a step", np.diff(mesh).max()
    require(holds, fault, "Check it, or raise `steps_per_year`.", step=step)


def discounts_along(rates: Float[Array, "*paths mesh"], mesh: Float[Array, " mesh"]) -> Array:
    """By the trapezoid rule."""
    lengths = jnp.expand_dims(jnp.diff(mesh), range(rates.ndim - 1))
    integral = (lengths * (rates[..., 1:] + rates[..., :-1]) / 2).cumsum(axis=-1)
    return jnp.exp(-jnp.concatenate([jnp.zeros_like(rates[..., :1]), integral], axis=-1))


def path_of(prior: ShortRateDiffusion, mesh: Array, shocks: Float[Array, " steps *paths"]) -> Array:
    """The state at each time of the mesh, from standard normal shocks."""

    def step(state: Array, given: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        mean, deviation = transition(prior, *given[:2], state)
        state += mean + deviation * given[2]
        return state, state

    start = jnp.broadcast_to(prior.start, shocks.shape[1:])
    _, later = lax.scan(step, start, (mesh[:-1], jnp.diff(mesh), shocks))
    return jnp.concatenate([start[None], later])


@eqx.filter_jit
def _simulate(
    prior: ShortRateDiffusion, key: PRNGKeyArray, mesh: Array, blocks: list[Placed], scenarios: int
) -> Array:
    size = min(scenarios, _PATHS_AT_ONCE)

    @jax.checkpoint
    def batch(key: PRNGKeyArray) -> Array:
        shocks = jax.random.normal(key, (len(mesh) - 1, size), mesh.dtype)
        rates = rates_at(prior, path_of(prior, mesh, shocks).T)
        discounts = discounts_along(rates, mesh)

        def payoffs(block: Placed) -> Array:
            if block.payoff is None:
                return matmul(discounts, block.on_mesh)
            sides = zip(block.layers, block.shares, strict=True)
            paid = sum(
                share[None, :] * discounts[:, at] * block.payoff(rates[:, at])
                for at, share in sides
            )
            return matmul(paid, block.amounts.T)

        return jnp.hstack([payoffs(block) for block in blocks])

    batches = lax.map(batch, jax.random.split(key, -(-scenarios // size)))
    return nan_unless(is_gentle(prior, mesh), batches.reshape(-1, batches.shape[2])[:scenarios])
