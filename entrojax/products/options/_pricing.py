"""Calls and puts on one asset's returns, calibrated to its forward and to any quotes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from entrojax._errors import InfeasibleError, listing
from entrojax._numerics import matmul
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
_SCENARIO_STEP, _INSTRUMENT_STEP = 4096, 8
_WIDEN = "give a longer history, or draw a wider sample with `scenarios` (try 100000)"
PerStrike = Float[np.ndarray, " strikes"]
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
    """The instruments are the forward, the quotes and padding. Padded scenarios have no prior."""

    fit: Fit
    prices: Float[np.ndarray, " scenarios"]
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

    count = 1 + len(quotes.strike)
    padding = 0, -count % _INSTRUMENT_STEP
    payoffs = np.zeros((len(prices), count + padding[1]))
    payoffs[:, 0], payoffs[:, 1:count] = prices, quotes.payoffs(prices)
    payoffs *= market.discount
    prepaid = market.discount * market.forward
    # A bid of zero holds of itself, and would bind only by rounding.
    bid, ask = np.where(quotes.bid > 0, quotes.bid, -np.inf), quotes.ask
    if not noise:  # Rounding would choose between two equal bounds, and so choose the hedge.
        bid = np.where(market.repeats(bid), -np.inf, bid)
        ask = np.where(market.repeats(ask), np.inf, ask)
    bounds = Quotes(
        np.pad(np.r_[prepaid, bid], padding, constant_values=-np.inf),
        np.pad(np.r_[prepaid, ask], padding, constant_values=np.inf),
        np.pad(np.r_[0, np.full(count - 1, float(noise))], padding),
    )
    fit = calibrate(payoffs, bounds, np.pad(returns.prior, (0, spare)), gamma=gamma, throw=False)
    if fit.status != Status.SOLVED:
        labels = ["", *quotes.labels, *[""] * padding[1]]
        words = why_not_fitted(fit, labels, f"set `noise`, {_WIDEN}")
        raise failure(fit.status, words or fit.message, fit)
    return OptionFit(fit, prices, np.pad(returns.era, (0, spare)), len(returns.prior))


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
    fit, prices, era, _ = calibrated
    sign = np.where(strikes < market.forward, -1.0, 1.0)
    batches = _sum_payoffs(*unpack(fit), prices, era, _batched(strikes), _batched(sign))
    value, hedge, by_era = (
        market.discount * np.concatenate(np.asarray(part))[: len(strikes)] for part in batches
    )
    swap = market.discount * (market.forward - strikes)
    return OptionValues(
        call=value + np.maximum(swap, 0),
        put=value + np.maximum(-swap, 0),
        std_error=np.asarray(_sampling_error(by_era.T[: era.max() + 1], 1)),
        black_vol=implied_vols(market, strikes, value),
        call_forwards=hedge[:, 0] + (sign < 0),
        hedge=hedge[:, 1 : 1 + len(market.quotes.strike)],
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
    prices: Float[np.ndarray, " scenarios"],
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
