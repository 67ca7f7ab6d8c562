"""The search direction: the exact minimum of a quadratic model with the bid–ask kinks kept.

Solving the kinks in the small model, by an active-set method, costs no pass over the scenarios
and leaves the multiplier of a slack quote at exactly zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import cholesky, epsilon, matmul, run_if, solve_with_root, triangular_root
from entrojax.core._bounds import Bounds
from entrojax.core._curvature import Square
from entrojax.core._problem import Coordinates


class _ActiveSet(NamedTuple):
    direction: Coordinates
    side: Coordinates  # +1 where the bid binds, −1 where the ask does, 0 where neither.
    optimal: Bool[Array, ""]
    changes: Int[Array, ""]


def first_ridge(point: Coordinates) -> Float[Array, ""]:
    """Enough to keep rounding from driving the multipliers of redundant instruments."""
    return jnp.asarray(epsilon(point) ** 0.75, point.dtype)


def search_direction(
    dual: Bounds, point: Coordinates, moments: Coordinates, root: Square, ridge: Float[Array, ""]
) -> Coordinates:
    """Minimise the model with Hessian `rootᵀ root + ridge·I` about `point`."""
    return model_minimum(dual, point, moments, matmul(root.T, root), ridge, root)


def model_minimum(
    dual: Bounds,
    point: Coordinates,
    moments: Coordinates,
    hessian: Square,
    ridge: Float[Array, ""],
    root: Square | None = None,
) -> Coordinates:
    """Without the `root` it is NaN, or poor, if the Hessian has lost a direction."""
    diagonal, gradient = dual.variance + ridge, moments + dual.variance * point

    def model_gradient(direction: Coordinates) -> Coordinates:
        bend = matmul(hessian, direction) if root is None else matmul(matmul(root, direction), root)
        return gradient + bend + diagonal * direction

    def admit_violated(side: Coordinates, prices: Coordinates) -> Coordinates:
        slack = dual.tolerance / 8
        wanted = jnp.sign(prices.clip(dual.lower - slack, dual.upper + slack) - prices)
        return jnp.where((side == 0) & ~dual.exact, wanted, side)

    def improve(face: _ActiveSet) -> _ActiveSet:
        free = dual.exact | (face.side != 0)
        downhill = dual.edge(face.side) - model_gradient(face.direction)
        move = _solve_on_face(root, hessian, diagonal, free, downhill)

        towards_kink = ~dual.exact & (face.side * move < 0)
        reach = jnp.where(towards_kink, abs((point + face.direction) / move), jnp.inf)
        fraction = jnp.minimum(reach.min(), 1)
        released = reach <= fraction
        direction = jnp.where(released, -point, face.direction + fraction * move)
        side = jnp.where(released, 0, face.side)

        blocked = released.any()
        side = jnp.where(blocked, side, admit_violated(side, model_gradient(direction)))
        optimal = ~blocked & (side == face.side).all()
        return _ActiveSet(direction, side, optimal | jnp.isnan(move).any(), face.changes + 1)

    side = admit_violated(jnp.sign(point), gradient)
    first = _ActiveSet(jnp.zeros_like(point), side, jnp.asarray(False), jnp.int32(0))
    # Every face lowers the model, so stopping early still leaves a descent direction.
    most = 10 + 4 * len(point)
    return lax.while_loop(lambda f: ~f.optimal & (f.changes < most), improve, first).direction


def _solve_on_face(
    root: Square | None,
    hessian: Square,
    diagonal: Coordinates,
    free: Bool[Array, " 1+instruments"],
    right: Coordinates,
) -> Coordinates:
    """By Cholesky; or, if squaring the root has lost a direction, by QR of the root itself."""
    diagonal = jnp.where(free, diagonal, 1)
    face = jnp.where(free[:, None] & free[None, :], hessian, 0) + jnp.diag(diagonal)
    upper = cholesky(face)

    def from_root(root: Square) -> Square:
        stacked = jnp.concatenate([jnp.where(free[None, :], root, 0), jnp.diag(diagonal**0.5)])
        return triangular_root(stacked)

    if root is not None:
        sound = (jnp.diag(upper) ** 2 > epsilon(face) ** 0.8 * jnp.diag(face)).all()
        upper = run_if(~sound, lambda: from_root(root), upper)
    return jnp.where(free, solve_with_root(upper, jnp.where(free, right, 0)), 0)
