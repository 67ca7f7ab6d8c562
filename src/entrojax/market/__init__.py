"""Discount curves, and the Black and Bachelier formulas. Rates are decimals and times years."""

from entrojax.market._caps import atm_strike, cap_price, cap_vol
from entrojax.market._curve import DiscountCurve
from entrojax.market._options import bachelier_price, bachelier_vol, black_price, black_vol
from entrojax.market._svensson import SvenssonCurve

__all__ = [
    "DiscountCurve",
    "SvenssonCurve",
    "atm_strike",
    "bachelier_price",
    "bachelier_vol",
    "black_price",
    "black_vol",
    "cap_price",
    "cap_vol",
]
