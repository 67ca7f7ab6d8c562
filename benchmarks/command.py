"""Time and memory of the whole command, each run in a new process that compiles from nothing."""

import os
import subprocess
import sys
import time
from pathlib import Path

from smiles import MARKETS

# A child starts with its parent's peak memory, so a small process stands in between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def report(data: Path | None) -> None:
    runs = {"built-in example": []}
    if data:
        usd = MARKETS["usd"]
        stem = data / "caps" / f"usd_{usd.date}"
        ten = [data / "history" / usd.history, "--date", usd.date, "--curve", f"{stem}_curve.csv"]
        ten += ["--quotes", f"{stem}_atm.csv"]
        runs |= {"USD, 10 quotes": ten, "USD, 240 quotes": [*ten, "--quotes", f"{stem}_smile.csv"]}
    print("\nentrojax caps, 100,000 scenarios, compiling included")
    for name, arguments in runs.items():
        command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "entrojax", "caps"]
        uncached = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        start = time.perf_counter()
        peak = int(subprocess.check_output([*command, *arguments], env=uncached))
        gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(f"  {name:28}{time.perf_counter() - start:6.1f} s{gigabytes:7.2f} GB")
