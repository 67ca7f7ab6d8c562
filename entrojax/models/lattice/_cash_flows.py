"""What instruments pay in a model of the short rate, and the mesh of times that carries it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from entrojax._errors import InputError
from entrojax._numerics import FixedTimes, Reals, as_floats, matmul, payment_times, require
from entrojax.contracts._times import QUARTER, SAME_TIME, Times
from entrojax.market._mesh import spline_weights

Payoff = Callable[[Float[Array, "states payments"]], Float[Array, "states payments"]]

_GRADED_STEPS, _GRADING = 4, 0.75
_DAY = 1 / 365


class CashFlows(eqx.Module):
    """Instruments that pay `amounts` at `times`, each multiplied by any `payoff` of the short rate.

    Attributes:
        times: Years from today, (payments,). They cannot be traced.
        amounts: (instruments, payments), or (payments,) for one instrument.
        payoff: From the short rate at each payment, (states, payments), to an array of that shape.
    """

    times: tuple[float, ...] = eqx.field(static=True)
    amounts: Float[Array, "instruments payments"]
    payoff: Payoff | None

    def __init__(self, times: FixedTimes, amounts: Reals, *, payoff: Payoff | None = None) -> None:
        self.times = tuple(payment_times(times).tolist())
        (given,) = as_floats(amounts=amounts)
        self.amounts = jnp.atleast_2d(given)
        if self.amounts.shape[1:] != (len(self.times),) or not given.size:
            raise InputError(
                f"`amounts` has shape {given.shape}, but must be (instruments, {len(self.times)})."
            )
        require(jnp.isfinite(given), "An amount is not finite", "Correct it.", amount=given)
        if payoff is not None and not callable(payoff):
            raise InputError("`payoff` must be a function of the short rates, or None.")
        self.payoff = payoff if payoff is None or isinstance(payoff, Partial) else Partial(payoff)

    @classmethod
    def caplets(
        cls, resets: FixedTimes, strikes: Reals, *, period: float = QUARTER, floor: bool = False
    ) -> Self:
        """One instrument for each reset, per unit of notional.

        The rate that is fixed is the short rate at the reset, compounded over `period` years.

        Args:
            resets: When each rate is fixed, in years from today, (resets,). They cannot be traced.
            strikes: Decimal rates: one, or one for each reset.
            period: The accrual of each caplet, in years.
            floor: Whether they are floorlets instead.
        """
        resets, (strikes, length) = payment_times(resets), as_floats(strikes=strikes, period=period)
        if strikes.shape not in ((), resets.shape) or length.ndim:
            raise InputError("Give one `period`, and one strike or one for each reset.")
        require(length > 0, "`period` is not positive", "Give years.", period=length)
        require(abs(strikes) < 1, "A strike is 100% or more", "Give decimals.", strike=strikes)
        sign = jnp.asarray(-1 if floor else 1, strikes.dtype)
        payoff = Partial(_caplet, jnp.atleast_2d(strikes), length, sign)
        return cls(resets, jnp.eye(len(resets), dtype=strikes.dtype), payoff=payoff)


def _caplet(strikes: Array, period: Array, sign: Array, rates: Array) -> Array:
    """Its worth at the reset."""
    return jnp.maximum(sign * (1 - (1 + strikes * period) * jnp.exp(-rates * period)), 0)


class Placed(NamedTuple):
    """Cash flows on a mesh. A payoff between two of its times is shared between them."""

    amounts: Float[Array, "instruments payments"]
    weights: Float[Array, "payments mesh"]
    layers: Int[Array, "2 payments"]
    shares: Float[Array, "2 payments"]
    payoff: Payoff | None

    @property
    def on_mesh(self) -> Float[Array, "mesh instruments"]:
        """The fixed amounts."""
        return matmul(self.amounts, self.weights).T


def as_blocks(cash_flows: CashFlows | Sequence[CashFlows], dtype: np.dtype) -> list[CashFlows]:
    blocks = list(cash_flows) if isinstance(cash_flows, list | tuple) else [cash_flows]
    checked = [block for block in blocks if isinstance(block, CashFlows)]
    if not blocks or len(checked) < len(blocks):
        raise InputError("`cash_flows` must be a CashFlows, or a list of them.")
    for block in checked:
        rates = jax.ShapeDtypeStruct((2, len(block.times)), dtype)
        if block.amounts.dtype != dtype:
            raise InputError(
                f"The cash flows are {block.amounts.dtype} and the prior is {dtype}. Convert one."
            )
        if block.payoff and (shape := jax.eval_shape(block.payoff, rates).shape) != rates.shape:
            raise InputError(f"`payoff` must keep the shape {rates.shape}, but gave {shape}.")
    return checked


def mesh_for(blocks: Sequence[CashFlows], steps_per_year: int, horizon: float = 0.0) -> Times:
    """Even steps, which shrink towards today if payments come within the first few."""
    times = np.concatenate([block.times for block in blocks])
    steps = max(np.ceil(max(times.max(), horizon) * steps_per_year - 1e-6), _GRADED_STEPS)
    mesh = np.arange(steps + 1) / steps_per_year
    first = max(times[times > SAME_TIME].min(initial=np.inf), _DAY)
    if first > mesh[_GRADED_STEPS - 1] - SAME_TIME:
        return mesh
    count = np.ceil(np.log(first / 2 / mesh[_GRADED_STEPS]) / np.log(_GRADING))
    graded = mesh[_GRADED_STEPS] * _GRADING ** np.arange(count, 0, -1)
    return np.concatenate([[0], graded, mesh[_GRADED_STEPS:]])


def place(block: CashFlows, mesh: Times, dtype: np.dtype) -> Placed:
    times = np.array(block.times)
    if times.max() > mesh[-1] + SAME_TIME:
        raise InputError(
            f"A payment at {times.max():g} years is beyond the lattice, which ends at "
            f"{mesh[-1]:g}. Calibrate with a longer `horizon`."
        )
    later = np.searchsorted(mesh, times).clip(1, len(mesh) - 1)
    share = (times - mesh[later - 1]) / (mesh[later] - mesh[later - 1])
    weights = np.zeros((len(times), 0)) if block.payoff else spline_weights(mesh, times)
    return Placed(
        amounts=block.amounts,
        weights=jnp.asarray(weights, dtype),
        layers=jnp.asarray(np.stack([later - 1, later]), jnp.int32),
        shares=jnp.asarray(np.stack([1 - share, share]), dtype),
        payoff=block.payoff,
    )
