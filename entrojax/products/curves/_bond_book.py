"""From a table of bonds to their payments and their prices with accrued interest."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax._errors import InputError, listing
from entrojax.contracts._schedule import even_periods
from entrojax.contracts._times import DAYS_A_YEAR, SAME_TIME, Day, Times, distinct, tenor_label
from entrojax.io.markets._titles import counted
from entrojax.products.curves._terms import numbered

PerBond = Float[np.ndarray, " bonds"]

_FACE = 100
_SETTLEMENT = (
    6 / 365
)  # Accrued interest that differs by more than this long's is not of a later day.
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
        if day and dated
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
        places = np.searchsorted(times, each.times - SAME_TIME)
        row[places], row[places[0]] = coupon, own
        row[places[-1]] += _FACE
    unquoted = np.isnan(column("bid")) & np.isnan(column("ask"))
    bid, ask = (
        np.where(unquoted, column("price"), column(side)) * (1 + sign * spread / 2)
        for side, sign in (("bid", -1), ("ask", 1))
    )
    shown = bonds.loc[:, ["maturity", "coupon"]].assign(accrued=accrued, bid=bid, ask=ask)
    bid, ask = np.nan_to_num(bid + accrued, nan=-np.inf), np.nan_to_num(ask + accrued, nan=np.inf)
    return BondBook(shown, times, cash, bid, ask, notes)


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
