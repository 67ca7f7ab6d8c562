"""The options that settle what a file leaves in doubt. Every command and call takes the same."""

from collections.abc import Sequence
from typing import Literal, TypedDict


class Reading(TypedDict, total=False):
    """Each is a keyword of the table-level calls and a flag of the commands. None is unset."""

    sheet: str | Sequence[str] | None
    """The sheets of workbooks to use, where their content does not choose."""
    date_order: Literal["dmy", "mdy", "ymd"] | None
    """Of dates like 01/02/03."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark of numbers like 1,555."""
    duplicates: Literal["first", "last"] | None
    """Which of the rows that give one date different values to use."""
    odd_cells: Literal["keep", "skip"] | None
    """What to do with a cell that looks to be in the wrong unit."""
    vol_type: Literal["normal", "black"] | None
    """Of volatilities whose table does not say."""
    vol_units: Literal["bp", "percent", "decimal"] | None
    """Of volatilities that are bare numbers."""
    quote_shift: float | str | None
    """Of Black volatilities whose table gives none."""
