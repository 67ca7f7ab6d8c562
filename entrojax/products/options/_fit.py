"""Calibrating one asset's returns to its forward and to quotes of calls and puts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from entrojax._errors import InfeasibleError, listing
from entrojax.core import Fit, Quotes, Status, calibrate, failure
from entrojax.market._option_chain import OptionMarket, static_arbitrage
from entrojax.models.history._returns import ReturnSample
from entrojax.products.shared._quote_fit import why_not_fitted

# Shapes are rounded up, so that tomorrow's history and quotes reuse today's compiled programs.
_SCENARIO_STEP, _INSTRUMENT_STEP = 4096, 8
_WIDEN = "give a longer history, or draw a wider sample with `scenarios` (try 100000)"


class OptionFit(NamedTuple):
    """The instruments are the forward, the quotes and padding. Padded scenarios have no prior."""

    fit: Fit
    prices: Float[np.ndarray, " scenarios"]
    """Of the asset at expiry."""
    era: Int[np.ndarray, " scenarios"]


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
    bid = np.r_[prepaid, np.where(quotes.bid > 0, quotes.bid, -np.inf)]
    bounds = Quotes(
        np.pad(bid, padding, constant_values=-np.inf),
        np.pad(np.r_[prepaid, quotes.ask], padding, constant_values=np.inf),
        np.pad(np.r_[0, np.full(count - 1, float(noise))], padding),
    )
    fit = calibrate(payoffs, bounds, np.pad(returns.prior, (0, spare)), gamma=gamma, throw=False)
    if fit.status != Status.SOLVED:
        labels = ["", *quotes.labels, *[""] * padding[1]]
        words = why_not_fitted(fit, labels, f"set `noise`, {_WIDEN}")
        raise failure(fit.status, words or fit.message, fit)
    return OptionFit(fit, prices, np.pad(returns.era, (0, spare)))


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
