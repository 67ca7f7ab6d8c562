"""From quoted rates to the log discount factors at their maturities, all solved together."""

from collections.abc import Callable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax._numerics import epsilon, matmul, nan_unless
from entrojax.market._spline import PerKnot, Spline, spline_through

Kind = Literal["par", "zero", "discount"]
Equations = Callable[[PerKnot], PerKnot]

_MOST_NEWTON_STEPS = 30
_SAME_DAY = 1e-6  # Years.


class CurveInstruments(eqx.Module):
    """What each number of a curve quotes, resolved to arrays. Times are in years."""

    kind: Kind = eqx.field(static=True)
    starts: Float[np.ndarray, " knots"]
    ends: Float[np.ndarray, " knots"]
    pay_times: Float[np.ndarray, " payments"]
    accruals: Float[np.ndarray, "knots payments"]


def curve_instruments(
    kind: Kind, ends: np.ndarray, starts: np.ndarray | None = None, coupons_per_year: int = 2
) -> CurveInstruments:
    """Under a year, a par instrument pays once. Otherwise coupons count back from its end."""
    starts = np.zeros_like(ends) if starts is None else starts
    if ends.ndim != 1 or not len(ends) or not (np.diff(ends, prepend=0) > 0).all():
        raise InputError(f"A curve's times must be positive and increasing, but are {ends}.")
    if starts.shape != ends.shape or not ((starts >= 0) & (starts < ends) & (ends < np.inf)).all():
        raise InputError(f"Each start must lie in [0, its finite end), but they are {starts}.")
    if coupons_per_year not in (1, 2, 4, 12):
        raise InputError(f"`coupons_per_year` is {coupons_per_year!r}; choose 1, 2, 4 or 12.")

    schedules = [
        np.array([end])
        if kind != "par" or end - start < 1 - _SAME_DAY
        else np.arange(end, start + _SAME_DAY, -1 / coupons_per_year)[::-1]
        for start, end in zip(starts, ends, strict=True)
    ]
    pay_times = np.unique(np.concatenate(schedules))
    accruals = np.zeros((len(ends), len(pay_times)))
    for row, start, schedule in zip(accruals, starts, schedules, strict=True):
        row[np.searchsorted(pay_times, schedule)] = np.diff(schedule, prepend=start)
    return CurveInstruments(kind, starts, ends, pay_times, accruals)


@jax.jit
def bootstrap(
    instruments: CurveInstruments, quoted: PerKnot, present: Bool[Array, " knots"] | None = None
) -> Spline:
    """The spline of log discount factors that reprices the quotes; NaN if none is found.

    With `present`, it is the spline that the present quotes would give alone, in the same shape.
    """
    instruments = jax.tree.map(lambda x: x.astype(quoted.dtype), instruments)
    ends = jnp.asarray(instruments.ends)
    known = jnp.ones(len(ends), bool) if present is None else present
    quoted = jnp.where(known, quoted, 1)
    direct = jnp.log(quoted) if instruments.kind == "discount" else -quoted * ends
    if instruments.kind != "par" and present is None:
        return spline_through(ends, direct)

    # Everything needed of the spline is linear in its values, so work those maps out once.
    units = jax.vmap(spline_through, (None, 0))(ends, jnp.eye(len(ends), dtype=ends.dtype))
    times = jnp.concatenate([instruments.starts, instruments.pay_times])
    to_times, to_jumps = jax.vmap(lambda unit: (unit(times), unit.jumps))(units)
    to_jumps /= abs(to_jumps).max(axis=0, keepdims=True, initial=1e-30)

    def errors(values: PerKnot) -> PerKnot:
        missed = values - direct
        if instruments.kind == "par":
            at_start, at_payments = jnp.split(matmul(values, to_times), [len(ends)])
            fixed_leg = quoted * matmul(instruments.accruals, jnp.exp(at_payments))
            missed = fixed_leg + jnp.expm1(values) - jnp.expm1(at_start)
        return jnp.where(known, missed, matmul(values, to_jumps))

    guess = jnp.where(known, direct, 0)
    values, found = newton_root(errors, guess)
    return spline_through(ends, nan_unless(found, values))


def solve_linear(linear: Equations, right: PerKnot) -> PerKnot:
    """For the derivatives of a root with few unknowns."""
    return matmul(jnp.linalg.inv(jax.jacfwd(linear)(right)), right)


def newton_root(errors: Equations, guess: PerKnot) -> tuple[PerKnot, Array]:
    """The root, differentiable in whatever `errors` closes over, and whether it was found."""

    def iterate(errors: Equations, guess: PerKnot) -> tuple[PerKnot, Array]:
        def step(carry: tuple[PerKnot, Array, int]) -> tuple[PerKnot, Array, int]:
            values, _, count = carry
            move = jnp.linalg.solve(jax.jacfwd(errors)(values), errors(values))
            return values - move.clip(-1, 1), abs(move).max(), count + 1

        values, last_move, _ = lax.while_loop(
            lambda carry: (carry[1] > small) & (carry[2] < _MOST_NEWTON_STEPS),
            step,
            (guess, jnp.asarray(jnp.inf, guess.dtype), 0),
        )
        return values, last_move

    # Convergence is quadratic, so after a move this small only rounding is left.
    small = epsilon(guess) ** 0.6
    values, last_move = lax.custom_root(errors, guess, iterate, solve_linear, has_aux=True)
    return values, last_move <= small
