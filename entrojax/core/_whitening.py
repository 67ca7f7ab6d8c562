"""The inverse of the dual's Hessian at one date's optimum, to nearly the precision of its rows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._numerics import epsilon, invert_root, matmul, run_if, singular
from entrojax.core._curvature import Square, gram, refined_root, rounding_of, shifted_root
from entrojax.core._passes import Payoffs, PerScenario
from entrojax.core._problem import Coordinates, Scaling
from entrojax.core._shards import Shards

Columns = Float[Array, "1+instruments claims"]
Binding = Bool[Array, " 1+instruments"]


class Hessian(eqx.Module):
    """`Gᵀ diag(curvatures) G + diag(variance)`, of the standardised columns that bind."""

    payoffs: Payoffs
    scaling: Scaling
    curvatures: PerScenario
    variance: Coordinates
    binding: Binding
    shards: Shards = eqx.field(static=True)

    @property
    def by_date(self) -> tuple[Array, Array, Array]:
        return self.curvatures, self.variance, self.binding

    def on(self, dated: tuple[Array, Array, Array]) -> "Hessian":
        return replace(self, curvatures=dated[0], variance=dated[1], binding=dated[2])


class Face(NamedTuple):
    """A Hessian's binding columns, with a unit diagonal. The others stand as the identity's."""

    gains: Coordinates
    """What each column was multiplied by; zero if it is not used."""
    root: Square
    inverse: Square
    blur: Coordinates
    """The rounding of each column's payoffs, which grows with their level."""

    @property
    def accuracy(self) -> float:
        return epsilon(self.gains) ** 0.6

    @property
    def independent(self) -> Bool[Array, ""]:
        """Whether no direction is lost in rounding. None is shorter than 1 / |inverse|."""
        return jnp.linalg.norm(self.inverse) * (self.accuracy + jnp.linalg.norm(self.blur)) < 1

    @property
    def sound(self) -> Bool[Array, ""]:
        """Whether, beyond that, squaring the rows has left the inverse within the `accuracy`."""
        return self.independent & (epsilon(self.gains) * (self.inverse**2).sum() < self.accuracy)


def face_of(products: Square, scaling: Scaling, variance: Coordinates, binding: Binding) -> Face:
    """`products` is the Gram matrix of the rows."""
    matrix = products + jnp.diag(variance)
    used = binding & (jnp.diag(matrix) > 0)
    gains = jnp.where(used, lax.rsqrt(jnp.diag(matrix)), 0)
    unit = gains[:, None] * matrix * gains[None, :] + jnp.diag(~used).astype(gains.dtype)
    root, _ = shifted_root(unit, rounding_of(unit))
    level = jnp.pad(abs(scaling.centre) * scaling.gain, (1, 0)) * gains * jnp.sqrt(matrix[0, 0])
    return Face(gains, root, invert_root(root), 4 * epsilon(gains) * level)


def whitening_of(hessian: Hessian) -> Square:
    """`W` such that `W Wᵀ` inverts it on the binding, independent directions."""
    of_rows = partial(gram, hessian.payoffs, hessian.scaling, hessian.curvatures, hessian.shards)
    face = face_of(of_rows(), hessian.scaling, hessian.variance, hessian.binding)

    def whitened_gram(inverse: Square) -> Square:
        inverse = face.gains[:, None] * inverse
        of_noise = matmul(inverse.T * hessian.variance[None, :], inverse)
        unused = jnp.diag(face.gains == 0).astype(inverse.dtype)
        return of_rows(lambda rows: matmul(rows, inverse)) + of_noise + unused

    def carefully() -> Square:
        root = refined_root(face.inverse, face.root, whitened_gram)
        fine = face._replace(root=root, inverse=invert_root(root))
        return run_if(~fine.independent, lambda: _without_redundant(fine), fine.inverse)

    return face.gains[:, None] * run_if(~face.sound, carefully, face.inverse)


def _without_redundant(face: Face) -> Square:
    values, vectors = singular(face.root)
    kept = values > face.accuracy + matmul(abs(vectors), face.blur)
    return vectors.T * jnp.where(kept, 1 / values, 0)[None, :]
