"""Discount curves, and the Black and Bachelier formulas. Rates are decimals and times years."""

from entrojax.contracts._caps import CapSchedule
from entrojax.market._caps import atm_strike, cap_price, cap_vol
from entrojax.market._curve import DiscountCurve
from entrojax.market._discount_fit import DiscountFit, fit_discounts
from entrojax.market._options import bachelier_price, bachelier_vol, black_price, black_vol
from entrojax.market._svensson import SvenssonCurve
from entrojax.market._svensson_fit import SvenssonFit, fit_nelson_siegel, fit_svensson

__all__ = [
    "CapSchedule",
    "DiscountCurve",
    "DiscountFit",
    "SvenssonCurve",
    "SvenssonFit",
    "atm_strike",
    "bachelier_price",
    "bachelier_vol",
    "black_price",
    "black_vol",
    "cap_price",
    "cap_vol",
    "fit_discounts",
    "fit_nelson_siegel",
    "fit_svensson",
]
