"""The notebook's neural prior beside the plain one, on held-out strikes of a real chain."""

from collections.abc import Iterator
from pathlib import Path

from notebook_runs import Kernel
from tables import Table


def measure(data: Path | None) -> Iterator[Table]:
    if not data:
        return
    chain, rows = data / "equity" / "spx_options_2013-04-19.csv", {}
    with Kernel() as kernel:
        for every, first in ((5, 0), (10, 0), (10, 5), (20, 0), (20, 10)):
            kernel.run("8_learning_a_prior", CHAIN=str(chain), EVERY=every, FIRST=first)
            known, results = kernel.value("known.tolist(), result.unstack().to_dict()")
            row = {"known": sum(known), "held out": len(known) - sum(known)}
            row |= {" ".join(name): x for name, x in results.items()}
            rows[f"every {every} from {first}"] = row
    yield Table("learning", "S&P 500 options: a learnt prior on held-out strikes", rows)
