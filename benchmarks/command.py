"""Time and memory of the whole command, each run in a new process."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from fresh import caching_in, run_python
from smiles import MARKETS
from tables import Row, Table
from timing import once


def measure(data: Path | None) -> Iterator[Table]:
    runs = {"built-in example": []}
    if data:
        usd = MARKETS["usd"]
        stem = data / "caps" / f"usd_{usd.date}"
        ten = [data / "history" / usd.history, "--date", usd.date, "--curve", f"{stem}_curve.csv"]
        ten += ["--quotes", f"{stem}_atm.csv"]
        runs |= {"USD, 10 quotes": ten, "USD, 240 quotes": [*ten, "--quotes", f"{stem}_smile.csv"]}
    title = "entrojax caps, 100,000 scenarios: a first run, and a second with its cache"
    yield Table("command", title, {name: _row(arguments) for name, arguments in runs.items()})


def _row(arguments: list[str | Path]) -> Row:
    row = {}
    with tempfile.TemporaryDirectory() as cache:
        environment = caching_in(cache)
        for run in ("first", "second"):
            timing = once(lambda: run_python("-m", "entrojax", "caps", *arguments, env=environment))
            row |= {f"{run} s": timing.seconds, f"{run} peak GB": timing.result}
    return row
