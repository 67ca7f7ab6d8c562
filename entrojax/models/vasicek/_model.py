"""Vasicek's model of the short rate."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    DECIMAL,
    FINITE,
    FLAG,
    SPEED,
    YEARS,
    FixedTimes,
    Flags,
    Named,
    Reals,
    Rule,
    Rules,
    Values,
    for_simulation,
    in_order,
    inverse,
    require,
    require_broadcast,
    require_draws,
)
from entrojax.contracts._schedule import even_legs
from entrojax.contracts._times import QUARTER, Times
from entrojax.models._draws import Noise, as_noise
from entrojax.models._generator import Generator, Normals
from entrojax.models.vasicek import _formulas as prices
from entrojax.models.vasicek._formulas import FixedLeg, RateLaw, VasicekScenarios, simulate_rates

_LONGEST_TENOR = 100


RULES = Rules(
    dict.fromkeys(("theta", "rate", "strike"), DECIMAL)
    | dict.fromkeys(("time", "expiry", "maturity"), YEARS)
    | {"kappa": SPEED, "put": FLAG, "payer": FLAG, "risk_price": FINITE}
    | {
        "sigma": Rule(lambda x: (x >= 0) & (x < 1), "is outside [0, 1)", "Write 175 bp as 0.0175."),
        "bond_strike": Rule(
            lambda x: (x > 0) & (x < 10),
            "is outside (0, 10)",
            "Give a price per unit of face value.",
            "strike",
        ),
    }
)


class Vasicek(Generator):
    """The short rate follows `dr = kappa (theta − r) dt + sigma dW` under the risk-neutral measure.

    Times are years from today, and prices are discounted, per unit of notional. The parameters
    broadcast with each other and with a method's arguments, so `Vasicek(..., rate=scenarios.rates)`
    prices in every scenario. A bad value raises an `InputError`; under `jit` or `vmap`, the results
    that depend on it are NaN.

    Attributes:
        kappa: The speed of mean reversion, a year. At zero the rate is a random walk.
        theta: The level that the rate reverts to, a decimal.
        sigma: The rate's normal volatility a year: 175 bp is 0.0175.
        rate: Today's short rate, a continuously compounded decimal.
    """

    kappa: Float[Array, "*#shape"]
    theta: Float[Array, "*#shape"]
    sigma: Float[Array, "*#shape"]
    rate: Float[Array, "*#shape"]
    factors: ClassVar[int] = 2

    def __init__(self, *, kappa: Reals, theta: Reals, sigma: Reals, rate: Reals) -> None:
        given = RULES.checked(kappa=kappa, theta=theta, sigma=sigma, rate=rate)
        self.kappa, self.theta, self.sigma, self.rate = given.values()

    def discount(self, time: Reals) -> Values:
        """The price of a zero-coupon bond that pays one at `time`.

        Args:
            time: Years from today.
        """
        return self._price(prices.discount, time=time)

    def zero_rate(self, time: Reals) -> Values:
        """A zero-coupon bond's continuously compounded yield; at time zero, the short rate.

        Args:
            time: Years from today to the bond's maturity.
        """
        return self._price(prices.zero_rate, time=time)

    def bond_option(
        self, expiry: Reals, maturity: Reals, strike: Reals, *, put: Flags = False
    ) -> Values:
        """A European call, or put, on the zero-coupon bond that pays one at `maturity`.

        Args:
            expiry: The option's, in years.
            maturity: The bond's, in years from today.
            strike: A price of the bond, per unit of face value.
            put: Whether to price the put.
        """
        return self._price(
            prices.bond_option, expiry=expiry, maturity=maturity, bond_strike=strike, put=put
        )

    def annuity(self, expiry: Reals, tenor: FixedTimes, *, period: float = QUARTER) -> Values:
        """The price of a swap's fixed leg that pays a rate of one.

        Args:
            expiry: When the swap starts, in years.
            tenor: Its length in years, a whole number of periods. It cannot be traced.
            period: The accrual of each fixed payment, up to a year. It cannot be traced.
        """
        return self._price(prices.annuity, _fixed_leg(tenor, period), expiry=expiry)

    def swap_rate(self, expiry: Reals, tenor: FixedTimes, *, period: float = QUARTER) -> Values:
        """The forward par rate of the swap that starts at `expiry`; zero gives the spot rate.

        Args:
            expiry: When the swap starts, in years.
            tenor: Its length in years, a whole number of periods. It cannot be traced.
            period: The accrual of each fixed payment, up to a year. It cannot be traced.
        """
        return self._price(prices.swap_rate, _fixed_leg(tenor, period), expiry=expiry)

    def swaption(
        self,
        expiry: Reals,
        tenor: FixedTimes,
        strike: Reals,
        payer: Flags = False,
        *,
        period: float = QUARTER,
    ) -> Values:
        """A European option to receive, or pay, a fixed rate, by Jamshidian's decomposition.

        Args:
            expiry: When the option expires and the swap starts.
            tenor: The swap's length, a whole number of periods. It cannot be traced.
            strike: The fixed rate, a decimal of either sign.
            payer: Whether the holder pays that rate.
            period: The accrual of each fixed payment, up to a year. It cannot be traced.
        """
        swap = _fixed_leg(tenor, period)
        return self._price(prices.swaption, swap, expiry=expiry, strike=strike, payer=payer)

    def simulate(
        self, key: PRNGKeyArray, scenarios: int, times: Reals, *, risk_price: Reals = 0.0
    ) -> VasicekScenarios:
        """Independent scenarios, which are exact however far apart the times are.

        Args:
            key: From `jax.random.key`.
            scenarios: How many. It cannot be traced.
            times: Increasing years from today, (times,). The first may be zero.
            risk_price: The market price of risk, per root year. The rate's drift gains this times
                `sigma`, which gives real-world scenarios; it is negative if bonds earn a premium.
        """
        require_draws(key, scenarios=scenarios)
        return _simulate(
            key, *for_simulation(self._with(risk_price=risk_price), times), int(scenarios)
        )

    def paths(self, normals: Normals, times: Times) -> tuple:
        """For `generate`: the short `rate`, with the bank account as numeraire.

        Args:
            normals: Standard normal draws, (scenarios, times, factors).
            times: Increasing years from today, (times,).
        """
        given = for_simulation(self._with(risk_price=0.0), times)
        found = _simulate(as_noise(normals), *given, len(normals))
        return {"rate": found.rates}, inverse(found.deflators)

    def _with(self, **terms: Reals) -> dict[str, Array]:
        own = {"kappa": self.kappa, "theta": self.theta, "sigma": self.sigma, "rate": self.rate}
        return RULES.checked(**own, **terms)

    def _price(
        self, formula: Callable[..., Array], swap: FixedLeg | None = None, **terms: Reals
    ) -> Array:
        given = self._with(**terms)
        if swap is not None:
            require_broadcast(**given, tenor=swap.times[..., 0])
        if "maturity" in given:
            expiry, maturity = jnp.broadcast_arrays(given["expiry"], given["maturity"])
            fault, remedy = "A bond matures before its option expires", "Count both from today."
            require(~(maturity < expiry), fault, remedy, expiry=expiry, maturity=maturity)
        price, finite = _evaluate(formula, tuple(terms), given, swap)
        remedy = "Check that times are in years and `sigma` is a decimal."
        require(finite, "A price is beyond the range of floating point", remedy, price=price)
        return price


def _fixed_leg(tenor: FixedTimes, period: float) -> FixedLeg:
    if not (isinstance(period, Real) and 1 / 366 <= period <= 1):
        raise InputError(f"`period` is {period!r}, but must be from a day to a year, in years.")
    periods, holds = even_legs("tenor", tenor, period, longest=_LONGEST_TENOR)
    return FixedLeg._make(
        [np.maximum.accumulate(holds * periods.paid, -1), holds * periods.accrual]
    )


def _dynamics(given: Named) -> RateLaw:
    return RateLaw(given["kappa"], given["kappa"] * given["theta"], given["sigma"])


@partial(jax.jit, static_argnames=("formula", "terms"))
def _evaluate(
    formula: Callable[..., Array],
    terms: tuple[str, ...],
    given: Named,
    swap: FixedLeg | None,
) -> tuple[Array, ArrayLike]:
    """The formula of the named terms, and where it is finite."""
    rank = max(0 if swap is None else swap.times.ndim - 1, *(x.ndim for x in given.values()))

    def ranked(array: Array, rank: int) -> Array:
        # Not broadcast, so that what depends on small arrays alone is worked out once.
        return jnp.expand_dims(array, range(rank - array.ndim)).astype(given["rate"].dtype)

    def priced(sound: Named) -> tuple[Array, Array]:
        legs = [] if swap is None else [FixedLeg(*(ranked(part, rank + 1) for part in swap))]
        price = formula(_dynamics(sound), sound["rate"], *(sound[name] for name in terms), *legs)
        alive = sound["maturity"] >= sound["expiry"] if "maturity" in sound else True
        return price, alive & jnp.isfinite(price)

    return RULES.guarded(priced, {name: ranked(x, rank) for name, x in given.items()})


@partial(jax.jit, static_argnames="scenarios")
def _simulate(
    noise: Noise, given: Named, times: Float[Array, " times"], scenarios: int
) -> VasicekScenarios:
    def simulated(sound: Named) -> tuple[VasicekScenarios, Array]:
        ordered = in_order(times).all()
        terms = sound["rate"], sound["risk_price"], jnp.where(ordered, times, 0)
        return simulate_rates(noise, _dynamics(sound), *terms, scenarios), ordered

    return RULES.guarded(simulated, given)[0]
