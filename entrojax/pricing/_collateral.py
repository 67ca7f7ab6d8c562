"""The collateral that an agreement calls for, along each path."""

import math
from numbers import Real

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax._numerics import Reals, Rule, Rules, Scalar, fixed_times
from entrojax.contracts._times import QUARTER

ByDate = Float[Array, "dates scenarios"]

_REMEDY = "Give an amount of zero or more, in the units of the notionals."
_RULES = Rules(
    dict.fromkeys(
        ("threshold", "own_threshold"), Rule(lambda x: x >= 0, "is not an amount", _REMEDY)
    )
)


class Collateral(eqx.Module):
    """An agreement to post cash against a netting set's value. Amounts are in its units.

    Attributes:
        threshold: The counterparty posts what it owes beyond this. Infinity means never.
        own_threshold: Likewise for us.
        minimum_transfer: A call for less than this is not made. It cannot be traced, and slopes
            hold what it leaves uncalled on each path, since that jumps.
        margin_period: The years from the last call that is met to the close-out, up to a quarter.
            It cannot be traced.
    """

    threshold: Scalar
    own_threshold: Scalar
    minimum_transfer: float = eqx.field(static=True)
    margin_period: float = eqx.field(static=True)

    def __init__(
        self,
        *,
        threshold: Reals = 0.0,
        own_threshold: Reals | None = None,
        minimum_transfer: float = 0.0,
        margin_period: float = 0.0,
    ) -> None:
        """`own_threshold` is by default the counterparty's."""
        self.threshold, self.own_threshold = _RULES.scalars(
            "For many agreements use jax.vmap.",
            threshold=threshold,
            own_threshold=threshold if own_threshold is None else own_threshold,
        ).values()
        if not isinstance(minimum_transfer, Real) or not 0 <= minimum_transfer < math.inf:
            raise InputError(f"`minimum_transfer` is not a finite amount, or is traced. {_REMEDY}")
        self.minimum_transfer = float(minimum_transfer)
        years = fixed_times("margin_period", margin_period)
        if years.ndim or not 0 <= years <= QUARTER:
            raise InputError(
                f"`margin_period` is {years} years, but must be one number from 0 to 0.25. Two "
                "weeks are 14/365, or as text 2W."
            )
        self.margin_period = float(years)

    def _thresholds(self) -> dict[str, Scalar]:
        return {"threshold": self.threshold, "own_threshold": self.own_threshold}

    def _valid(self) -> Bool[Array, ""]:
        return _RULES.hold(self._thresholds())

    def _uncovered(self, values: ByDate, called: ByDate | None) -> ByDate:
        """The values less what we hold after each call. The first call is met in full.

        Calls are made on the values that are `called`, or else on these themselves.
        """
        called = values if called is None else called
        theirs, ours = (x.astype(values.dtype) for x in self._thresholds().values())
        due = called - called.clip(-ours, theirs)
        if not self.minimum_transfer:
            return values - due

        def call(held: Array, due: Array) -> tuple[Array, Array]:
            held = jnp.where(abs(due - held) < self.minimum_transfer, held, due)
            return held, due - held

        # A smooth rule would multiply a path's slope at each call, until noise drowned the mean.
        still = lax.stop_gradient(due)
        return values - due + lax.scan(call, still[0], still)[1]
