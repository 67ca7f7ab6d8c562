"""Check a GPU's results against the CPU's, and time both. The exit status is 1 if any differs."""

import argparse
import sys
from functools import partial

import jax
import numpy as np
from fresh import configure_jax
from gpu_programs import Program, programs
from tables import Row, Table
from timing import compare
from trips import gpu_shaped

from entrojax.cli._cuda import explain_no_gpu

_AGREEMENT = 1e-7  # Of each result's largest number.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=100_000)
    parser.add_argument("--dates", type=int, default=1024)
    parser.add_argument("--rehearse", action="store_true", help="run a GPU's shape on the CPU")
    options = parser.parse_args()
    configure_jax()
    cpu = jax.devices("cpu")[0]
    if not options.rehearse and jax.default_backend() != "gpu":
        parser.error(f"{explain_no_gpu(None)} Or add --rehearse.")
    other = cpu if options.rehearse else jax.devices()[0]
    with jax.default_device(cpu):
        chosen = programs(options.scenarios, options.dates)
    rows = {name: _row(program, cpu, other) for name, program in chosen.items()}
    name = "The GPU's shape, on the CPU" if options.rehearse else other.device_kind
    print(Table("gpu", f"{name}, beside the CPU; {options.scenarios:,} scenarios", rows))
    sys.exit(any(row["agrees"] != "yes" for row in rows.values()))


def _row(program: Program, cpu: jax.Device, other: jax.Device) -> Row:
    shaped = gpu_shaped(program.function) if other == cpu else program.function
    calls = {
        "CPU": partial(jax.jit(program.function), *jax.device_put(program.arguments, cpu)),
        "other": partial(jax.jit(shaped), *jax.device_put(program.arguments, other)),
    }
    usual, found = compare(calls, rounds=2, repeats=1).values()
    pairs = zip(*(jax.tree.leaves(jax.device_get(x.result)) for x in (usual, found)), strict=True)
    gap = float(np.max([abs(b - a).max() / abs(a).max() for a, b in pairs]))
    return {
        "CPU ms": usual.ms,
        "ms": found.ms,
        "speed-up": usual.seconds / found.seconds,
        "compile s": found.compiling,
        "difference": gap,
        "agrees": "yes" if gap < _AGREEMENT else "NO",
    }


if __name__ == "__main__":
    main()
