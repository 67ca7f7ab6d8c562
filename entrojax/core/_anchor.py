"""The Hessian at the centre of a group of dates, as the preconditioner of them all.

Each date's Hessian is the anchor's, corrected by how a shared sample of rows sees the difference.
The sample's error then scales with that difference, and not with the Hessian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import cholesky, invert_root, matmul
from entrojax.core._curvature import (
    Square,
    even_shares,
    gram,
    inverse_of,
    rounding_of,
    shifted_root,
    squared_lengths,
)
from entrojax.core._dual import Dual
from entrojax.core._passes import PerScenario
from entrojax.core._prior import Prior
from entrojax.core._problem import Coordinates

# In a direction where the sample holds less than this share of the anchor's curvature, the anchor's
# own is trusted instead.
_UNSEEN = 0.01
_SAMPLE_ROWS = 4096
_SINGLE_PIVOT = 1e-6
_LENGTHS, _OUTRUN = np.array([1, 0.75, 0.55, 0.4, 0.25, 0.12, 0.05]), 1.25


class Anchor(NamedTuple):
    root: Square
    chosen: Int[Array, " sample"]
    counts: Float[Array, " sample"]
    """How many rows each of the sample stands for."""
    rows: Float[Array, "sample 1+instruments"]
    whitened: Float[Array, "sample 1+instruments"]
    """Scaled so that, with the anchor's curvatures, their Gram matrix and `unseen` sum to I."""
    unseen: Square
    single_resolves: Bool[Array, ""]
    """Whether float32 passes, being less precise than the problem, still see every direction."""


def anchor_at(dual: Dual, point: Coordinates) -> Anchor:
    curvatures = dual.curvatures(dual.divergence.origin + dual.scores(point))
    hessian = gram(dual.payoffs, dual.scaling, curvatures, dual.shards)
    root, pivot = shifted_root(hessian, 100 * rounding_of(hessian))
    inverse = inverse_of(root)

    if len(curvatures) > _SAMPLE_ROWS:
        # A long row counts for much in the Hessian, and its weight differs most between dates.
        shares = curvatures / hessian[0, 0] + jnp.exp(dual.prior.logarithms)
        lengths = squared_lengths(dual.payoffs, dual.scaling, inverse) / len(root)
        chosen, counts = _sample(jnp.where(dual.possible, shares * (0.3 + lengths) ** 2, 0))
    else:
        chosen, counts = jnp.arange(len(curvatures), dtype=jnp.int32), jnp.ones_like(curvatures)
    rows = dual.scaling.rows(dual.payoffs[chosen])
    whitened = matmul(rows, inverse)
    seen = dual.shards.sum(matmul(whitened.T * (curvatures[chosen] * counts)[None, :], whitened))
    correction = invert_root(cholesky(seen + _UNSEEN * jnp.eye(len(root), dtype=root.dtype)))
    return Anchor(
        root=root,
        chosen=chosen,
        counts=counts,
        rows=rows,
        whitened=matmul(whitened, correction).astype(jnp.float32),
        unseen=_UNSEEN * matmul(correction.T, correction),
        single_resolves=(pivot > _SINGLE_PIVOT) & (root.dtype != jnp.float32),
    )


def hessian_near(
    dual: Dual, anchor: Anchor, point: Coordinates, log_prior: Float[Array, " sample"]
) -> Square:
    """At `point` and under this prior, with no pass over the scenarios."""
    score = dual.divergence.origin + matmul(anchor.rows, point)
    curvatures = anchor.counts * dual.divergence.curvature(score, Prior(log=log_prior))
    # Whitened rows are so well conditioned that float32 is enough.
    rows = anchor.whitened * jnp.sqrt(curvatures).astype(jnp.float32)[:, None]
    seen = dual.shards.sum(jnp.einsum("ki,kj->ij", rows, rows, precision="highest"))
    return matmul(anchor.root.T, matmul(seen.astype(point.dtype) + anchor.unseen, anchor.root))


def safe_length(
    dual: Dual,
    anchor: Anchor,
    point: Coordinates,
    log_prior: Float[Array, " sample"],
    direction: Coordinates,
    stiffness: Float[Array, ""],
) -> Float[Array, ""]:
    """How much of a step to take before, on the sample, the slope outruns its quadratic model.

    The sample holds the outliers whose weights could explode. `stiffness` is the noise's curvature.
    """
    score = dual.divergence.origin + matmul(anchor.rows, point)
    change, lengths = matmul(anchor.rows, direction), _LENGTHS.astype(point.dtype)

    def summed(values: Array) -> Array:
        return dual.shards.sum(matmul(values, anchor.counts * change))

    moved = jax.vmap(
        lambda x: summed(dual.divergence.ratio(score + x * change, Prior(log=log_prior)))
    )
    slopes = moved(np.append(lengths, lengths[:1] * 0))
    expected = summed(dual.divergence.curvature(score, Prior(log=log_prior)) * change) + stiffness
    safe = slopes[:-1] - slopes[-1] + lengths * stiffness <= _OUTRUN * expected
    return jnp.where(safe, lengths, lengths[-1]).max()


def _sample(chance: PerScenario) -> tuple[Int[Array, " sample"], Float[Array, " sample"]]:
    """Duffield, Lund and Thorup's priority sample: no row twice, and every heavy row once."""
    priority = (chance / even_shares(len(chance), chance.dtype)).astype(jnp.float32)
    priorities, chosen = lax.optimization_barrier(lax.top_k(priority, _SAMPLE_ROWS + 1))
    own = chance[chosen[:-1]]
    return chosen[:-1], jnp.where(own > 0, jnp.maximum(priorities[-1] / own, 1), 0)
