"""Count each program's kernel launches and scratch memory, compiled for an H100. It times nothing.

It needs the `cuda13` extra, and no GPU. The kernels of each loop's body are multiplied by its trips
in a run of the same shape on the CPU. A call to a library, such as cuSOLVER, counts as one.
"""

import re
from collections import Counter
from typing import Any

import jax
from fresh import configure_jax
from gpu_programs import Program, programs
from jax.experimental.topologies import get_topology_desc
from tables import Row, Table
from trips import Trips, counted_run, gpu_shaped

_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "l2_cache_size": 50 * 2**20,
    "memory_bandwidth": 3_352_320_000_000,
    "device_memory_size": 85_049_802_752,
    "cuda_compute_capability": "{ major: 9 }",
}
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


def main() -> None:
    jax.config.update("jax_platforms", "cpu")
    configure_jax()
    rows = {name: _row(program) for name, program in programs().items()}
    print(Table("launches", "Counts for an H100. A wait is a test that the host reads", rows))


def _row(program: Program) -> Row:
    compiled = _for_h100(program)
    text, (_, trips) = compiled.as_text(), counted_run(program.function, *program.arguments)
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", text))
    counts = _count(re.findall(r"(?m)^ENTRY %(\S+)", text)[0], 1, bodies, trips)
    return {**counts, "scratch MB": compiled.memory_analysis().temp_size_in_bytes // 10**6}


def _for_h100(program: Program) -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    target = (
        f'platform_name: "CUDA" device_description_str: "NVIDIA H100" gpu_device_info {{{fields}}} '
        "runtime_version { major: 13 } dnn_version_info { major: 9 minor: 22 }"
    )
    (card,) = get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1").devices
    placed = jax.sharding.SingleDeviceSharding(card)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placed),
        jax.device_put(program.arguments),
    )
    lowered = jax.jit(gpu_shaped(program.function)).lower(*shapes)
    return lowered.compile({"xla_gpu_autotune_level": "0"})


def _count(name: str, runs: int, bodies: dict[str, str], trips: Trips) -> Counter[str]:
    """Of a computation of the compiled text that runs so many times, with all that it calls."""
    total = Counter(launches=0, waits=0)
    for operation, line in re.findall(r"(?m) = .*? ([a-z][\w-]*)\((.*)$", bodies[name]):
        if operation in ("while", "conditional", "call"):
            called, waits = _calls(operation, line, runs, trips)
            total["waits"] += waits
            for each, times in called:
                total.update(_count(each, times, bodies, trips))
        elif operation not in _NO_KERNEL and not operation.endswith("-done"):
            total["launches"] += runs
    return total


def _calls(operation: str, line: str, runs: int, trips: Trips) -> tuple[list[tuple[str, int]], int]:
    """How often each of its computations runs, and how often the host must wait."""
    named = dict(re.findall(r"(\w+)=%([\w.-]+)", line))
    if operation == "call":
        return [(named["to_apply"], runs)], 0
    if known := re.search(r'known_trip_count":\{"n":"(\d+)', line):
        return [(named["body"], runs * int(known[1]))], 0
    flow = re.findall(r"flow\d+", line)[-1]
    if operation == "while":
        tests = trips[flow, 0] + runs
        return [(named["body"], trips[flow, 0]), (named["condition"], tests)], tests
    listed = re.search(r"branch_computations=\{(.*?)\}", line)
    pair = named.get("false_computation"), named.get("true_computation")
    branches = re.findall(r"%([\w.-]+)", listed[1]) if listed else pair
    return [(branch, trips[flow, at]) for at, branch in enumerate(branches)], runs


if __name__ == "__main__":
    main()
