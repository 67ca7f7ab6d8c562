"""Options on futures, with Schwartz's model as the prior and the market's quotes as constraints.

Weights alone cannot make volatility five times smaller or twice as large without resting on a few
scenarios. So the prior's two volatilities are first moved towards the quotes, and the hedges count
that move too.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree
from scipy import optimize

from entrojax._errors import InfeasibleError, StalledError, listing
from entrojax._numerics import Named, concrete
from entrojax.core import Fit, Quotes, calibrate
from entrojax.models.schwartz._model import option_price
from entrojax.products.futures._ledger import futures_growth

# Deviations in logarithms: of both volatilities together, of their ratio, and of a quote's.
_COMMON, _RELATIVE, _QUOTE = 1.0, 0.5, 0.03


class FuturesBook(NamedTuple):
    """Options. `long` and `short` index futures, and are the same for an option on one."""

    expiry: Float[ArrayLike, " options"]
    long: Int[ArrayLike, " options"]
    short: Int[ArrayLike, " options"]
    strike: Float[ArrayLike, " options"]
    put: Float[ArrayLike, " options"]


class FuturesMarket(NamedTuple):
    maturities: Float[np.ndarray, " futures"]
    futures: Float[np.ndarray, " futures"]
    book: FuturesBook
    bid: Float[np.ndarray, " quotes"]
    ask: Float[np.ndarray, " quotes"]


class Calibrated(NamedTuple):
    prices: Float[np.ndarray, " claims"]
    std_errors: Float[np.ndarray, " claims"]
    hedges: Float[np.ndarray, "claims futures+quotes"]
    fitted: Float[np.ndarray, " quotes"]
    scales: Float[np.ndarray, " 2"]
    """Of `spot_vol` and `yield_vol`."""
    effective_scenarios: float


def price_on_quotes(
    key: PRNGKeyArray,
    given: dict[str, Any],
    market: FuturesMarket,
    claims: FuturesBook,
    labels: Sequence[str],
    *,
    scenarios: int,
    gamma: float,
    rescale: bool,
) -> Calibrated:
    """`given` are the model's parameters, and `labels` name the quotes."""
    middles, count = (market.bid + market.ask) / 2, len(market.bid)
    inputs = np.concatenate([market.futures, middles])
    logs, slopes = np.zeros(2), np.zeros((2, len(inputs)))
    if rescale:
        logs, slopes = _rescale(given, market, inputs)
    every = FuturesBook(*map(np.concatenate, zip(market.book, claims, strict=True)))
    times, at = np.unique(np.asarray(every.expiry), return_inverse=True)
    conditions = _conditions(every, at)
    names = [*labels, *(f"the futures' drift ({n})" for n in range(1, len(conditions) + 1))]
    half = np.pad((market.ask - market.bid) / 2, (0, len(conditions)))

    terms = _Simulated(key, given, times, market.maturities, every, at, conditions, half, gamma)
    try:
        prices, fit, payoffs = _priced(logs, inputs, terms, scenarios, names)
    except InfeasibleError as error:
        raise InfeasibleError(_arbitrage(error.fit, labels), error.fit) from None
    by_logs, direct = jax.device_get(_price_slopes(logs, inputs, terms, scenarios))
    hedges = direct + by_logs @ slopes
    prices, errors = np.asarray(prices), np.asarray(fit.std_error(payoffs))
    effective = float(fit.effective_scenarios)
    return Calibrated(prices[count:], errors, hedges, prices[:count], np.exp(logs), effective)


class _Simulated(NamedTuple):
    """What the prices depend on, beside the scales and the market's inputs."""

    key: PRNGKeyArray
    given: Named
    times: np.ndarray
    maturities: np.ndarray
    every: FuturesBook
    at: np.ndarray
    conditions: np.ndarray
    half: np.ndarray
    gamma: float


def _priced(
    logs: ArrayLike, inputs: Any, terms: _Simulated, scenarios: int, names: list[str] | None = None
) -> tuple[Array, Fit, Array]:
    """The prices of the quotes and then the claims, the fit, and the claims' payoffs."""
    key, given, times, maturities, every, at, conditions, half, gamma = terms
    count = len(half) - len(conditions)
    own = _scaled(given, jnp.asarray(logs)), times, maturities, inputs[:-count], every, at
    payoffs, drifts = _payoffs(key, *own, conditions, scenarios)
    quoted = jnp.pad(inputs[-count:], (0, len(conditions)))
    instruments = jnp.hstack([payoffs[:, :count], drifts])
    fit = calibrate(instruments, Quotes(quoted - half, quoted + half), gamma=gamma, labels=names)
    return fit.price(payoffs), fit, payoffs[:, count:]


@eqx.filter_jit
def _price_slopes(
    logs: ArrayLike, inputs: ArrayLike, terms: _Simulated, scenarios: int
) -> tuple[Array, Array]:
    """Of the claims, in the first two arguments. One at a time, to bound the memory."""
    prices, pull_back = jax.vjp(lambda x, y: _priced(x, y, terms, scenarios)[0], logs, inputs)
    return lax.map(pull_back, jnp.eye(len(prices))[len(terms.half) - len(terms.conditions) :])


def _arbitrage(fit: Fit, labels: Sequence[str]) -> str:
    holdings = np.array(concrete(fit.arbitrage))[: len(labels)]
    holdings /= max(abs(holdings).max(), 1e-300)
    trades = [
        f"{'buy' if holdings[at] > 0 else 'sell'} {abs(holdings[at]):.3g} of the {labels[at]}"
        for at in np.argsort(-abs(holdings)).tolist()
        if abs(holdings[at]) > 1e-3
    ]
    return (
        f"No weights reprice the quotes. With futures, this gains in every scenario: "
        f"{listing(trades)}. Check those quotes, give each a bid and an ask, or raise `scenarios`."
    )


def _conditions(book: FuturesBook, at: np.ndarray) -> Int[np.ndarray, "conditions 3"]:
    """Rows of a time, a future and a signal: no position in it that follows the signal may gain.

    Each future that an option needs keeps its mean. Between expiries, so do positions in the
    nearest and the farthest that follow either's level, or a trend could pass for volatility.
    """
    rows = []
    for time in range(at.max() + 1):
        needed, alive = (
            np.union1d(*(np.asarray(x)[y] for x in book[1:3])) for y in (at == time, at >= time)
        )
        ends = np.unique(alive[[0, -1]])
        rows += [(time, future, -1) for future in np.union1d(needed, ends)]
        rows += [(time, future, signal) for future in ends for signal in ends if time]
    return np.array(rows)


@partial(jax.jit, static_argnames="scenarios")
def _payoffs(
    key: PRNGKeyArray,
    given: Named,
    times: Array,
    maturities: Array,
    futures: Array,
    book: FuturesBook,
    at: Array,
    conditions: Array,
    scenarios: int,
) -> tuple[Float[Array, "scenarios options"], Float[Array, "scenarios conditions"]]:
    growth = futures_growth(key, given, times, maturities, scenarios).transpose(1, 0, 2)
    expiry, long, short, strike, put = (jnp.asarray(x)[None] for x in book)
    prices = growth * futures[None, None]
    spread = prices[:, at, long[0]] - (long != short) * prices[:, at, short[0]]
    payoffs = jnp.exp(-given["rate"] * expiry) * jax.nn.relu((1 - 2 * put) * (spread - strike))
    time, future, signal = conditions.T
    followed = (growth[:, time, future] - growth[:, time - 1, future]) * jnp.log(
        growth[:, time - 1, signal]
    )
    return payoffs, jnp.where(signal[None] < 0, growth[:, time, future] - 1, followed)


def _scaled(given: Named, logs: Array) -> Named:
    spot, held = jnp.exp(logs)
    return given | {"spot_vol": spot * given["spot_vol"], "yield_vol": held * given["yield_vol"]}


def _rescale(
    given: Named, market: FuturesMarket, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the two scales, and their slopes in the futures and the quotes."""

    def measured(logs: np.ndarray) -> tuple:
        return jax.device_get(_misfit(logs, inputs, given, market.maturities, market.book))

    # A trust region: far from the model there are several minima, and a long step can end in a
    # worse one.
    found = optimize.minimize(
        lambda logs: measured(logs)[:2],
        np.zeros(2),
        jac=True,
        hess=lambda logs: measured(logs)[2],
        method="trust-exact",
        options={"gtol": 1e-8, "initial_trust_radius": 0.3, "max_trust_radius": 1.0},
    )
    _, slope, bend, mixed = measured(found.x)
    if not abs(move := np.linalg.solve(bend, slope)).max() < 1e-4:
        raise StalledError(
            "No volatilities come near the quotes. Check that they are in the futures' units, or "
            "turn `rescale` off."
        )
    return found.x - move, -np.linalg.solve(bend, mixed)


def _cost(
    logs: Array, inputs: Array, given: Named, maturities: Array, book: FuturesBook
) -> Float[Array, ""]:
    def price(given: Named, futures: Array, option: FuturesBook) -> Array:
        legs = jnp.stack([option.long, option.short])
        maturity, short = maturities[legs]
        terms = given | option._asdict() | {"maturity": maturity}
        spread = option_price(terms | {"short_maturity": short}, futures[legs])
        return jnp.where(legs[0] == legs[1], option_price(terms, futures[legs[:1]]), spread)

    futures, quotes = jnp.split(inputs, [len(maturities)])
    forward = futures[book.long] - (book.long != book.short) * futures[book.short]
    both = jax.tree.map(lambda *x: jnp.stack(x), book, book._replace(strike=forward))
    each = jax.vmap(jax.vmap(partial(price, _scaled(given, logs), futures)))
    # A price at the money is in proportion to volatility, so it puts a miss in those terms.
    own, at_the_money = each(both)
    misses = (own - quotes) / (_QUOTE * jnp.sqrt(at_the_money * (at_the_money + quotes)))
    return (misses**2).sum() + (logs.mean() / _COMMON) ** 2 + (jnp.diff(logs)[0] / _RELATIVE) ** 2


@jax.jit
def _misfit(logs: Array, inputs: Array, *terms: PyTree) -> tuple:
    """The cost, its gradient in `logs`, and that gradient's slopes in `logs` and in `inputs`."""

    def gradient(logs: Array, inputs: Array) -> tuple[Array, tuple[Array, ...]]:
        value, slopes = jax.value_and_grad(_cost, (0, 1))(logs, inputs, *terms)
        return slopes, (value, slopes[0])

    (bend, mixed), (value, slope) = jax.jacfwd(gradient, has_aux=True)(logs, inputs)
    return value, slope, bend, mixed.T
