"""Time and memory of the whole command, each run in a new process."""

import os
import subprocess
import sys
import tempfile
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
    print("\nentrojax caps, 100,000 scenarios: a first run, and a second with its cache")
    for name, arguments in runs.items():
        with tempfile.TemporaryDirectory() as cache:
            print(f"  {name:28}{_measure(arguments, cache)}{_measure(arguments, cache)}")


def _measure(arguments: list[str | Path], cache: str) -> str:
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "entrojax", "caps", *arguments]
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": cache,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
    }
    start = time.perf_counter()
    peak = int(subprocess.check_output(command, env=environment))
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return f"{time.perf_counter() - start:8.1f} s{gigabytes:6.2f} GB"
