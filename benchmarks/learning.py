"""The notebook's neural prior beside the plain one, on held-out strikes of a real chain."""

from collections.abc import Iterator
from pathlib import Path

from notebook_runs import run_notebook
from tables import Table


def measure(data: Path | None) -> Iterator[Table]:
    if not data:
        return
    chain, rows = data / "equity" / "spx_options_2013-04-19.csv", {}
    for every, first in ((5, 0), (10, 0), (10, 5), (20, 0), (20, 10)):
        scope = run_notebook("8_learning_a_prior", CHAIN=chain, EVERY=every, FIRST=first)
        row = {"known": int(scope["known"].sum()), "held out": int((~scope["known"]).sum())}
        row |= {" ".join(name): x for name, x in scope["result"].unstack().items()}
        rows[f"every {every} from {first}"] = row
    yield Table("learning", "S&P 500 options: a learnt prior on held-out strikes", rows)
