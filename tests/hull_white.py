"""Hull–White prices that owe nothing to the library: QuantLib's, and quadrature on its bonds."""

import numpy as np
import QuantLib as ql

KAPPA, SIGMA = 0.03, 0.01
_NODES = np.linspace(-7, 7, 4001)
_MASS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Oracle:
    def __init__(self, discount):
        """`discount` gives today's factors at any years."""
        self.discount = lambda years: np.asarray(discount(np.asarray(years, float)))

    def bonds(self, time, paid, maturities):
        """At `time`, on the nodes of the forward measure of `paid`: (maturities, nodes)."""
        variance = SIGMA**2 * -np.expm1(-2 * KAPPA * time) / (2 * KAPPA)
        duration = -np.expm1(-KAPPA * (np.append(maturities, paid) - time))[:, None] / KAPPA
        gap = np.sqrt(variance) * _NODES - duration[-1] * variance
        today = self.discount(maturities)[:, None] / self.discount(time)
        return today * np.exp(-duration[:-1] * gap - duration[:-1] ** 2 * variance / 2)

    def swap_rate(self, time, paid, tenor):
        bonds = self.bonds(time, paid, time + np.arange(1, 4 * tenor + 1) / 4)
        return (1 - bonds[-1]) / bonds.sum(axis=0) * 4

    def value(self, paid, amounts):
        return self.discount(paid) * (_MASS @ amounts)

    def coupons(self, start, end, pays, tenors=(0.25,), notional=1.0):
        """Quarterly, of a function of the swap rates that are fixed as each period starts."""
        starts = np.arange(start, end - 0.1, 0.25)
        rates = ([self.swap_rate(t, t + 0.25, tenor) for tenor in tenors] for t in starts)
        each = [self.value(t + 0.25, pays(*own) / 4) for t, own in zip(starts, rates, strict=True)]
        return (np.array(each) * notional).sum()

    def swaption(self, expiry, strike, notionals, sign=1):
        """On a quarterly swap, with a notional for each period."""
        bonds = self.bonds(expiry, expiry, expiry + np.arange(len(notionals) + 1) / 4)
        swap = np.asarray(notionals) @ (bonds[:-1] - (1 + strike / 4) * bonds[1:])
        return self.value(expiry, np.maximum(sign * swap, 0))


def bermudan(curve, swap, dates):
    """By QuantLib's finite differences."""
    option = ql.Swaption(swap, ql.BermudanExercise(dates))
    option.setPricingEngine(
        ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, KAPPA, SIGMA), 200, 200)
    )
    return option.NPV()


def idealised_bermudan(discount, expiry, end, every, strike, payer):
    """On quarters of exactly 0.25, as a 30/360 clock gives them from the first of a month."""
    today, clock = ql.Date(1, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today

    def on(years):
        return today + ql.Period(round(12 * years), ql.Months)

    times = np.arange(12 * end + 2) / 12
    factors = np.asarray(discount(times)).tolist()
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve([*map(on, times)], factors, clock))
    days, quarter = ql.NullCalendar(), ql.Period("3M")
    index = ql.IborIndex(
        "ideal", quarter, 0, ql.USDCurrency(), days, ql.Unadjusted, False, clock, curve
    )
    dates = ql.Schedule([on(years) for years in np.arange(expiry, end + 0.1, 0.25)])
    side = ql.Swap.Payer if payer else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, dates, strike, clock, dates, index, 0.0, clock)
    return bermudan(curve, swap, [on(years) for years in np.arange(expiry, end - 0.1, every)])
