"""Curves, swaption quotes and trades in; a fitted model, adjustments and exposure out."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Unpack, get_args

import jax
import jax.numpy as jnp
import numpy as np

from entrojax._errors import InputError, listing, require_choice
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._curve_set import read_curve_set
from entrojax.io.markets._swaption_quotes import (
    SwaptionQuote,
    only_quote_date,
    read_swaption_quotes,
)
from entrojax.io.markets._trades import Trade, read_trades
from entrojax.io.tables._cells import parse_tenor, tenor_label
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._table import Source, read_table
from entrojax.market._multi_curve import LONG, SHORT, CurveQuote, curve_set
from entrojax.models.rational._family import DriverName, Family
from entrojax.models.rational._fit import normal_vols
from entrojax.pricing._adjustments import terms_of
from entrojax.pricing._exposure import exposure_on, require_room, timeline
from entrojax.pricing._netting import distinct, places
from entrojax.products.shared._inputs import Day, Inputs
from entrojax.products.shared._options import parse_option, require_real, require_whole
from entrojax.products.xva import _example as example
from entrojax.products.xva._model import Fitted, fitted_model, held_parameters, solved_curves
from entrojax.products.xva._profile import profile
from entrojax.products.xva._quotes import Cube, Method, choose_swaptions, parse_pair
from entrojax.products.xva._result import XvaPrices, adjustment_table, sensitivity_table, with_total
from entrojax.products.xva._reweighting import FEWEST_PAYING, Reweighted, Sample, reweight, sample
from entrojax.products.xva._slopes import Levels, Valuation, slopes
from entrojax.products.xva._terms import ASSUMED, credit_terms, netting_set, real_world_terms

Rate = float | str | None
Intensity = Rate | Mapping[Any, Any]

_USUAL_SMILES = {"coterminal": "9Yx1Y", "tenors": "1Yx2Y"}
_FEWEST_SCENARIOS = 1000


class _Read(NamedTuple):
    curves: list[CurveQuote]
    quotes: dict[str, list[SwaptionQuote]]
    """By argument."""
    trades: list[Trade]
    labels: dict[str, str]


def price_xva(
    curves: Source | None = None,
    quotes: Sources = None,
    trades: Source | None = None,
    *,
    quotes_6m: Sources = None,
    date: str | datetime.date | None = None,
    driver: DriverName = "nig",
    method: Method = "coterminal",
    smile: str | None = None,
    parameters: Mapping[str, float] | str | None = None,
    reweight: bool = True,
    gamma: float = 0.0,
    intensity: Intensity = None,
    recovery: Rate = None,
    own_intensity: Intensity = None,
    own_recovery: Rate = None,
    credit_vol: Rate = None,
    borrowing_spread: Rate = None,
    lending_spread: Rate = None,
    held_spread: Rate = None,
    posted_spread: Rate = None,
    real_world: float | Sequence[float] | str | None = None,
    sensitivities: bool = False,
    step: float | str = "3M",
    scenarios: int = 100_000,
    seed: int = 0,
    coupons_per_year: int = 1,
    days_per_year: int = 360,
    units: Literal["percent", "decimal", "bp"] | None = None,
    **reading: Unpack[Reading],
) -> XvaPrices:
    """Fit a rational model to curves and swaptions, and adjust one netting set's value.

    Tables are DataFrames or paths. Rates are decimals, or text like "1%" or "100bp".

    Args:
        curves: `instrument`, `tenor` and `rate`. With none, and no quotes, an example runs.
        quotes: Swaptions, as for `price_swaptions`, taken to be on the shortest LIBOR.
        trades: `notional`, `maturity`, `pay` and `receive`; by default a ten-year basis swap.
        quotes_6m: Those at the money on 6M LIBOR; by default it has the same normal volatilities.
        date: Today, for tables that have dates.
        driver: Of the LIBOR factor. A heat kernel drives the OIS factor too.
        method: The swaptions at the money: "coterminal", which end with the smile's, or "tenors",
            which expire with it.
        smile: The swaption that the driver is fitted to; by default 9Yx1Y, or 1Yx2Y for "tenors".
        parameters: To hold fixed: `vol`; `nu`, `theta` and `sigma`; or `f1` and `U`. `ois_vol` and
            `ois_loading` add a lognormal OIS factor to the first two drivers.
        reweight: Whether the engine also fits what the driver leaves of the smile.
        gamma: The Cressie–Read exponent of that.
        intensity: Of the counterparty's default, by default 1%. For steps, map each tenor to the
            rate until it; the last goes on.
        recovery: On that default, by default none.
        own_intensity: Of ours, by default none.
        own_recovery: By default the counterparty's.
        credit_vol: Of a lognormal credit kernel, which leaves the adjustments' means as they are.
        borrowing_spread: As in `value_adjustments`, by default 2%.
        lending_spread: Likewise, and like the next two by default none.
        held_spread: On collateral that we hold.
        posted_spread: On collateral that we have posted.
        real_world: A shift in deviations, and any scale, of the LIBOR driver's law at twice the
            last maturity. It adds the exposure under a Lévy random bridge to that law.
        sensitivities: Whether to find the slopes in every quote and parameter.
        step: The longest interval of default. Exposure is given twice a step.
        scenarios: At least 1,000.
        seed: One seed gives one answer.
        coupons_per_year: Of the fixed legs of LIBOR swaps, swaptions and trades.
        days_per_year: 360 or 365, of deposits, OIS, and floating legs' spreads and fixings.
        units: Of bare rates in `curves`.
        **reading: As for `read_market`.

    Raises:
        InputError: A table or an option is wrong, or the model cannot reach a quote at the money.
    """
    files = Inputs(reading, price_xva, None, units, coupons_per_year)
    require_choice("driver", driver, get_args(DriverName))
    require_choice("method", method, get_args(Method))
    require_choice("days_per_year", days_per_year, (360, 365))
    require_choice("coupons_per_year", coupons_per_year, (1, 2, 4, 12))
    require_whole("scenarios", scenarios, _FEWEST_SCENARIOS)
    require_whole("seed", seed, 0)
    require_real("gamma", gamma)
    pair = parse_option("smile", smile or _USUAL_SMILES[method], parse_pair)
    held, step = held_parameters(driver, parameters), parse_option("step", step, parse_tenor)
    view = None if real_world is None else real_world_terms(real_world)
    given = {"intensity": intensity, "recovery": recovery, "credit_vol": credit_vol}
    given |= {"own_intensity": own_intensity, "own_recovery": own_recovery}
    given |= {"borrowing_spread": borrowing_spread, "lending_spread": lending_spread}
    given |= {"held_spread": held_spread, "posted_spread": posted_spread}
    day = None if date is None else parse_date_option("date", date)
    with jax.enable_x64(True):
        credit, spreads, words = credit_terms(given)
        read = _read(files, curves, {"quotes": quotes, "quotes_6m": quotes_6m}, trades, day)
        notes, fixed, key = files.notes, 1 / coupons_per_year, jax.random.key(seed)
        layout = curve_set(read.curves, fixed, days_per_year)
        today = solved_curves(layout, read.curves)
        legs, book = netting_set(read.trades, today, fixed, days_per_year)
        longest = max(leg.maturity for leg in legs)
        cubes = [
            Cube(read.quotes[role], role, today, period, fixed)
            for role, period in _sources(read, sorted(today.libor), notes)
        ]
        chosen = choose_swaptions(cubes, pair, method, longest, notes)
        fitted_to = float(max(chosen.expiry + chosen.tenor))
        horizon = max(longest, fitted_to)
        _require_curves(layout.swaps, horizon)
        pinned = distinct(chosen.expiry, np.arange(1, longest))
        line = timeline(legs, step, credit._jumps(), pinned)
        require_room(scenarios, max(len(line.shown), len(pinned) + 2 * len(chosen.expiry)))

        fitted = fitted_model(Family(driver, horizon), today, chosen, held, notes)
        model, table = fitted.model, fitted.table()
        terms = terms_of(model, legs, credit, spreads, line)
        paths = sample(model, terms, places(line.times, pinned), key, scenarios)
        paths = paths._replace(adjustments=with_total(paths.adjustments))
        engine = _reweighted(fitted, paths, pinned, gamma, notes) if reweight else None
        exposure = profile(
            model, exposure_on(model, legs, line, key, scenarios), engine and engine.weights, view
        )
        diagnosis = read.labels | files.findings() | _describe(fitted, method, str(pair))
        table["reweighted_normal_vol"], adjusted = np.nan, np.full((2, 5), np.nan)
        if engine:
            vols = normal_vols(chosen, engine.prices)
            adjusted = engine.adjustments, engine.std_errors
            table["reweighted_normal_vol"] = vols.ravel()
            effective = f"{engine.effective_scenarios:,.0f} effective scenarios"
            diagnosis["Reweighted"] = f"{fitted.smile_error(vols)}; {effective}"
        slope_table = None
        if sensitivities:
            rates = [quote.rate for quote in read.curves]
            numbers = jax.tree.map(jnp.asarray, (np.array(rates), fitted.fit.parameters))
            levels = Levels(*numbers, model.loadings, credit, terms.spreads)  # pyright: ignore[reportCallIssue]
            found = slopes(Valuation(fitted.family, layout, terms, key, scenarios), levels)
            name = "f2" if fitted.family.heat else "b2"
            slope_table = sensitivity_table(read.curves, levels, found, name)

    diagnosis["Credit"] = words
    diagnosis["Scenarios"] = f"{scenarios:,}, at {len(line.times)} times; seed {seed}"
    if assumed := [f"`{name}` {x}" for name, x in ASSUMED.items() if given[name] is None]:
        notes += [f"Assumed, as in the report: {listing(assumed)}."] * (trades is not None)
    if method == "tenors":
        notes.append(
            f"Only swaptions that expire in {tenor_label(pair.expiry)} are fitted, so exposure at "
            "other times can be far from the market's. The coterminal `method` fits those."
        )
    if longest > fitted_to + 1e-9:
        notes.append(
            f"The swaptions end at {tenor_label(fitted_to)}, and the last loading is held from "
            f"there to {tenor_label(longest)}. Choose a `smile` that ends later."
        )
    if (thin := exposure["effective_scenarios"].to_numpy() < scenarios / 100).any():
        first = exposure.loc[thin].iloc[0]
        notes.append(
            f"From {first['time']:g} years the {first['measure']} exposure rests on under 1% of "
            "the scenarios, and is rough."
        )
    return XvaPrices(
        adjustments=adjustment_table(paths.adjustments, list(adjusted)),
        exposure=exposure,
        trades=book,
        fit=table,
        parameters=fitted.fit.parameters,
        loadings=fitted.loadings(),
        sensitivities=slope_table,
        model=model,
        legs=tuple(legs),
        diagnosis=diagnosis,
        notes=tuple(dict.fromkeys(notes)),
    )


def _read(
    files: Inputs,
    curves: Source | None,
    quotes: dict[str, Sources],
    trades: Source | None,
    day: Day,
) -> _Read:
    labels = {}
    if curves is None and all(each is None for each in quotes.values()):
        labels["Market"], sheet = example.MARKET_LABEL, read_table(example.example_curves(), "")
        tables = {"quotes": example.example_quotes(), "quotes_6m": example.example_quotes_6m()}
        tables = {role: [read_table(frame, role)] for role, frame in tables.items()}
    elif curves is None or quotes["quotes"] is None:
        raise InputError("Give both `curves` and `quotes`, or for the built-in example neither.")
    else:
        sheet = files.table(curves, "curves", "curve_set")
        tables = {
            role: files.tables(each, role, "swaption_quotes")
            for role, each in quotes.items()
            if each is not None
        }
    day = only_quote_date(tables["quotes"]) if day is None else day
    if trades is None:
        labels["Trades"], book = example.TRADE_LABEL, read_table(example.example_trades(), "trades")
    else:
        book = files.any_table(trades, "trades")
    cubes = {role: read_swaption_quotes(own, day) for role, own in tables.items()}
    return _Read(read_curve_set(sheet, files.units), cubes, read_trades(book, day), labels)


def _sources(read: _Read, periods: list[float], notes: list[str]) -> list[tuple[str, float]]:
    """For each LIBOR, the argument that has its quotes, and the LIBOR that they are on."""
    if "quotes_6m" in read.quotes:
        if periods != [SHORT, LONG]:
            raise InputError("`quotes_6m` needs both a 3M and a 6M curve. Use `quotes` alone.")
        return [("quotes", SHORT), ("quotes_6m", LONG)]
    if (
        set(periods) <= {side.libor for trade in read.trades for side in (trade.pay, trade.receive)}
        and periods[1:]
    ):
        notes.append(
            "3M and 6M LIBOR have the same normal volatilities and one factor, so their basis "
            "hardly moves, and a basis swap's exposure is understated. Add `quotes_6m` if you can."
        )
    return [("quotes", periods[0])] * len(periods)


def _require_curves(swaps: Mapping[float, Any], until: float) -> None:
    for period, own in swaps.items():
        if own.ends[-1] < until - 1e-9:
            raise InputError(
                f"The {tenor_label(period) if period else 'OIS'} quotes of `curves` end at "
                f"{tenor_label(own.ends[-1])}, but the trades and swaptions run to "
                f"{tenor_label(until)}. Add longer ones, or choose a shorter `smile`."
            )


def _reweighted(
    fitted: Fitted, paths: Sample, pinned: np.ndarray, gamma: float, notes: list[str]
) -> Reweighted | None:
    quotes = fitted.quotes
    found, beyond = reweight(paths, places(pinned, quotes.expiry), quotes, fitted.quoted, gamma)
    if found is None:
        notes.append(
            "No reliable weights on this driver's scenarios fit the smile, so nothing is "
            "reweighted. Try more `scenarios`, or another `driver`."
        )
    elif beyond.any():
        strikes = listing([f"{1e4 * offset:+.4g}" for offset in quotes.offset[beyond]])
        notes.append(
            f"Under {FEWEST_PAYING} scenarios pay at {strikes} bp from the money, so the weights "
            "do not fit those strikes."
        )
    return found


def _describe(fitted: Fitted, method: Method, smile: str) -> dict[str, str]:
    values = ", ".join(f"{name} {value:.4g}" for name, value in fitted.fit.parameters.items())
    ois = "deterministic" if fitted.model.ois_driver is None else "stochastic"
    kind = "co-terminal swaptions" if method == "coterminal" else "tenors"
    return {
        "Model": f"{fitted.family.driver} driver, {values}; OIS rates {ois}",
        "Fit": f"{smile} and {len(fitted.quotes.starts)} {kind}; {fitted.smile_error(fitted.vols)}",
    }
