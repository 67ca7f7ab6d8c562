"""QuantLib's calendars, day counts and rolls by name. None of its global settings is touched."""

import datetime
from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from entrojax._errors import InputError
from entrojax.io.tables._table import suggestion

DAY_COUNTS = {
    "act/360": ql.Actual360(),
    "act/365f": ql.Actual365Fixed(),
    "act/act-isda": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}
ROLLS = {
    "following": ql.Following,
    "modified-following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified-preceding": ql.ModifiedPreceding,
}
# QuantLib's own range is 1901 to 2199, and a schedule looks a little beyond its ends.
_YEARS = range(1905, 2195)
_CALENDARS = {
    kind.__name__: kind
    for kind in ql.Calendar.__subclasses__()
    if kind not in (ql.BespokeCalendar, ql.JointCalendar)
}


def calendar_named(field: str, names: str, holidays: Iterable[datetime.date] = ()) -> Any:
    """Like "TARGET" or "UnitedStates/SOFR". Of several joined by +, a holiday of any is one."""
    # Adding holidays to a named calendar would change it for every user of QuantLib here.
    extra = ql.BespokeCalendar("extra holidays")
    for day in holidays:
        extra.addHoliday(to_quantlib(day))
    joined = extra
    for name in names.split("+"):
        joined = ql.JointCalendar(joined, _one_calendar(field, name))
    return joined


def to_quantlib(day: datetime.date) -> Any:
    if day.year not in _YEARS:
        raise InputError(
            f"{day} is outside the calendars' years, {_YEARS[0]} to {_YEARS[-1]}. Check the date."
        )
    return ql.Date(day.day, day.month, day.year)


def _one_calendar(field: str, name: str) -> Any:
    place, _, market = (part.strip() for part in name.partition("/"))
    kind = _choose(field, place, _CALENDARS)
    markets = {key: code for key, code in vars(kind).items() if type(code) is int}
    if market or not markets:
        return kind(_choose(field, market, markets)) if market else kind()
    try:
        return kind()
    except TypeError:
        raise InputError(
            f"The convention's {field} {place} has several markets. Write {place}/ and one of "
            f"{', '.join(markets)}."
        ) from None


def _choose(field: str, name: str, known: dict[str, Any]) -> Any:
    for title, value in known.items():
        if title.casefold() == name.casefold():
            return value
    remedy = suggestion(name, list(known)) if known else "Leave it out."
    raise InputError(f"The convention's {field} has {name!r}, which QuantLib lacks. {remedy}")
