"""From a table of bonds to their payments, and to a curve by maximum entropy in the mean."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax._errors import InfeasibleError, InputError, StalledError, counted, listing
from entrojax._numerics import require_real
from entrojax.contracts._schedule import EvenSchedule, even_periods
from entrojax.contracts._times import DAYS_A_YEAR, Day, Times, distinct, places, tenor_label
from entrojax.core import Status
from entrojax.io.tables._cells import parse_decimal, parse_tenor
from entrojax.market._discount_fit import Falls, falls_of, smallest_mispricing
from entrojax.products.curves._pricing import fit_bonds
from entrojax.products.curves._result import Built
from entrojax.products.curves._terms import hedged_swaps, numbered
from entrojax.products.shared._inputs import RateLike, TenorLike, Tenors, parse_option

_SEMESTER, _FEWEST_STEPS = 0.5, 10
# Near the smallest bound, the few bonds that set it bend the whole curve and its hedges.
_MARGIN = 2
_ROUNDING = 1e-6  # Per 100, as is the next.
_NOTABLE = 0.5  # Of the largest mispricing.
PerBond = Float[np.ndarray, " bonds"]
_FACE = 100
# Accrued interest that differs by more than this long's is not of a later day.
_SETTLEMENT = 6 / 365
_MOST_BONDS = 1500


class Coupons(NamedTuple):
    times: Float[np.ndarray, " payments"]
    """In years from today. The last is the maturity."""
    elapsed: float
    """The share of the current period that has passed, in actual days."""


class BondBook(NamedTuple):
    """Per 100 of face value. A side that is not quoted is infinite."""

    bonds: pd.DataFrame
    """By name: `maturity`, `coupon`, `accrued`, and the clean `bid` and `ask`."""
    times: Times
    cash: Float[np.ndarray, "bonds payments"]
    bid: PerBond
    ask: PerBond
    notes: list[str]


def bond_curve(
    bonds: pd.DataFrame,
    day: Day,
    coupons: int,
    swaps: Tenors | None,
    mispricing: float | None,
    spread: RateLike | None,
    lowest_rate: RateLike | None,
    step: TenorLike | None,
) -> Built:
    """JAX must be in float64."""
    widening = 0.0 if spread is None else parse_option("spread", spread, parse_decimal)
    require_real("mispricing", mispricing or 0)
    if not (0 <= widening < 1 and (mispricing or 0) >= 0):
        raise InputError("`spread` must be from 0 to 100%, and `mispricing` zero or more.")
    book = bond_book(bonds, day, coupons, widening)
    notes, horizon = book.notes, book.times[-1]
    lowest = _lowest_rate(book, lowest_rate, notes)
    falls, mesh, (anyhow, least) = _mesh(book, lowest, step)
    allowed = (_MARGIN * least if least > _ROUNDING else 0.0) if mispricing is None else mispricing
    needs = f"The smallest mispricing that lets one is {anyhow:.4g} per 100"
    needs += f", or {least:.4g} on this mesh" * (least > anyhow + _ROUNDING)
    subject = "No curve" if anyhow > _ROUNDING else "No curve on this mesh"
    verdict = f"{subject} prices the bonds within their spreads. {needs}."
    if allowed < least - _ROUNDING:
        raise InfeasibleError(f"{verdict} Raise `mispricing` above that, or leave it out.")

    hedged = hedged_swaps(swaps, EvenSchedule.of_par_rates(coupons), horizon)
    slopes, fit = fit_bonds(falls, book.cash, book.bid, book.ask, np.float64(allowed), *hedged[1:])
    if fit.status != Status.SOLVED:
        raise StalledError(
            "The quotes are at the very edge of what a curve can fit, where its forward rate is at "
            f"its lowest. Set `mispricing` to {2 * allowed or 0.001:.3g}, or lower `lowest_rate`.",
            fit,
        )
    prices = np.asarray(fit.prices)
    beyond = (prices.clip(book.bid, book.ask) - prices).round(9) + 0.0
    instruments = book.bonds.assign(fitted_price=prices - book.bonds["accrued"], mispricing=beyond)
    if least > _ROUNDING:
        notes += [verdict, *_rich_and_cheap(instruments.index, beyond)]
    diagnosis = {
        "Bonds": f"{len(prices)}, which settle today; the last matures in {horizon:.4g} years",
        "Method": f"maximum entropy in the mean, on {mesh}; forward rates of {100 * lowest:g}% "
        "or more",
        "Mispricing": f"up to {allowed:.4g} per 100 allowed, and {abs(beyond).max():.4g} used; "
        f"{(abs(beyond) < _ROUNDING).sum()} of {len(prices)} bonds are within their spreads",
    }
    hedges, sizes = 100 * np.asarray(slopes), np.ones(len(prices))
    bounds = allowed, anyhow
    return Built(fit.curve, instruments, hedged, hedges, sizes, diagnosis, notes, mispricing=bounds)


def bond_book(bonds: pd.DataFrame, day: Day, coupons_per_year: int, spread: float) -> BondBook:
    """`bonds` are as `read_bonds` gives them, of one day. `spread` widens their quotes."""
    dated = not pd.api.types.is_float_dtype(bonds["maturity"])
    if dated and day is None:
        raise InputError("The bonds mature on dates, so today's is needed. Give it as `date`.")
    ends = [f"{end:%Y-%m-%d}" if dated else tenor_label(end) for end in bonds["maturity"]]
    names = [f"{100 * rate:.6g}% {end}" for rate, end in zip(bonds["coupon"], ends, strict=True)]
    bonds, notes = _priceable(bonds.set_axis(pd.Index(numbered(names), name="bond")), day, dated)
    if twins := [name for name in bonds.index if " #" in name]:
        notes.append(f"The payments of {listing(twins)} duplicate another bond's; both are fitted.")

    def column(name: str) -> PerBond:
        return bonds[name].to_numpy(float) if name in bonds else np.full(len(bonds), np.nan)

    frequency = np.where(
        column("coupons_per_year") > 0, column("coupons_per_year"), coupons_per_year
    )
    if (odd := ~np.isin(frequency, (1, 2, 4, 12))).any():
        raise InputError(
            f"{bonds.index[odd][0]} must have 1, 2, 4 or 12 coupons a year. Correct it."
        )
    schedules = [
        dated_coupons(day, np.datetime64(end, "D"), count)
        if dated and day is not None
        else even_coupons(end, count)
        for end, count in zip(bonds["maturity"], frequency.astype(int).tolist(), strict=True)
    ]
    coupons = _FACE * column("coupon") / frequency
    regular = coupons * [each.elapsed for each in schedules]
    accrued = np.where(np.isnan(column("accrued")), regular, column("accrued"))
    first = _first_coupons(bonds.index, coupons, accrued - regular, frequency, notes)

    times = distinct(np.concatenate([each.times for each in schedules]))
    cash = np.zeros((len(bonds), len(times)))
    for row, each, coupon, own in zip(cash, schedules, coupons, first, strict=True):
        paid = places(times, each.times)
        row[paid], row[paid[0]] = coupon, own
        row[paid[-1]] += _FACE
    unquoted = np.isnan(column("bid")) & np.isnan(column("ask"))
    bid, ask = (
        np.where(unquoted, column("price"), column(side)) * (1 + sign * spread / 2)
        for side, sign in (("bid", -1), ("ask", 1))
    )
    shown = bonds.loc[:, ["maturity", "coupon"]].assign(accrued=accrued, bid=bid, ask=ask)
    bid, ask = np.nan_to_num(bid + accrued, nan=-np.inf), np.nan_to_num(ask + accrued, nan=np.inf)
    return BondBook(shown, times, cash, bid, ask, notes)


def dated_coupons(today: np.datetime64, maturity: np.datetime64, per_year: int) -> Coupons:
    """A bond that matures at the end of a month pays at the ends of months."""
    last, apart = maturity.astype("datetime64[M]"), 12 // per_year
    count = (last - today.astype("datetime64[M]")).astype(int) // apart + 1
    months = last - np.arange(count, -1, -1) * np.timedelta64(apart, "M")
    day = np.timedelta64(1, "D")
    dates = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - day
    if maturity != dates[-1]:
        dates = np.minimum(months + (maturity - last), dates)
    days = (dates - today) / day
    before, later = days[days <= 0][-1], days[days > 0]
    return Coupons(later / DAYS_A_YEAR, -before / (later[0] - before))


def even_coupons(years: float, per_year: int) -> Coupons:
    times = np.asarray(even_periods(0, years, 1 / per_year).paid)
    return Coupons(times, round(1 - times[0] * per_year, 9))


def _lowest_rate(book: BondBook, given: RateLike | None, notes: list[str]) -> float:
    """Zero, as in the paper, unless a bond costs all that it will ever pay."""
    if given is not None:
        return parse_option("lowest_rate", given, parse_decimal)
    total = book.cash.sum(axis=1)
    if not (dear := book.bid >= total).any():
        return 0.0
    yields = np.log(total[dear] / book.bid[dear]) * total[dear] / (book.cash[dear] @ book.times)
    lowest = max(np.floor(200 * yields.min() - 1e-9) / 100, -0.2)
    notes.append(
        f"The yields of {listing(list(book.bonds.index[dear]))} are not positive, so forward rates "
        f"may be as low as {lowest:.0%}. Set `lowest_rate` to change that."
    )
    return float(lowest)


def _mesh(
    book: BondBook, lowest: float, step: TenorLike | None
) -> tuple[Falls, str, tuple[float, float]]:
    """With its description, and the smallest mispricing on any mesh and on this one.

    The paper's semesters give a smoother curve than every payment does. They are left only if that
    is what it takes to fit every spread.
    """
    years = min(_SEMESTER, max(book.times[-1] / _FEWEST_STEPS, 1 / 365))
    years = years if step is None else parse_option("step", step, parse_tenor)
    finest, even = falls_of(book.times, lowest, None), falls_of(book.times, lowest, float(years))
    anyhow, least = (smallest_mispricing(x, book.cash, book.bid, book.ask) for x in (finest, even))
    if step is None and anyhow <= _ROUNDING < least:
        return finest, "a mesh of every payment", (anyhow, anyhow)
    return even, f"a mesh of {np.size(even.lengths) - 1} even steps", (min(anyhow, least), least)


def _rich_and_cheap(names: pd.Index, beyond: np.ndarray) -> list[str]:
    notes = []
    for word, side, sign in (("Rich", "bid", 1), ("Cheap", "ask", -1)):
        order = np.argsort(-sign * beyond)[: (sign * beyond > _NOTABLE * abs(beyond).max()).sum()]
        if found := [f"{names[at]} {abs(beyond[at]):.3f}" for at in order.tolist()]:
            notes.append(f"{word}, by the {side}'s distance from the curve: {listing(found)}.")
    return notes


def _priceable(bonds: pd.DataFrame, day: Day, dated: bool) -> tuple[pd.DataFrame, list[str]]:
    kinds = bonds["type"].astype(str).str.lower() if "type" in bonds else pd.Series("", bonds.index)
    reasons = {
        f"matured by {day}": bonds["maturity"] <= (day if dated else 0),
        "can be called": kinds.str.contains(r"(?<!non)(?<!non-)callable")
        | ("first_call" in bonds and bonds["first_call"].notna()),
        "pay amounts that are not fixed": kinds.str.contains(r"inflation|linked|tips|frn|float"),
    }
    kept, notes = np.ones(len(bonds), bool), []
    for reason, which in reasons.items():
        if len(names := bonds.index[kept & np.asarray(which)]):
            notes.append(
                f"Left out {counted(len(names), 'bond')} that {reason}: {listing(list(names))}."
            )
        kept &= ~np.asarray(which)
    if not kept.any():
        raise InputError(f"No bond is left to fit. {' '.join(notes)} Check `date`, or give others.")
    if kept.sum() > _MOST_BONDS:
        raise InputError(f"There are {kept.sum():,} bonds; keep {_MOST_BONDS:,} or fewer.")
    return bonds.loc[kept], notes


def _first_coupons(
    names: pd.Index, coupons: PerBond, excess: PerBond, frequency: PerBond, notes: list[str]
) -> PerBond:
    """A new bond accrues from its issue, so its next coupon is as odd as its accrued interest."""
    odd = abs(excess) > coupons * frequency * _SETTLEMENT + 1e-4
    if (wrong := abs(excess) > 1.05 * coupons + 1e-4).any() or odd.sum() > max(len(odd) / 4, 2):
        raise InputError(
            f"The accrued interest of {listing(list(names[wrong if wrong.any() else odd]))} is not "
            "that of these coupons on this date. Give it per 100, or leave the column out; and "
            "check `date` and `coupons_per_year`."
        )
    if odd.any():
        notes.append(
            f"By their accrued interest, {listing(list(names[odd]))} are new or ex-dividend. Their "
            "next coupons are changed by as much."
        )
    return coupons + np.where(odd, excess, 0)
