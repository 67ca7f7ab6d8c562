"""A week of the built-in book, in the simulated history."""

from typing import NamedTuple

import pandas as pd

from entrojax.products.shared._example import example_history
from entrojax.products.shared.book._example import example_quotes, example_trades

EXAMPLE_LABEL = "built in: made-up trades and quotes, and simulated rates"
_DAYS, _RISE = 5, 3  # The second is of every volatility, in bp.


class ExampleWeek(NamedTuple):
    trades: pd.DataFrame
    history: pd.DataFrame
    fixings: pd.DataFrame
    since: str
    since_quotes: list[pd.DataFrame]
    quotes: list[pd.DataFrame]


def example_week() -> ExampleWeek:
    history = example_history()
    fixings = history.filter(["3M"]).tail(_DAYS + 1).set_axis(["rate (%)"], axis=1).reset_index()
    since, quotes = str(fixings["date"][0].date()), (example_quotes(), example_quotes(_RISE))
    return ExampleWeek(example_trades(), history, fixings, since, *quotes)
