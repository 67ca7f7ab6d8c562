"""Curves, quotes and trades in; adjustments and exposure out."""

import datetime
from collections.abc import Mapping
from os import PathLike
from typing import Unpack, get_args

import jax
import pandas as pd

from entrojax._errors import InputError, listing
from entrojax._numerics import require_choice
from entrojax.io.conventions._convention import ConventionLike
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units
from entrojax.io.markets._trade_columns import term_of
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.io.tables._table import Table
from entrojax.models._curve_generator import CurveGenerator
from entrojax.models.history._typical import ShapeName
from entrojax.models.rational._family import DriverName
from entrojax.products.shared._inputs import (
    Inputs,
    Progress,
    RateLike,
    TenorLike,
    counting,
    given_date,
)
from entrojax.products.shared._last_smiles import require_quotes_for
from entrojax.products.shared._market import Dating, Sticky, read_rates_market
from entrojax.products.shared.book._calibration import book_method
from entrojax.products.shared.book._models import ModelName, choose_model
from entrojax.products.shared.book._reading import BookSource, read_book_job
from entrojax.products.xva._of_book import adjust_book
from entrojax.products.xva._of_legs import adjust_legs
from entrojax.products.xva._quotes import FitMethod
from entrojax.products.xva._reading import read_xva_tables, xva_market
from entrojax.products.xva._result import XvaPrices
from entrojax.products.xva._terms import (
    Amount,
    Intensity,
    Parameters,
    View,
    credit_terms,
    read_fit,
    read_simulation,
)

_LEGS = "a file of legs, with the columns notional, maturity, pay and receive"
_BOOK = "a book's trades, with the columns type, notional, end and strike"


def price_xva(
    curves: Source | None = None,
    quotes: Sources = None,
    trades: BookSource = None,
    *,
    date: str | datetime.date | None = None,
    model: ModelName | CurveGenerator | None = None,
    parameters: Parameters | None = None,
    intensity: Intensity | None = None,
    recovery: RateLike | None = None,
    own_intensity: Intensity | None = None,
    own_recovery: RateLike | None = None,
    borrowing_spread: RateLike | None = None,
    lending_spread: RateLike | None = None,
    held_spread: RateLike | None = None,
    posted_spread: RateLike | None = None,
    threshold: Amount | None = None,
    own_threshold: Amount | None = None,
    minimum_transfer: Amount | None = None,
    margin_period: TenorLike | None = None,
    sensitivities: bool = False,
    step: float | str = "3M",
    scenarios: int = 100_000,
    gamma: float = 0.0,
    seed: int = 0,
    curve: Source | None = None,
    history: Sources = None,
    last_smiles: Sources = None,
    fixings: Source | None = None,
    shape: ShapeName | None = None,
    convention: ConventionLike | None = None,
    discount_curve: Source | None = None,
    noise: RateLike | None = None,
    martingale: bool = True,
    sticky: Sticky | None = None,
    rates: RateKind | None = None,
    quotes_6m: Sources = None,
    driver: DriverName | None = None,
    method: FitMethod | None = None,
    smile: str | None = None,
    reweight: bool = True,
    refit: bool = True,
    credit_vol: RateLike | None = None,
    real_world: View | None = None,
    days_per_year: int | None = None,
    progress: Progress | None = None,
    coupons_per_year: int | None = None,
    units: Units | None = None,
    **reading: Unpack[Reading],
) -> XvaPrices:
    """One netting set's exposure, and its value adjustments for default and funding.

    The trades choose the route. A book's are marked on the measure of `price_book`. A file of legs
    gets a rational model of two LIBORs. An option of the other route is refused.

    Tables are DataFrames or paths. Rates are decimals, or text like "1%" or "100bp".

    Args:
        curves: For legs: `instrument`, `tenor` and `rate`. For a book, any `curve` of `price_book`.
            With none, and no quotes, an example runs.
        quotes: For a book, caps and swaptions. For legs, swaptions on the shortest LIBOR.
        trades: As for `price_book`; or legs, with `notional`, `maturity`, `pay` and `receive`. By
            default a ten-year basis swap, or with any option of a book the built-in book.
        date: Today, for tables that have dates.
        model: As for `price_book`, but by default rational, which is the only one for legs.
        parameters: For a book, as for `price_book`. For legs, those to hold fixed: `vol`; `nu`,
            `theta` and `sigma`; or `f1` and `U`. `ois_vol` and `ois_loading` add a lognormal OIS
            factor to the first two drivers.
        intensity: Of the counterparty's default, by default 1%. For steps, map each tenor to the
            rate until it; the last goes on.
        recovery: On that default, by default none.
        own_intensity: Of ours, by default none.
        own_recovery: By default the counterparty's.
        borrowing_spread: As in `value_adjustments`, by default 2%.
        lending_spread: Likewise, and like the next two by default none.
        held_spread: On collateral that we hold.
        posted_spread: On collateral that we have posted.
        threshold: As in `Collateral`: a number, or text like "10m" or "inf". This or any of the
            next three adds the results under an agreement, whose other terms are then zero.
        own_threshold: Ours, by default the counterparty's.
        minimum_transfer: The least call that is made.
        margin_period: Of risk: years, or calendar time like "14D" or "2W".
        sensitivities: Whether to find the slopes in every quote and parameter.
        step: The longest interval of default. Exposure is given twice a step.
        scenarios: At least 1,000.
        gamma: The Cressie–Read exponent of the engine's weights.
        seed: One seed gives one answer.
        curve: Another name for `curves`.
        history: This and the next nine are for a book, as in `price_book`.
        last_smiles: Earlier surfaces, which shape the smiles.
        fixings: Past rates by date.
        shape: Of the history's model.
        convention: The market whose dates the trades follow.
        discount_curve: To discount on.
        noise: A normal volatility by which quotes may be missed.
        martingale: Whether trading gains are held at zero.
        sticky: What quotes keep in the deltas; by default their "moneyness".
        rates: Whether a history's are "par" or "zero".
        quotes_6m: This and the next eight are for legs. Swaptions at the money on 6M LIBOR; by
            default it has the same normal volatilities.
        driver: Of the LIBOR factor, by default "nig". A heat kernel drives the OIS factor too.
        method: The swaptions at the money: by default "coterminal", which end with the smile's,
            or "tenors", which expire with it.
        smile: The swaption that the driver is fitted to; by default 9Yx1Y, or 1Yx2Y for "tenors".
        reweight: Whether the engine also fits what the driver leaves of the smile.
        refit: Whether the model is fitted again as a quote moves in the `sensitivities`.
        credit_vol: Of a lognormal credit kernel, which leaves the adjustments' means as they are.
        real_world: A shift in deviations, and any scale, of the LIBOR driver's law at twice the
            last maturity. It adds the exposure under a Lévy random bridge to that law.
        days_per_year: 360, the default, or 365: of deposits, OIS, spreads and fixings.
        progress: For a book it is called with the number of steps done, and of all.
        coupons_per_year: For a book, as in `price_book`. For legs, of the fixed legs of LIBOR
            swaps, swaptions and trades; by default 1.
        units: Of bare rates.
        **reading: As for `read_market`.

    Raises:
        InputError: A table or an option is wrong, or the model cannot reach a quote at the money.
        InfeasibleError: A book's quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict on them.
    """
    files = Inputs(reading, price_xva, rates, units, coupons_per_year)
    if not isinstance(model, CurveGenerator):
        require_choice("model", model, (*get_args(ModelName), None))
    require_choice("sticky", sticky, ("moneyness", "strike", None))
    require_choice("days_per_year", days_per_year, (360, 365, None))
    if curve is not None and curves is not None:
        raise InputError("`curve` and `curves` are two names for one table. Give only one.")
    if not sensitivities and (sticky or not refit):
        name = "sticky" if sticky else "refit"
        raise InputError(f"`{name}` changes only the `sensitivities`. Ask for those, or leave it.")
    curve, day = curves if curve is None else curve, given_date("date", date)
    run = read_simulation(scenarios, seed, step, reweight, gamma, real_world)

    of_book = {"model": None if model == "rational" else model, "history": history}
    of_book |= {"last_smiles": last_smiles, "fixings": fixings, "shape": shape, "noise": noise}
    of_book |= {"convention": convention, "discount_curve": discount_curve, "sticky": sticky}
    of_book |= {"rates": rates, "martingale": None if martingale else False}
    of_legs = {"quotes_6m": quotes_6m, "driver": driver, "method": method, "smile": smile}
    of_legs |= {"credit_vol": credit_vol, "real_world": real_world, "days_per_year": days_per_year}
    of_legs |= {"reweight": None if reweight else False, "refit": None if refit else False}
    is_table = isinstance(trades, pd.DataFrame | str | PathLike)
    table = files.any_table(trades, "trades") if is_table else None
    is_book = _is_book(trades is not None and not is_table, table, of_book, of_legs)

    given = {"intensity": intensity, "recovery": recovery, "credit_vol": credit_vol}
    given |= {"own_intensity": own_intensity, "own_recovery": own_recovery}
    given |= {"borrowing_spread": borrowing_spread, "lending_spread": lending_spread}
    given |= {"held_spread": held_spread, "posted_spread": posted_spread}
    agreed = {"threshold": threshold, "own_threshold": own_threshold}
    agreed |= {"minimum_transfer": minimum_transfer, "margin_period": margin_period}
    done = counting(progress, 3 + bool(sensitivities))

    with jax.enable_x64(True):
        credit = credit_terms(given, agreed)
        if not is_book:
            fit = read_fit(driver or "nig", method or "coterminal", smile, parameters)
            cubes = {"quotes": quotes, "quotes_6m": quotes_6m}
            tables = read_xva_tables(files, curve, cubes, table, day)
            market = xva_market(files, tables, fit, coupons_per_year or 1, days_per_year or 360)
            return adjust_legs(files, market, credit, run, sensitivities, refit)

        require_quotes_for(last_smiles, quotes)
        if model is None:
            files.notes.append(
                "The `model` is rational, which is not the book command's default. For the same "
                "marks as that gives, set it to history."
            )
        choice = choose_model("rational" if model is None else model, parameters, shape)
        how = book_method(choice, noise, martingale, scenarios, gamma, seed, sticky or "moneyness")
        dating = Dating.read(convention)
        today = read_rates_market(files, dating, day, history, curve, discount_curve)
        job = read_book_job(today, trades if table is None else table, quotes, fixings, last_smiles)
        return adjust_book(job, how, credit, run.step, sensitivities, done)


def _is_book(
    has_contracts: bool,
    table: Table | None,
    of_book: Mapping[str, object],
    of_legs: Mapping[str, object],
) -> bool:
    """By the trades; or if they do not show it, by the options. Those of the other are refused."""
    book, legs = (
        [f"`{name}`" for name, x in own.items() if x is not None] for own in (of_book, of_legs)
    )
    terms = set() if table is None else set(map(term_of, table.header))
    is_book = not terms & {"pay", "receive"} and (
        has_contracts or bool(terms & {"type", "strike"}) or bool(book)
    )
    if wrong := legs if is_book else book:
        raise InputError(
            f"As given, {listing(wrong)} can be used only with {_LEGS if is_book else _BOOK}. "
            f"Leave {'those' if wrong[1:] else 'it'} out, or write the trades in that way."
        )
    return is_book
