"""Recombining binomial trees of the short rate, and prices on them by backward induction."""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    DECIMAL,
    FLAG,
    FixedTimes,
    Flags,
    Reals,
    Values,
    as_floats,
    finite_or_zero,
    nan_unless,
    require,
    require_broadcast,
    require_draws,
)
from entrojax.contracts._times import count_periods
from entrojax.core import Status

PerState = Float[Array, " states"]

MOST_LISTED_STEPS = 17
"""A swap of up to this many steps has few enough paths to list them all."""


class TreeContract(NamedTuple):
    """A run of equal periods, counted in steps."""

    start: Int[Array, "*shape"]
    end: Int[Array, "*shape"]
    period: Int[Array, "*shape"]
    last_exercise: Int[Array, "*shape"]
    coupon: Values
    sign: Values
    """One for a payer or a cap, and minus one for a receiver or a floor."""


class ShortRateTree(eqx.Module):
    """From state `j` the next is `j` or `j + 1`, with equal chances; state 0 has the lowest rate.

    Times are years and must be whole steps; they cannot be traced. Prices are per unit of
    notional, and the arguments of each method broadcast. A `period` is the accrual of each payment,
    by default one step. Unless `status` is `Status.SOLVED`, every number is NaN.

    Attributes:
        state_prices: Today's price of one unit paid at [step, state]; zero if state > step.
        step_discounts: At [step, state], the price of one unit a step later; one if state > step.
        status: As for `calibrate`.
        step: In years.
    """

    state_prices: Float[Array, "steps+1 steps+1"]
    step_discounts: Float[Array, "steps steps"]
    status: Int[Array, ""]
    step: float = eqx.field(static=True)

    @property
    def discounts(self) -> Float[Array, " steps+1"]:
        """Today's price of one unit paid at each step, from today."""
        return self.state_prices.sum(axis=-1)

    @property
    def rates(self) -> Float[Array, "steps steps"]:
        """Simple interest a year, from [step, state] to the next step."""
        return (1 / self.step_discounts - 1) / self.step

    def swap_rate(
        self, expiry: FixedTimes, tenor: FixedTimes, *, period: float | None = None
    ) -> Values:
        """The par rate of the swap that starts at `expiry`; zero gives the spot rate.

        Args:
            expiry: Years from today.
            tenor: The swap's length from then, in years.
            period: The years between payments; by default one step.
        """
        start, end, every = self._swap(expiry, tenor, period)
        steps = np.arange(len(self.state_prices)) - start[..., None]
        pays = (steps > 0) & (steps % every == 0) & (steps <= (end - start)[..., None])
        return _swap_rate(self.discounts, start, end, pays) / (every * self.step)

    def cap(
        self,
        maturity: FixedTimes,
        strike: Reals,
        *,
        floor: Flags = False,
        period: float | None = None,
    ) -> Values:
        """Today's price of a cap, without the first period, whose rate is already fixed.

        Args:
            maturity: Years to the last payment.
            strike: A decimal rate.
            floor: Whether to price the floor instead.
            period: The years between payments; by default one step.
        """
        _, end, every = self._swap(0, maturity, period, "maturity")
        fault, remedy = "A cap has only its first period", "Give a longer `maturity`."
        require(end > every, fault, remedy, maturity=end * self.step)
        contract = self._contract(np.array(every), end, every, end, strike, floor=floor)
        return cap_prices(self, contract)

    def swaption(
        self,
        expiry: FixedTimes,
        tenor: FixedTimes,
        strike: Reals,
        payer: Flags = False,
        *,
        bermudan: bool = False,
        period: float | None = None,
    ) -> Values:
        """The option to receive, or pay, `strike` from `expiry` for `tenor` years.

        A `bermudan` may also be exercised at the start of each later period, into what is left.

        Args:
            expiry: The first chance to exercise, in years.
            tenor: The swap's length from then, in years.
            strike: The fixed rate, a decimal.
            payer: Whether the holder pays that rate.
            bermudan: Whether there are later chances too.
            period: The years between payments.
        """
        start, end, every = self._swap(expiry, tenor, period)
        last = end if bermudan else start
        return swaption_prices(self, self._contract(start, end, every, last, strike, payer=payer))

    def swap_values(
        self,
        tenor: float,
        strike: Reals | None = None,
        *,
        period: float | None = None,
        key: PRNGKeyArray | None = None,
        scenarios: int = 10_000,
    ) -> Float[Array, " paths"]:
        """What a payer swap from today turns out to be worth, on each of equally likely paths.

        Each payment is discounted along its path, so the mean is the swap's price.

        Args:
            tenor: The swap's length in years: one number.
            strike: Its fixed rate, one decimal; by default the par rate.
            period: The years between payments; by default one step.
            key: From `jax.random.key`, to draw paths. Without one all paths are listed, which takes
                a swap of up to 17 steps.
            scenarios: How many paths to draw, if there is a `key`.
        """
        start, end, every = self._swap(0, tenor, period)
        strike = self.swap_rate(0, tenor, period=period) if strike is None else strike
        contract = self._contract(start, end, every, end, strike, payer=True)
        if contract.coupon.ndim:
            raise InputError("`tenor` and `strike` must each be one number.")
        moves = int(end) - 1
        if key is not None:
            require_draws(key, scenarios=scenarios)
            ups = jax.random.bernoulli(key, shape=(moves, scenarios))
        elif moves < MOST_LISTED_STEPS:
            ups = (np.arange(2**moves) >> np.arange(moves)[:, None]) % 2 == 1
        else:
            raise InputError(f"A swap of {end} steps has too many paths to list. Give a `key`.")
        return _swap_values(self, contract, ups)

    def _swap(
        self, expiry: FixedTimes, tenor: FixedTimes, period: float | None, name: str = "tenor"
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """In steps: its start, its end and its period."""
        if self.state_prices.ndim != 2:
            raise InputError("This is a batch of trees. Price inside jax.vmap.")
        if period is not None and not (isinstance(period, Real) and period > self.step / 2):
            raise InputError(f"`period` is {period!r}; give a multiple of {self.step:g} years.")
        every = 1 if period is None else int(count_periods("period", period, self.step))
        start = count_periods("expiry", expiry, self.step, 0)
        length = every * count_periods(name, tenor, every * self.step)
        require_broadcast(expiry=start, **{name: length})
        start, end = np.broadcast_arrays(start, start + length)
        horizon = len(self.step_discounts)
        remedy = f"It ends at {horizon * self.step:g} years; build a longer one."
        require(end <= horizon, "A contract outlasts the tree", remedy, end=end * self.step)
        return start, end, every

    def _contract(
        self,
        start: np.ndarray,
        end: np.ndarray,
        every: int,
        last: np.ndarray,
        strike: Reals,
        **side: Flags,
    ) -> TreeContract:
        ((name, flag),) = side.items()
        strike, flag = (x.astype(self.state_prices.dtype) for x in as_floats(strike=strike, **side))
        require_broadcast(times=end, strike=strike, **{name: flag})
        require(DECIMAL.holds(strike), DECIMAL.fault, DECIMAL.remedy, "strike", strike=strike)
        require(FLAG.holds(flag), "is not a boolean", FLAG.remedy, name, value=flag)
        sign = (2 * flag - 1) * (1 if name == "payer" else -1)
        coupon = nan_unless(abs(strike) < 1, strike * every * self.step)
        return TreeContract(*jnp.broadcast_arrays(start, end, every, last, coupon, sign))


@jax.jit
def _swap_rate(discounts: Array, start: Array, end: Array, pays: Bool[Array, "..."]) -> Values:
    return (discounts[start] - discounts[end]) / jnp.inner(pays, discounts, precision="highest")


def _back(discounts: PerState, later: PerState) -> PerState:
    """One step. The states beyond those that can be reached hold numbers that nothing reads."""
    return discounts * (later + jnp.append(later[1:], later[-1])) / 2


def _roll_back(
    tree: ShortRateTree, at_step: Callable[..., tuple], contract: TreeContract
) -> tuple[Array, Array]:
    """Today's value of one contract; and at each node, the worth of the bond that goes with it.

    `at_step` takes the step, whether a period starts there, and the bond and the value at its
    nodes. It gives those two back.
    """

    def one_step(carry: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[tuple, Array]:
        step, discounts = given
        bond, value = (_back(discounts, each) for each in carry)
        live = (step >= contract.start) & (step < contract.end)
        resets = live & ((step - contract.start) % contract.period == 0)
        after, value = at_step(step, resets, bond, value)
        return (jnp.where(step >= contract.end, repaid, after), value), bond

    discounts = finite_or_zero(tree.step_discounts)
    repaid = jnp.ones_like(discounts[0]) + contract.coupon
    given = jnp.arange(len(discounts)), discounts
    (_, value), bonds = lax.scan(one_step, (repaid, jnp.zeros_like(repaid)), given, reverse=True)
    return nan_unless(tree.status == int(Status.SOLVED), value[0]), bonds


def _each(price: Callable[[TreeContract], Array], contracts: TreeContract) -> Values:
    sound = jnp.isfinite(contracts.coupon)
    flat = jax.tree.map(jnp.ravel, contracts._replace(coupon=finite_or_zero(contracts.coupon)))
    return nan_unless(sound, jax.vmap(price)(flat).reshape(sound.shape))


def _caplets(tree: ShortRateTree, cap: TreeContract) -> tuple[Array, Array]:
    """Each is an option on the bond that pays one and the coupon at its period's end."""

    def at_step(_: Array, resets: Array, bond: PerState, value: PerState) -> tuple[Array, Array]:
        caplet = jnp.maximum(cap.sign * (1 - bond), 0)
        return jnp.where(resets, 1 + cap.coupon, bond), value + jnp.where(resets, caplet, 0)

    return _roll_back(tree, at_step, cap)


@jax.jit
def cap_prices(tree: ShortRateTree, caps: TreeContract) -> Values:
    return _each(lambda cap: _caplets(tree, cap)[0], caps)


@jax.jit
def swaption_prices(tree: ShortRateTree, swaptions: TreeContract) -> Values:
    def price(option: TreeContract) -> Array:
        def at_step(step: Array, resets: Array, bond: PerState, value: PerState) -> tuple:
            """The floating leg is worth par at a reset."""
            exercised = jnp.maximum(value, option.sign * (1 - bond))
            value = jnp.where(resets & (step <= option.last_exercise), exercised, value)
            return bond + jnp.where(resets, option.coupon, 0), value

        return _roll_back(tree, at_step, option)[0]

    return _each(price, swaptions)


@jax.jit
def _swap_values(tree: ShortRateTree, swap: TreeContract, ups: Bool[Array, "moves paths"]) -> Array:
    states = jnp.pad(ups.cumsum(axis=0), ((1, 0), (0, 0)))
    steps = jnp.arange(len(states))
    discounts = tree.step_discounts[steps[:, None], states].cumprod(axis=0)
    reset = steps - steps % swap.period
    bonds = _caplets(tree, swap)[1][reset[:, None], states[reset]]
    payments = (1 + swap.coupon) * (1 / bonds - 1)
    return jnp.where(((steps + 1) % swap.period == 0)[:, None], payments * discounts, 0).sum(axis=0)
