"""The result of `entropic_premium`: its tables, and what a user should know about them."""

from dataclasses import dataclass, field

import jax
import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.contracts._times import QUARTER, DateLike, tenor_label
from entrojax.core import fewest_reliable
from entrojax.io.markets._vol_quotes import LARGEST_NORMAL_VOL
from entrojax.io.tables._dates import parse_date_option
from entrojax.products.caps._result import cap_doubts
from entrojax.products.caps._terms import describe_settings
from entrojax.products.caps.premium._densities import MeasureReading, read_measure
from entrojax.products.caps.premium._market_density import market_densities
from entrojax.products.caps.premium._reading import DatedMarket
from entrojax.products.caps.premium._study import Results, Study
from entrojax.products.shared._market import date_of
from entrojax.products.shared._report import Report

# A row's note, and what a run with such rows says of them. `_price_table` keeps this order.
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


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CapPremium(Report):
    """Entropic and market prices of caps by date, from `entropic_premium`.

    Prices are per unit of notional, rates and volatilities decimals, and maturities years.

    Attributes:
        prices: A row a date and cap: `date`, the columns of `CapSurface.prices`, those of `dates`,
            and a `note` of what is doubtful. With quotes it has `market_price`,
            `market_normal_vol` and `premium`, which is `price − market_price`. A failed date has
            one row, with no numbers.
        dates: A row a date: `date`, `repricing_error` (the largest miss of any constraint, per unit
            of notional), `effective_scenarios`, `status` ("solved" or "failed") and the `reason`.
        diagnosis: What was read, assumed and reached, in words, by topic.
        notes: What was left out, and what should not be trusted.
    """

    prices: pd.DataFrame
    dates: pd.DataFrame
    _study: Study
    _latest: dict[int, MeasureReading] = field(default_factory=dict)

    def densities(self, date: DateLike | None = None) -> pd.DataFrame:
        """The density of the three-month rate that is paid at each maturity, per unit of rate.

        Args:
            date: By default the last that was priced.

        Returns:
            A row a `date`, `maturity` and `rate`: the `prior` density, the `calibrated` one under
            the rate's own forward measure, and `premium`, which is `calibrated − prior`. With
            quotes, `market` is the density that they alone imply, or NaN where they imply none.
        """
        index = self._index(date)
        maturities, (rate, prior, calibrated) = self._maturities, self._read(index).densities
        columns = {"rate": rate, "prior": prior, "calibrated": calibrated}
        columns["premium"] = calibrated - prior
        day = date_of(self._study.days[index])
        if self._study.caps.quoted:
            own = self.prices.loc[self.prices["date"] == day].dropna(subset="market_normal_vol")
            ends, strikes, vols = own[["maturity", "strike", "market_normal_vol"]].to_numpy().T
            with jax.enable_x64(True):
                discounts = self._study.discounts[index]
                columns["market"] = market_densities(
                    discounts, ends, strikes, vols, maturities, rate
                )
        head = {"date": pd.Timestamp(day), "maturity": np.repeat(maturities, rate.shape[1])}
        return pd.DataFrame(head | {name: values.ravel() for name, values in columns.items()})

    def positions(self, date: DateLike | None = None) -> pd.DataFrame:
        """The calibration as the FRA holdings of an investor who believes the prior.

        Args:
            date: By default the last that was priced.

        Returns:
            A row an FRA that pays the fixed `rate` from `start` to `end`: its `fitted_rate` under
            the weights, and its `multiplier` and `position` as in `Fit`. `caplet` is the payment
            time of the caplet whose own weights these are, or NaN in the joint formulation.
        """
        index = self._index(date)
        day = pd.Timestamp(date_of(self._study.days[index]))
        return pd.DataFrame({"date": day} | self._read(index).positions._asdict())

    @property
    def _maturities(self) -> np.ndarray:
        return np.unique(self.prices["maturity"].dropna())

    def _index(self, date: DateLike | None) -> int:
        """Of a priced date, among the study's."""
        days = self.dates["date"].to_numpy().astype("datetime64[D]")
        reasons = dict(zip(days, self.dates["reason"], strict=True))
        priced = [day for day, reason in reasons.items() if not reason]
        day = max(priced or days) if date is None else parse_date_option("date", date)
        if day not in reasons:
            raise InputError(f"{day} is not a date of this run. Pick one from its table of dates.")
        if reasons[day]:
            raise InputError(f"{day} was not priced: {reasons[day]}")
        return int(np.searchsorted(self._study.days, day.astype(int)))

    def _read(self, index: int) -> MeasureReading:
        if index not in self._latest:
            study, resets = self._study, np.rint(self._maturities / QUARTER).astype(int) - 2
            with jax.enable_x64(True):
                paths, discounts = study.paths_on(index), study.discounts[index]
                reading = read_measure(study.method, paths, discounts, resets.tolist())
            self._latest.clear()
            self._latest[index] = reading
        return self._latest[index]


def cap_premium(
    market: DatedMarket, study: Study, results: Results, notes: list[str]
) -> CapPremium:
    prior, method, dates = study.prior, study.method, _date_table(study, results)
    prices, doubts = _price_table(study, results, dates)
    quotes = sum(map(len, market.quotes.values()))
    redrawn = f", redrawn {study.redraw}" if prior.grid == "paths" else ""
    diagnosis = {
        **_describe_dates(dates, prior.scenarios),
        **market.files.findings(market.history),
        "Curve": market.today.description if market.today else "each date's, from the history",
        "Quotes": f"{quotes:,}, compared with and not fitted" if market.quotes else "none",
        **describe_settings(prior, method, QUARTER * (study.resets + 1)),
        "Settings": f"gamma {method.gamma:g}, seed {prior.seed}{redrawn}",
    }
    every = (*market.files.notes, *notes, *_failure_notes(dates), *doubts)
    return CapPremium(prices=prices, dates=dates, diagnosis=diagnosis, notes=every, _study=study)


def _date_table(study: Study, results: Results) -> pd.DataFrame:
    columns = ("repricing_error", "effective_scenarios", "reason")
    table = pd.DataFrame({name: results[name] for name in columns}, index=study.days)
    table = table.reindex(np.union1d(study.days, np.array(list(study.faults), int)))
    reason = table.pop("reason").fillna(pd.Series(study.faults, dtype=object)).astype(str)
    table = table.assign(status=np.where(reason == "", "solved", "failed"), reason=reason)
    table.insert(0, "date", date_of(table.index).astype("datetime64[ns]"))
    return table.reset_index(drop=True)


def _price_table(
    study: Study, results: Results, dates: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """A row a cap, and one row for a failed date; and notes on the doubtful ones."""
    rows = study.caps.shown & (results["reason"] == "")[:, None]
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
    doubts = [few, study.thin[date], *cap_doubts(table).values()]
    if caps.quoted:
        price, vol = results["market_price"][rows], results["market_normal_vol"][rows]
        high = vol > LARGEST_NORMAL_VOL * (1 + 1e-6)
        premium = np.where(high, np.nan, results["price"][rows] - price)
        table = table.assign(market_price=price, market_normal_vol=vol, premium=premium)
        none = np.isnan(np.asarray(caps.quoted.value)[rows])
        doubts += [none, np.isnan(price) & ~none, np.isnan(vol) & ~np.isnan(price), high]
    table["note"] = _notes(doubts)
    table = table.merge(dates, how="right", on="date")
    notes = [
        f"{which.sum():,} of {len(which):,} caps {words}."
        for which, words in zip(doubts, _DOUBTS.values(), strict=False)
        if which.any()
    ]
    return table.assign(note=table.pop("note").fillna("")), notes


def _describe_dates(dates: pd.DataFrame, scenarios: int) -> dict[str, str]:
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


def _failure_notes(dates: pd.DataFrame) -> list[str]:
    failed = dates.loc[dates["status"] == "failed"]
    return [
        f"{len(failed):,} of {len(dates):,} dates failed, and each has a row with its reason. On "
        f"{date:%Y-%m-%d}: {reason}"
        for date, reason in zip(failed["date"][:1], failed["reason"][:1], strict=True)
    ]


def premium_text(priced: pd.DataFrame) -> str:
    columns = {"price": "entropic bp", "std_error": "error bp"}
    if "premium" in priced and len(priced["premium"].dropna()):
        priced = priced.dropna(subset="premium")
        columns |= {"market_price": "market bp", "premium": "premium bp"}
    means = priced.pivot_table(list(columns), "maturity").loc[:, list(columns)]
    table = (1e4 * means).rename(index=tenor_label, columns=columns).reset_index()
    text = table.to_string(index=False, float_format="{:.2f}".format)
    return f"{text}\nCap prices in bp of notional, averaged over dates and strikes."


def _notes(doubts: list[np.ndarray]) -> np.ndarray:
    """From which rows each of the first `_DOUBTS` holds for."""
    mixes = [
        "; ".join(doubt for bit, doubt in enumerate(_DOUBTS) if mix >> bit & 1)
        for mix in range(2 ** len(doubts))
    ]
    return np.array(mixes, object)[sum(rows.astype(int) << bit for bit, rows in enumerate(doubts))]
