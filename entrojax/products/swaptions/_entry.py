"""A cube of swaptions from a history of rates."""

import datetime
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Literal, Unpack, get_args

import jax
import pandas as pd

from entrojax._errors import InputError, ShortHistoryWarning, require_choice
from entrojax.io.conventions._convention import Convention, checked_notional
from entrojax.io.markets._swaption_quotes import only_quote_date, read_swaption_quotes
from entrojax.io.markets._vol_quotes import common_shift
from entrojax.io.tables._cells import parse_decimal, parse_strike
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._table import Source
from entrojax.models.history._changes import Scheme
from entrojax.products.caps._result import curve_bumps
from entrojax.products.caps._settings import parse_noise
from entrojax.products.shared import _example
from entrojax.products.shared._dating import Dating
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._notes import describe_quotes, quote_notes
from entrojax.products.shared._options import parse_list, parse_option
from entrojax.products.swaptions._batches import Valuation
from entrojax.products.swaptions._book import book_of, by_cell, list_quotes
from entrojax.products.swaptions._choice import choose_smiles, strikes_of, todays_curve
from entrojax.products.swaptions._history import SwapHistory, describe_history, short_history
from entrojax.products.swaptions._job import SwaptionJob
from entrojax.products.swaptions._notes import (
    cube_notes,
    describe_fit,
    describe_market,
    describe_method,
)
from entrojax.products.swaptions._result import (
    SwaptionCube,
    hedge_table,
    price_table,
    quote_table,
    smile_table,
)
from entrojax.products.swaptions._settings import (
    Changes,
    read_method,
    read_sampling,
    require_memory,
)
from entrojax.products.swaptions._terms import (
    describe_contracts,
    fixed_months,
    parse_expiry,
    parse_swap_tenor,
    schedules_of,
    underlying_on,
    wanted_cells,
)
from entrojax.products.swaptions.diagnostics._autocorrelation import describe_autocorrelation


def price_swaptions(
    history: Source | Sequence[Source] | None = None,
    *,
    rates: Literal["par", "zero"] | None = None,
    units: Literal["percent", "decimal", "bp"] | None = None,
    coupons_per_year: int | None = None,
    date: Any = None,
    start: Any = None,
    curve: Source | None = None,
    extrapolate: bool = False,
    quotes: Source | Sequence[Source] | None = None,
    atm_only: bool = False,
    noise: float | str | None = None,
    market: Source | Sequence[Source] | None = None,
    expiries: Any = None,
    tenors: Any = None,
    strikes: Any = None,
    shift: float | str | None = None,
    convention: str | PathLike[str] | Convention | None = None,
    discount_curve: Source | None = None,
    notional: float | None = None,
    method: Valuation = "relative-entropy",
    sampling: Scheme = "regimes",
    block: float | str | None = None,
    changes: Changes = "differences",
    longitudinal: bool = False,
    rescale: bool = True,
    scenarios: int | None = None,
    gamma: float = 0.0,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> SwaptionCube:
    """Price European swaptions on swap rates drawn from a history.

    Each smile is weighed under its own swap measure, to match its forward and any quotes. By
    default swaps are idealised, with quarters of exactly 0.25 from the expiry. The work is in
    float64, whatever JAX's setting. Tables and rates are given as for `price_caps`.

    Args:
        history: Dates, and a column of rates for each tenor. It needs each swap's tenor, or one on
            either side of it. By default a built-in, simulated example.
        rates: As in `price_caps`, like the next two.
        units: Of the history's bare numbers.
        coupons_per_year: Of the fixed legs behind par rates.
        date: The pricing date; by default that of the quotes or the curve, or else the history's
            last. No later row is used.
        start: The first date of the history to use.
        curve: Today's curve, in place of the history's.
        extrapolate: Whether swaps may outlast today's curve, whose last forward rate then holds.
        quotes: Swaptions to reprice: `expiry`, `tenor`, `strike`, and `normal_vol`, a payer's
            `price`, or `black_vol` with its `shift`; or a matrix of volatilities. A smile with none
            borrows its level from those around it.
        atm_only: Whether to fit only each smile's quote nearest the money. The rest then serve as
            `market`, unless that is given.
        noise: A normal volatility by which quotes may be missed, as in `price_caps`.
        market: Quotes to compare with, and not to fit.
        expiries: Years or tenors. By default those of `market` or `quotes`, or six from 1Y to 20Y.
        tenors: Of the swaps, in multiples of 3M; likewise, or 2Y, 5Y and 10Y. Unless both lists
            are given, smiles that the curve or the history cannot reach are left out, with a note.
        strikes: Rates, "atm" or offsets like "atm+100bp". By default those of `market`, or five
            within 200 bp of the money.
        shift: Of the Black volatilities returned, and of rates before their ratios are taken. By
            default that of the quotes if they share one, and otherwise zero.
        convention: The market whose dates the swaps and today's par rates follow; as for
            `Convention.load`.
        discount_curve: Like `curve`, if the convention's payments are discounted on another.
        notional: What prices, sampling errors, hedges and deltas are multiplied by.
        method: "relative-entropy" smooths the scenarios, with a kernel centre and generalised
            Pareto tails, before they are weighed. "canonical" weighs them as they are.
        sampling: A scenario sums changes that are drawn from one of the history's "regimes", or
            are "independent", or come in "blocks"; or it is one of the "rolling" windows.
        block: The length of a regime, by default 1Y, or of a block, by default 1M.
        changes: "differences" or "ratios" of the rate.
        longitudinal: Whether to draw the changes of the forward swap rate as it nears expiry. By
            default sampling is cross-sectional: those of the spot swap rate serve throughout.
        rescale: Whether scenarios are first centred on the forward and scaled to the quote nearest
            the money. Otherwise they keep the history's drift and volatility, and the weights alone
            meet the market, which bends the smile.
        scenarios: How many for each smile, by default 10,000; rounded up to a multiple of 20.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        seed: One seed gives one answer.
        **reading: What settles a table that is in doubt, as in `read_market`.

    Raises:
        InputError: A table or option cannot be used; the message names the place.
        InfeasibleError: A smile's quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict.

    Warns:
        ShortHistoryWarning: The history is too short to trust.
    """
    files = Inputs(reading, price_swaptions, rates, units, coupons_per_year)
    drawing = read_sampling(sampling, block, longitudinal)
    weighing = read_method(method, drawing, rescale, scenarios, gamma, seed)
    require_choice("changes", changes, get_args(Changes))
    for name, flag in (("extrapolate", extrapolate), ("atm_only", atm_only)):
        require_choice(name, flag, (True, False))
    if quotes is None and (atm_only or noise is not None):
        name = "atm_only" if atm_only else "noise"
        raise InputError(f"`{name}` applies to `quotes`. Give some, or leave it out.")
    noise = None if noise is None else parse_option("noise", noise, parse_noise)
    shift = None if shift is None else parse_option("shift", shift, parse_decimal)
    expiries = None if expiries is None else parse_list("expiries", expiries, parse_expiry)
    tenors = None if tenors is None else parse_list("tenors", tenors, parse_swap_tenor)
    strikes = None if strikes is None else parse_list("strikes", strikes, parse_strike)
    notional = None if notional is None else checked_notional(notional)
    dating = Dating(None if convention is None else Convention.load(convention))
    dating.require_discounting(discount_curve is not None)
    files.convention_coupons = dating.coupons_per_year(coupons_per_year)
    day = None if date is None else parse_date_option("date", date)

    tables = [
        files.tables(sources, role, "swaption_quotes")
        for role, sources in (("quotes", quotes), ("market", market))
    ]
    if day is None and history is not None:
        day = only_quote_date([*tables[0], *tables[1]])
    past, today, day = files.market(history, curve, day)
    if convention is not None and history is None and curve is None:
        day = past.dates[-1]
    today, dating = today or todays_curve(past, day), dating.on(day)
    discounting = None
    if discount_curve is not None:
        discounting = files.curve(discount_curve, day, "discount_curve")
    fitted, compared = (read_swaption_quotes(own, day) for own in tables)
    compared = compared or (fitted if atm_only else [])
    shift = common_shift(fitted or compared) if shift is None else shift
    weighing = weighing._replace(ratio_shift=shift if changes == "ratios" else None)
    used = past
    if start is not None:
        later = past.dates >= parse_date_option("start", start)
        used = replace(past, dates=past.dates[later], rates=past.rates[later])
    source = SwapHistory(
        used, files.coupons(past), fixed_months(dating), drawing, weighing.ratio_shift
    )

    with jax.enable_x64(True):
        smiles = choose_smiles(
            wanted_cells(expiries, tenors, compared or fitted),
            list(by_cell(fitted)) if rescale else [],
            source,
            [each for each in (today, discounting) if each],
            extrapolate=extrapolate,
            insist=bool(expiries and tenors),
        )
        cells = smiles.cells
        schedules = schedules_of(cells, dating, day, longitudinal)
        coupons = today.coupons_per_year or files.coupons(past)
        underlying = underlying_on(schedules, dating, today, coupons, discounting, day)
        terms = underlying[0], schedules.expiry
        listed = list_quotes(cells, by_cell(fitted), *terms, 1 if atm_only else None)
        others = list_quotes(cells, by_cell(compared), *terms) if compared else None
        claims = strikes_of(smiles, strikes, by_cell(compared))
        book = book_of(cells, claims, underlying, listed, noise, weighing, longitudinal)
        require_memory(weighing, book.strikes.shape[1], listed.quotes.quoted.shape[1])
        job = SwaptionJob(
            cells, claims, smiles.series, schedules.expiry, book, drawing, weighing, shift
        )
        cube = job.price()
        prices = price_table(job, cube, others, schedules.dates, notional)
        repricing = quote_table(job, cube, listed)

    span, history_notes = describe_history(job.series, used, day)
    undated = _example.DATE_LABEL if curve is None else "not given; that of the curve"
    diagnosis = {
        "Date": undated if day is None else str(day),
        "History": span if history is not None else f"{_example.HISTORY_LABEL}; {span}",
        **files.findings(past),
        "Curve": today.description,
        **({"Discount curve": discounting.description} if discounting else {}),
        "Contracts": describe_contracts(dating),
        "Quotes": describe_quotes(repricing, noise, False),
        **({"Market": describe_market(job, prices, others, listed)} if others else {}),
        **describe_method(job),
        "Ljung-Box": describe_autocorrelation(job),
        **describe_fit(job, cube),
    }
    for words in (doubts := short_history(job.series, cells, drawing)):
        warnings.warn(words, ShortHistoryWarning, stacklevel=2)
    inputs, bump = curve_bumps(today, discounting)
    size = notional or 1.0
    return SwaptionCube(
        prices=prices,
        hedges=size * hedge_table(job, cube, listed),
        deltas=pd.DataFrame(size * bump * cube.payer_delta[job.shown], columns=inputs),
        receiver_deltas=pd.DataFrame(size * bump * cube.receiver_delta[job.shown], columns=inputs),
        smiles=smile_table(job, cube),
        quotes=repricing,
        date=None if day is None else datetime.date.fromisoformat(str(day)),
        diagnosis=diagnosis,
        notes=(
            *doubts,
            *files.notes,
            *dating.notes(today, past),
            *smiles.notes,
            *history_notes,
            *(quote_notes(repricing) if noise is None else ()),
            *cube_notes(job, cube, prices),
        ),
        _job=job,
    )
