"""Columns of text for a terminal."""

from collections.abc import Iterable
from typing import Any

import pandas as pd


def fixed(values: Iterable[float], places: int) -> list[str]:
    return [f"{value:z.{places}f}".replace("nan", "-") for value in values]


def text_table(table: dict[str, Any], legend: str) -> str:
    lines = pd.DataFrame(table).to_string(index=False).split("\n")
    return "\n".join([*(line.rstrip() for line in lines), legend])
