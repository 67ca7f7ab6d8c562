"""Schwartz's two-factor model of commodity futures."""

from collections.abc import Callable, Sequence, Sized
from functools import partial
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    DECIMAL,
    FINITE,
    FLAG,
    POSITIVE,
    SPEED,
    YEARS,
    Flags,
    Named,
    Reals,
    Rule,
    Rules,
    T,
    Values,
    deviation,
    for_simulation,
    in_order,
    require,
    require_draws,
)
from entrojax.contracts._times import Times
from entrojax.models._draws import Noise, as_noise, by_step, normal
from entrojax.models._generator import Generator, Normals
from entrojax.models._spread import black, spread_option
from entrojax.models.schwartz._law import Law

PARAMETERS = (
    *("spot", "convenience_yield", "rate", "spot_vol", "kappa"),
    *("alpha", "yield_vol", "rho", "risk_price"),
)

_YIELD = Rule(lambda x: abs(x) < 20, "is outside (−20, 20)", "Write 4.3% as 0.043.")
_VOL = Rule(lambda x: (x >= 0) & (x < 10), "is outside [0, 10)", "Write 30% as 0.3.")
SCHWARTZ_RULES = Rules(
    dict.fromkeys(("spot", "future", "short_future"), POSITIVE)
    | dict.fromkeys(("convenience_yield", "mu"), _YIELD)
    | dict.fromkeys(("spot_vol", "yield_vol"), _VOL)
    | dict.fromkeys(("alpha", "risk_price", "strike"), FINITE)
    | dict.fromkeys(("expiry", "maturity", "short_maturity"), YEARS)
    | {"rate": DECIMAL, "kappa": SPEED, "put": FLAG}
    | {"rho": Rule(lambda x: abs(x) <= 1, "is outside [−1, 1]", "Give a correlation.")}
)


class SchwartzScenarios(NamedTuple):
    """Equally likely scenarios, from `Schwartz97.simulate`.

    Attributes:
        spot: The price at each time.
        convenience_yield: At each time, a continuously compounded decimal.
    """

    spot: Float[Array, "scenarios times"]
    convenience_yield: Float[Array, "scenarios times"]


class FuturesGreeks(NamedTuple):
    """Legs are the long future and then any short one. Vegas keep the futures' prices fixed."""

    price: Values
    """Today's, in the units of `spot`."""
    delta: Float[Array, "*shape legs"]
    """The futures to sell against one option."""
    gamma: Float[Array, "*shape legs legs"]
    """The slope of each delta in each future's price."""
    spot_vega: Values
    """The price's slope in `spot_vol`, for a rise of 1."""
    yield_vega: Values
    """Its slope in `yield_vol`."""
    rho_vega: Values
    """Its slope in `rho`."""


class Schwartz97(Generator):
    """A spot price, and a convenience yield δ that reverts.

        dS / S = (rate − δ) dt + spot_vol dW
        dδ = (kappa (alpha − δ) − risk_price) dt + yield_vol dZ

    That is under the risk-neutral measure, with `rho` between the shocks. Times are years from
    today, and options are European and discounted, in the units of `spot`. Parameters broadcast
    with each other and with a method's arguments. A bad value raises an `InputError`; under `jit`
    or `vmap`, the results that depend on it are NaN.

    Attributes:
        spot: Today's price.
        convenience_yield: Today's δ, a continuously compounded decimal like `rate`.
        rate: The constant interest rate.
        spot_vol: A year.
        kappa: The speed at which the yield reverts, a year. At zero it is a random walk.
        alpha: The level that it reverts to in the real world.
        yield_vol: Its normal volatility a year.
        rho: From −1 to 1.
        risk_price: What the risk-neutral measure takes off the yield's drift: λ.
    """

    spot: Float[Array, "*#shape"]
    convenience_yield: Float[Array, "*#shape"]
    rate: Float[Array, "*#shape"]
    spot_vol: Float[Array, "*#shape"]
    kappa: Float[Array, "*#shape"]
    alpha: Float[Array, "*#shape"]
    yield_vol: Float[Array, "*#shape"]
    rho: Float[Array, "*#shape"]
    risk_price: Float[Array, "*#shape"]
    factors: ClassVar[int] = 2

    def __init__(
        self,
        *,
        spot: Reals,
        convenience_yield: Reals,
        rate: Reals,
        spot_vol: Reals,
        kappa: Reals,
        alpha: Reals,
        yield_vol: Reals,
        rho: Reals,
        risk_price: Reals = 0.0,
    ) -> None:
        given = spot, convenience_yield, rate, spot_vol, kappa, alpha, yield_vol, rho, risk_price
        checked = SCHWARTZ_RULES.checked(**dict(zip(PARAMETERS, given, strict=True)))
        for name, value in checked.items():
            setattr(self, name, value)

    def futures(self, maturity: Reals) -> Values:
        """Today's price of a future, in the units of `spot`.

        Args:
            maturity: Years from today.
        """
        return self._evaluate(_futures, maturity=maturity)

    def futures_vol(self, maturity: Reals, expiry: Reals = 0.0) -> Values:
        """Black's volatility of a future up to `expiry`; at zero, its volatility today.

        Args:
            maturity: The future's, in years.
            expiry: The option's, in years; at most `maturity`.
        """
        return self._evaluate(_futures_vol, expiry=expiry, maturity=maturity)

    def call(
        self, expiry: Reals, maturity: Reals, strike: Reals, *, future: Reals | None = None
    ) -> Values:
        """On the future of this `maturity`. Its price is `future`, or else the model's.

        Args:
            expiry: The option's, in years.
            maturity: The future's, in years.
            strike: In the units of `spot`.
            future: Its market price today.
        """
        return self._option(option_price, expiry, maturity, None, strike, False, future)

    def put(
        self, expiry: Reals, maturity: Reals, strike: Reals, *, future: Reals | None = None
    ) -> Values:
        """A European put on a future.

        Args:
            expiry: The option's, in years.
            maturity: The future's, in years.
            strike: In the units of `spot`.
            future: Its market price today; by default the model's.
        """
        return self._option(option_price, expiry, maturity, None, strike, True, future)

    def spread_call(
        self,
        expiry: Reals,
        long_maturity: Reals,
        short_maturity: Reals,
        strike: Reals,
        *,
        futures: Reals | None = None,
    ) -> Values:
        """On the long future less the short one, at a strike of either sign.

        `futures` is the pair of their market prices; by default they are the model's.

        Args:
            expiry: The option's, in years.
            long_maturity: Of the future that is bought, in years.
            short_maturity: Of the future that is sold, in years.
            strike: In the units of `spot`.
            futures: Today's prices of the long future and the short one.
        """
        return self._option(
            option_price, expiry, long_maturity, short_maturity, strike, False, futures
        )

    def spread_put(
        self,
        expiry: Reals,
        long_maturity: Reals,
        short_maturity: Reals,
        strike: Reals,
        *,
        futures: Reals | None = None,
    ) -> Values:
        """A European put on the long future less the short one.

        Args:
            expiry: The option's, in years.
            long_maturity: Of the future that is bought, in years.
            short_maturity: Of the future that is sold, in years.
            strike: In the units of `spot`.
            futures: Today's prices of the long future and the short one; by default the model's.
        """
        return self._option(
            option_price, expiry, long_maturity, short_maturity, strike, True, futures
        )

    def greeks(
        self,
        expiry: Reals,
        maturity: Reals,
        strike: Reals,
        *,
        put: Flags = False,
        future: Reals | None = None,
    ) -> FuturesGreeks:
        """The price and the Greeks of an option on a future.

        Args:
            expiry: The option's, in years.
            maturity: The future's, in years.
            strike: In the units of `spot`.
            put: Whether the option is a put.
            future: Its market price today; by default the model's.
        """
        return self._option(option_greeks, expiry, maturity, None, strike, put, future)

    def spread_greeks(
        self,
        expiry: Reals,
        long_maturity: Reals,
        short_maturity: Reals,
        strike: Reals,
        *,
        put: Flags = False,
        futures: Reals | None = None,
    ) -> FuturesGreeks:
        """The price and the Greeks of an option on the long future less the short one.

        Args:
            expiry: The option's, in years.
            long_maturity: Of the future that is bought, in years.
            short_maturity: Of the future that is sold, in years.
            strike: In the units of `spot`.
            put: Whether the option is a put.
            futures: Today's prices of the long future and the short one; by default the model's.
        """
        return self._option(
            option_greeks, expiry, long_maturity, short_maturity, strike, put, futures
        )

    def simulate(
        self, key: PRNGKeyArray, scenarios: int, times: Reals, *, mu: Reals | None = None
    ) -> SchwartzScenarios:
        """Independent scenarios, which are exact however far apart the times are.

        Args:
            key: From `jax.random.key`.
            scenarios: How many. It cannot be traced.
            times: Increasing years from today, (times,). The first may be zero.
            mu: The spot's total return a year, for real-world scenarios. Without it they are
                risk-neutral.
        """
        require_draws(key, scenarios=scenarios)
        given, times = for_simulation(self._with(**{} if mu is None else {"mu": mu}), times)
        return _simulate(key, given, times, int(scenarios))

    def paths(self, normals: Normals, times: Times) -> tuple:
        """For `generate`: risk-neutral `spot` and `convenience_yield`, and the bank account.

        Args:
            normals: Standard normal draws, (scenarios, times, factors).
            times: Increasing years from today, (times,).
        """
        found = _simulate(as_noise(normals), *for_simulation(self._with(), times), len(normals))
        return found._asdict(), jnp.exp(self.rate * times)

    def _with(self, **terms: Reals) -> Named:
        return SCHWARTZ_RULES.checked(**{name: getattr(self, name) for name in PARAMETERS}, **terms)

    def _option(
        self,
        formula: Callable[[Named], T],
        expiry: Reals,
        long: Reals,
        short: Reals | None,
        strike: Reals,
        put: Flags,
        futures: Reals | None,
    ) -> T:
        terms = {"expiry": expiry, "maturity": long, "strike": strike, "put": put}
        if futures is not None:
            terms |= {"future": futures} if short is None else _pair(futures)
        if short is not None:
            terms["short_maturity"] = short
        return self._evaluate(formula, **terms)

    def _evaluate(self, formula: Callable[[Named], T], **terms: Reals) -> T:
        given = self._with(**terms)
        for name in _underlying(given):
            expiry, maturity = jnp.broadcast_arrays(given["expiry"], given[name])
            fault, remedy = "A future matures before its option expires", "Count both from today."
            require(~(maturity < expiry), fault, remedy, expiry=expiry, maturity=maturity)
        found, finite = _elementwise(formula, given)
        fault = "A result is beyond the range of floating point"
        remedy = "Check that times are in years and volatilities are decimals."
        require(finite, fault, remedy, maturity=given["maturity"])
        return found


def _pair(futures: Reals) -> dict[str, Reals]:
    if not isinstance(futures, Sized) or getattr(futures, "ndim", 1) == 0 or len(futures) != 2:
        raise InputError("`futures` must be a pair: the long future's price and the short's.")
    return dict(zip(("future", "short_future"), cast(Sequence, futures), strict=True))


def _underlying(given: Named) -> list[str]:
    """The maturities that must not come before the expiry, if there is one."""
    return [name for name in ("maturity", "short_maturity") if name in given and "expiry" in given]


def law_of(given: Named) -> Law:
    """Risk-neutral, unless `mu` is given."""
    drift = given["kappa"] * given["alpha"] - (0 if "mu" in given else given["risk_price"])
    shocks = (given[name] for name in ("kappa", "spot_vol", "yield_vol", "rho"))
    return Law(given.get("mu", given["rate"]), drift, *shocks)


def _futures(given: Named, leg: str = "maturity") -> Array:
    law, span = law_of(given), given[leg]
    basis = law.log_basis(span) - law.exposure(span) * given["convenience_yield"]
    return given["spot"] * jnp.exp(basis)


def _futures_vol(given: Named) -> Array:
    law, expiry, maturity = law_of(given), given["expiry"], given["maturity"]
    moved = law.exposure(maturity) * law.yield_vol
    today = law.spot_vol**2 - 2 * law.rho * law.spot_vol * moved + moved**2
    later = law.pair(expiry, maturity, maturity).long_variance / jnp.where(expiry > 0, expiry, 1)
    return deviation(jnp.where(expiry > 0, later, today))


def _legs(given: Named) -> Float[Array, " legs"]:
    names = {"future": "maturity", "short_future": "short_maturity"}
    legs = [(name, leg) for name, leg in names.items() if leg in given]
    return jnp.stack([given[name] if name in given else _futures(given, leg) for name, leg in legs])


def option_price(given: Named, futures: Float[Array, " legs"] | None = None) -> Array:
    """Of one option, unchecked. It is a spread if a `short_maturity` is given."""
    futures = _legs(given) if futures is None else futures
    expiry, maturity, strike = given["expiry"], given["maturity"], given["strike"]
    pair = law_of(given).pair(expiry, maturity, given.get("short_maturity", maturity))
    sign, discount = 1 - 2 * given["put"], jnp.exp(-given["rate"] * expiry)
    if len(futures) == 1:
        return discount * black(futures[0], strike, deviation(pair.long_variance), sign)
    return discount * spread_option(futures[0], futures[1], strike, pair, sign)


def option_greeks(given: Named) -> FuturesGreeks:
    names = ("spot_vol", "yield_vol", "rho")

    def price(futures: Array, shocks: list[Array]) -> Array:
        return option_price(given | dict(zip(names, shocks, strict=True)), futures)

    def deltas(futures: Array) -> tuple[Array, tuple]:
        value, slopes = jax.value_and_grad(price, (0, 1))(futures, [given[name] for name in names])
        return slopes[0], (value, *slopes)

    gamma, (value, delta, vegas) = jax.jacfwd(deltas, has_aux=True)(_legs(given))
    return FuturesGreeks(value, delta, gamma, *vegas)


@partial(jax.jit, static_argnums=0)
def _elementwise(formula: Callable[[Named], T], given: Named) -> tuple[T, ArrayLike]:
    """The formula of scalars over the broadcast values, and where its first result is finite."""

    def evaluated(sound: Named) -> tuple[T, Array]:
        alive = True
        for name in _underlying(sound):
            alive &= sound[name] >= sound["expiry"]
            sound[name] = jnp.where(alive, sound[name], sound["expiry"])
        found = formula(sound)
        return found, alive & jnp.isfinite(jax.tree.leaves(found)[0])

    one = partial(SCHWARTZ_RULES.guarded, evaluated)
    shape = jnp.broadcast_shapes(*(value.shape for value in given.values()))
    if not shape:
        return one(given)
    fixed = {name: value for name, value in given.items() if not value.ndim}
    varied = {name: jnp.broadcast_to(x, shape).ravel() for name, x in given.items() if x.ndim}
    found = jax.vmap(lambda own: one(fixed | own))(varied)
    return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), found)


def simulate_states(
    noise: Noise, law: Law, start: tuple[Array, Array], times: Array, scenarios: int
) -> tuple[Float[Array, "times scenarios"], Float[Array, "times scenarios"]]:
    """The log spot price and the yield."""
    spans = jnp.diff(times, prepend=0)
    spot, cross, own = law.moments(spans)
    width = deviation(own)
    shared = cross / jnp.where(width > 0, width, 1)
    terms = *law.shifts(spans), law.exposure(spans), width, shared, deviation(spot - shared**2)

    def step(state: tuple[Array, Array], given: tuple) -> tuple[tuple[Array, Array], tuple]:
        (level, held), (noise, rise, pull, exposure, width, shared, rest) = state, given
        first, second = normal(noise, (2, scenarios), times.dtype)
        level += rise - exposure * held + shared * first + rest * second
        held += pull - law.kappa * exposure * held + width * first
        return (level, held), (level, held)

    first = jnp.full(scenarios, start[0]), jnp.full(scenarios, start[1])
    return lax.scan(step, first, (by_step(noise, len(times)), *terms))[1]


@partial(jax.jit, static_argnames="scenarios")
def _simulate(noise: Noise, given: Named, times: Array, scenarios: int) -> SchwartzScenarios:
    def simulated(sound: Named) -> tuple[SchwartzScenarios, Array]:
        start, ordered = (jnp.log(sound["spot"]), sound["convenience_yield"]), in_order(times).all()
        level, held = simulate_states(
            noise, law_of(sound), start, jnp.where(ordered, times, 0), scenarios
        )
        return SchwartzScenarios(jnp.exp(level.T), held.T), ordered

    return SCHWARTZ_RULES.guarded(simulated, given)[0]
