"""Options of the table-level calls, given as numbers or as the text of a command-line flag.

Messages put an option's name in backticks, which the command line rewrites as its flag.
"""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from entrojax._errors import InputError
from entrojax.io.tables._cells import parse_at

T = TypeVar("T")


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


def require_whole(name: str, value: Any, lowest: int) -> None:
    if not (isinstance(value, numbers.Integral) and lowest <= int(value) < 2**63):
        raise InputError(
            f"`{name}` is {value!r}, but must be a whole number from {lowest} to 2^63."
        )


def require_real(name: str, value: Any) -> None:
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"`{name}` is {value!r}, but must be a finite number.")
