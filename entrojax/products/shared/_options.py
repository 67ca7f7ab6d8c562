"""Options of the table-level calls, given as numbers or as the text of a command-line flag.

Messages put an option's name in backticks, which the command line rewrites as its flag.
"""

from collections.abc import Callable, Iterable
from typing import Any

from entrojax._errors import InputError
from entrojax._numerics import T
from entrojax.contracts._times import Day, WhenLike
from entrojax.io.tables._cells import parse_at, parse_decimal
from entrojax.io.tables._dates import parse_date_option

RateLike = float | str
"""A decimal, or text like "2%" or "50bp"."""
TenorLike = float | str
"""Years, or text like "18M"."""
OneOrMore = str | Iterable[T] | T
"""Several may also be text with commas between."""
Tenors = OneOrMore[TenorLike]
Strikes = OneOrMore[RateLike]
"""Rates, "atm", or offsets like "atm+100bp"."""
Whens = OneOrMore[WhenLike]

DEFAULT_STRIKES = "atm-200bp,atm-100bp,atm,atm+100bp,atm+200bp"
_LARGEST_BARE_NOISE = 0.01
Progress = Callable[[int, int], None]
"""Called with the number of steps done, and of all."""


def parse_option(name: str, value: Any, parse: Callable[[str], T]) -> T:
    return parse_at(f"`{name}`", str(value).strip(), parse)


def parse_list(name: str, values: Any, parse: Callable[[str], T]) -> list[T]:
    """From a sequence, one value, or text with commas. Repeats count once."""
    if isinstance(values, str):
        values = values.split(",")
    items = list(values) if isinstance(values, Iterable) else [values]
    if not items:
        raise InputError(f"`{name}` is empty. Give at least one, or leave it out.")
    return list(dict.fromkeys(parse_option(name, item, parse) for item in items))


def parse_noise(text: str) -> float:
    if (noise := parse_decimal(text, _LARGEST_BARE_NOISE)) < 0:
        raise ValueError("is negative; give zero or a size like 0.5bp")
    return noise


def parse_given(name: str, value: object, parse: Callable[[str], T]) -> T | None:
    """`parse_option`, of one that may be left out."""
    return None if value is None else parse_option(name, value, parse)


def given_list(name: str, values: object, parse: Callable[[str], T]) -> list[T] | None:
    return None if values is None else parse_list(name, values, parse)


def given_date(name: str, value: object) -> Day:
    return None if value is None else parse_date_option(name, value)
