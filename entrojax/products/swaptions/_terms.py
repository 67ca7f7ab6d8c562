"""Which smiles are priced, and the swaps beneath them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax._errors import InputError
from entrojax.io.conventions._schedules import DAYS_A_YEAR, months_in
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._swaption_quotes import SwaptionQuote
from entrojax.io.markets._vols import parse_term
from entrojax.io.tables._cells import tenor_label
from entrojax.market._caps import QUARTER
from entrojax.market._swaps import Periods, Swaps
from entrojax.products.shared._dating import Dating
from entrojax.products.swaptions._market import Curves, Underlying, underlying_of

LONGEST_TERM = 50

_DEFAULT_EXPIRIES = (1.0, 2.0, 5.0, 10.0, 15.0, 20.0)
_DEFAULT_TENORS = (2.0, 5.0, 10.0)


class Cell(NamedTuple):
    """One smile. Both are in years."""

    expiry: float
    tenor: float

    def __str__(self) -> str:
        return f"{tenor_label(self.expiry)} {tenor_label(self.tenor)}"


class Schedules(NamedTuple):
    swaps: Swaps
    """As `underlying_of` takes them."""
    expiry: Float[np.ndarray, " smiles"]
    """The time over which a volatility acts."""
    dates: dict[str, Any]
    """A convention's, by the title of their column."""


def parse_expiry(text: str) -> float:
    if (years := parse_term(text)) > LONGEST_TERM:
        raise ValueError(f"is beyond {LONGEST_TERM}Y; write it like 6M or 10Y")
    return years


def parse_swap_tenor(text: str) -> float:
    if not is_swap_tenor(years := parse_term(text)):
        raise ValueError(f"is not a swap's tenor; use a multiple of 3M, up to {LONGEST_TERM}Y")
    return years


def is_swap_tenor(years: float) -> bool:
    return (months_in(years) or 1) % 3 == 0 and years <= LONGEST_TERM


def wanted_cells(
    expiries: list[float] | None, tenors: list[float] | None, table: Sequence[SwaptionQuote]
) -> list[Cell]:
    """What is not given comes from the `table`, if that has anything."""
    listed = sorted({Cell(quote.expiry, quote.tenor) for quote in table})
    if listed and not (expiries or tenors):
        return listed
    expiries = expiries or sorted({cell.expiry for cell in listed}) or list(_DEFAULT_EXPIRIES)
    tenors = tenors or sorted({cell.tenor for cell in listed}) or list(_DEFAULT_TENORS)
    return [Cell(expiry, tenor) for expiry in expiries for tenor in tenors]


def fixed_months(dating: Dating) -> int:
    """The length of a period of the fixed leg."""
    return 12 // (dating.coupons_per_year(None) or round(1 / QUARTER))


def describe_contracts(dating: Dating) -> str:
    if not (terms := dating.convention):
        return "European; idealised swaps, with quarters of 0.25 from the expiry"
    fixed = f"{tenor_label(fixed_months(dating) / 12)} {terms.fixed_day_count}"
    return f"European, physically settled; {terms.name} swaps, with a fixed leg of {fixed}"


def underlying_on(
    schedules: Schedules,
    dating: Dating,
    today: CurveQuotes,
    coupons_per_year: int,
    discounting: CurveQuotes | None,
    day: Any,
) -> tuple[Underlying, Underlying]:
    """As `underlying_of`."""
    curves = Curves(
        dating.instruments(today, coupons_per_year),
        np.concatenate([each.values for each in (today, discounting) if each]),
        discounting and dating.discounting(discounting, day),
    )
    values, slopes = underlying_of(curves, schedules.swaps)
    if not np.isfinite(values).all():
        raise InputError(
            "No positive discount factors reprice today's curve. Look for a rate far from its "
            "neighbours, and check `rates` and `units`."
        )
    return values, slopes


def schedules_of(cells: Sequence[Cell], dating: Dating, day: Any, longitudinal: bool) -> Schedules:
    """Moves start from the forward swap rate if they are `longitudinal`, and else the spot one."""
    expiry = np.array([cell.expiry for cell in cells])
    if not dating.dates:
        starts = cells if longitudinal else [Cell(0, cell.tenor) for cell in cells]
        return Schedules(_even_swaps([*cells, *starts]), expiry, {})
    exercise, start, end = zip(*(dating.dates.swaption_dates(*cell) for cell in cells), strict=True)
    spot = (start, end) if longitudinal else ([0.0] * len(cells), [cell.tenor for cell in cells])
    swaps = dating.dates.any_swaps([*start, *spot[0]], [*end, *spot[1]])
    days = (np.array(exercise, "datetime64[D]") - day).astype(int)
    dates = {"expiry_date": pd.to_datetime(exercise), "start_date": pd.to_datetime(start)}
    return Schedules(swaps, days / DAYS_A_YEAR, dates)


def _even_swaps(cells: Sequence[Cell]) -> Swaps:
    """Both legs pay every quarter, on an accrual of exactly that."""
    legs = [
        (expiry + QUARTER * np.arange(round(tenor / QUARTER))).round(12) for expiry, tenor in cells
    ]
    starts = np.unique(np.concatenate(legs))
    holds = np.stack([np.isin(starts, leg) for leg in legs]).astype(float)
    periods = Periods(starts, starts + QUARTER, starts + QUARTER, np.full_like(starts, QUARTER))
    return Swaps(np.array([sum(cell) for cell in cells]), periods, holds, holds)
