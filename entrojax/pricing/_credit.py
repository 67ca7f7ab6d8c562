"""When either party to a netting set defaults."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from entrojax._errors import InputError
from entrojax._numerics import Reals, Rule, Rules, Scalar, require
from entrojax.models._decay import mean_decay
from entrojax.models.rational._brownian import Lognormal
from entrojax.models.rational._kernel import Stepped, Steps, as_steps
from entrojax.models.rational._nig import ExpNIG

_SHARE = Rule(lambda x: (x >= 0) & (x <= 1), "is outside [0, 1]", "Write 40% as 0.4.")
_LOADING = Rule(
    lambda x: (x >= 0) & (x <= 0.5), "lets an intensity be negative", "Give one from 0 to 0.5."
)
_RULES = Rules({"recovery": _SHARE, "own_recovery": _SHARE, "loading": _LOADING})


class Chances(NamedTuple):
    """For each interval."""

    loss: Float[Array, " intervals"]
    """The chance that the counterparty is the first to default in it, times its share lost."""
    own_loss: Float[Array, " intervals"]
    years: Float[Array, " intervals"]
    """The mean time in it for which both survive."""
    survival: Float[Array, " intervals"]
    """The mean chance that both have."""


class Credit(eqx.Module):
    """The first default ends the netting set. Default is independent of interest rates.

    Attributes:
        intensity: The counterparty's, a year: a number, or a pair of starts and values for steps.
        recovery: The share of a claim on it that is recovered.
        own_intensity: Ours, likewise. With none, the CVA is unilateral.
        own_recovery: The share of a claim on us.
        driver: Of A₀, which makes the kernel of joint survival c + loading × c² A₀, where c is the
            chance of it. That leaves every adjustment's mean as it is.
        loading: From 0 to ½, at which the intensity can just reach zero.
    """

    intensity: Steps
    recovery: Scalar
    own_intensity: Steps
    own_recovery: Scalar
    driver: Lognormal | ExpNIG | None
    loading: Scalar

    def __init__(
        self,
        *,
        intensity: Stepped,
        recovery: Reals,
        own_intensity: Stepped = 0.0,
        own_recovery: Reals | None = None,
        driver: Lognormal | ExpNIG | None = None,
        loading: Reals = 0.5,
    ) -> None:
        """`own_recovery` is by default the counterparty's."""
        if not isinstance(driver, Lognormal | ExpNIG | None):
            raise InputError("The credit `driver` must be a Lognormal or an ExpNIG.")
        own_recovery = recovery if own_recovery is None else own_recovery
        shares = {"recovery": recovery, "own_recovery": own_recovery, "loading": loading}
        given = _RULES.scalars("For many credits use jax.vmap.", **shares)
        self.recovery, self.own_recovery, self.loading = given.values()
        self.driver = driver
        for name, value in {"intensity": intensity, "own_intensity": own_intensity}.items():
            setattr(self, name, steps := as_steps(name, value))
            fault = f"`{name}` is outside [0, 1)"
            require(_usual(steps), fault, "Write 100 bp as 0.01.", value=steps.values)

    def _jumps(self) -> np.ndarray:
        return np.array([*self.intensity.starts, *self.own_intensity.starts])

    def _valid(self) -> Bool[Array, ""]:
        shares = {name: getattr(self, name) for name in ("recovery", "own_recovery", "loading")}
        valid = (
            _RULES.hold(shares) & _usual(self.intensity).all() & _usual(self.own_intensity).all()
        )
        return valid if self.driver is None else valid & self.driver._valid()

    def _chances(self, edges: Float[Array, " 1+intervals"]) -> Chances:
        """Exact, if neither intensity jumps between edges."""
        theirs, ours = (
            each.integral(edges).astype(edges.dtype)
            for each in (self.intensity, self.own_intensity)
        )
        survival = jnp.exp(-theirs - ours)[:-1] * mean_decay(jnp.diff(theirs + ours))
        spans = jnp.diff(theirs) * (1 - self.recovery), jnp.diff(ours) * (1 - self.own_recovery)
        return Chances(
            spans[0] * survival, spans[1] * survival, jnp.diff(edges) * survival, survival
        )


def _usual(intensity: Steps) -> Bool[Array, " steps"]:
    return (intensity.values >= 0) & (intensity.values < 1)
