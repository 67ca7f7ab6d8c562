"""The two dates' markets, which must quote the same things, and the trades on each."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from entrojax._errors import InputError, listing, prefixed
from entrojax.contracts._times import Day
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._vol_quotes import RateQuote
from entrojax.io.tables._sources import Source
from entrojax.products.book._moves import MarketMove, rates_of
from entrojax.products.book.explain._ageing import aged_trades
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._market import Dating, RatesMarket, read_rates_market
from entrojax.products.shared._smiles import product_of
from entrojax.products.shared.book._calibration import curves_of_job
from entrojax.products.shared.book._reading import BookJob, read_book_job

_KINDS = {"par": "par rates", "zero": "zero rates", "discount": "discount factors"}


class DaySources(NamedTuple):
    """What one date's market is read from."""

    day: Day
    curve: Source | None
    discount_curve: Source | None
    quotes: Sources


class TwoDates(NamedTuple):
    earlier: BookJob
    later: BookJob
    """With the same trades, aged."""
    move: MarketMove
    """From the one to the other, with the quotes in the earlier's order."""
    paid: Float[np.ndarray, " trades"]
    notes: list[str]

    @property
    def quote_shares(self) -> Float[np.ndarray, " quotes"]:
        """Each quote's move over its earlier value."""
        return np.divide(self.move.quotes, [quote.value for quote in self.earlier.quotes])


def read_two_dates(
    files: Callable[[], Inputs],
    dating: Dating,
    sources: tuple[DaySources, DaySources],
    trades: Source,
    history: Sources,
    fixings: Source | None,
    last_smiles: Sources,
) -> TwoDates:
    """`files` gives each date a reader of its own. JAX must be in float64."""

    def market(own: DaySources, option: str) -> RatesMarket:
        with prefixed(f"For the market of `{option}`: "):
            found = read_rates_market(files(), dating, own.day, history, *own[1:3])
        if found.day is None:
            raise InputError(f"The curve does not say what day it is of. Give `{option}`.")
        return found

    (first, second), later = sources, market(sources[1], "date")
    if first.day is None and first.curve is second.curve:
        first = first._replace(day=_day_before(later))
    earlier = market(first, "since")
    if earlier.day >= later.day:  # pyright: ignore[reportOperatorIssue, reportOptionalOperand]
        raise InputError(f"`since` is {earlier.day}, but must be before `date`, {later.day}.")
    with prefixed(f"On {earlier.day}: "):
        before = read_book_job(earlier, trades, first.quotes, fixings, last_smiles)
    with prefixed(f"On {later.day}: "):
        # The earlier contracts stand in, so that the same quotes count as too long for the book.
        named = dict(zip(before.trades.table["id"], before.trades.contracts, strict=True))
        after = read_book_job(later, named, second.quotes, None, last_smiles)
    move, notes = _move(before, after)
    with prefixed(f"On {later.day}: "):
        aged = aged_trades(before, later, (curves_of_job(before)[1], curves_of_job(after)[1]))
    own = before.trades._replace(contracts=aged.contracts, relative=[False] * len(aged.contracts))
    return TwoDates(before, after._replace(trades=own), move, aged.paid, notes + aged.notes)


def _day_before(market: RatesMarket) -> Day:
    days = market.past.dates[market.past.quoted & (market.past.dates < market.day)]
    if market.built_in or not len(days):
        raise InputError("No history says which day came before `date`. Give it as `since`.")
    return days[-1]


def _move(before: BookJob, after: BookJob) -> tuple[MarketMove, list[str]]:
    jobs, days = (before, after), (before.market.day, after.market.day)
    _require_same("curves", "Give both the same tenors", days, *map(_curve_inputs, jobs))
    _require_same("quotes", "Give both the same quotes", days, *(_kinds(x.quotes) for x in jobs))
    first, second = (rates_of(job.market.curve_inputs(job.today)) for job in jobs)
    later = {_name(quote): quote.value for quote in after.quotes}
    quotes = np.array([later[_name(quote)] - quote.value for quote in before.quotes])
    cases = {
        "The curve is the same on both dates. If it should not be, give `since_curve`.": (
            (first == second).all()
        ),
        "The quotes are the same on both dates. If they should not be, give `since_quotes`.": (
            len(quotes) and not quotes.any()
        ),
    }
    return MarketMove(second - first, quotes=quotes), [x for x, holds in cases.items() if holds]


def _curve_inputs(job: BookJob) -> dict[str, str]:
    """Each one's name, and what it quotes."""
    market, inputs = job.market, job.market.curve_inputs(job.today)
    names = market.deltas(job.today, np.zeros((1, np.size(inputs.values))), 1).columns
    other = inputs.discount or inputs.curve
    return {x: _KINDS[(other if x.startswith("discount_") else inputs.curve).kind] for x in names}


def _name(quote: RateQuote) -> str:
    return f"the {quote.name} {product_of(quote)}"


def _kinds(quotes: list[RateQuote]) -> dict[str, str]:
    return {
        _name(x): x.kind.name.lower() + f" shifted by {100 * x.shift:g}%" * bool(x.shift)
        for x in quotes
    }


def _require_same(what: str, remedy: str, days: tuple[Day, Day], *terms: Mapping[str, str]) -> None:
    faults = [
        f"only {day} has {listing(alone)}"
        for day, own, other in zip(days, terms, terms[::-1], strict=True)
        if (alone := [name for name in own if name not in other])
    ]
    if unlike := [
        name for name in terms[0] if terms[1].get(name, terms[0][name]) != terms[0][name]
    ]:
        first, second = (own[unlike[0]] for own in terms)
        faults.append(f"{listing(unlike)} changed from {first} to {second}")
    if faults:
        raise InputError(
            f"The {what} of {days[0]} and {days[1]} do not match: {'; '.join(faults)}. {remedy}, "
            "in the same terms."
        )
