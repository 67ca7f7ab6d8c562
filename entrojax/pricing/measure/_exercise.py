"""Bermudans, by regression with the calibrated weights (Longstaff and Schwartz).

The first paths choose the rule for all the others, and the next as many choose it for the first. So
no path is valued by a rule that has seen it, and the price errs low. Derivatives hold the rule
fixed: at the best rule, a change in it has no effect to first order.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import cholesky, finite_or_zero, matmul, solve_with_root
from entrojax.contracts._book import Book, Column
from entrojax.contracts._flows import Pays
from entrojax.contracts._steps import smooth_step
from entrojax.pricing.measure._grid import GridBook, Seen, on_grid
from entrojax.pricing.measure._paths import PATHS, CurvePaths, on_cores
from entrojax.pricing.measure._payoffs import amounts_of, signed, strikes_of
from entrojax.pricing.measure._simulation import simulate

_LEARNERS = 8000  # Paths behind each rule.
_RIDGE = 1e-5
_BLUR = 0.1  # Of a deviation of the swap rate. It costs about 0.03% of the price.
_LEAST = 1e-6  # A deviation of a rate that is known.


class Bermudans(NamedTuple):
    grid: GridBook
    chances: Int[Column, "chances bermudans"]
    """The flow of each chance to exercise."""
    open: Bool[Column, "chances bermudans"]
    """False before a Bermudan's first, and in padding."""


class ExerciseRule(NamedTuple):
    """What waiting is worth, per unit of annuity, as a function of a chance's gain and slope."""

    centre: Float[Array, "*chances 2"]
    spread: Float[Array, "*chances 2"]
    coefficients: Float[Array, "*chances basis"]


class _Chance(NamedTuple):
    annuity: Float[Array, "*chances paths"]
    gain: Float[Array, "*chances paths"]
    """Of exercise, per unit of annuity."""
    slope: Float[Array, "*chances paths"]
    """The swap rate less the short rate."""


def bermudans_of(book: Book) -> Bermudans | None:
    """Of a book of nothing but their flows."""
    if not book.flows:
        return None
    _, counts = np.unique(book.flows[Pays.EXERCISE.name].owner, return_counts=True)
    back = np.arange(counts.max())[::-1, None]
    chances = counts.cumsum() - 1 - np.minimum(back, counts - 1)
    return Bermudans(on_grid(book), chances, back < counts)


def exercise_rules(
    paths: CurvePaths, bermudans: Bermudans, weights: Float[Array, " scenarios"]
) -> ExerciseRule:
    """One for each block."""
    unit = max(paths.group, PATHS)
    count = min(_LEARNERS, paths.scenarios // 2) // unit * unit
    first, own = _constant((replace(paths, scenarios=2 * count), bermudans))
    found = on_cores(_learners, first, None, own)
    return _rules(found, own.open, lax.stop_gradient(weights)[: 2 * count], paths.blocks)


def _learners(paths: CurvePaths, _: None, bermudans: Bermudans) -> _Chance:
    return simulate(paths, [bermudans.grid], lambda block, _: _chances(block.seen[0], bermudans))


@partial(jax.jit, static_argnums=3)
def _rules(found: _Chance, open_: Array, weights: Array, blocks: int) -> ExerciseRule:
    weights = finite_or_zero(weights).reshape(2, -1)
    each = weights.shape[1] // PATHS

    def halves(x: Array) -> Array:
        x = jnp.moveaxis(x[: 2 * each].reshape(2, each, *x.shape[1:]), 1, -2)
        return x.reshape(*x.shape[:-2], each * PATHS)

    learn = jax.vmap(jax.vmap(_learn, (1, 1, None), 1), (0, None, 0))
    rules = learn(jax.tree.map(halves, found), open_, weights)
    return jax.tree.map(lambda x: x[(np.arange(blocks) < each).astype(int)], rules)


def exercised(
    seen: Seen, bermudans: Bermudans, rule: ExerciseRule
) -> Float[Array, "contracts paths"]:
    def earlier(value: Array, given: tuple[_Chance, Array, ExerciseRule]) -> tuple[Array, None]:
        return jax.vmap(_decide)(value, *given), None

    chances, last = _chances(seen, bermudans), seen.book.flows[Pays.EXERCISE.name]
    given, last = (chances, bermudans.open, rule), last.take(bermudans.chances[-1])
    value, _ = lax.scan(earlier, jnp.zeros_like(chances.annuity[0]), given, reverse=True)
    nothing = jnp.zeros((seen.book.contracts, PATHS), value.dtype)
    return nothing.at[last.owner].add(amounts_of(seen, last)[:, None] * value)


def chances_taken(
    seen: Seen, bermudans: Bermudans, rule: ExerciseRule
) -> Float[Array, "flows paths"]:
    """One where a Bermudan is exercised at this flow, and near the boundary a share of that."""

    def later(alive: Array, given: tuple[_Chance, Array, ExerciseRule]) -> tuple[Array, Array]:
        taken = alive * jax.vmap(_taken)(*given)
        return alive - taken, taken

    chances, flows = _chances(seen, bermudans), seen.book.flows[Pays.EXERCISE.name]
    _, taken = lax.scan(later, jnp.ones_like(chances.gain[0]), (chances, bermudans.open, rule))
    return jnp.zeros((len(flows.owner), PATHS), taken.dtype).at[bermudans.chances].add(taken)


def _chances(seen: Seen, bermudans: Bermudans) -> _Chance:
    flows = jax.tree.map(jnp.asarray, seen.book.flows[Pays.EXERCISE.name]).take(bermudans.chances)
    rate = seen.rate(flows.rate)
    gain = signed(flows, rate - strikes_of(seen, flows)[..., None])
    return _Chance(seen.leg(flows.annuity), gain, rate - seen.rate(flows.less))


def _learn(chances: _Chance, open_: Array, weights: Float[Array, " paths"]) -> ExerciseRule:
    """Of one Bermudan, from the paths on which exercise would gain."""

    def earlier(value: Array, given: tuple[_Chance, Array]) -> tuple[Array, ExerciseRule]:
        (annuity, gain, _), rates = given[0], jnp.stack(given[0][1:])
        shares = jnp.where(gain > 0, weights * annuity, 0)
        shares /= jnp.maximum(shares.sum(), jnp.finfo(shares.dtype).tiny)
        centre = matmul(rates, shares)
        spread = jnp.sqrt(matmul((rates - centre[:, None]) ** 2, shares)) + _LEAST
        basis = jnp.stack(_basis(ExerciseRule(centre, spread, centre), given[0]))
        gram = matmul(basis * shares[None], basis.T) + _RIDGE * jnp.eye(
            len(basis), dtype=value.dtype
        )
        fitted = solve_with_root(cholesky(gram), matmul(basis, shares * value / annuity))
        rule = ExerciseRule(centre, spread, fitted)
        return _decide(value, *given, rule), rule

    return lax.scan(earlier, jnp.zeros_like(weights), (chances, open_), reverse=True)[1]


def _decide(later: Array, chance: _Chance, open_: Array, rule: ExerciseRule) -> Array:
    """One Bermudan's value by path."""
    return later + _taken(chance, open_, rule) * (chance.annuity * chance.gain - later)


def _taken(chance: _Chance, open_: Array, rule: ExerciseRule) -> Array:
    """The choice is blurred, so that the price is smooth."""
    terms = zip(rule.coefficients, _basis(rule, chance), strict=True)
    waiting = jnp.maximum(sum(coefficient * term for coefficient, term in terms), 0)
    width = lax.stop_gradient(jnp.minimum(_BLUR * rule.spread[0], waiting))
    return open_ * smooth_step(chance.gain - waiting, width)


def _basis(rule: ExerciseRule, chance: _Chance) -> list[Float[Array, " paths"]]:
    """All but one are bounded, so that an outlier neither steers the fit nor is misjudged."""
    level, slope = ((chance[1 + at] - rule.centre[at]) / rule.spread[at] for at in range(2))
    u, v = (x / jnp.sqrt(9 + x**2) for x in (level, slope))
    return [jnp.ones_like(u), level, u, u**2, u**3, v, u * v]


def _constant(tree: tuple[CurvePaths, Bermudans]) -> tuple[CurvePaths, Bermudans]:
    return jax.tree.map(lambda x: lax.stop_gradient(x) if isinstance(x, jax.Array) else x, tree)
