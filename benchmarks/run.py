"""Print every figure of docs/benchmarks.md. Run it alone on the machine."""

import argparse
import os
import platform
from pathlib import Path

import command
import jax
import smiles
import solve
from threadpoolctl import threadpool_info

import entrojax as ej

PARTS = ("solve", "command", "smiles")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of market data, for the real smiles")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    options = parser.parse_args()
    if forced := [name for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE") if name in os.environ]:
        parser.error(f"unset {' and '.join(forced)}, which may handicap NumPy")

    ej.enable_x64()
    jax.config.update("jax_enable_compilation_cache", False)
    blas = {f"{pool['internal_api']} {pool.get('architecture')}" for pool in threadpool_info()}
    print(f"{os.cpu_count()} {platform.machine()} cores; {', '.join(sorted(blas))}")
    print(f"Python {platform.python_version()}, JAX {jax.__version__} on {jax.default_backend()}")
    if "solve" in options.only:
        solve.report()
    if "command" in options.only:
        command.report(options.data)
    if "smiles" in options.only and options.data:
        smiles.report(options.data)


if __name__ == "__main__":
    main()
