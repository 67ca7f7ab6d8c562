"""Dates in tables and options. One spelling must fit a whole column, and fit it in one way."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.io._table import Table

# Separators are reduced to single spaces before these are tried.
_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y"),
)
_TIME = re.compile(r"[T ]\d{1,2}:\d{2}.*")
_SEPARATORS = re.compile(r"[\s,./-]+")


def read_dates(table: Table, column: int) -> np.ndarray:
    """As `datetime64[D]`. Any time of day is left out."""
    texts = table.cells[:, column]
    plain = pd.Series([_SEPARATORS.sub(" ", _TIME.sub("", text)) for text in texts])
    readings = []
    for spelling in _FORMATS:
        dates = pd.to_datetime(plain, format=spelling, errors="coerce")
        readings.append(dates.where(dates.dt.year > 1800).to_numpy().astype("datetime64[D]"))
        if spelling == _FORMATS[0] and not np.isnat(readings[0]).any():
            break
    readings.sort(key=lambda dates: np.isnat(dates).sum())
    best = readings[0]
    if np.isnat(best).any():
        row = int(np.argmax(np.isnat(best)))
        raise InputError(
            f"{table.place(row, column)}: {texts[row]!r} is not a date, or is not spelled like the "
            "others. Write dates like 2024-11-18."
        )
    for other in readings[1:]:
        if not np.isnat(other).any() and (other != best).any():
            row = int(np.argmax(other != best))
            raise InputError(
                f"{table.place(row, column)}: {texts[row]!r} may be {best[row]} or {other[row]}, "
                "and no other row settles it. Write dates like 2024-11-18."
            )
    return best


parse_dates = read_dates


def is_date(text: str) -> bool:
    """Whether it is spelled as one. A spreadsheet's serial is not."""
    return bool(re.match(r"\d+[-/. ]\w+[-/. ]\d|\d{8}$", text))


def parse_date_option(name: str, value: Any) -> np.datetime64:
    try:
        if isinstance(value, str):
            value = datetime.datetime.fromisoformat(value.strip())
        elif isinstance(value, np.datetime64):
            value = pd.Timestamp(value)
        return np.datetime64(datetime.date(value.year, value.month, value.day), "D")
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"`{name}`: {value!r} is not a date. Write it like 2024-11-18.") from None
