"""Avellaneda's calibration of a diffusion: the drift of least entropy that reprices the quotes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from entrojax._errors import InfeasibleError, InputError, StalledError
from entrojax._numerics import (
    as_floats,
    concrete,
    matmul,
    nan_unless,
    require_choice,
    require_whole,
)
from entrojax.core import (
    Bounds,
    Outcome,
    QuotesLike,
    Status,
    bounds_of,
    holdings_in_words,
    quoted_sides,
    require_quotes,
    respond,
    solve_partition,
)
from entrojax.market._curve import DiscountCurve
from entrojax.market._mesh import Knots, knots_of
from entrojax.models.lattice._cash_flows import CashFlows, Placed, as_blocks, mesh_for, place
from entrojax.models.lattice._centre import centre_path
from entrojax.models.lattice._diffusion import (
    ShortRateDiffusion,
    is_gentle,
    rates_at,
    require_gentle,
    transition,
)
from entrojax.models.lattice._rate_lattice import (
    LEVELS,
    Grid,
    Lattice,
    Step,
    build_lattice,
    cash_on,
    node_count,
    prices_of,
    summed,
)

Entropy = Literal["discounted", "pure"]
_Instruments = CashFlows | Sequence[CashFlows]

_AT_THE_EDGE = 1e-4  # The most probability that a step's outermost branches may have.
_MOST_ENTRIES = 2e8
_MOST_TIMES = 6000


class DiffusionFit(eqx.Module):
    """From `calibrate_diffusion`. Unless `status` is `Status.SOLVED`, results are NaN.

    Attributes:
        curve: The calibrated discount factors. It reprices fixed cash flows exactly.
        prices: Of the instruments.
        entropy: The least that reprices them.
        times: The lattice's, in years.
        rates: The short rate at each time and node. Today's nodes are all the same.
        state_prices: Today's price of one unit paid at each.
        drift: The state's calibrated drift a year, over the step that follows each. It is NaN at
            nodes so remote that the lattice ends before their next move does. For the pure
            entropy it is that of the middle discount factor.
        status: As for `calibrate`.
        arbitrage: If infeasible, holdings that pay more than they cost on every path.
    """

    curve: DiscountCurve
    prices: Float[Array, " instruments"]
    entropy: Float[Array, ""]
    rates: Grid
    state_prices: Grid
    drift: Float[Array, "steps nodes"]
    status: Int[Array, ""]
    arbitrage: Float[Array, " instruments"]
    _prior: ShortRateDiffusion
    _states: Grid
    _dual: tuple[Lattice, Bounds, Outcome]
    _mesh: tuple[float, ...] = eqx.field(static=True, default=())

    @property
    def times(self) -> Float[np.ndarray, " mesh"]:
        return np.array(self._mesh)

    def price(self, claims: _Instruments) -> Float[Array, " claims"]:
        """Today's price of each claim, in the units of its amounts.

        Args:
            claims: `CashFlows`, or a list of them, paid within the lattice's times.
        """
        return _price(self, self._placed(claims), self.state_prices)

    def hedge(self, claims: _Instruments) -> Float[Array, "claims instruments"]:
        """d price / d quotes: how much of each instrument to sell against each claim.

        Args:
            claims: `CashFlows`, or a list of them, paid within the lattice's times.
        """
        return _hedge(self, self._placed(claims))

    def _placed(self, claims: _Instruments) -> list[Placed]:
        dtype = self.prices.dtype
        return [place(block, self.times, dtype) for block in as_blocks(claims, dtype)]


def calibrate_diffusion(
    prior: ShortRateDiffusion,
    cash_flows: _Instruments,
    quotes: QuotesLike,
    *,
    entropy: Entropy = "discounted",
    steps_per_year: int = 12,
    horizon: float = 0.0,
    throw: bool = True,
) -> DiffusionFit:
    """Change the prior's drift as little as will reprice the quotes.

    The fit is differentiable in the prior, the amounts and the quotes.

    Args:
        prior: Its volatility is kept.
        cash_flows: The instruments. Those of a list follow one another.
        quotes: Their prices, (instruments,), or `Quotes`.
        entropy: "discounted" weighs each moment's change of drift by its discount factor. "pure"
            is the relative entropy of whole paths, and takes about ten times as long.
        steps_per_year: Of the lattice.
        horizon: In years, to price claims that outlast the instruments.
        throw: Whether a failure raises. Without it, and under `jit` or `vmap`, see `status`.

    Raises:
        InputError: A value is invalid.
        InfeasibleError: No weights on the lattice's paths reprice the quotes.
        StalledError: None were found, or only some that the lattice is too narrow for.
    """
    if not isinstance(prior, ShortRateDiffusion):
        raise InputError("`prior` must be a ShortRateDiffusion.")
    require_choice("entropy", entropy, get_args(Entropy))
    if not (isinstance(horizon, Real) and 0 <= horizon <= 100):
        raise InputError(f"`horizon` is {horizon!r}; give from 0 to 100 years.")
    require_whole("steps_per_year", steps_per_year)
    dtype = prior.start.dtype
    blocks, sides = as_blocks(cash_flows, dtype), as_floats(**quoted_sides(quotes))
    sizes = jnp.concatenate([abs(block.amounts).max(axis=1) for block in blocks])
    bounds = bounds_of([side.astype(dtype) for side in sides], sizes)
    mesh = mesh_for(blocks, min(steps_per_year, 10**4), horizon)
    nodes, levels = node_count(mesh), 1 if entropy == "discounted" else LEVELS
    varied = sum(len(block.amounts) for block in blocks if block.payoff)
    if (
        len(mesh) > _MOST_TIMES
        or len(mesh) * nodes * (levels * (levels + 10) + varied) > _MOST_ENTRIES
    ):
        raise InputError(
            f"A lattice of {len(mesh):,} times and {nodes:,} nodes is too large. Take fewer "
            f"than {steps_per_year:,} steps a year, as with a step of 1M."
        )
    if throw:
        require_quotes(bounds)
        require_gentle(prior, mesh)

    knots = knots_of(mesh, np.concatenate([block.times for block in blocks]), dtype)
    placed = [place(block, mesh, dtype) for block in blocks]
    fit = _fit(prior, mesh.astype(dtype), placed, bounds, knots, nodes, levels == 1)
    fit = replace(fit, _mesh=tuple(mesh.tolist()))
    if throw and (status := concrete(fit.status)) is not None and status != Status.SOLVED:
        raise lattice_failure(fit, "Check the quotes, or raise the prior's `vol`.")
    return fit


def lattice_failure(
    fit: DiffusionFit, remedy: str, names: Sequence[str] | None = None
) -> Exception:
    if concrete(fit.status) == Status.INVALID_INPUT:
        return InputError(
            "The prior or a payoff is not finite on the lattice. Check its functions."
        )
    if concrete(fit.status) == Status.INFEASIBLE:
        return InfeasibleError(
            "No drift reprices the quotes. This portfolio pays more than it costs on every path "
            f"of the lattice: {holdings_in_words(fit.arbitrage, names)}. {remedy}",
            fit,
        )
    return StalledError(
        "No drift within the lattice's reach was found to reprice the quotes, which are very far "
        f"from the prior. {remedy}",
        fit,
    )


@partial(jax.jit, static_argnames=("nodes", "discounted"))
def _fit(
    prior: ShortRateDiffusion,
    mesh: Array,
    blocks: list[Placed],
    bounds: Bounds,
    knots: Knots,
    nodes: int,
    discounted: bool,
) -> DiffusionFit:
    centre, start = centre_path(*lax.stop_gradient((prior, mesh, blocks, bounds)), discounted)
    lattice, states = build_lattice(prior, mesh, centre, nodes, discounted)
    lattice = replace(lattice, cash=[cash_on(prior, states, block) for block in blocks])
    bounds = replace(bounds, variance=jnp.where(is_gentle(prior, mesh), bounds.variance, jnp.nan))
    outcome = solve_partition(lattice, bounds, start)
    value, state_prices, later, _, leaving = lattice.flow(outcome.multipliers)

    def moves(given: tuple[Step, Array, Array]) -> tuple[Array, Array, Array]:
        step, later, leaving = given
        chances = step.tilted(later)[1]
        edges, middle = chances[0] + chances[-1], later.shape[1] // 2
        shock = summed(chances[..., middle] * step.shocks)
        return shock, edges[:, middle], (leaving * edges).sum() / leaving.sum()

    shocks, edges, leaks = lax.map(moves, (lattice.steps, later, leaving))
    narrow = outcome.solved & ~(leaks < _AT_THE_EDGE).all()
    outcome = outcome._replace(status=jnp.where(narrow, jnp.int32(Status.STALLED), outcome.status))
    lengths, solved = jnp.diff(mesh), outcome.solved
    mean, deviation = jax.vmap(transition, (None, 0, 0, 0))(prior, mesh[:-1], lengths, states[:-1])
    prices = prices_of(lattice.cash, state_prices)
    return DiffusionFit(
        curve=knots.curve(nan_unless(solved, state_prices.sum(axis=1))),
        prices=nan_unless(solved, prices),
        entropy=nan_unless(solved, matmul(outcome.multipliers, prices) - value),
        rates=rates_at(prior, states),
        state_prices=nan_unless(solved, state_prices),
        drift=nan_unless(
            solved & (edges < _AT_THE_EDGE), (mean + deviation * shocks) / lengths[:, None]
        ),
        status=outcome.status,
        arbitrage=outcome.arbitrage,
        _prior=prior,
        _states=states,
        _dual=(lattice, bounds, outcome),
    )


@jax.jit
def _price(fit: DiffusionFit, claims: list[Placed], state_prices: Grid) -> Array:
    cash = [cash_on(fit._prior, fit._states, block) for block in claims]
    return prices_of(cash, state_prices)


@jax.jit
def _hedge(fit: DiffusionFit, claims: list[Placed]) -> Array:
    lattice, bounds, outcome = fit._dual
    slopes = jax.jacfwd(lambda point: _price(fit, claims, lattice.flow(point).state_prices))
    hedges = respond(lattice, bounds, outcome, slopes(outcome.multipliers).T)
    return nan_unless(outcome.solved, hedges.T)
