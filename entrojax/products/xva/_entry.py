"""Curves, swaption quotes and trades in; a fitted model, adjustments and exposure out."""

import datetime
from typing import Unpack

import jax

from entrojax._numerics import require_choice
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._titles import Units
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.models.rational._family import DriverName, Family
from entrojax.products.shared._inputs import Inputs, RateLike, given_date
from entrojax.products.xva._model import fitted_model
from entrojax.products.xva._pricing import plan_times, simulate_netting_set
from entrojax.products.xva._quotes import FitMethod
from entrojax.products.xva._reading import read_xva_tables, xva_market
from entrojax.products.xva._result import XvaPrices, xva_prices
from entrojax.products.xva._terms import (
    Intensity,
    Parameters,
    View,
    credit_terms,
    read_fit,
    read_simulation,
)


def price_xva(
    curves: Source | None = None,
    quotes: Sources = None,
    trades: Source | None = None,
    *,
    quotes_6m: Sources = None,
    date: str | datetime.date | None = None,
    driver: DriverName = "nig",
    method: FitMethod = "coterminal",
    smile: str | None = None,
    parameters: Parameters | None = None,
    reweight: bool = True,
    gamma: float = 0.0,
    intensity: Intensity | None = None,
    recovery: RateLike | None = None,
    own_intensity: Intensity | None = None,
    own_recovery: RateLike | None = None,
    credit_vol: RateLike | None = None,
    borrowing_spread: RateLike | None = None,
    lending_spread: RateLike | None = None,
    held_spread: RateLike | None = None,
    posted_spread: RateLike | None = None,
    real_world: View | None = None,
    sensitivities: bool = False,
    step: float | str = "3M",
    scenarios: int = 100_000,
    seed: int = 0,
    coupons_per_year: int = 1,
    days_per_year: int = 360,
    units: Units | None = None,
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
    require_choice("days_per_year", days_per_year, (360, 365))
    require_choice("coupons_per_year", coupons_per_year, (1, 2, 4, 12))
    fit = read_fit(driver, method, smile, parameters)
    run = read_simulation(scenarios, seed, step, reweight, gamma, real_world)
    given = {"intensity": intensity, "recovery": recovery, "credit_vol": credit_vol}
    given |= {"own_intensity": own_intensity, "own_recovery": own_recovery}
    given |= {"borrowing_spread": borrowing_spread, "lending_spread": lending_spread}
    given |= {"held_spread": held_spread, "posted_spread": posted_spread}
    cubes, day = {"quotes": quotes, "quotes_6m": quotes_6m}, given_date("date", date)

    with jax.enable_x64(True):
        credit = credit_terms(given)
        tables = read_xva_tables(files, curves, cubes, trades, day)
        market = xva_market(files, tables, fit, coupons_per_year, days_per_year)
        times = plan_times(market, credit.credit, run)
        family = Family(driver, max(market.longest, market.fitted_to))
        fitted = fitted_model(family, market.curves, market.swaptions, fit.held, files.notes)
        found = simulate_netting_set(market, fitted, credit, run, times, files.notes)
        return xva_prices(files, market, fit, fitted, credit, run, found, sensitivities)
