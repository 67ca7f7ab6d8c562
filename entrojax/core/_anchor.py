"""A solved date, as the start and the preconditioner of the dates near it.

Each date's Hessian is the anchor's, corrected by how a shared sample of rows sees the difference.
The sample's error then scales with that difference, and not with the Hessian.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from entrojax._numerics import cholesky, epsilon, invert_root, matmul
from entrojax.core._curvature import SAMPLE_ROWS, Square, gram, sample_rows, shifted_cholesky
from entrojax.core._divergence import Scores
from entrojax.core._dual import Dual
from entrojax.core._passes import PerScenario, Window, sweep
from entrojax.core._problem import Coordinates

# In a direction where the sample holds less than this share of the anchor's curvature, the anchor's
# own is trusted instead.
_UNSEEN = 0.01
_SINGLE_PIVOT = 1e-6


class Anchor(NamedTuple):
    point: Coordinates
    moments: Coordinates
    root: Square
    rows: Float[Array, "sample 1+instruments"]
    whitened: Float[Array, "sample 1+instruments"]
    """Scaled so that, with the anchor's curvatures, their Gram matrix and `unseen` sum to I."""
    unseen: Square
    prior: Float[Array, " sample"]
    single_resolves: Bool[Array, ""]
    """Whether float32 passes, being less precise than the problem, still see every direction."""


def anchor_at(dual: Dual, point: Coordinates, score: Scores, moments: Coordinates) -> Anchor:
    curvatures = dual.curvatures(score)
    hessian = gram(dual.payoffs, dual.scaling, curvatures, dual.shards)
    root, least_pivot = shifted_cholesky(hessian, epsilon(hessian) ** 0.8)
    identity = jnp.eye(len(root), dtype=root.dtype)
    # A payoff that does not vary has an empty column.
    inverse = invert_root(root + identity * (jnp.diag(root) == 0)[None, :])

    if len(curvatures) > SAMPLE_ROWS:
        leverage = curvatures * _squared_lengths(dual, inverse)
        shares = 2 * leverage / dual.total(leverage) + curvatures / dual.total(curvatures)
        chosen, counts = sample_rows(shares + dual.prior)
    else:
        chosen, counts = jnp.arange(len(curvatures)), jnp.ones_like(curvatures)
    rows = dual.scaling.rows(dual.payoffs[chosen])
    whitened = matmul(rows, inverse)
    seen = dual.shards.sum(matmul(whitened.T * (curvatures[chosen] * counts)[None, :], whitened))
    correction = invert_root(cholesky(seen + _UNSEEN * identity))
    return Anchor(
        point=point,
        moments=moments,
        root=root,
        rows=rows,
        whitened=matmul(whitened, correction).astype(jnp.float32),
        unseen=_UNSEEN * matmul(correction.T, correction),
        prior=dual.prior[chosen] * counts,
        single_resolves=(least_pivot > _SINGLE_PIVOT) & (root.dtype != jnp.float32),
    )


def root_near(dual: Dual, anchor: Anchor, point: Coordinates) -> Square:
    """A root of the Hessian at `point`, with no pass over the scenarios."""
    score = dual.divergence.origin + matmul(anchor.rows, point)
    curvatures = jnp.where(anchor.prior > 0, anchor.prior * dual.divergence.curvature(score), 0)
    # Whitened rows are so well conditioned that float32 is enough.
    rows = anchor.whitened * jnp.sqrt(curvatures).astype(jnp.float32)[:, None]
    seen = dual.shards.sum(jnp.einsum("ki,kj->ij", rows, rows, precision="highest"))
    root = matmul(cholesky(seen.astype(point.dtype) + anchor.unseen), anchor.root)
    return jnp.where(jnp.isfinite(root).all(), root, anchor.root)


def _squared_lengths(dual: Dual, inverse: Square) -> PerScenario:
    """Of the whitened rows. Long ones hold rare payoffs, which a plain sample would miss."""

    def visit(window: Window, lengths: PerScenario) -> PerScenario:
        rows = matmul(dual.scaling.rows(window.of(dual.payoffs)), inverse)
        return window.put((rows**2).sum(axis=1), lengths)

    return sweep(dual.payoffs, SAMPLE_ROWS, visit, jnp.zeros_like(dual.prior))
