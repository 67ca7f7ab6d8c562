"""The result of `calibrate_rates`."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import (
    FixedTimes,
    Reals,
    concrete,
    epsilon,
    fixed_times,
    nan_unless,
    require_own_precision,
    require_room,
)
from entrojax.contracts._book import as_contracts
from entrojax.contracts._contract import Contract
from entrojax.core import (
    USUAL_EXCESS,
    Fit,
    Status,
    grouped_estimate,
    sampling_error,
    unlabelled,
    unpack,
)
from entrojax.models._gains import FreeGain, worst_rule
from entrojax.pricing.measure._claims import claim_payoffs, claims_of, require_reach
from entrojax.pricing.measure._exercise import exercise_rules
from entrojax.pricing.measure._holding import held_for
from entrojax.pricing.measure._martingale import OTHER_RULES, OTHER_SWAPS
from entrojax.pricing.measure._padding import padded_claims, room_for
from entrojax.pricing.measure._paths import CurvePaths, scale_of
from entrojax.pricing.measure._setting import PerQuote, Setting
from entrojax.pricing.measure._slopes import ValuedClaims, price_slopes

Contracts = Contract | Sequence[Contract]
_RULES = tuple(f"paying fixed on {swap}, {rule}" for rule in OTHER_RULES for swap in OTHER_SWAPS)


class RatesMeasure(eqx.Module):
    """Scenarios of whole curves, and weights on them that reprice the quotes.

    Its methods take a list of contracts and give a result for each, or take one and give one. They
    simulate the same paths again, so price many contracts in one call. After a failed calibration
    every number is NaN.

    Attributes:
        fit: The engine's. Its columns are the quotes, any guides from a book's `last_smiles`, and
            then what holds the curve and the gains.
        slack: The noise that each quote was given because no exact fit was found, as a normal
            volatility; otherwise zero.
    """

    fit: Fit
    slack: PerQuote
    _setting: Setting
    _paths: CurvePaths
    _unconstrained: Float[Array, "scenarios rules"]

    def __repr__(self) -> str:
        words = f"RatesMeasure(scenarios={self._paths.scenarios}, quotes={self.slack.shape[-1]})"
        if (status := concrete(self.fit.status)) is None or status.ndim:
            return f"{words}, traced or batched"
        return f"{words}: {Status(int(status)).name}"

    def price(self, contracts: Contracts) -> Float[Array, "*contracts"]:
        """Today's value to the holder, in the units of the notional.

        Args:
            contracts: One of `entrojax.contracts`, or a list of them.
        """
        return self.fit.price(self.payoffs(contracts))

    def std_error(self, contracts: Contracts) -> Float[Array, "*contracts"]:
        """The standard deviation of `price` from one key to another.

        Args:
            contracts: One of `entrojax.contracts`, or a list of them.
        """
        return self.fit.std_error(self.payoffs(contracts))

    def hedge(self, contracts: Contracts) -> Float[Array, "*contracts quotes"]:
        """d price / d quotes, through the scale and the weights: what to sell against each.

        Args:
            contracts: One of `entrojax.contracts`, or a list of them.
        """
        valued, market = self._valued(contracts), Partial(_shifted, self._setting)
        hedges = price_slopes(valued, market, 0, total=valued.payoffs.shape[1] == 1)[1]
        return hedges[0] if isinstance(contracts, Contract) else hedges

    def price_range(
        self, contracts: Contracts, excess: Reals = USUAL_EXCESS
    ) -> tuple[Float[Array, "*contracts"], Float[Array, "*contracts"]]:
        """The lowest and the highest price that the quotes leave open, as in `Fit.price_range`.

        The curve and the gains are held for as long as the contracts last. A Bermudan keeps the
        exercise rule of its price.

        Args:
            contracts: One of `entrojax.contracts`, or a list of them.
            excess: By how much the weights' `total_divergence` may exceed the fit's.
        """
        payoffs = self.payoffs(contracts)
        return self._held_for(as_contracts("contracts", contracts)).price_range(payoffs, excess)

    def payoffs(self, contracts: Contracts) -> Float[Array, " scenarios *contracts"]:
        """Deflated, for the methods of `fit`. What today's curve fixes stands at its value.

        Args:
            contracts: One of `entrojax.contracts`, or a list of them.
        """
        payoffs = self._valued(contracts).payoffs
        return payoffs[:, 0] if isinstance(contracts, Contract) else payoffs

    @property
    def misses(self) -> PerQuote:
        """Each fitted price less the nearest that its quote allows, as a normal volatility.

        It is to first order, and NaN for an instrument that has no such volatility.
        """
        require_own_precision("measure", self.slack)
        vega = self._setting.vols()[1][: len(self.slack)]
        return nan_unless(vega > 0, self.fit.residuals[: len(vega)] / jnp.where(vega > 0, vega, 1))

    def scale(self, times: FixedTimes, maturities: FixedTimes) -> Float[Array, "times maturities"]:
        """What the model's volatility was multiplied by, at some times and years to maturity.

        Args:
            times: Years from today, (times,). They cannot be traced.
            maturities: Years left to maturity at each of those, (maturities,). Nor can these.
        """
        require_own_precision("measure", self.slack)
        given = {"times": times, "maturities": maturities}
        return scale_of(self._paths.knots, *(np.ravel(fixed_times(*x)) for x in given.items()))

    def free_gain(self) -> FreeGain:
        """The worst gain that is left, of rules for trading swaps that were not constrained."""
        require_own_precision("measure", self.slack)
        return self._summary(self._unconstrained[:, :0])[2]

    def _summary(self, payoffs: Float[Array, "scenarios claims"]) -> tuple[Array, Array, FreeGain]:
        """Prices and errors with their total's last, and the free gain, all from one pass."""
        rules, count = len(_RULES), payoffs.shape[1]
        payoffs = jnp.pad(payoffs, ((0, 0), (0, room_for(count) - count)))
        found = _estimates(*lax.stop_gradient((unlabelled(self.fit), self._unconstrained, payoffs)))
        (gains, prices), (noise, errors) = (
            (each[:rules], jnp.append(each[rules : rules + count], each[-1])) for each in found
        )
        groups = -(-self._paths.scenarios // self._paths.group)
        return prices, errors, worst_rule(gains, noise, _RULES, groups)

    def _held_for(self, contracts: Sequence[Contract]) -> Fit:
        return held_for(contracts, self.fit, self._paths, self._setting.instruments.martingales)

    def _valued(self, contracts: Contracts, *, padded: bool = False) -> ValuedClaims:
        """The claims may be `padded`, but the payoffs never are."""
        require_own_precision("measure", self.slack)
        if self.fit.status.ndim:
            raise InputError("This measure came out of jax.vmap. Price inside the mapped function.")
        listed, paths = as_contracts("contracts", contracts), self._paths
        if not listed:
            raise InputError("`contracts` is empty. Give at least one.")
        require_reach(paths.model, listed)
        require_room(len(listed), 4 * paths.scenarios, "Price fewer at a time.", things="contracts")
        claims = padded_claims(claims_of(listed)) if padded else claims_of(listed)
        rules = claims.bermudans and exercise_rules(paths, claims.bermudans, self.fit.weights)
        payoffs = claim_payoffs(paths, claims, rules)[:, : len(listed)]
        if concrete(self.fit.status) not in (None, Status.SOLVED):
            payoffs = jnp.zeros_like(payoffs)  # Or `fit` would blame the contracts for any NaN.
        return ValuedClaims(self.fit, paths, self.slack, claims, rules, payoffs)


def _shifted(setting: Setting, _: Array, bumps: PerQuote) -> Setting:
    return setting.bumped(bumps)


@eqx.filter_jit
def _estimates(fit: Fit, gains: Array, payoffs: Array) -> tuple[Array, Array]:
    price, shares = grouped_estimate(*unpack(fit), fit._group, gains, payoffs)
    price, shares = (
        jnp.concatenate([x, x[..., gains.shape[1] :].sum(axis=-1, keepdims=True)], axis=-1)
        for x in (price, shares)
    )
    error = sampling_error(shares, 1)
    # What does not vary has no error, whatever rounding leaves.
    error = jnp.where(error > epsilon(error) ** 0.7 * abs(price), error, 0)
    return nan_unless(fit.status == Status.SOLVED, price), nan_unless(
        fit.status == Status.SOLVED, error
    )
