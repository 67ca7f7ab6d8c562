"""The collateral that an agreement calls for, along each path."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax._numerics import Reals, Rule, Rules, Scalar, fixed_times
from entrojax.contracts._steps import smooth_step
from entrojax.contracts._times import QUARTER

ByDate = Float[Array, "dates scenarios"]

_REMEDY = "Give an amount of zero or more, in the units of the notionals."
_THRESHOLD = Rule(lambda x: x >= 0, "is not an amount", _REMEDY)
_TRANSFER = Rule(lambda x: (x >= 0) & (x < jnp.inf), "is not a finite amount", _REMEDY)
_RULES = Rules(
    {"threshold": _THRESHOLD, "own_threshold": _THRESHOLD, "minimum_transfer": _TRANSFER}
)
_BLUR = 0.05  # Of the minimum transfer. A sharp step would lose a part of every slope.


class Collateral(eqx.Module):
    """An agreement to post cash against a netting set's value. Amounts are in its units.

    Attributes:
        threshold: The counterparty posts what it owes beyond this. Infinity means never.
        own_threshold: Likewise for us.
        minimum_transfer: A call for less than this is not made.
        margin_period: The years from the last call that is met to the close-out, up to a quarter.
            It cannot be traced.
    """

    threshold: Scalar
    own_threshold: Scalar
    minimum_transfer: Scalar
    margin_period: float = eqx.field(static=True)

    def __init__(
        self,
        *,
        threshold: Reals = 0.0,
        own_threshold: Reals | None = None,
        minimum_transfer: Reals = 0.0,
        margin_period: float = 0.0,
    ) -> None:
        """`own_threshold` is by default the counterparty's."""
        self.threshold, self.own_threshold, self.minimum_transfer = _RULES.scalars(
            "For many agreements use jax.vmap.",
            threshold=threshold,
            own_threshold=threshold if own_threshold is None else own_threshold,
            minimum_transfer=minimum_transfer,
        ).values()
        years = fixed_times("margin_period", margin_period)
        if years.ndim or not 0 <= years <= QUARTER:
            raise InputError(
                f"`margin_period` is {years} years, but must be one number from 0 to 0.25. Two "
                "weeks are 14/365, or as text 2W."
            )
        self.margin_period = float(years)

    def _amounts(self) -> dict[str, Scalar]:
        names = "threshold", "own_threshold", "minimum_transfer"
        return {name: getattr(self, name) for name in names}

    def _valid(self) -> Bool[Array, ""]:
        return _RULES.hold(self._amounts())

    def _uncovered(self, values: ByDate, called: ByDate | None) -> ByDate:
        """The values less what we hold after each call. The first call is met in full.

        Calls are made on the values that are `called`, or else on these themselves.
        """
        called = values if called is None else called
        theirs, ours, least = (x.astype(values.dtype) for x in self._amounts().values())
        due = called - called.clip(-ours, theirs)

        def call(held: Array, due: Array) -> tuple[Array, Array]:
            kept = smooth_step(least - abs(due - held), _BLUR * least)
            held = due + kept * (held - due)
            return held, held

        return values - lax.scan(call, due[0], due)[1]
