"""What contracts pay in a block of paths, deflated. Bermudans are in `_exercise.py`.

Whatever is linear in bonds has a known price, and stands as that price. An option gives up a share
of its swap's move, between none far out of the money and all far in it. That changes no mean,
makes a cap less its floor the swap exactly, and takes out much of the sampling error.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import nan_unless
from entrojax.contracts._book import Book, Custom, Flows
from entrojax.contracts._flows import Pays
from entrojax.contracts._steps import above, smooth_step
from entrojax.pricing.measure._grid import Seen

ByFlow = Float[Array, "*flows paths"]
_HEDGED_REACH = 0.012  # Two deviations of a rate after a year, on the low side. Any is unbiased.


def payoffs_of(seen: Seen) -> Float[Array, "contracts paths"]:
    book = seen.book
    total = jnp.zeros((book.contracts, seen.moves.shape[1]), seen.today.dtype)
    for name, flows in book.flows.items():
        paid = _FORMULAS[Pays[name]](seen, flows, strikes_of(seen, flows))
        paid *= amounts_of(seen, flows)[:, None]
        total += jax.ops.segment_sum(paid, flows.owner, book.contracts, indices_are_sorted=True)
    for custom in book.custom:
        total = total.at[custom.flows.owner[0]].add(_custom(seen, custom))
    return total


def strikes_of(seen: Seen, flows: Flows) -> Float[Array, "*flows"]:
    strikes = jnp.asarray(seen.book.strikes, seen.today.dtype)
    return nan_unless(abs(strikes) < 1, strikes)[flows.strike]


def amounts_of(seen: Seen, flows: Flows) -> Float[Array, "*flows"]:
    return (jnp.asarray(seen.book.amounts)[flows.amount] * flows.share).astype(seen.today.dtype)


def signed(flows: Flows, values: ByFlow) -> ByFlow:
    return jnp.asarray(flows.sign, values.dtype)[..., None] * values


def par_rates(now: Seen) -> Float[Array, " contracts"]:
    """The strike at which each contract's swap is worth nothing, with no convexity adjustment."""
    book: Book = now.book
    sums = jnp.zeros((book.contracts, 2), now.today.dtype)
    for name, flows in book.flows.items():
        annuity = amounts_of(now, flows) * now.today[flows.annuity]
        rate = now.rate(flows.rate)[:, 0]
        if Pays[name] is Pays.EXERCISE:
            annuity *= jnp.diff(flows.owner, prepend=-1) > 0
        else:
            rate -= now.rate(flows.less)[:, 0]
        sums = sums.at[flows.owner].add(
            jnp.stack([annuity * rate, annuity * (flows.strike > 0)], 1)
        )
    return sums[:, 0] / sums[:, 1]


def _forward(seen: Seen, flows: Flows, strike: Array) -> ByFlow:
    return signed(flows, seen.now().swap(flows.rate, strike))


def _option(seen: Seen, flows: Flows, strike: Array) -> ByFlow:
    swap, today = signed(flows, seen.swap(flows.rate, strike)), _forward(seen, flows, strike)
    return jnp.maximum(swap, 0) - _hedged(seen, flows, strike) * (swap - today)


def _swaplet(seen: Seen, flows: Flows, strike: Array) -> ByFlow:
    return seen.leg(flows.annuity) * _gap(seen, flows, strike)


def _ramp(seen: Seen, flows: Flows, strike: Array) -> ByFlow:
    """Its strike is paid on today's annuity, as a swap's fixed leg is, so that parity is exact."""
    annuity = seen.leg(flows.annuity)
    move = signed(flows, strike[:, None] * (annuity - seen.today[flows.annuity][:, None]))
    return annuity * jnp.maximum(_gap(seen, flows, strike), 0) + _hedged(seen, flows, strike) * move


def _step(seen: Seen, flows: Flows, strike: Array) -> ByFlow:
    annuity = seen.leg(flows.annuity)
    move = annuity - seen.today[flows.annuity][:, None]
    return annuity * above(_gap(seen, flows, strike)) - _hedged(seen, flows, strike) * move


def _gap(seen: Seen, flows: Flows, strike: Array) -> ByFlow:
    return signed(flows, seen.rate(flows.rate) - seen.rate(flows.less) - strike[:, None])


def _hedged(seen: Seen, flows: Flows, strike: Array) -> Float[Array, "flows 1"]:
    years = jnp.asarray(seen.book.times, strike.dtype)[flows.annuity].sum(axis=1, keepdims=True)
    return smooth_step(_gap(seen.now(), flows, strike), _HEDGED_REACH * jnp.sqrt(years))


def _custom(seen: Seen, custom: Custom) -> Float[Array, " paths"]:
    flows, paths = custom.flows, seen.moves.shape[1]
    try:
        paid = custom.function(**dict(zip(custom.names, seen.rate(flows.rate), strict=True)))
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "A Payoff's function must be written in JAX. Use jax.numpy in place of NumPy and `if`."
        ) from error
    if jnp.shape(paid) not in ((), (paths,)):
        raise InputError("A Payoff's function must return one amount for each scenario.")
    return (amounts_of(seen, flows)[0] * seen.leg(flows.annuity[0]) * paid).astype(seen.today.dtype)


_FORMULAS = {
    Pays.FORWARD: _forward,
    Pays.OPTION: _option,
    Pays.SWAPLET: _swaplet,
    Pays.RAMP: _ramp,
    Pays.STEP: _step,
}
