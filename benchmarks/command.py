"""Time and memory of whole commands, first and repeated, each run in a new process.

`run.py` measures this checkout. To measure another, or only some commands, run this file:

    python benchmarks/command.py --data DATA --checkout FOLDER --only caps curve
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tables import Row, Table

_PEER = "import jax.numpy, pandas; jax.devices()"
_REPEATS = 3  # The median is reported.
_GIGABYTES = (1 if sys.platform == "darwin" else 1024) / 1e9  # Of one unit of `ru_maxrss`.
# An installer compiles every module to bytecode. This does so for those that commands may load.
_IMPORTS = """
import importlib, pkgutil, entrojax, optax, scipy.interpolate, scipy.optimize, scipy.stats
for module in pkgutil.walk_packages(entrojax.__path__, "entrojax."):
    if "plot" not in module.name and "figures" not in module.name:
        importlib.import_module(module.name)
"""
# A child starts with its parent's peak memory, so a small process stands in between.
_BETWEEN = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""
_SOFR = "{data}/history/usd_sofr_swaps_2018-2025.csv"
_USD = f"{_SOFR} --date 2025-03-10 --curve {{data}}/caps/usd_2025-03-10_curve.csv"
_SPREAD = "--expiry 3M --maturity 7M --short-maturity 4M"
COMMANDS = {
    "caps": f"caps {_USD} --quotes {{data}}/caps/usd_2025-03-10_atm.csv",
    "swaptions": f"swaptions {_USD} --quotes {{data}}/swaptions/usd_2025-03-10_smiles.csv",
    "curve": "curve {data}/swaptions/eur_2024-06-03_curves.csv --series estr_swap --swaps 8Y",
    "curve of bonds": "curve {data}/bonds/ust_2006-12-29.csv --date 2006-12-29",
    "book": "book",
    "explain": "explain",
    "xva": "xva",
    "tree": "tree",
    "premium": f"premium {_SOFR} --start 2025-01-02",
    "options": "options {data}/equity/sp500_index.csv --date 2013-04-19 --expiry 62D "
    "--quotes {data}/equity/spx_options_2013-04-19.csv",
    "futures fit": "futures fit",
    "futures price": f"futures price {_SPREAD}",
    "futures hedge": f"futures hedge {_SPREAD}",
    "diversify": "diversify {data}/equity/us_20_stocks.csv --start 2018-01-01 --windows 1Y "
    "--measures variance,effective_bets",
    "calibrate": "calibrate payoffs.csv --quotes quotes.csv",
    "accuracy": "accuracy --trials 2",
    "inspect": f"inspect {_SOFR}",
}
_FILES = {
    "payoffs.csv": "scenario,call,mean\ndown,0,-1\nflat,0,0\nup,1,1\n",
    "quotes.csv": "instrument,price\nmean,0.25\n",
}


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak: float


def measure(
    data: Path | None, checkout: Path = Path(__file__).parents[1], only: Sequence[str] = ()
) -> Iterator[Table]:
    names = [name for name in only or COMMANDS if data or "{data}" not in COMMANDS[name]]
    with tempfile.TemporaryDirectory() as folder:
        unwanted = ("JAX_COMPILATION", "PYTHONDONTWRITEBYTECODE")
        environment = {k: x for k, x in os.environ.items() if not k.startswith(unwanted)}
        environment |= {"PYTHONPATH": str(checkout.resolve()), "PYTHONPYCACHEPREFIX": folder}

        def run(home: str, *arguments: str) -> Usage:
            """The cache is under `home`."""
            homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(Path(folder, home)))
            command = [sys.executable, "-c", _BETWEEN, *arguments]
            done = subprocess.run(
                command, cwd=folder, env=environment | homes, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(f"{' '.join(arguments)} failed:\n{done.stderr}")
            return Usage(*map(float, done.stdout.split()))

        for name, text in _FILES.items():
            Path(folder, name).write_text(text)
        run("", "-c", _IMPORTS)
        peers, runs = [], {}
        for name in names:
            began = time.monotonic()
            words = [word.format(data=data and data.resolve()) for word in COMMANDS[name].split()]
            try:
                first, *again = (run(name, "-m", "entrojax", *words) for _ in range(1 + _REPEATS))
                runs[name] = first, sorted(again)[_REPEATS // 2]
            except RuntimeError as error:  # Another checkout may lack the command.
                print(error, file=sys.stderr)
            peers.append(run("", "-c", _PEER).seconds)
            print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)
    peer = statistics.median(peers)
    title = f"A first run, and a repeated one with its cache; ratios to `{_PEER}`, {peer:.2f} s"
    yield Table("command", title, {name: _row(*both, peer) for name, both in runs.items()})


def _row(first: Usage, repeated: Usage, peer: float) -> Row:
    row: Row = {}
    for name, usage in (("first", first), ("repeated", repeated)):
        row |= {f"{name} s": usage.seconds, f"{name} ratio": usage.seconds / peer}
        row |= {f"{name} CPU s": usage.cpu_seconds, f"{name} GB": usage.peak * _GIGABYTES}
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time whole commands, first and repeated.")
    parser.add_argument("--data", type=Path, help="a folder of market data")
    parser.add_argument("--checkout", type=Path, default=Path(__file__).parents[1])
    parser.add_argument("--only", choices=COMMANDS, nargs="*", default=())
    print(*measure(**vars(parser.parse_args())))
