"""One small run through time, whose programs the tests of the premium share."""

from markets import simulated_history

import entrojax as ej

HISTORY = simulated_history()
SMALL = {
    "start": "2024-01-01",
    "grid": "plain",
    "scenarios": 4000,
    "maturities": "1Y,2Y",
    "strikes": "2%,4%",
}


def premium(history=HISTORY, **options):
    return ej.entropic_premium(history, **SMALL | options)
