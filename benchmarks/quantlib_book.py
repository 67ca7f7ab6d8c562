"""The book in QuantLib: Hull–White fitted to the same quotes, priced, and bumped in every input.

Its engines take no overnight index, so a three-month term rate on the same curve stands in. Caps
and Europeans are in closed form, and Bermudans on its default finite-difference grid. Instruments
are made once, and each bump is one-sided.
"""

import book_trades
import pandas as pd
import QuantLib as ql

_DAYS, _ACTUAL, _ROLL = ql.UnitedStates(ql.UnitedStates.SOFR), ql.Actual360(), ql.ModifiedFollowing


def can_price(trades: pd.DataFrame) -> pd.Series:
    return ~trades["type"].isin(["digital_cap", "range_accrual"]) & (trades["index"] == "")


def value_and_bump(trades: pd.DataFrame) -> float:
    """The total, having also found it with each of the curve's rates and the quotes 1 bp up."""
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(book_trades.TODAY)
    rates = [ql.SimpleQuote(float(rate)) for rate in book_trades.par_rates()]
    helpers = [
        ql.OISRateHelper(
            2, ql.Period(round(12 * years), ql.Months), ql.QuoteHandle(rate), ql.Sofr()
        )
        for years, rate in zip(book_trades.TENORS, rates, strict=True)
    ]
    curve = ql.YieldTermStructureHandle(
        ql.PiecewiseLogCubicDiscount(today, helpers, ql.Actual365Fixed())
    )
    index = ql.IborIndex(
        "term", ql.Period("3M"), 2, ql.USDCurrency(), _DAYS, _ROLL, False, _ACTUAL, curve
    )
    for day in _DAYS.businessDayList(today - 400, today - 1):
        index.addFixing(day, 0.043, True)
    model = ql.HullWhite(curve, 0.03, 0.01)
    vols, quoted = _quoted(index, curve, model)
    book = [_instrument(row, index, curve, model) for row in trades.itertuples()]

    def total() -> float:
        model.calibrate(quoted, ql.LevenbergMarquardt(), ql.EndCriteria(200, 20, 1e-8, 1e-8, 1e-8))
        return sum(size * each.NPV() for size, each in zip(trades["notional"], book, strict=True))

    unbumped = total()
    for quote in (*rates, *vols):
        quote.setValue(quote.value() + 1e-4)
        total()
        quote.setValue(quote.value() - 1e-4)
    return unbumped


def _quoted(index: ql.IborIndex, curve: ql.YieldTermStructureHandle, model: ql.HullWhite) -> tuple:
    vols, helpers, error = [], [], ql.BlackCalibrationHelper.RelativePriceError
    for end, vol in book_trades.cap_vols(10).items():
        vols.append(ql.SimpleQuote(float(vol)))
        terms = ql.Period(end, ql.Years), ql.QuoteHandle(vols[-1]), index, ql.Quarterly, _ACTUAL
        helpers.append(ql.CapHelper(*terms, False, curve, error, ql.Normal))
        helpers[-1].setPricingEngine(ql.AnalyticCapFloorEngine(model))
    for cell, vol in book_trades.swaption_vols(10).items():
        vols.append(ql.SimpleQuote(float(vol)))
        terms = *(ql.Period(years, ql.Years) for years in cell), ql.QuoteHandle(vols[-1]), index
        legs = ql.Period("1Y"), _ACTUAL, _ACTUAL
        helpers.append(
            ql.SwaptionHelper(*terms, *legs, curve, error, ql.nullDouble(), 1.0, ql.Normal)
        )
        helpers[-1].setPricingEngine(ql.JamshidianSwaptionEngine(model))
    return vols, helpers


def _instrument(
    row: tuple, index: ql.IborIndex, curve: ql.YieldTermStructureHandle, model: ql.HullWhite
) -> ql.Instrument:
    start, end = map(ql.Date.from_date, (row.start, row.end))
    start = _DAYS.advance(start, 2, ql.Days) if row.type.endswith("swaption") else start
    fixed, floating = (
        ql.Schedule(
            start, end, ql.Period(x), _DAYS, _ROLL, _ROLL, ql.DateGeneration.Backward, False
        )
        for x in ("1Y", "3M")
    )
    if row.type in ("cap", "floor"):
        leg = [each for each in ql.IborLeg([1.0], floating, index) if not each.hasOccurred()]
        made = (ql.Cap if row.type == "cap" else ql.Floor)(leg, [row.strike])
        made.setPricingEngine(ql.AnalyticCapFloorEngine(model))
        return made
    side = ql.Swap.Payer if row.type.startswith("payer") else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, fixed, row.strike, _ACTUAL, floating, index, 0.0, _ACTUAL)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    if row.type.endswith("swap"):
        return swap
    notices = [index.fixingDate(day) for day in list(fixed)[:-1]]
    bermudan = bool(row.exercise)
    made = ql.Swaption(
        swap, ql.BermudanExercise(notices) if bermudan else ql.EuropeanExercise(notices[0])
    )
    made.setPricingEngine(
        (ql.FdHullWhiteSwaptionEngine if bermudan else ql.JamshidianSwaptionEngine)(model)
    )
    return made
