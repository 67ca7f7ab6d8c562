"""Newton steps for a tile of dates on few instruments, where one product gives all their Hessians.

Like the shared steps of `calibrate_many`, these only ever say "solved", and only on a checked
residual; any other date is left to that solver and its verdict. Having no verdicts to reach, they
compile several times sooner. Each date starts from the prior, so none depends on its neighbours.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax._numerics import cholesky, eigen, epsilon, matmul, select, solve_with_root
from entrojax.core._dates import minimise_dates
from entrojax.core._divergence import Divergence, RelativeEntropy
from entrojax.core._dual import Dual, Survey, standardise, survey_payoffs
from entrojax.core._problem import Coordinates, Optimum, Problem, Scaling, Status, usual_settings

MOST_NARROW = 24
_MOST_ROUGH_STEPS, _MOST_FINE_STEPS = 40, 8
_NEAR = 1e-3  # In spreads. From here the Hessian hardly changes.
_OVERSHOOT = 0.5  # The slope at the end of a step may be this share of the one at its start.
_BACKTRACK = 3.0

Pairs = Float[Array, "blocks rows pairs"]
BLOCKS = 250
"""The number of scenarios must be a multiple of this."""
_RESOLVED = 1e-6  # By float32.


class Basis(NamedTuple):
    survey: Survey
    prior: Float[Array, "blocks rows"]
    rows: Float[Array, "blocks rows 1+instruments"]
    """Standardised, and zero for an open instrument."""
    holdings: Float[Array, "1+instruments portfolios"]
    """Portfolios of the instruments whose Hessian is conditioned well enough for float32."""
    portfolios: Float[Array, "blocks rows portfolios"]
    """Their payoffs, in float32."""

    @property
    def scaling(self) -> Scaling:
        return self.survey.scaling(-jnp.inf, jnp.inf)

    def solve(self, gram: Array, variance: Coordinates, right: Array) -> Array:
        """`(gram + the quotes' variance)⁻¹ right`, from the portfolios to the instruments."""
        hessian = gram.astype(variance.dtype) + matmul(
            self.holdings.T * variance[None], self.holdings
        )
        hessian += _RESOLVED * jnp.diag(jnp.diag(hessian) + _RESOLVED * hessian.max())
        return matmul(
            self.holdings, solve_with_root(cholesky(hessian), right.astype(variance.dtype))
        )


class _Progress(NamedTuple):
    point: Coordinates
    gradient: Coordinates
    gram: Float[Array, "portfolios portfolios"]
    move: Coordinates
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def pairs_of(basis: Basis) -> Pairs:
    """The products of the portfolios' payoffs, each once."""
    left, right = np.triu_indices(basis.portfolios.shape[-1])
    return basis.portfolios[..., left] * basis.portfolios[..., right]


def solve_narrow(basis: Basis, pairs: Pairs, problem: Problem, tolerance: ArrayLike) -> Optimum:
    """One date's, and meant for `vmap`. Its status is `SOLVED` or else `STALLED`."""
    dual = standardise(problem, basis.survey, tolerance, basis.scaling)
    target = jnp.where(dual.exact, dual.lower, 0)
    valid = problem.valid_apart_from_payoffs() & basis.survey.finite

    def gradient_at(point: Coordinates, moments: Coordinates) -> Coordinates:
        return moments + dual.variance * point - target

    def move_from(gradient: Coordinates, gram: Array) -> Coordinates:
        return -basis.solve(gram, dual.variance, matmul(gradient, basis.holdings))

    def rough_step(here: _Progress) -> _Progress:
        point, moments, gram = _rough_pass(basis, pairs, dual.divergence, here.point + here.move)
        gradient = gradient_at(point, moments)
        kept = matmul(gradient, here.move) <= -_OVERSHOOT * matmul(here.gradient, here.move)
        near = abs(gradient).max() < _NEAR
        there = _Progress(point, gradient, gram, move_from(gradient, gram), here.steps, near)
        after = select(kept | near, there, here._replace(move=here.move / _BACKTRACK))
        return after._replace(steps=here.steps + 1)

    def fine_step(here: _Progress) -> _Progress:
        point = here.point + here.move
        moments = _moments(basis, dual, point)
        gradient = gradient_at(point, moments)
        move = move_from(gradient, here.gram)
        return _Progress(
            point, gradient, here.gram, move, here.steps + 1, dual.converged(point, moments)
        )

    zero = jnp.zeros_like(target)
    first = _Progress(zero, zero, jnp.diag(zero).astype(jnp.float32), zero, jnp.int32(0), ~valid)
    near = lax.while_loop(lambda x: ~x.done & (x.steps < _MOST_ROUGH_STEPS), rough_step, first)
    most = jnp.where(valid & near.done, near.steps + _MOST_FINE_STEPS, 0)
    last = lax.while_loop(
        lambda x: ~x.done & (x.steps < most), fine_step, near._replace(done=jnp.asarray(False))
    )
    status = jnp.where(last.done, jnp.int32(Status.SOLVED), jnp.int32(Status.STALLED))
    return Optimum(jnp.where(last.done, last.point, 0), dual.scaling, status, last.steps, zero[1:])


def solve_wide(basis: Basis, problem: Problem) -> Optimum:
    """Many dates' verdicts by `calibrate_many`'s solver, in the form that `solve_narrow` gives."""
    # With no room for scores, a date is solved only if its multipliers meet the quotes.
    found, _ = minimise_dates(problem, usual_settings(problem), slots=0)

    def one(dual: Coordinates, status: Array, steps: Array, arbitrage: Array) -> Optimum:
        point = dual.at[1:].multiply(basis.scaling.scale / found.scaling.scale)
        return Optimum(point, basis.scaling, status, steps, arbitrage)

    return jax.vmap(one)(found.dual, found.status, found.steps, found.arbitrage)


def basis_of(problem: Problem, quoted: Bool[Array, " instruments"]) -> Basis:
    """Of the problem's quotes only the noise counts, and only its rough size."""
    survey, prior = survey_payoffs(problem), problem.probabilities
    scaling, used = survey.scaling(-jnp.inf, jnp.inf), jnp.pad(quoted, (1, 0), constant_values=True)
    rows = jnp.where(used[None, :], scaling.rows(problem.payoffs), 0)
    ridge = jnp.diag(used * scaling.variances(problem.noise))
    values, vectors = eigen(matmul(rows.T * prior[None, :], rows) + ridge)
    distinct = values > epsilon(values) ** 0.8 * values[-1]
    holdings = used[:, None] * vectors * jnp.where(distinct, 1 / jnp.sqrt(values), 0)[None, :]
    portfolios = matmul(rows, holdings).astype(jnp.float32)
    return Basis(survey, in_blocks(prior), in_blocks(rows), holdings, in_blocks(portfolios))


def in_blocks(array: Array) -> Array:
    return array.reshape(BLOCKS, -1, *array.shape[1:])


def _rough_pass(
    basis: Basis, pairs: Pairs, divergence: Divergence, point: Coordinates
) -> tuple[Coordinates, Coordinates, Array]:
    """In float32: the point, normalised where that is free, its moments and its Gram matrix."""
    divergence, single = jax.tree.map(lambda x: x.astype(jnp.float32), (divergence, point))

    def add(
        sums: tuple[Array, Array], block: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], None]:
        prior, rows, products = (x.astype(jnp.float32) for x in block)
        score = divergence.origin + matmul(rows, single)
        moments = matmul(rows.T, prior * divergence.ratio(score))
        return (
            sums[0] + moments,
            sums[1] + matmul(products.T, prior * divergence.curvature(score)),
        ), None

    nothing = jnp.zeros_like(point), jnp.zeros(pairs.shape[-1], jnp.float32)
    (moments, upper), _ = lax.scan(add, nothing, (basis.prior, basis.rows, pairs))
    place = np.zeros((len(point),) * 2, int)
    place[np.triu_indices(len(point))] = np.arange(len(upper))
    gram = upper[np.maximum(place, place.T)]
    if not isinstance(divergence, RelativeEntropy):
        return point, moments, gram
    total = moments[0]
    return point.at[0].add(-jnp.log(total)), moments / total, gram / total.astype(gram.dtype)


def _moments(basis: Basis, dual: Dual, point: Coordinates) -> Coordinates:
    def add(total: Coordinates, block: tuple[Array, Array]) -> tuple[Coordinates, None]:
        prior, rows = block
        ratio = dual.divergence.ratio(dual.divergence.origin + matmul(rows, point))
        return total + matmul(rows.T, prior * ratio), None

    return lax.scan(add, jnp.zeros_like(point), (basis.prior, basis.rows))[0]
