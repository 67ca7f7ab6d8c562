"""The entropic premium through time: caps priced from the curve alone, less the market's prices."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Unpack

import jax

from entrojax._errors import InputError
from entrojax._numerics import require_choice
from entrojax.contracts._times import DateLike
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units
from entrojax.io.markets._vol_quotes import parse_maturity
from entrojax.io.results._checkpoint import Checkpoint, digest, read_checkpoint
from entrojax.io.results._output import check_destination
from entrojax.io.tables._cells import parse_decimal, parse_strike
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.models.history._prior import GridName
from entrojax.products.caps._formulation import Formulation
from entrojax.products.caps._terms import SCENARIOS, read_settings
from entrojax.products.caps.premium._reading import (
    DatedMarket,
    parse_range,
    plan_study,
    read_dated_market,
    with_usable_quotes,
)
from entrojax.products.caps.premium._result import CapPremium, cap_premium
from entrojax.products.caps.premium._study import Redraw, Study, run_study
from entrojax.products.shared._inputs import (
    Inputs,
    Progress,
    Rates,
    Strikes,
    Tenors,
    given_list,
    parse_given,
)
from entrojax.products.shared._market import date_of

_PATHS_THROUGH_TIME = 10_000


def entropic_premium(
    history: Source | Sequence[Source],
    *,
    rates: RateKind | None = None,
    units: Units | None = None,
    coupons_per_year: int | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    date: DateLike | None = None,
    curve: Source | None = None,
    quotes: Sources = None,
    maturities: Tenors | None = None,
    strikes: Strikes | None = None,
    shift: float | str | None = None,
    grid: GridName = "paths",
    formulation: Formulation = "joint",
    grid_period: float | str | None = None,
    grid_range: Rates | None = None,
    curve_noise: float | str | None = None,
    redraw: Redraw | None = None,
    scenarios: int | None = None,
    gamma: float = 0.0,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> CapPremium:
    """Price caps on many dates from each date's curve alone, and compare them with the market.

    No date uses a later rate of the history. A date that cannot be priced is a row with a reason,
    and leaves the others as they are.

    Args:
        history: Dates, and a column of rates for each tenor, as for `price_caps`.
        rates: Whether the history holds "par" or "zero" rates, as for `price_caps`.
        units: Of the history's bare numbers, as for `price_caps`.
        coupons_per_year: Of the fixed legs behind par rates, as for `price_caps`.
        start: The first date, by default that of the quotes, or else of the history.
        end: The last date, likewise.
        date: One date, in place of `start` and `end`.
        curve: The curve of `date`, in place of the history's.
        quotes: The market's caps, as in `price_caps` and with a `date` column. They are compared
            with and never fitted, and only their dates are priced.
        maturities: By default the quotes' own, or else 1Y to 10Y.
        strikes: By default the quotes' own, or else 1% to 14%.
        shift: Of the Black volatilities returned: a decimal, or text like "3%".
        grid: The scenarios: "paths", or a grid of whole curves, as in `price_caps`.
        formulation: The measure and the constraints, as in `price_caps`.
        grid_period: How much of the curve each joint constraint on a grid spans; by default "1Y".
        grid_range: The lowest and highest rate of a plain or Svensson grid; by default −2% and 12%.
        curve_noise: By how much a grid may miss each forward rate; by default 5 bp.
        redraw: How often paths are drawn afresh from the history: "daily", or on the first date of
            each week ("weekly") or month ("monthly"). By default monthly, and daily for `date`.
        scenarios: As in `price_caps`, except that there are 10,000 paths unless `date` is given.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        seed: One seed gives one answer.
        checkpoint: A file that keeps the dates done so far. If it exists, the run resumes from it.
        progress: Called now and then with the number of dates done, and of all.
        **reading: What settles a table that is in doubt, as in `read_market`.

    Raises:
        InputError: A table or option cannot be used, no date has a curve, or the checkpoint is of
            other inputs.
    """
    files = Inputs(reading, entropic_premium, rates, units, coupons_per_year)
    first, last = parse_range(start, end, date)
    paths = _PATHS_THROUGH_TIME if date is None else SCENARIOS
    prior, method = read_settings(
        grid, formulation, grid_period, grid_range, curve_noise, scenarios, gamma, seed, paths=paths
    )
    require_choice("redraw", redraw, ("daily", "weekly", "monthly", None))
    if redraw is not None and grid != "paths":
        raise InputError("`redraw` applies only with `grid` paths. Choose that, or leave it out.")
    redraw = redraw or ("monthly" if date is None else "daily")
    if curve is not None and date is None:
        raise InputError("`curve` is one day's. Name that day with `date`.")
    maturities = given_list("maturities", maturities, parse_maturity)
    struck = given_list("strikes", strikes, parse_strike)
    shift = parse_given("shift", shift, parse_decimal)
    if checkpoint is not None:
        check_destination("checkpoint", Path(checkpoint), (), [])
        if Path(checkpoint).exists():
            read_checkpoint(Path(checkpoint))

    ends_with = "`end`" if date is None else "`date`"
    market = read_dated_market(files, history, curve, quotes, first, last, ends_with)
    market = with_usable_quotes(market, maturities, struck)
    with jax.enable_x64(True):
        study, history_notes = plan_study(market, maturities, struck, shift, prior, method, redraw)
        store = None
        if checkpoint is not None:
            store = Checkpoint(Path(checkpoint), "premium", _fingerprints(market, study))
        results, notes = run_study(study, store, progress)
    return cap_premium(market, study, results, notes + history_notes)


def _fingerprints(market: DatedMarket, study: Study) -> dict[str, str]:
    """Whatever the results depend on, by the argument that sets it. Stored, so never change one."""
    prior, method, caps = study.prior, study.method, study.caps
    past, today, wanted = market.history, market.today, market.wanted
    curve = (today.kind, digest(today.starts, today.ends, today.values)) if today else ()
    if today and today.coupons_per_year != market.coupons:
        curve += (str(today.coupons_per_year),)
    inputs = {
        "history": digest(past.dates.astype(int), past.tenors, past.rates),
        "start": date_of(wanted[0]),
        "end": date_of(wanted[-1]),
        "curve": " ".join(curve),
        "quotes": digest(study.days, *caps.quoted) if caps.quoted else "",
        "maturities": digest(caps.quarters),
        "strikes": digest(caps.offset, caps.relative),
        "shift": f"{study.shift:.12g}",
        "grid": prior.grid,
        "formulation": method.formulation,
        "grid_period": method.period,
        "grid_range": "{:.12g} {:.12g}".format(*prior.limits),
        "curve_noise": f"{method.curve_noise:.12g}",
        "redraw": study.redraw if prior.grid == "paths" else "",
        "scenarios": prior.scenarios,
        "gamma": f"{method.gamma:.12g}",
        "seed": prior.seed,
        "rates": past.terms.kind,
        "coupons_per_year": market.coupons,
    }
    return {name: str(value) for name, value in inputs.items()}
