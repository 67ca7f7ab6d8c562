"""Print every figure of docs/benchmarks.md. Run it alone on the machine."""

import argparse
import os
import platform
import warnings
from importlib import import_module
from pathlib import Path

import jax
from fresh import configure_jax
from plot import draw
from tables import read_results, write_results
from threadpoolctl import threadpool_info

import entrojax as ej

_SIMULATED = (
    "solve",
    "dates",
    "hedges",
    "strikes",
    "growth",
    "precision",
    "peers",
    "chain_rules",
    "book",
    "book_risk",
    "compiling",
    "busy",
)
_ON_DATA = (
    "command",
    "smiles",
    "unseen_smiles",
    "smile_constants",
    "real_book",
    "real_risk",
    "forecasts",
    "premium",
    "spx",
    "swaptions",
    "curves",
    "futures",
    "xva",
    "xva_strips",
    "portfolios",
    "optimisers",
    "learning",
    "reading",
)
PARTS = (*_SIMULATED, *_ON_DATA)


def main() -> None:
    options = _options()
    # This process and its children share the GPU, so none may claim most of its memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    configure_jax()
    warnings.simplefilter("ignore", ej.FewScenariosWarning)  # The tables give their number.
    machine, results = _machine(), read_results(options.results)
    print(machine)
    for part in options.only:
        argument = options.data if part in _ON_DATA else options.scenarios
        for table in import_module(part).measure(argument):
            print(f"\n{table}", flush=True)
            results[table.key] = {"title": table.title, "machine": machine, "rows": table.rows}
            if options.results:
                write_results(options.results, results)
    if options.plot:
        draw(results, options.plot)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, help="a folder of market data, for the real smiles")
    add("--only", choices=PARTS, nargs="*", default=PARTS, help="name no part to redraw the plot")
    add("--scenarios", type=int, default=100_000, help="of the simulated problems")
    add("--results", type=Path, metavar="FILE.json", help="merge the figures into this file")
    add("--plot", type=Path, metavar="FILE", help="draw this run's figures and those of --results")
    options = parser.parse_args()
    if forced := [name for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE") if name in os.environ]:
        parser.error(f"unset {' and '.join(forced)}, which may handicap NumPy")
    return options


def _machine() -> str:
    blas = {f"{pool['internal_api']} {pool.get('architecture')}" for pool in threadpool_info()}
    return (
        f"{os.cpu_count()} {platform.machine()} cores; {', '.join(sorted(blas))}; Python "
        f"{platform.python_version()}; JAX {jax.__version__} on {jax.devices()[0].device_kind}"
    )


if __name__ == "__main__":
    main()
