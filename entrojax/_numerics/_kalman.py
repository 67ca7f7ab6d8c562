"""A Kalman filter for a few states, with missing observations and exact ones.

A loop over dates is slow on a CPU, and its gradient slower, so little is left in it. First each
date's series are absorbed one by one, for all dates at once, as if the previous state were known
(the elements of Särkkä and García-Fernández's parallel filter). The loop then only joins the dates,
at a cost that does not grow with the series. Nothing divides by a measurement's variance.

Inside, a matrix is its array's first two axes, and any dates come last so that they vectorise.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_ByDate = Float[Array, "rows columns *dates"]


class StateSpace(NamedTuple):
    """A linear Gaussian model. What does not change may have one date in place of all.

        state[t] = shift[t] + transition[t] @ state[t − 1] + a shock of covariance[t]
        observed[t] = level[t] + loadings[t] @ state[t] + independent errors of error_variance[t]

    The state before the first is zero, so `shift[0]` and `covariance[0]` are the first's prior.
    An error's variance may be zero if that date's shock moves the series, and does not move it in
    step with the other exact ones.
    """

    shift: Float[Array, "#dates states"]
    transition: Float[Array, "#dates states states"]
    covariance: Float[Array, "#dates states states"]
    level: Float[Array, "#dates series"]
    loadings: Float[Array, "#dates series states"]
    error_variance: Float[Array, "#dates series"]


class Filtered(NamedTuple):
    """What is known on each date, from the observations up to and including its own."""

    log_likelihoods: Float[Array, " dates"]
    """Of each date given those before. NaN if it has more exact observations than states."""
    states: Float[Array, "dates states"]
    covariances: Float[Array, "dates states states"]
    residuals: Float[Array, "dates series"]
    """Observed less fitted at the filtered state; NaN where missing."""


class _Absorbed(NamedTuple):
    """Each date given the previous state `x`. An affine matrix multiplies the column `(1, x)`."""

    mean: Float[Array, "states 1+states *dates"]
    """Affine, as are the surprises."""
    covariance: Float[Array, "states states *dates"]
    information: Float[Array, "states 1+states *dates"]
    """Affine: the gradient in `x` of minus the date's log-likelihood."""


def kalman_filter(model: StateSpace, observed: Float[Array, "dates series"]) -> Filtered:
    """NaN marks a missing observation, whose level and loadings may be anything finite."""
    count, present = len(observed), ~jnp.isnan(observed)
    model = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape[1:])), model)
    # A missing cell becomes a reading of zero that depends on nothing, and so tells nothing.
    excess = jnp.where(present, observed - model.level, 0)
    loadings = jnp.where(present[..., None], model.loadings, 0)
    error_variance = jnp.where(present, model.error_variance, 1)

    prior = jnp.concatenate([model.shift[..., None], model.transition], axis=-1)
    inputs = prior, model.covariance, excess, loadings, error_variance
    dates, surprises, variances = _absorb(*(jnp.moveaxis(x, 0, -1) for x in inputs))
    states, covariances, previous, costs = _join(dates)

    misses = surprises[:, 0] + (surprises[:, 1:] * previous.T[None]).sum(axis=1)
    costs += (misses**2 / variances + jnp.log(variances)).sum(axis=0)
    costs += math.log(2 * math.pi) * present.sum(axis=1).astype(costs.dtype)
    singular = (error_variance == 0).sum(axis=1) > states.shape[1]
    residuals = excess - (loadings * states[:, None]).sum(axis=-1)
    return Filtered(
        jnp.where(singular, jnp.nan, -costs / 2),
        states,
        covariances,
        jnp.where(present, residuals, jnp.nan),
    )


def _absorb(
    mean: _ByDate,
    covariance: _ByDate,
    excess: Float[Array, "series dates"],
    loadings: Float[Array, "series states dates"],
    error_variance: Float[Array, "series dates"],
) -> tuple[_Absorbed, Float[Array, "series 1+states dates"], Float[Array, "series dates"]]:
    """The dates, and each series' surprise and its variance, given the series before it."""

    def update(
        dates: _Absorbed, series: tuple[Array, ...]
    ) -> tuple[_Absorbed, tuple[Array, Array]]:
        excess, loading, error = series
        row, column = loading[None], loading[:, None]
        spread = _product(dates.covariance, column)
        variance = _product(row, spread) + error[None, None]
        gain = spread / variance
        surprise = (-_product(row, dates.mean)).at[0, 0].add(excess)
        # Joseph's form: the second term is zero but for the first's rounding, which it removes.
        left = dates.covariance - gain * _transposed(spread)
        left -= (_product(left, column) - gain * error[None, None]) * _transposed(gain)
        information = dates.information + _transposed(surprise)[1:] * surprise / variance
        absorbed = _Absorbed(dates.mean + gain * surprise, left, information)
        return absorbed, (surprise[0], variance[0, 0])

    start = _Absorbed(mean, covariance, jnp.zeros_like(mean))
    dates, (surprises, variances) = lax.scan(update, start, (excess, loadings, error_variance))
    return dates, surprises, variances


def _join(dates: _Absorbed) -> tuple[Array, Array, Array, Array]:
    """By date: the state's mean and covariance, the previous state's revised mean, and what the
    doubt about that state adds to minus twice the log-likelihood."""
    size, dtype = len(dates.mean), dates.mean.dtype

    def at(affine: _ByDate, state: _ByDate) -> _ByDate:
        return affine[:, :1] + _product(affine[:, 1:], state)

    @jax.checkpoint  # Recomputing a step is quicker than storing its parts.
    def step(known: tuple[_ByDate, _ByDate], date: _Absorbed) -> tuple[tuple, tuple]:
        mean, covariance = known
        shrink, log_determinant = _invert(
            jnp.eye(size, dtype=dtype) + _product(covariance, date.information[:, 1:])
        )
        pull = -_product(shrink.T, at(date.information, mean))
        revision = _product(covariance, pull)
        previous, transition = mean + revision, date.mean[:, 1:]
        carried = _product(_product(transition, _product(shrink, covariance)), transition.T)
        mean, covariance = at(date.mean, previous), date.covariance + (carried + carried.T) / 2
        cost = _product(revision.T, pull)[0, 0] + log_determinant
        return (mean, covariance), (mean[:, 0], covariance, previous[:, 0], cost)

    start = jnp.zeros((size, 1), dtype), jnp.zeros((size, size), dtype)
    return lax.scan(step, start, jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), dates))[1]


def _invert(matrix: Float[Array, "states states"]) -> tuple[Float[Array, "states states"], Array]:
    """The inverse and the log determinant, by Gram-Schmidt on the rows, which needs no pivots."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix, jnp.log(matrix[0, 0])
    rows = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1)
    inverse, log_determinant = jnp.zeros_like(matrix), jnp.zeros((), matrix.dtype)
    for _ in range(size):
        pivot, rows = rows[:1], rows[1:]
        column = pivot[:, :size].T
        square = _product(column.T, column)
        rows -= _product(rows[:, :size], column) / square * pivot
        inverse += column / square * pivot[:, size:]
        log_determinant += jnp.log(square[0, 0]) / 2
    return inverse, log_determinant


def _product(left: _ByDate, right: _ByDate) -> _ByDate:
    """Spelled out, so that the compiler fuses it with its neighbours."""
    first, *rest = (left[:, i : i + 1] * right[i : i + 1] for i in range(len(right)))
    return sum(rest, first)


def _transposed(matrix: _ByDate) -> _ByDate:
    return matrix.swapaxes(0, 1)
