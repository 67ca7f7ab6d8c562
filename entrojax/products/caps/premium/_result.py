"""The result of `entropic_premium`."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.contracts._times import QUARTER
from entrojax.io.tables._dates import parse_date_option
from entrojax.products.caps.premium._densities import MeasureReading, read_measure
from entrojax.products.caps.premium._market_density import market_densities
from entrojax.products.caps.premium._study import Study
from entrojax.products.shared._history import date_of
from entrojax.products.shared._report import Report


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

    def densities(self, date: Any = None) -> pd.DataFrame:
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
        if self._study.quoted:
            own = self.prices.loc[self.prices["date"] == day].dropna(subset="market_normal_vol")
            ends, strikes, vols = own[["maturity", "strike", "market_normal_vol"]].to_numpy().T
            with jax.enable_x64(True):
                discounts = self._study.discounts[index]
                columns["market"] = market_densities(
                    discounts, ends, strikes, vols, maturities, rate
                )
        head = {"date": pd.Timestamp(day), "maturity": np.repeat(maturities, rate.shape[1])}
        return pd.DataFrame(head | {name: values.ravel() for name, values in columns.items()})

    def positions(self, date: Any = None) -> pd.DataFrame:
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

    def _index(self, date: Any) -> int:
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
