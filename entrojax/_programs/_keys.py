"""The name of a program: a digest of everything that tracing and compiling it could depend on."""

import hashlib
import json
import os
import platform
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from entrojax._programs._descriptions import Undescribable, describe, options_of

_SOURCE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")
_VARIABLES = ("XLA_", "EQX_", "TF_XLA_", "LIBTPU_")
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_debug_key_reuse")
# Others appear as optional parts of JAX are imported. Any that bear on a trace are in its context.
_SETTINGS = frozenset(name for name in jax.config.values if "_cache" not in name)
_PROCESSOR = ("model name", "flags", "Features", "CPU part", "CPU implementer")


def digest(*descriptions: Any) -> str:
    return hashlib.sha256(json.dumps(descriptions).encode()).hexdigest()


def installation() -> str:
    """The source, the libraries and the machine."""
    source = hashlib.sha256()
    for path in sorted(_source_files()):
        text = Path(path).read_bytes()
        source.update(f"{path.removeprefix(str(_SOURCE))} {len(text)}".encode() + text)
    # What has been imported may be older than what is now installed.
    libraries = [getattr(sys.modules.get(x), "__version__", None) or version(x) for x in _LIBRARIES]
    machine = platform.machine(), platform.system(), os.cpu_count(), _processor()
    return digest(source.hexdigest(), sys.version, sys.flags.optimize, libraries, machine)


def source_has_changed() -> bool:
    """Since entrojax was imported. If so, the code that runs may not be the code on disk."""
    began, now = vars(sys.modules["entrojax"])["_IMPORTED"], time.time()
    found = (Path(path).stat() for path in _source_files())
    return any(began <= at <= now for each in found for at in (each.st_mtime, each.st_ctime))


def _source_files() -> Iterator[str]:
    for folder, _, names in os.walk(_SOURCE):
        yield from (f"{folder}{os.sep}{name}" for name in names if name.endswith(".py"))


def _processor() -> list[str]:
    """Machine code may use any instruction that this processor has."""
    features = sys.modules["numpy._core._multiarray_umath"].__cpu_features__
    found = [name for name, present in features.items() if present]
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        first = iter(lambda: lines.readline().strip(), "")
        return found + [line for line in first if line.startswith(_PROCESSOR)]
    return [*found, platform.processor()]


def key_of_call(
    installed: list, function: Any, info: Any, signature: Any, leaves: Sequence, context: tuple
) -> str:
    """`info`, `signature` and `context` are what JAX tells its own programs apart by."""
    settings = {name: x for name, x in jax.config.values.items() if name in _SETTINGS}
    if any(settings.get(name) for name in _DEBUGGING):
        raise Undescribable
    variables = sorted(each for each in os.environ.items() if each[0].startswith(_VARIABLES))
    arguments = (
        (signature.static_arg_names, signature.static_args),
        (signature.dynamic_arg_names, signature.dynamic_arg_treedefs),
    )
    surroundings = settings, context, variables, jax.local_devices()
    call = function, options_of(info), arguments
    return digest(installed, describe((call, surroundings)), list(map(_leaf, leaves)))


def _leaf(leaf: Any) -> list:
    kind = jax.typeof(leaf)
    if type(kind) is not jax.core.ShapedArray or isinstance(leaf, jax.core.Tracer):
        raise Undescribable
    if not kind.sharding.mesh.empty:
        raise Undescribable
    dtype = kind.dtype
    # A user may define a generator of random numbers, under any name.
    name = dtype.name if isinstance(dtype, np.dtype) else describe(dtype._impl)  # pyright: ignore
    place = None
    if isinstance(leaf, jax.Array) and leaf.committed:
        place = describe(leaf.sharding)
    return [list(kind.shape), name, kind.weak_type, place]
