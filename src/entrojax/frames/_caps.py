"""The main job: a cap surface from a history of rates."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import jax
import numpy as np

from entrojax._errors import InputError
from entrojax.core._limits import memory_bytes
from entrojax.frames import _example
from entrojax.frames._history import curve_on, dynamics_of
from entrojax.frames._notes import describe_quotes, price_notes, quote_notes
from entrojax.frames._options import (
    parse_list,
    parse_option,
    require_choice,
    require_real,
    require_whole,
)
from entrojax.frames._surface import CapSurface, surface_tables
from entrojax.io._cap_quotes import CapQuote, parse_maturity, read_cap_quotes, without_repeats
from entrojax.io._cells import Strike, parse_decimal, parse_strike, tenor_label
from entrojax.io._curve import CurveQuotes, read_curve
from entrojax.io._dates import parse_date_option
from entrojax.io._history import History, read_history
from entrojax.io._rates import Units
from entrojax.io._table import Source, Table, read_table
from entrojax.market._bootstrap import curve_instruments
from entrojax.market._caps import QUARTER, cap_schedule
from entrojax.pricing._cap_market import Caps, MarketInputs, QuoteKind
from entrojax.pricing._caps import price_surface
from entrojax.scenarios._paths import simulate_paths

_DEFAULT_STRIKES = "atm-200bp,atm-100bp,atm,atm+100bp,atm+200bp"
_DEFAULT_YEARS = 10
_FEWEST_SCENARIOS = 100
_LARGEST_BARE_NOISE = 0.01


def price_caps(
    history: Source | Sequence[Source] | None = None,
    *,
    rates: Literal["par", "zero"] = "par",
    units: Literal["percent", "decimal"] | None = None,
    coupons_per_year: int = 2,
    date: Any = None,
    curve: Source | None = None,
    quotes: Source | Sequence[Source] | None = None,
    noise: float | str | None = None,
    maturities: Any = None,
    strikes: Any = None,
    shift: float | str | None = None,
    scenarios: int = 100_000,
    gamma: float = 0.0,
    seed: int = 0,
) -> CapSurface:
    """Price quarterly caps and floors on paths drawn from a history of rates.

    The paths are reweighted to reprice today's curve and any cap quotes. Caps leave out the first,
    already fixed, caplet. The work is in float64, whatever JAX's setting. Each table is a DataFrame
    or the path of a CSV file, and a rate is a decimal or text such as "2%" or "50bp".

    Args:
        history: Dates, as the index or first column, and a column of rates for each tenor ("3M",
            "10Y"). Several tables are joined. By default a built-in, simulated example.
        rates: Whether the history holds deposit and par swap rates, or continuously compounded
            zero rates.
        units: Of the history's bare numbers. By default their size must settle it.
        coupons_per_year: Of the fixed legs behind par rates.
        date: The pricing date, by default the history's last. No later row is used.
        curve: Today's curve, in place of the history's: `tenor`, and `discount`, `zero_rate` or
            `par_rate`.
        quotes: Caps to reprice: `maturity`, `strike`, and `price`, `normal_vol` or `black_vol`
            with its `shift`.
        noise: A normal volatility by which quotes may be missed, at the cost that `Quotes.noise`
            describes; zero insists on an exact fit. By default the fit is exact if it can be. If
            not, it may miss by 0.5 bp, or by 10 bp for an "atm" quote at a maturity that has stated
            strikes too, and a note says so.
        maturities: Years or tenors, by default 1Y to 10Y.
        strikes: Rates, "atm" or offsets like "atm+100bp"; by default five within 200 bp of it.
        shift: Of the Black volatilities returned. By default that of the quotes if they share
            one, and otherwise zero.
        scenarios: How many paths to draw.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        seed: One seed gives one answer.

    Raises:
        InputError: A table or option cannot be used; the message names the place.
        InfeasibleError: The quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict.
    """
    require_choice("rates", rates, ("par", "zero"))
    require_choice("units", units, ("percent", "decimal", None))
    require_choice("coupons_per_year", coupons_per_year, (1, 2, 4, 12))
    require_whole("scenarios", scenarios, _FEWEST_SCENARIOS)
    require_whole("seed", seed, 0)
    require_real("gamma", gamma)
    if noise is not None:
        noise = parse_option("noise", noise, _parse_noise)
    strikes = parse_list("strikes", _DEFAULT_STRIKES if strikes is None else strikes, parse_strike)
    if maturities is not None:
        maturities = parse_list("maturities", maturities, parse_maturity)
    if shift is not None:
        shift = parse_option("shift", shift, parse_decimal)
    day = None if date is None else parse_date_option("date", date)

    past, today = _read_market(history, curve, day, rates, units)
    if day is None and today is None:
        day = past.dates[~np.isnan(past.rates).all(axis=1)][-1]
    quoted = [quote for table in _tables(quotes, "quotes") for quote in read_cap_quotes(table, day)]
    quoted = without_repeats(quoted)
    maturities = maturities or _default_maturities(past, today)
    horizon = max([*maturities, *(quote.maturity for quote in quoted)])
    caps = [(maturity, strike) for maturity in maturities for strike in strikes]
    today = today or curve_on(past, day, rates, horizon)
    if today.ends[-1] < horizon - 1e-9:
        raise InputError(
            f"The curve ends at {tenor_label(today.ends[-1])}, before the {tenor_label(horizon)} "
            "cap. Extend `curve`, or shorten `maturities` and any longer quotes."
        )
    resets = round(horizon / QUARTER) - 1
    _require_memory(scenarios, resets, len(quoted))
    shift = _common_shift(quoted) if shift is None else shift

    inputs = MarketInputs(
        curve=curve_instruments(today.kind, today.ends, today.starts, coupons_per_year),
        curve_values=today.values,
        quoted=_as_arrays([(quote.maturity, quote.strike) for quote in quoted], horizon),
        kind=np.array([quote.kind for quote in quoted], int),
        value=np.array([quote.value for quote in quoted], float),
        shift=np.array([quote.shift for quote in quoted], float),
    )
    labels = [f"the {quote.name} cap ({quote.place})" for quote in quoted]
    with jax.enable_x64(True):
        dynamics, span, notes = dynamics_of(past, day, rates, coupons_per_year, horizon)
        paths = simulate_paths(jax.random.key(seed), dynamics, int(scenarios), resets)
        surface, repricing, quality = price_surface(
            paths,
            inputs,
            _as_arrays(caps, horizon),
            noise=noise,
            gamma=gamma,
            shift=shift,
            labels=labels,
        )

    tables = surface_tables(surface, repricing, caps, quoted, today, shift)
    coupons = (
        f", {coupons_per_year} coupons a year" if rates == "par" else ", continuously compounded"
    )
    undated = _example.DATE_LABEL if curve is None else "not given; that of the curve"
    diagnosis = {
        "Date": undated if day is None else str(day),
        "History": span if history is not None else f"{_example.HISTORY_LABEL}; {span}",
        "Units": f"{past.units}; {rates} rates{coupons}",
        "Curve": today.description,
        "Quotes": describe_quotes(tables["quotes"], noise),
        "Status": f"solved in {quality.steps} steps, gamma {gamma:g}, seed {seed}",
        "Worst repricing error": f"{quality.repricing_error:.1e} of notional",
        "Effective scenarios": f"{quality.effective_scenarios:,.0f} of {scenarios:,}",
    }
    return CapSurface(
        **tables,
        date=None if day is None else datetime.date.fromisoformat(str(day)),
        scenarios=int(scenarios),
        effective_scenarios=float(quality.effective_scenarios),
        repricing_error=float(quality.repricing_error),
        diagnosis=diagnosis,
        notes=(
            *notes,
            *(quote_notes(tables["quotes"]) if noise is None else ()),
            *price_notes(tables["prices"]),
        ),
    )


def _tables(sources: Source | Sequence[Source] | None, role: str) -> list[Table]:
    if sources is None:
        return []
    if isinstance(sources, str) or not isinstance(sources, Sequence):
        sources = [sources]
    return [read_table(source, role) for source in sources]


def _read_market(
    history: Source | Sequence[Source] | None,
    curve: Source | None,
    day: np.datetime64 | None,
    rates: Literal["par", "zero"],
    units: Units | None,
) -> tuple[History, CurveQuotes | None]:
    """The history, and today's curve unless it is to come from the history."""
    today = None if curve is None else read_curve(read_table(curve, "curve"), rates)
    if history is not None:
        if not (tables := _tables(history, "history")):
            raise InputError("`history` is empty. Give a table, or None for the built-in example.")
        return read_history(tables, day, units), today
    if today is None:
        if day is not None:
            raise InputError("`date` needs a history or a curve; the built-in example has one day.")
        today = read_curve(read_table(_example.example_curve(), "curve"), "par")
        today = replace(today, description=_example.CURVE_LABEL)
    return read_history(_tables(_example.example_history(), "history"), day, units), today


def _default_maturities(past: History, today: CurveQuotes | None) -> list[float]:
    longest = min(_DEFAULT_YEARS, past.tenors[-1], np.inf if today is None else today.ends[-1])
    return [float(years) for years in range(1, max(int(longest + 1e-9), 1) + 1)]


def _as_arrays(caps: Sequence[tuple[float, Strike]], horizon: float) -> Caps:
    maturities = np.array([*(maturity for maturity, _ in caps), horizon])
    return Caps(
        holds=cap_schedule(maturities, QUARTER)[:-1],
        offset=np.array([strike.offset for _, strike in caps], float),
        relative=np.array([strike.relative for _, strike in caps], bool),
    )


def _common_shift(quotes: Sequence[CapQuote]) -> float:
    shifts = {quote.shift for quote in quotes if quote.kind == QuoteKind.BLACK_VOL}
    return shifts.pop() if len(shifts) == 1 else 0.0


def _parse_noise(text: str) -> float:
    if (noise := parse_decimal(text, _LARGEST_BARE_NOISE)) < 0:
        raise ValueError("is negative; give zero or a normal volatility like 0.5bp")
    return noise


def _require_memory(scenarios: int, resets: int, quotes: int) -> None:
    """Refuse what plainly cannot fit, since running out of memory kills the process."""
    if (memory := memory_bytes()) is None:
        return
    most = memory // (8 * (14 * resets + 3 * quotes + 128))
    if scenarios > most:
        raise InputError(
            f"`scenarios` is {scenarios:,}, but the device's memory holds about {most:,} for "
            "these caps. Ask for fewer."
        )
