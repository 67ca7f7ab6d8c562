"""Columns of text for a terminal."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd


def fixed(values: Iterable[float], places: int) -> list[str]:
    return [f"{value:z.{places}f}".replace("nan", "-") for value in values]


def text_table(table: dict[str, Any], legend: str) -> str:
    lines = pd.DataFrame(table).to_string(index=False).split("\n")
    return "\n".join([*(line.rstrip() for line in lines), legend])


def figures(table: pd.DataFrame, legend: str, digits: int = 4) -> str:
    """Each column of floats has the places that give its largest number these `digits`."""
    columns = {}
    for name, values in table.items():
        columns[str(name)] = list(values)
        if pd.api.types.is_float_dtype(values):
            largest = max((abs(x) for x in values if 0 < abs(x) < math.inf), default=1)
            places = digits - 1 - math.floor(math.log10(largest))
            columns[str(name)] = fixed(values, min(max(places, 0), 9))
    return text_table(columns, legend)
