"""Calls and puts on one asset's returns, calibrated to its forward and to any quotes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._errors import InfeasibleError, listing
from entrojax._numerics import matmul, power_of_two
from entrojax.core import (
    Fit,
    Problem,
    Quotes,
    Solution,
    Status,
    calibrate,
    calibrated_weights,
    failure,
    responder,
    sampling_error,
    unpack,
)
from entrojax.market._option_chain import OptionMarket, static_arbitrage
from entrojax.market._options import out_of_money_vols
from entrojax.models.history._returns import MOST_ERAS, ReturnSample
from entrojax.pricing._quote_fit import why_not_fitted

# Shapes are rounded up, so that tomorrow's history and quotes reuse today's compiled programs.
_SCENARIO_STEP, _NARROW, _WIDE = 4096, 8, 64
_FEWEST_ADDED, _MOST_SWAPS = 8, 12
_MET = 1e-13  # Of the forward.
_WIDEN = "give a longer history, or draw a wider sample with `scenarios` (try 100000)"
PerStrike = Float[np.ndarray, " strikes"]
PerQuote = Float[np.ndarray, " quotes"]
PerScenario = Float[np.ndarray, " scenarios"]
Chosen = Bool[np.ndarray, " quotes"]
_BATCH = 16  # Strikes whose payoffs are held at once.


class OptionValues(NamedTuple):
    """Prices are paid today, in the asset's units."""

    call: PerStrike
    put: PerStrike
    std_error: PerStrike
    """Of either price, over histories as long as this one."""
    black_vol: PerStrike
    call_forwards: PerStrike
    """The forwards to sell against a long call. A put needs one fewer."""
    hedge: Float[np.ndarray, "strikes quotes"]
    """The quoted options to sell against either."""


class OptionFit(NamedTuple):
    """The instruments are the forward, some quotes and padding. Padded scenarios have no prior."""

    fit: Fit
    chosen: Chosen
    """Those among the instruments. The others lie within their bid and ask."""
    fitted: PerQuote
    steps: int
    prices: PerScenario
    """Of the asset at expiry."""
    era: Int[np.ndarray, " scenarios"]
    scenarios: int
    """Without the padding."""


def check_quotes(market: OptionMarket) -> None:
    """Refuse quotes that no scenarios could fit, and name the arbitrage."""
    if (holdings := static_arbitrage(market)) is None:
        return
    quotes = market.quotes
    legs = [
        f"buy {size:.4g} of {label} at {ask:.10g}"
        if size > 0
        else f"sell {-size:.4g} of {label} at {bid:.10g}"
        for size, label, bid, ask in zip(
            holdings, quotes.labels, quotes.bid, quotes.ask, strict=True
        )
        if size
    ]
    raise InfeasibleError(
        f"The quotes contradict each other or the forward of {market.forward:.8g}. With cash and "
        f"the forward, this gains wherever the price ends: {listing(legs, '; ')}. Check these, "
        "the forward and `rate`; then remove one, or let quotes be missed with `noise`."
    )


def fit_options(
    returns: ReturnSample, market: OptionMarket, noise: float, gamma: float
) -> OptionFit:
    """The forward is met exactly. `noise` is that of every quote, in the asset's units."""
    quotes, spare = market.quotes, -len(returns.prior) % _SCENARIO_STEP
    prices = np.pad(market.spot * np.exp(returns.log_return), (0, spare), "edge")
    _check_reach(market, float(prices.min()), float(prices.max()), exact=not noise)

    # A bid of zero holds of itself, and would bind only by rounding.
    bid, ask = np.where(quotes.bid > 0, quotes.bid, -np.inf), quotes.ask
    if not noise:  # Rounding would choose between two equal bounds, and so choose the hedge.
        bid = np.where(market.repeats(bid), -np.inf, bid)
        ask = np.where(market.repeats(ask), np.inf, ask)
    solve = partial(_fit_some, market, prices, np.pad(returns.prior, (0, spare)), noise, gamma)

    # Few quotes of a long chain bind. A fit of some that meets the others too is the fit of all.
    exact, multipliers, steps = bid == ask, np.zeros(1 + len(bid)), 0
    chosen, swaps = _widened(exact, ~exact, quotes.strike), 0
    while True:
        columns = np.flatnonzero(np.append(True, chosen))
        fit = solve(chosen, bid[chosen], ask[chosen], multipliers[columns])
        multipliers[columns] = np.asarray(fit.multipliers)[: len(columns)]
        fitted, steps = market.prices(prices, np.asarray(fit.weights)), steps + int(fit.steps)
        missed = ~chosen & (abs(fitted - fitted.clip(bid, ask)) > _MET * market.forward)
        if not missed.any():
            break
        if (swaps := swaps + 1) <= _MOST_SWAPS:  # Then the set only grows, so the search must end.
            chosen = exact | (multipliers[1:] != 0)
        chosen = _widened(chosen, missed, quotes.strike)
    era = np.pad(returns.era, (0, spare))
    return OptionFit(fit, chosen, fitted, steps, prices, era, len(returns.prior))


def _widened(chosen: Chosen, wanted: Chosen, strikes: PerQuote) -> Chosen:
    """With as many as there is room for of the `wanted` quotes, spread evenly over the strikes."""
    room = _width(chosen, min(wanted.sum(), _FEWEST_ADDED)) - 1 - chosen.sum()
    ranked = np.flatnonzero(wanted)[np.argsort(strikes[wanted], kind="stable")]
    places = np.linspace(0, len(ranked) - 1, min(room, len(ranked))).round().astype(int)
    return chosen | np.isin(np.arange(len(chosen)), ranked[places])


def _width(chosen: Chosen, added: int = 0) -> int:
    """Of the payoffs, with the forward and padding."""
    return _NARROW if len(chosen) < _NARROW else power_of_two(int(1 + chosen.sum() + added), _WIDE)


def _fit_some(
    market: OptionMarket,
    prices: PerScenario,
    prior: PerScenario,
    noise: float,
    gamma: float,
    chosen: Chosen,
    bid: PerQuote,
    ask: PerQuote,
    start: Float[np.ndarray, " 1+quotes"],
) -> Fit:
    quotes, count = market.quotes.take(chosen), len(start)
    padding, prepaid = (0, _width(chosen) - count), market.discount * market.forward
    payoffs = np.zeros((len(prices), _width(chosen)))
    payoffs[:, 0], payoffs[:, 1:count] = prices, quotes.payoffs(prices)
    payoffs *= market.discount
    bounds = Quotes(
        np.pad(np.r_[prepaid, bid], padding, constant_values=-np.inf),
        np.pad(np.r_[prepaid, ask], padding, constant_values=np.inf),
        np.pad(np.r_[0, np.full(count - 1, float(noise))], padding),
    )
    start = np.pad(start, padding)
    fit = calibrate(payoffs, bounds, prior, gamma=gamma, throw=False, warm_start=start)
    if fit.status != Status.SOLVED:
        labels = ["", *quotes.labels, *[""] * padding[1]]
        words = why_not_fitted(fit, labels, f"set `noise`, {_WIDEN}")
        raise failure(fit.status, words or fit.message, fit)
    return fit


def _check_reach(market: OptionMarket, low: float, high: float, *, exact: bool) -> None:
    quotes, reach = market.quotes, f"the scenarios, which end between {low:.6g} and {high:.6g}"
    if not low < market.forward < high:
        raise InfeasibleError(
            f"The forward of {market.forward:.8g} is beyond the reach of {reach}. Check it against "
            f"the spot of {market.spot:.8g}, and check `rate` and `dividend_yield`; or give a "
            "longer history."
        )
    beyond = market.must_cross & ((quotes.strike <= low) | (quotes.strike >= high))
    if exact and not beyond.any() and (legs := static_arbitrage(market, (low, high))) is not None:
        beyond = legs != 0
    if exact and beyond.any():
        raise InfeasibleError(
            f"These quotes are beyond the reach of {reach}: {quotes.named(beyond)}. Check their "
            f"units; then remove them, {_WIDEN}."
        )


def value_options(calibrated: OptionFit, market: OptionMarket, strikes: PerStrike) -> OptionValues:
    """The side out of the money is summed, and the other follows from parity, so that is exact."""
    fit, chosen, _, _, prices, era, _ = calibrated
    sign = np.where(strikes < market.forward, -1.0, 1.0)
    batches = _sum_payoffs(*unpack(fit), prices, era, _batched(strikes), _batched(sign))
    value, held, by_era = (market.discount * np.concatenate(np.asarray(x)) for x in batches)
    std_error = np.asarray(_sampling_error(by_era.T[: era.max() + 1], 1))
    value, held, std_error = (x[: len(strikes)] for x in (value, held, std_error))
    hedge = np.zeros((len(strikes), len(chosen)))
    hedge[:, chosen] = held[:, 1 : 1 + chosen.sum()]
    swap = market.discount * (market.forward - strikes)
    return OptionValues(
        call=value + np.maximum(swap, 0),
        put=value + np.maximum(-swap, 0),
        std_error=std_error,
        black_vol=implied_vols(market, strikes, value),
        call_forwards=held[:, 0] + (sign < 0),
        hedge=hedge,
    )


def implied_vols(market: OptionMarket, strikes: PerStrike, time_value: PerStrike) -> PerStrike:
    """Black's, from today's price less intrinsic value. NaN where no positive one exists."""
    return out_of_money_vols(market.forward, strikes, market.years, time_value / market.discount, 0)


def _batched(values: PerStrike) -> Float[np.ndarray, "batches batch"]:
    return np.pad(values, (0, -len(values) % _BATCH), constant_values=1).reshape(-1, _BATCH)


_sampling_error = jax.jit(sampling_error, static_argnums=1)


@jax.jit
def _sum_payoffs(
    problem: Problem,
    solution: Solution,
    prices: PerScenario,
    era: Int[np.ndarray, " scenarios"],
    strikes: Float[np.ndarray, "batches batch"],
    signs: Float[np.ndarray, "batches batch"],
) -> tuple[Array, Array, Array]:
    """For each undiscounted payoff: its mean, its hedge, and each era's influence."""
    weights, respond = calibrated_weights(problem, solution), responder(problem, solution)

    def batch(terms: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        strike, sign = terms
        claims = jnp.maximum(sign[None, :] * (prices[:, None] - strike[None, :]), 0)
        response = respond(claims)
        influence = jax.ops.segment_sum(response.influence, era, MOST_ERAS).T
        return matmul(weights, claims), response.hedge, influence

    return lax.map(batch, (strikes, signs))
