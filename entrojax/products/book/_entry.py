"""Trades, a market and any quotes in; prices, errors and risk out."""

from collections.abc import Sequence
from typing import Unpack

import jax

from entrojax._errors import InputError
from entrojax._numerics import require_choice, require_real
from entrojax.contracts._times import DateLike
from entrojax.core import USUAL_EXCESS
from entrojax.io.conventions._convention import ConventionLike
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.models._curve_generator import CurveGenerator
from entrojax.models.history._typical import ShapeName
from entrojax.products.book._pricing import Risk, Wanted, mark_book
from entrojax.products.book._result import BookPrices, book_prices
from entrojax.products.shared._inputs import (
    Inputs,
    Progress,
    RateLike,
    given_date,
)
from entrojax.products.shared._last_smiles import require_quotes_for
from entrojax.products.shared._market import Dating, Sticky, read_rates_market
from entrojax.products.shared.book._calibration import book_method
from entrojax.products.shared.book._models import ModelName, ModelParameters, choose_models
from entrojax.products.shared.book._reading import BookSource, read_book_job


def price_book(
    trades: BookSource = None,
    *,
    history: Sources = None,
    curve: Source | None = None,
    quotes: Sources = None,
    last_smiles: Sources = None,
    fixings: Source | None = None,
    date: DateLike | None = None,
    model: ModelName | CurveGenerator | Sequence[ModelName | CurveGenerator] = "history",
    parameters: ModelParameters | None = None,
    shape: ShapeName | None = None,
    convention: ConventionLike | None = None,
    discount_curve: Source | None = None,
    noise: RateLike | None = None,
    martingale: bool = True,
    risk: Risk = False,
    greeks: bool = False,
    model_risk: bool = False,
    excess: float | None = None,
    sticky: Sticky = "moneyness",
    scenarios: int = 100_000,
    gamma: float = 0.0,
    seed: int = 0,
    progress: Progress | None = None,
    rates: RateKind | None = None,
    units: Units | None = None,
    coupons_per_year: int | None = None,
    **reading: Unpack[Reading],
) -> BookPrices:
    """Mark a book of trades on one measure, which reprices the curve, caps and swaptions.

    This is `calibrate_rates` on tables. Each is a DataFrame or a path, and the work is in float64,
    whatever JAX's setting.

    Args:
        trades: A row a trade: `id`, `type`, `notional`, `start`, `end`, `strike` and any other
            terms. Or contracts, in a list or in a dictionary by id. By default a built-in book.
        history: As for `price_caps`.
        curve: Likewise.
        quotes: Tables of caps, as for `price_caps`, and of swaptions, as for `price_swaptions`.
            Those that outlast the curve, or both ten years and the book, are left out with a note.
        last_smiles: Earlier surfaces of caps and of swaptions, as for `price_caps`. They shape the
            smiles that `quotes` give a level, and get no vegas.
        fixings: Past rates by date, for trades that have begun.
        date: The pricing date, by default the history's last. No later row is used.
        model: What moves the curve: a name, or a `CurveGenerator` whose moves are to be used. Of
            a list, the first marks the book, and the others' prices are set beside its own.
        parameters: Of a named model: `kappa` and `sigma` for hull-white; a Black `vol` for libor;
            and for rational its driver's `vol`, and a normal volatility `sigma`. Where two models
            take one, write it like `libor.vol`.
        shape: Of the history's model, as for `price_caps`.
        convention: The market whose dates the trades, the quotes and today's par rates follow.
        discount_curve: Like `curve`, if the convention's payments are discounted on another.
        noise: A normal volatility by which quotes may be missed; zero insists on an exact fit. By
            default the fit is exact if it can be, and otherwise close, with a note.
        martingale: As in `calibrate_rates`.
        risk: True gives the deltas and vegas of each trade and of the total. "total" gives those
            of the total alone, which is much quicker.
        greeks: Whether to give each trade's delta, gamma, vega and theta, for parallel moves.
        model_risk: Whether to give the `low` and `high` prices that the quotes leave open.
        excess: The size of those ranges, as in `Fit.price_range`; by default 0.01.
        sticky: What quotes struck from the money keep as the curve moves: their "moneyness", as in
            a rerun, or their "strike". Trades always keep their strikes.
        scenarios: At least 1,000.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        seed: One seed gives one answer.
        progress: Called with the number of steps done, and of all.
        rates: As for `price_caps`.
        units: Likewise, and of bare fixings.
        coupons_per_year: Likewise.
        **reading: What settles a table that is in doubt, as in `read_market`.

    Raises:
        InputError: A table or option cannot be used; the message names the place.
        InfeasibleError: The quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict.
    """
    files, day = (
        Inputs(reading, price_book, rates, units, coupons_per_year),
        given_date("date", date),
    )
    require_choice("risk", risk, (False, True, "total"))
    require_quotes_for(last_smiles, quotes)
    choice, *others = choose_models(model, parameters, shape)
    wanted = Wanted(risk, bool(greeks), _excess(model_risk, excess), others)
    method = book_method(choice, noise, martingale, scenarios, gamma, seed, sticky)
    market = read_rates_market(files, Dating.read(convention), day, history, curve, discount_curve)
    with jax.enable_x64(True):
        job = read_book_job(market, trades, quotes, fixings, last_smiles)
        return book_prices(job, method, wanted, mark_book(job, method, wanted, progress))


def _excess(model_risk: bool, excess: float | None) -> float | None:
    if excess is None:
        return USUAL_EXCESS if model_risk else None
    if not model_risk:
        raise InputError("`excess` sets the size of the ranges. Ask for them with `model_risk`.")
    require_real("excess", excess)
    if excess <= 0:
        raise InputError(f"`excess` is {excess:g}, but must be above zero, like {USUAL_EXCESS}.")
    return float(excess)
