"""The main job: a cap surface from a history of rates."""

import datetime
from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal, Unpack

import jax
import numpy as np

from entrojax._errors import InputError
from entrojax.io.conventions._convention import Convention
from entrojax.io.conventions._schedules import Stub
from entrojax.io.markets._history import History
from entrojax.io.markets._vol_quotes import common_shift
from entrojax.io.tables._cells import parse_decimal, parse_strike
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._table import Source
from entrojax.market._bootstrap import Kind
from entrojax.market._caps import QUARTER
from entrojax.models.history._paths import Paths, simulate_paths
from entrojax.models.history._prior import Grid, Prior
from entrojax.products.caps._formulation import Formulation
from entrojax.products.caps._market import MarketInputs
from entrojax.products.caps._pricing import price_surface
from entrojax.products.caps._result import CapSurface, surface_tables
from entrojax.products.caps._settings import (
    DEFAULT_STRIKES,
    describe_settings,
    parse_noise,
    read_settings,
    require_memory,
)
from entrojax.products.caps._terms import Deal
from entrojax.products.shared import _example
from entrojax.products.shared._history import (
    curve_on,
    date_of,
    default_maturities,
    dynamics_of,
    longest_cap,
    require_span,
    sound_curves,
)
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._notes import describe_quotes, price_notes, quote_notes
from entrojax.products.shared._options import parse_list, parse_option


def price_caps(
    history: Source | Sequence[Source] | None = None,
    *,
    rates: Literal["par", "zero"] | None = None,
    units: Literal["percent", "decimal", "bp"] | None = None,
    coupons_per_year: int | None = None,
    date: Any = None,
    curve: Source | None = None,
    quotes: Source | Sequence[Source] | None = None,
    noise: float | str | None = None,
    maturities: Any = None,
    strikes: Any = None,
    shift: float | str | None = None,
    convention: str | PathLike[str] | Convention | None = None,
    discount_curve: Source | None = None,
    forward_start: Any = None,
    first_caplet: bool | None = None,
    stub: Stub | None = None,
    notional: float | None = None,
    grid: Grid = "paths",
    formulation: Formulation = "joint",
    grid_period: float | str | None = None,
    grid_range: Any = None,
    curve_noise: float | str | None = None,
    scenarios: int | None = None,
    gamma: float = 0.0,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> CapSurface:
    """Price caps and floors on scenarios drawn from a history of rates.

    They are reweighted to reprice today's curve and any cap quotes. By default caps are idealised:
    quarters of exactly 0.25, without the first, already fixed, caplet. The work is in float64,
    whatever JAX's setting. Each table is a DataFrame or a path, as for `read_market`, and a rate is
    a decimal or text such as "2%" or "50bp".

    Args:
        history: Dates, as the index or first column, and a column of rates for each tenor ("3M",
            "10Y"). Several tables are joined. By default a built-in, simulated example.
        rates: Whether the history holds deposit and par swap rates, or continuously compounded
            zero rates. By default what its source implies, and otherwise par.
        units: Of the history's bare numbers. By default the table or their size must settle it.
        coupons_per_year: Of the fixed legs behind par rates. By default what their source
            implies, and otherwise 2.
        date: The pricing date, by default the history's last. No later row is used.
        curve: Today's curve, in place of the history's: `tenor`, and `discount`, `zero_rate` or
            `par_rate`.
        quotes: Caps to reprice: `maturity`, `strike`, and `price`, `normal_vol` or `black_vol`
            with its `shift`; or a matrix of volatilities. Those that outlast the curve are left
            out, with a note; of over 100, so are those beyond both 10Y and the longest cap priced.
        noise: A normal volatility by which quotes may be missed, at the cost that `Quotes.noise`
            describes; zero insists on an exact fit. By default the fit is exact if it can be. If
            not, it may miss by 0.5 bp, or by 10 bp for an "atm" quote at a maturity that has stated
            strikes too, and a note says so.
        maturities: Years or tenors, by default 1Y to 10Y. With a convention they count from the
            spot date, and may be dates.
        strikes: Rates, "atm" or offsets like "atm+100bp"; by default five within 200 bp of it.
        shift: Of the Black volatilities returned. By default that of the quotes if they share
            one, and otherwise zero.
        convention: The market whose dates the caps, the quotes and today's par rates follow; as
            for `Convention.load`.
        discount_curve: Like `curve`, if the convention's payments are discounted on another.
        forward_start: When the caps start, as in `Convention.cap`. This and the next three do not
            apply to the quoted caps.
        first_caplet: As in `Convention.cap`.
        stub: As in `Convention.cap`.
        notional: What prices, sampling errors, hedges and deltas are multiplied by.
        grid: The scenarios: "paths", or a grid of whole curves that are "historical", "plain" or
            "svensson".
        formulation: "joint" weighs all caplets together under the terminal measure. "terminal" and
            "forward" weigh each alone, under that measure or its own, and take no `quotes`.
        grid_period: How much of the curve each joint constraint on a grid spans; by default "1Y".
        grid_range: The lowest and highest rate of a plain or Svensson grid; by default −2% and 12%.
        curve_noise: By how much a grid may miss each forward rate, as in `Quotes.noise`; by default
            5 bp. Paths meet the curve exactly.
        scenarios: How many; by default 100,000, or 252 days for the historical grid.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        seed: One seed gives one answer.
        **reading: What settles a table that is in doubt, as in `read_market`.

    Raises:
        InputError: A table or option cannot be used; the message names the place.
        InfeasibleError: The quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict.
    """
    files = Inputs(reading, price_caps, rates, units, coupons_per_year)
    prior, method = read_settings(
        grid=grid,
        formulation=formulation,
        grid_period=grid_period,
        grid_range=grid_range,
        curve_noise=curve_noise,
        scenarios=scenarios,
        gamma=gamma,
        seed=seed,
    )
    if noise is not None:
        noise = parse_option("noise", noise, parse_noise)
    strikes = parse_list("strikes", DEFAULT_STRIKES if strikes is None else strikes, parse_strike)
    deal = Deal.read(convention, maturities, forward_start, first_caplet, stub, notional)
    deal.require_support(method)
    deal.require_discounting(discount_curve is not None)
    files.convention_coupons = deal.coupons_per_year(coupons_per_year)
    if shift is not None:
        shift = parse_option("shift", shift, parse_decimal)
    day = None if date is None else parse_date_option("date", date)

    past, today, day = files.market(history, curve, day)
    if convention is not None and history is None and curve is None:
        day = past.dates[-1]
    deal = deal.on(day)
    discounting = None
    if discount_curve is not None:
        discounting = files.curve(discount_curve, day, "discount_curve")
    kind, coupons = past.terms.kind, files.coupons(past)
    quoted = files.cap_quotes(quotes, day, longest_cap(past, today, day, prior.needs_history))
    if quoted and formulation != "joint":
        raise InputError(
            f"A cap's quote ties its caplets together, but `formulation` {formulation} weighs each "
            "alone. Use joint, or leave out `quotes`."
        )
    maturities = deal.ends(default_maturities(past, today))
    quoted = files.needed(quoted, max(map(deal.years, maturities)))
    ends = [*map(deal.years, maturities), *(quote.maturity for quote in quoted)]
    horizon, method = max(ends), method.ending_at(ends)
    caps = [(maturity, strike) for maturity in maturities for strike in strikes]
    today = today or curve_on(past, day, kind, horizon)
    curves = {"curve": today} | ({"discount_curve": discounting} if discounting else {})
    for option, each in curves.items():
        require_span(each, horizon, option)
    wanted, held, layout = deal.resolve(caps, [quote[:2] for quote in quoted], horizon)
    require_memory(prior.scenarios, wanted.holds.shape[1] - 1, len(quoted))
    shift = common_shift(quoted) if shift is None else shift

    inputs = MarketInputs(
        curve=deal.instruments(today, today.coupons_per_year or coupons),
        curve_values=np.concatenate([each.values for each in curves.values()]),
        quoted=held,
        kind=np.array([quote.kind for quote in quoted], int),
        value=np.array([quote.value for quote in quoted], float),
        shift=np.array([quote.shift for quote in quoted], float),
        layout=layout,
        discount=discounting and deal.discounting(discounting, day),
    )
    labels = [f"the {quote.name} cap ({quote.place})" for quote in quoted]
    with jax.enable_x64(True):
        paths, span, notes = _draw(prior, past, day, kind, coupons, horizon)
        surface, repricing, quality = price_surface(
            paths,
            inputs,
            wanted,
            method=method,
            group=prior.group,
            noise=noise,
            shift=shift,
            labels=labels,
        )

    tables = surface_tables(surface, repricing, deal, caps, quoted, today, discounting, shift)
    undated = _example.DATE_LABEL if curve is None else "not given; that of the curve"
    if span and history is None:
        span = f"{_example.HISTORY_LABEL}; {span}"
    diagnosis = {
        "Date": undated if day is None else str(day),
        "History": span or "not used for the scenarios",
        **files.findings(past),
        "Curve": today.description,
        **({"Discount curve": discounting.description} if discounting else {}),
        **deal.describe(bool(quoted)),
        "Quotes": describe_quotes(tables["quotes"], noise, method.static),
        **describe_settings(prior, method, horizon),
        "Status": f"solved in {quality.steps} steps, gamma {gamma:g}, seed {seed}",
        "Worst repricing error": f"{quality.repricing_error:.1e} of notional",
        "Effective scenarios": f"{quality.effective_scenarios:,.0f} of {prior.scenarios:,}",
    }
    return CapSurface(
        **tables,
        date=None if day is None else datetime.date.fromisoformat(str(day)),
        scenarios=prior.scenarios,
        effective_scenarios=float(quality.effective_scenarios),
        repricing_error=float(quality.repricing_error),
        diagnosis=diagnosis,
        notes=(
            *files.notes,
            *deal.notes(today, past),
            *notes,
            *(quote_notes(tables["quotes"]) if noise is None else ()),
            *price_notes(tables["prices"], method.static),
        ),
    )


def _draw(
    prior: Prior, past: History, day: np.datetime64 | None, kind: Kind, coupons: int, horizon: float
) -> tuple[Paths, str | None, list[str]]:
    """The scenarios, the dates that they come from in words, and notes."""
    resets = round(horizon / QUARTER) - 1
    if prior.grid == "paths":
        dynamics, span, notes = dynamics_of(past, day, kind, coupons, horizon)
        key = jax.random.key(prior.seed)
        return simulate_paths(key, dynamics, prior.scenarios, resets), span, notes
    if not prior.needs_history:
        return prior.fixed_grid(resets), None, []
    curves, notes = sound_curves(past, kind, coupons, horizon)
    paths = prior.draw(curves, resets)
    return paths, "{} to {}".format(*date_of(curves.days[[-prior.scenarios, -1]])), notes
