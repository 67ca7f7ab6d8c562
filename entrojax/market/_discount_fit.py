"""Discount factors from bid and ask prices, by maximum entropy in the mean.

The method is that of Gomes-Gonçalves, Gzyl and Mayoral (2018). The unknowns are the falls of the
discount factor from each time of a mesh to the next, what is left of it at the end, and each bond's
mispricing. Each is the mean of a variable that lies at one of its two bounds.
"""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from entrojax._errors import InfeasibleError, InputError, StalledError
from entrojax._numerics import (
    FixedTimes,
    Reals,
    as_floats,
    concrete,
    finite_or_zero,
    matmul,
    nan_unless,
    payment_times,
    require,
)
from entrojax.contracts._times import SAME_TIME, Times, distinct
from entrojax.core import (
    Bounds,
    Coordinates,
    Partition,
    QuotesLike,
    Square,
    Status,
    bounds_of,
    holdings_in_words,
    quoted_sides,
    require_quotes,
    solve_partition,
)
from entrojax.market._curve import DiscountCurve
from entrojax.market._mesh import curve_through, even_mesh, few_enough, spline_weights

_SEMESTER = 0.5  # A fall over this long counts once, as in the paper; others, by their length.


class DiscountFit(eqx.Module):
    """From `fit_discounts`. Unless `status` is `Status.SOLVED`, the curve and prices are NaN.

    Attributes:
        curve: It gives `prices` exactly.
        prices: Of each bond's cash flows.
        mispricing: What must be added to each price to bring it within its quotes. It is positive
            for a bond that the market holds rich.
        status: As for `calibrate`.
        arbitrage: If infeasible, holdings that cost less than any permitted curve makes them worth.
    """

    curve: DiscountCurve
    prices: Float[Array, " bonds"]
    mispricing: Float[Array, " bonds"]
    status: Int[Array, ""]
    arbitrage: Float[Array, " bonds"]


class Falls(NamedTuple):
    """How discount factors depend on the falls, which are not negative and sum to one."""

    lengths: Float[ArrayLike, " falls"]
    """The most that each can be, and its weight in the entropy."""
    knots: Float[ArrayLike, " knots"]
    to_knots: Float[ArrayLike, "knots falls"]
    to_payments: Float[ArrayLike, "payments falls"]


def fit_discounts(
    times: FixedTimes,
    cash_flows: Reals,
    quotes: QuotesLike,
    *,
    mispricing: Reals = 0.0,
    lowest_rate: float = 0.0,
    step: float | None = None,
    throw: bool = True,
) -> DiscountFit:
    """The curve of greatest entropy that prices every bond within its quotes.

    It is differentiable in the cash flows, the quotes and `mispricing`.

    Args:
        times: Of the payments, in years, (payments,). They cannot be traced.
        cash_flows: (bonds, payments).
        quotes: Prices with accrued interest, in the units of the cash flows: (bonds,), or `Quotes`.
        mispricing: How far beyond its quotes a bond may be priced: one bound, or one for each.
        lowest_rate: No forward rate between two times of the mesh is below this. It may be
            negative, and cannot be traced.
        step: The most years between the times of an even mesh, through which the discount factor
            is a cubic spline. By default the mesh is the payments themselves, which fits closest
            but is rough where they are many.
        throw: Whether a failure raises. Without it, and under `jit` or `vmap`, see `status`.

    Raises:
        InputError: A value is invalid.
        InfeasibleError: No permitted curve fits.
        StalledError: None was found, and that is not proved.
    """
    times = payment_times(times)
    cash, allowed, *sides = as_floats(
        cash_flows=cash_flows, mispricing=mispricing, **quoted_sides(quotes)
    )
    if cash.shape[1:] != times.shape or not cash.size or allowed.shape not in ((), cash.shape[:1]):
        raise InputError(
            f"`cash_flows` and `mispricing` have shapes {cash.shape} and {allowed.shape}, but must "
            f"be (bonds, {len(times)}), and (bonds,) or one number."
        )
    if times.max() < SAME_TIME:
        raise InputError("Every payment is today, so there is no curve to fit. Give later ones.")
    bounds = bounds_of(sides, abs(cash).max(axis=1))
    if throw:
        require(jnp.isfinite(cash), "A cash flow is not finite", "Correct it.", cash_flow=cash)
        fault = "`mispricing` is negative or not finite"
        require((allowed >= 0) & (allowed < jnp.inf), fault, "Give zero or more.", value=allowed)
        require_quotes(bounds)
    falls = jax.tree.map(lambda x: x.astype(cash.dtype), falls_of(times, lowest_rate, step))
    fit = fit_falls(falls, cash, bounds, allowed)
    if throw and (status := concrete(fit.status)) is not None and status != Status.SOLVED:
        raise _failure(fit, int(status))
    return fit


def require_floor(lowest_rate: float) -> None:
    if not (isinstance(lowest_rate, Real) and -0.2 <= lowest_rate <= 0.2):
        raise InputError(f"`lowest_rate` is {lowest_rate!r}; give a decimal within ±0.2.")


def falls_of(times: Times, lowest_rate: float, step: float | None) -> Falls:
    """What falls is the discount factor with `lowest_rate` taken out of it."""
    require_floor(lowest_rate)
    mesh = distinct(0, times) if step is None else even_mesh(times.max(), step)
    knots = few_enough(distinct(0, times, mesh))

    def discounting(at: Times) -> np.ndarray:
        return np.exp(-lowest_rate * at)[:, None] * spline_weights(mesh, at).cumsum(axis=1)

    return Falls(_lengths(mesh), knots[1:], discounting(knots[1:]), discounting(times))


def _lengths(mesh: Times) -> Times:
    return np.append(np.diff(mesh) / _SEMESTER, 1)


class _Bounded(Partition):
    """The first multiplier makes the falls sum to one."""

    payoffs: Float[Array, "falls 1+bonds"]
    lengths: Float[Array, " falls"]
    mispricing: Coordinates

    def value(self, multipliers: Coordinates) -> Float[Array, ""]:
        errors = self.mispricing * multipliers
        falls = matmul(self.lengths, jax.nn.softplus(matmul(self.payoffs, multipliers)))
        return falls + jnp.logaddexp(errors, -errors).sum()

    def support(self, holdings: Coordinates) -> Float[Array, ""]:
        falls = matmul(self.lengths, matmul(self.payoffs, holdings).clip(0))
        return falls + matmul(self.mispricing, abs(holdings))

    def means(self, multipliers: Coordinates) -> tuple[Float[Array, " falls"], Coordinates]:
        falls = self.lengths * jax.nn.sigmoid(matmul(self.payoffs, multipliers))
        return falls, self.mispricing * jnp.tanh(self.mispricing * multipliers)

    def expand(self, multipliers: Coordinates) -> tuple[Coordinates, Callable[[], Square]]:
        falls, errors = self.means(multipliers)
        curved = self.payoffs * (falls * (1 - falls / self.lengths))[:, None]
        hessian = matmul(self.payoffs.T, curved) + jnp.diag(self.mispricing**2 - errors**2)
        return matmul(falls, self.payoffs) + errors, lambda: hessian


@jax.jit
def fit_falls(falls: Falls, cash: Array, bounds: Bounds, allowed: Array) -> DiscountFit:
    """Unchecked."""
    payoffs = matmul(finite_or_zero(cash), falls.to_payments).T
    sound = jnp.isfinite(cash).all() & ((allowed >= 0) & (allowed < jnp.inf)).all()
    partition = _Bounded(
        jnp.pad(payoffs, ((0, 0), (1, 0)), constant_values=1),
        jnp.asarray(falls.lengths),
        jnp.pad(jnp.broadcast_to(finite_or_zero(allowed), len(cash)), (1, 0)),
    )
    whole = bounds_of([jnp.where(sound, 1, jnp.nan).astype(cash.dtype)], jnp.ones(1, cash.dtype))
    bounds = jax.tree.map(jnp.append, whole, bounds)
    start = jnp.zeros_like(bounds.lower).at[0].set(-jnp.log(partition.lengths.sum() - 1))
    outcome = solve_partition(partition, bounds, start)
    fallen, errors = partition.means(outcome.multipliers)
    fallen /= fallen.sum()
    discounts = nan_unless(outcome.solved, matmul(falls.to_knots, fallen))
    return DiscountFit(
        curve=curve_through(falls.knots, discounts),
        prices=nan_unless(outcome.solved, matmul(fallen, payoffs)),
        mispricing=nan_unless(outcome.solved, errors[1:]),
        status=outcome.status,
        arbitrage=outcome.arbitrage[1:],
    )


def smallest_mispricing(
    times: Times,
    cash: np.ndarray,
    bid: np.ndarray,
    ask: np.ndarray,
    lowest_rate: float,
    step: float | None = None,
) -> float:
    """The least bound, the same for every bond, within which some curve fits: a linear program.

    `times` are increasing and positive.
    """
    from scipy.optimize import linprog  # It is slow to load.

    mesh = np.append(0, times) if step is None else even_mesh(times.max(), step)
    worth, ones = cash * np.exp(-lowest_rate * times), np.ones((len(cash), 1))
    worth = np.pad(worth, ((0, 0), (1, 0))) if step is None else worth @ spline_weights(mesh, times)
    payoffs = worth.cumsum(axis=1)
    sides, limits = np.block([[payoffs, -ones], [-payoffs, -ones]]), np.append(ask, -bid)
    last = np.arange(sides.shape[1]) == payoffs.shape[1]
    found = linprog(
        last,
        A_ub=sides[np.isfinite(limits)],
        b_ub=limits[np.isfinite(limits)],
        A_eq=~last[None, :],
        b_eq=[1],
        bounds=[*((0, most) for most in _lengths(mesh)), (0, None)],
    )
    if not found.success:
        raise StalledError(f"The smallest mispricing was not found: {found.message}")
    return float(found.fun)


def _failure(fit: DiscountFit, status: int) -> Exception:
    remedy = "Check the quotes, or raise `mispricing`; or for negative rates, lower `lowest_rate`."
    if status == Status.INFEASIBLE:
        return InfeasibleError(
            "No permitted curve prices the bonds within their quotes. Every one makes this "
            f"portfolio worth more than it costs: {holdings_in_words(fit.arbitrage)}. {remedy}",
            fit,
        )
    return StalledError(
        f"No curve was found; the quotes may be at the very edge of what one can fit. {remedy}", fit
    )
