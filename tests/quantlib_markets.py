"""The named markets from QuantLib's own indices, helpers and instruments, on made-up rates."""

import numpy as np
import QuantLib as ql

INDICES = {
    "usd-sofr": ql.Sofr,
    "eur-estr": ql.Estr,
    "gbp-sonia": ql.Sonia,
    "usd-libor-3m": lambda curve: ql.USDLibor(ql.Period("3M"), curve),
    "eur-euribor-3m": ql.Euribor3M,
    "eur-euribor-6m": ql.Euribor6M,
    "zar-jibar-3m": lambda curve: ql.Jibar(ql.Period("3M"), curve),
}
DEPOSITS = {"eur": ql.Euribor, "zar": ql.Jibar}
FIXED_LEGS = {
    "usd": (ql.Semiannual, ql.Thirty360(ql.Thirty360.BondBasis)),
    "eur": (ql.Annual, ql.Thirty360(ql.Thirty360.BondBasis)),
    "zar": (ql.Quarterly, ql.Actual365Fixed()),
}
PAYMENT_LAGS = {"usd-sofr": 2, "eur-estr": 1, "gbp-sonia": 0}
TENORS = ["1M", "3M", "6M", "1Y", "18M", "2Y", "3Y", "5Y", "7Y", "10Y"]
RATES = np.array([4.31, 4.28, 4.17, 3.99, 3.85, 3.8, 3.74, 3.77, 3.83, 3.92]) / 100
CLOCK = ql.Actual365Fixed()


class Market:
    def __init__(self, name, date, rates=RATES, discount=None):
        ql.Settings.instance().evaluationDate = self.today = ql.DateParser.parseISO(date)
        self.name, self.lag = name, PAYMENT_LAGS.get(name)
        self.overnight, self.spot_lag = name in PAYMENT_LAGS, 0 if name == "gbp-sonia" else 2
        self.curve = ql.RelinkableYieldTermStructureHandle()
        self.index = INDICES[name](self.curve)
        self.discount = discount or self.curve
        self.calendar = fixings = self.index.fixingCalendar()
        self.month_ends = name != "zar-jibar-3m"
        traded = fixings.adjust(self.today)
        self.spot = (
            fixings.advance(traded, self.spot_lag, ql.Days)
            if self.overnight
            else self.index.valueDate(traded)
        )
        if name == "usd-libor-3m":
            self.calendar = ql.JointCalendar(fixings, ql.UnitedStates(ql.UnitedStates.LiborImpact))
        others = discount or ql.YieldTermStructureHandle()
        helpers = [self._helper(*quote, others) for quote in zip(TENORS, rates, strict=True)]
        curve = ql.PiecewiseNaturalLogCubicDiscount(self.today, helpers, CLOCK)
        curve.enableExtrapolation()
        self.curve.linkTo(curve)

    def _helper(self, tenor, rate, discount):
        tenor, rate = ql.Period(tenor), ql.makeQuoteHandle(float(rate))
        index = INDICES[self.name](ql.YieldTermStructureHandle())
        if self.overnight:
            return ql.OISRateHelper(
                self.spot_lag, tenor, rate, index, discount, paymentLag=self.lag
            )
        if tenor < ql.Period("1Y") and self.name == "usd-libor-3m":
            # Given this index, the helper would overlook New York's holidays.
            lag = self.calendar.businessDaysBetween(self.today, self.spot)
            terms = self.calendar, ql.ModifiedFollowing, True, index.dayCounter()
            return ql.DepositRateHelper(rate, tenor, lag, *terms)
        if tenor < ql.Period("1Y"):
            return ql.DepositRateHelper(rate, DEPOSITS[self.name[:3]](tenor))
        frequency, day_count = FIXED_LEGS[self.name[:3]]
        return ql.SwapRateHelper(
            *(rate, tenor, self.calendar, frequency, ql.ModifiedFollowing, day_count, index),
            *(ql.QuoteHandle(), ql.Period(0, ql.Days), discount, ql.nullInt()),
            *(ql.Pillar.LastRelevantDate, ql.Date(), self.month_ends and self._at_month_end),
        )

    @property
    def _at_month_end(self):
        return self.calendar.isEndOfMonth(self.spot)

    def schedule(self, maturity, start="0M", rule=ql.DateGeneration.Backward, **odd_dates):
        ends = self.month_ends and self._at_month_end
        first, last = (self.spot + ql.Period(tenor) for tenor in (start, maturity))
        if ends:
            first, last = map(self.calendar.endOfMonth, (first, last))
        period = ql.Period("6M" if self.name.endswith("6m") else "3M")
        roll = ql.ModifiedFollowing
        dates = [odd_dates.get(key, ql.Date()) for key in ("second", "next_to_last")]
        return ql.Schedule(first, last, period, self.calendar, roll, roll, rule, ends, *dates)

    def leg(self, schedule, first_caplet, notional=1.0):
        if self.overnight:
            leg = ql.OvernightLeg([notional], schedule, self.index, paymentLag=self.lag)
        else:
            leg = ql.IborLeg([notional], schedule, self.index)
        return leg[0 if first_caplet else 1 :]

    def price(self, leg, strike, vol, model, shift=0.0, floor=False):
        vol = ql.makeQuoteHandle(vol)
        cap = (ql.Floor if floor else ql.Cap)(leg, [strike])
        cap.setPricingEngine(
            ql.BlackCapFloorEngine(self.discount, vol, CLOCK, shift)
            if model == "black"
            else ql.BachelierCapFloorEngine(self.discount, vol)
        )
        return cap.NPV()
