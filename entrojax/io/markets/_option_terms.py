"""Expiries, strikes and prices of options as people write them."""

import math
import re
from typing import NamedTuple

import numpy as np

from entrojax.contracts._times import DAYS_A_YEAR
from entrojax.io.tables._cells import parse_number, parse_tenor, split_atm
from entrojax.io.tables._date_spellings import only_reading

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_LONGEST_DAYS = 100 * DAYS_A_YEAR
_NOT_AN_EXPIRY = "is not an expiry; write whole days like 62, a tenor like 3M, or 2013-06-20"
_NOT_A_STRIKE = "is not a strike; write a positive price, or 95%, atm or atm+5% of the forward"


class OptionStrike(NamedTuple):
    value: float
    relative: bool
    """Whether `value` is a multiple of the forward, and not a price."""


def parse_option_expiry(text: str, today: np.datetime64) -> np.datetime64:
    """A bare number is in calendar days. Months and years are those of the calendar."""
    try:
        expiry = today + _DAY * int(text) if re.fullmatch(r"\d{1,5}", text) else _dated(text, today)
    except ValueError:
        raise ValueError(_NOT_AN_EXPIRY) from None
    if not today < expiry <= today + _DAY * _LONGEST_DAYS:
        raise ValueError(f"must be after the pricing date, {today}, and within 100 years of it")
    return expiry


def _dated(text: str, today: np.datetime64) -> np.datetime64:
    if date := only_reading(text):
        return np.datetime64(date, "D")
    if not re.search(r"[a-z]", text.lower()):
        raise ValueError
    years = parse_tenor(text)
    in_months = re.search(r"[\d\s.-][my]", text.lower())
    count = years * (12 if in_months else DAYS_A_YEAR)
    if not math.isclose(count, round(count)):
        raise ValueError
    if not in_months:
        return today + _DAY * round(count)
    month = today.astype("datetime64[M]")
    first, following = (month + _MONTH * (round(count) + np.arange(2))).astype("datetime64[D]")
    # A month from 31 January is in February.
    return min(first + (today - month), following - _DAY)


def parse_option_strike(text: str) -> OptionStrike:
    from_money, number = split_atm(text)
    try:
        value, marked = parse_number(number)
    except ValueError:
        raise ValueError(_NOT_A_STRIKE) from None
    if from_money:
        value = 1 + value if marked else 0
    if value <= 0:
        raise ValueError(_NOT_A_STRIKE)
    return OptionStrike(value, marked)


def parse_price(text: str, *, zero: bool = False) -> float:
    """In the units of the history."""
    try:
        value, marked = parse_number(text)
    except ValueError:
        value, marked = -1, False
    if marked or value < 0 or not (value or zero):
        raise ValueError(f"is not a {'' if zero else 'positive '}price; write it like 12.5")
    return value
