"""The results of a run through time as tables, and what a user should know about them."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER, tenor_label
from entrojax.core import fewest_reliable
from entrojax.io.markets._cap_quotes import LARGEST_NORMAL_VOL
from entrojax.io.markets._doubts import Faults
from entrojax.products.caps._result import cap_doubts
from entrojax.products.caps.premium._study import Results, Study
from entrojax.products.shared._history import date_of

# A row's note, and what a run with such rows says of them. `premium_table` keeps this order.
_DOUBTS = {
    "few effective scenarios": "rest on few effective scenarios, so their prices and sampling "
    "errors are unreliable",
    "the curve lacks a usual tenor": "are on a curve that lacks a tenor of the days before, so "
    "their prices may jump",
    "no time value": "get no time value from the scenarios, so they have no volatility and no "
    "true sampling error",
    "few scenarios cross the strike": "have a strike that very few scenarios cross, so their "
    "volatilities and sampling errors are rough",
    "no Black volatility": "have no Black volatility; read normal_vol, or set a larger `shift`",
    "no quote": "have no quote, and so no premium",
    "the quote needs a shift": "have a Black quote with a strike or forward below its shift, and "
    "so no premium",
    "the quote has no time value": "have a quote that is not above intrinsic value; check it",
    "the quote is implausibly high": "have a quote that implies a normal volatility above "
    f"{LARGEST_NORMAL_VOL:.0%}, and so no premium; prices are per unit of notional",
}


def date_table(study: Study, results: Results, faults: Faults) -> pd.DataFrame:
    columns = ("repricing_error", "effective_scenarios", "reason")
    table = pd.DataFrame({name: results[name] for name in columns}, index=study.days)
    table = table.reindex(np.union1d(study.days, np.array(list(faults), int)))
    reason = table.pop("reason").fillna(pd.Series(faults, dtype=object)).astype(str)
    table = table.assign(status=np.where(reason == "", "solved", "failed"), reason=reason)
    table.insert(0, "date", date_of(table.index).astype("datetime64[ns]"))
    return table.reset_index(drop=True)


def premium_table(
    study: Study,
    results: Results,
    shown: Bool[np.ndarray, "dates caps"],
    thin: Bool[np.ndarray, " dates"],
    dates: pd.DataFrame,
) -> tuple[pd.DataFrame, list[str]]:
    """A row a cap, and one row for a failed date; and notes on the doubtful ones."""
    rows = shown & (results["reason"] == "")[:, None]
    date, caps = np.nonzero(rows)[0], study.caps
    codes, strikes = pd.factorize(caps.offset[rows] + 1j * caps.relative[rows])
    labels = np.array([str(Strike(x.real, bool(x.imag))) for x in strikes], object)
    table = pd.DataFrame(
        {
            "date": date_of(study.days[date]).astype("datetime64[ns]"),
            "maturity": QUARTER * caps.quarters[rows],
            "strike": study.strike[rows],
            "strike_label": labels[codes],
            "atm_strike": study.atm_strike[rows],
        }
    )
    for name in ("price", "floor_price", "std_error", "normal_vol", "black_vol"):
        table[name] = results[name][rows]
    table["shift"] = study.shift
    few = results["effective_scenarios"][date] < fewest_reliable(study.prior.scenarios)
    doubts = [few, thin[date], *cap_doubts(table)]
    if study.quoted:
        price, vol = results["market_price"][rows], results["market_normal_vol"][rows]
        high = vol > LARGEST_NORMAL_VOL * (1 + 1e-6)
        premium = np.where(high, np.nan, results["price"][rows] - price)
        table = table.assign(market_price=price, market_normal_vol=vol, premium=premium)
        none = np.isnan(np.asarray(study.quoted.value)[rows])
        doubts += [none, np.isnan(price) & ~none, np.isnan(vol) & ~np.isnan(price), high]
    table["note"] = _notes(doubts)
    table = table.merge(dates, how="right", on="date")
    notes = [
        f"{which.sum():,} of {len(which):,} caps {words}."
        for which, words in zip(doubts, _DOUBTS.values(), strict=False)
        if which.any()
    ]
    return table.assign(note=table.pop("note").fillna("")), notes


def describe_dates(dates: pd.DataFrame, scenarios: int) -> dict[str, str]:
    solved = dates.loc[dates["status"] == "solved"]
    first, last = (f"{dates['date'].iloc[at]:%Y-%m-%d}" for at in (0, -1))
    span = first if first == last else f"{first} to {last}"
    words = {"Dates": f"{span}; {len(solved):,} priced, {len(dates) - len(solved):,} failed"}
    if len(solved):
        error, effective = solved["repricing_error"], solved["effective_scenarios"]
        words["Repricing error"] = (
            f"median {error.median():.1e} of notional, worst {error.max():.1e}"
        )
        words["Effective scenarios"] = (
            f"median {effective.median():,.0f} of {scenarios:,}, least {effective.min():,.0f}"
        )
    return words


def failure_notes(dates: pd.DataFrame) -> list[str]:
    failed = dates.loc[dates["status"] == "failed"]
    return [
        f"{len(failed):,} of {len(dates):,} dates failed, and each has a row with its reason. On "
        f"{date:%Y-%m-%d}: {reason}"
        for date, reason in zip(failed["date"][:1], failed["reason"][:1], strict=True)
    ]


def _notes(doubts: list[np.ndarray]) -> np.ndarray:
    """From which rows each of the first `_DOUBTS` holds for."""
    mixes = [
        "; ".join(doubt for bit, doubt in enumerate(_DOUBTS) if mix >> bit & 1)
        for mix in range(2 ** len(doubts))
    ]
    return np.array(mixes, object)[sum(rows.astype(int) << bit for bit, rows in enumerate(doubts))]


def premium_text(priced: pd.DataFrame) -> str:
    columns = {"price": "entropic bp", "std_error": "error bp"}
    if "premium" in priced and len(priced["premium"].dropna()):
        priced = priced.dropna(subset="premium")
        columns |= {"market_price": "market bp", "premium": "premium bp"}
    means = priced.pivot_table(list(columns), "maturity").loc[:, list(columns)]
    table = (1e4 * means).rename(index=tenor_label, columns=columns).reset_index()
    text = table.to_string(index=False, float_format="{:.2f}".format)
    return f"{text}\nCap prices in bp of notional, averaged over dates and strikes."
