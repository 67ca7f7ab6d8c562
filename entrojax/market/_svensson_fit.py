"""Least-squares fits of Svensson and Nelson-Siegel curves to zero rates, for many dates at once."""

from functools import partial
from numbers import Real

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax._numerics import Reals, as_floats, deviation, in_batches, nan_unless, require
from entrojax.market._decay_search import Observed, best_decays, cost, regress, solve_two
from entrojax.market._svensson import SvenssonCurve

_BASIS_POINT = 1e-4
_LONGEST_TIME = 100
_DATES_AT_ONCE = 8
_RIDGE = 3e-4  # A slope or hump of 10% costs as much as a root-mean-square error of 0.3 bp.
_LEAST_RIDGE, _MOST_RIDGE = 1e-5, 0.1


class SvenssonFit(eqx.Module):
    """Fitted curves, with the leading axes of the rates. A date that failed is NaN throughout.

    Attributes:
        curve: The curves.
        rms_error: The root mean square of fitted less given zero rates, in decimals.
    """

    curve: SvenssonCurve
    rms_error: Float[Array, "*dates"]


def fit_svensson(
    times: Reals, zero_rates: Reals, *, ridge: float = _RIDGE, throw: bool = True
) -> SvenssonFit:
    """The Svensson curve nearest to each date's zero rates, from no starting guess.

    It minimises the mean squared error plus `(ridge β)²` for the slope and each hump, which stops
    large coefficients from cancelling each other. The decays lie between 0.1 and 30 years, and
    differ by a factor of at least 1.1. The fit is differentiable in both arguments.

    Args:
        times: Distinct years from today, (tenors,).
        zero_rates: Continuously compounded decimals, (..., tenors). NaN marks a missing tenor, and
            each date needs six that are present.
        ridge: From 0.00001 to 0.1; it cannot be traced. The default all but recovers a true
            Svensson curve. On market rates, 0.003 gives steadier parameters for a little error.
        throw: Whether a date that cannot be fitted raises. Without it, and under `jit` or `vmap`,
            that date alone is NaN.
    """
    return _checked_fit(times, zero_rates, ridge, throw, second_hump=True)


def fit_nelson_siegel(
    times: Reals, zero_rates: Reals, *, ridge: float = _RIDGE, throw: bool = True
) -> SvenssonFit:
    """As `fit_svensson` with no second hump, from four tenors or more.

    The last coefficient is zero, and the second decay repeats the first.

    Args:
        times: Distinct years from today, (tenors,).
        zero_rates: Continuously compounded decimals, (..., tenors). NaN marks a missing tenor.
        ridge: The penalty on the slope and the hump, as in `fit_svensson`.
        throw: Whether a date that cannot be fitted raises. If not, that date alone is NaN.
    """
    return _checked_fit(times, zero_rates, ridge, throw, second_hump=False)


def _checked_fit(
    times: Reals, zero_rates: Reals, ridge: float, throw: bool, second_hump: bool
) -> SvenssonFit:
    if not (isinstance(ridge, Real) and _LEAST_RIDGE <= ridge <= _MOST_RIDGE):
        raise InputError(
            f"`ridge` is {ridge!r}; give a number from {_LEAST_RIDGE} to {_MOST_RIDGE}."
        )
    times, rates = as_floats(times=times, zero_rates=zero_rates)
    if times.ndim != 1 or rates.shape[-1:] != times.shape or not rates.size:
        raise InputError(
            f"`times` and `zero_rates` have shapes {times.shape} and {rates.shape}, but must be "
            "(tenors,) and (..., tenors), and not empty."
        )
    fewest = 6 if second_hump else 4
    sound_times, decimal, present = _survey(times, rates)
    fault = f"A time is repeated, or outside [0, {_LONGEST_TIME}]"
    require(sound_times, fault, "Give each tenor once, in years.", time=times)
    if throw:
        remedy = "Rates are decimals: write 4.3% as 0.043, and a missing one as NaN."
        require(decimal, "A rate is 100% or more", remedy, time=times, rate=rates)
        remedy = "Add tenors, fit a simpler curve, or pass throw=False to get NaN for it alone."
        require(present >= fewest, f"A date has fewer than {fewest} rates", remedy, rates=present)
    observed, usable = _observe(times, rates, fewest, second_hump, float(ridge))
    # The search is a program of its own, which a derivative then need not compile again.
    found, settled = _search(lax.stop_gradient(observed))
    fit = _fits_at(found, observed, usable, settled, rates.shape[:-1])
    if throw:
        remedy = "Look for a rate far from its neighbours, or pass throw=False to get NaN for it."
        require(jnp.isfinite(fit.rms_error), "A fit did not converge", remedy, error=fit.rms_error)
    return fit


@jax.jit
def _survey(times: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Which times are usable, which rates are decimals or missing, and how many each date has."""
    once = (times[:, None] == times[None, :]).sum(axis=1) == 1
    sound_times = once & (times >= 0) & (times <= _LONGEST_TIME)
    return sound_times, ~(abs(rates) >= 1), (~jnp.isnan(rates)).sum(axis=-1)


@jax.jit
def _observe(
    times: Array, rates: Array, fewest: int, second_hump: bool, ridge: float
) -> tuple[Observed, Bool[Array, " dates"]]:
    """The dates along one axis, and which of them can be fitted."""
    rates = rates.reshape(-1, len(times))
    sound_times, decimal, count = _survey(times, rates)
    usable = sound_times.all() & decimal.all(axis=1) & (count >= fewest)
    # A flat curve stands in for an unusable date, whose NaN would reach the others' gradients.
    used = usable[:, None] & ~jnp.isnan(rates)
    counted = (used | ~usable[:, None]).astype(rates.dtype)
    observed = Observed(
        jnp.broadcast_to(jnp.where(sound_times, times, 1), rates.shape),
        jnp.where(used, rates, 0) / _BASIS_POINT,
        counted / counted.sum(axis=1, keepdims=True),
        jnp.broadcast_to(second_hump, usable.shape),
        jnp.full(usable.shape, ridge, rates.dtype),
    )
    return observed, usable


@jax.jit
def _search(observed: Observed) -> tuple[Float[Array, "dates 2"], Bool[Array, " dates"]]:
    return in_batches(jax.vmap(best_decays), observed, _DATES_AT_ONCE)


@partial(jax.jit, static_argnames="dates")
def _fits_at(
    found: Array, observed: Observed, usable: Array, settled: Array, dates: tuple[int, ...]
) -> SvenssonFit:
    fit = jax.vmap(_fit_at)(found, observed, usable & settled)
    return jax.tree.map(lambda leaf: leaf.reshape((*dates, *leaf.shape[1:])), fit)


def _fit_at(found: Float[Array, "2"], observed: Observed, valid: Bool[Array, ""]) -> SvenssonFit:
    """One date's fit, with derivatives from the condition that the cost is level at `found`."""
    log_decays = lax.custom_root(
        lambda at: jax.grad(cost)(at, observed),
        found,
        lambda _, root: root,
        lambda linear, right: solve_two(jax.jacfwd(linear)(right), right),
    )
    coefficients = regress(log_decays[0], log_decays[1], observed)[0] * _BASIS_POINT
    decays = jnp.exp(jnp.where(observed.second_hump, log_decays, log_decays[0]))
    misses = SvenssonCurve(coefficients, decays).zero_rate(observed.times)
    misses -= observed.rates * _BASIS_POINT
    error = deviation((observed.shares * misses**2).sum())
    curve = SvenssonCurve(nan_unless(valid, coefficients), nan_unless(valid, decays))
    return SvenssonFit(curve, nan_unless(valid, error))
