"""What open options are worth in a view: a regression of what they pay on their forward rates.

Each contract has its own in each view, with the calibrated weights on all the paths. Its residuals
have a mean of zero, so an option's mean value on any date is the price of what it has left to pay.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import matmul, solve_square
from entrojax.pricing.netting._ledger import OpenRows
from entrojax.pricing.netting._observing import ByRow, SeenViews

Coefficients = Float[Array, "rows basis"]
Terms = Float[Array, "rows basis paths"]

_KNOTS = ((-1.5, -0.5, 0.5, 1.5), (-2.0, -1.0, 0.0, 1.0, 2.0))  # In deviations.
_LEAST = 1e-6  # A deviation of a rate that is known.
_RIDGE = 1e-7


class RowBasis(NamedTuple):
    """Functions of a row's rates: bends at some deviations from the mean, and at the strike."""

    centre: Float[Array, "3 rows 1"]
    spread: Float[Array, "3 rows 1"]
    blur: Float[Array, "rows 1"]

    def __call__(self, seen: SeenViews) -> Terms:
        scores = (seen.gaps - self.centre) / self.spread
        terms = [jnp.ones_like(seen.units), *scores]
        for own, knots in zip(scores, _KNOTS, strict=False):
            terms += [jnp.sqrt(1 + (own - knot) ** 2) for knot in knots]
        # Near its fixing an option bends, or a digital steps, more sharply than those do.
        gap = seen.gaps[0] / self.spread[0]
        near = self.blur / jnp.sqrt(self.blur**2 + gap**2 / 2)
        terms += [gap * near / self.blur, self.blur * near, _bend(gap, self.blur, scores[0])]
        return jnp.stack(terms, axis=1)


def _bend(gap: ByRow, blur: Array, score: ByRow) -> ByRow:
    """Less its value at the mean, which far from the strike would swamp the rest."""
    return jnp.sqrt(2 * blur**2 + gap**2) - jnp.sqrt(2 * blur**2 + (gap - score) ** 2)


def basis_of(seen: SeenViews, rows: OpenRows) -> RowBasis:
    """From any one block. Its scale need only be roughly right."""
    centre, spread = (each(seen.gaps, axis=-1, keepdims=True) for each in (jnp.mean, jnp.std))
    return RowBasis(centre, spread + _LEAST, jnp.asarray(rows.blur)[:, None].clip(max=1))


class NormalEquations(NamedTuple):
    """Sums over paths."""

    gram: Float[Array, "rows basis basis"]
    paid: Coefficients

    def solve(self, given: Float[Array, "rows basis sides"]) -> Float[Array, "rows basis sides"]:
        """The constant has no ridge, and so keeps the mean."""
        size = self.gram.shape[1]
        mass = self.gram[:, :1, :1]
        ridge = _RIDGE * mass * jnp.diag(jnp.arange(size) > 0)[None]
        systems = jnp.where(mass > 0, self.gram + ridge, jnp.eye(size)[None])
        return jax.vmap(solve_square)(systems, given)


def moments_of(
    seen: SeenViews, weights: Float[Array, " paths"], basis: RowBasis
) -> NormalEquations:
    terms = basis(seen)
    weighted = terms * (seen.units * weights[None])[:, None]
    paid = (terms * (seen.paid * weights[None])[:, None]).sum(axis=-1)
    return NormalEquations(matmul(weighted, terms.swapaxes(1, 2)), paid)


def fitted(terms: Terms, coefficients: Coefficients) -> ByRow:
    return (terms * coefficients[..., None]).sum(axis=1)


def view_values(seen: SeenViews, rows: OpenRows, per_unit: ByRow) -> Float[Array, "views paths"]:
    """A bought option is never worth less than nothing, nor a sold one more."""
    open_ = jnp.where(jnp.asarray(rows.side)[:, None] * per_unit < 0, 0, seen.units * per_unit)
    return seen.settled + jax.ops.segment_sum(open_, rows.view, len(seen.settled))
