"""A compiled program as bytes: a line of JSON, and then XLA's machine code.

JAX's own way to store one is a pickle, so this uses the private classes beneath it.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.core import ShapedArray

from entrojax._programs._descriptions import Undescribable, describe, rebuild, rebuild_tree

_LATEST_TESTED = (0, 12)
# What is left out of an entry, and must therefore be empty.
_EMPTY = {"unordered_effects": [], "ordered_effects": [], "keepalive": [], "host_callbacks": []}
_ABSENT = {"mut": None, "pgle_profiler": None}
_PLAIN = ("committed", "name")
_LAYOUTS = ("xla_in_layouts", "dispatch_in_layouts", "xla_out_layouts")
_SIDES = ("input", "output")
_FIELDS = {
    *("xla_executable", "device_list", "backend", "kept_var_idx", "all_args_info"),
    *(f"{side}_{part}" for side in _SIDES for part in ("avals", "shardings")),
    *(*_EMPTY, *_ABSENT, *_PLAIN, *_LAYOUTS),
}
_NAMES_IN_A_CALL = {
    *("config", "no_tracing", "value", "RuntimeError", "fun_sourceinfo", "effects", "consts"),
    *("_infer_params", "_run_python_pjit", "_get_fastpath_data", "_need_to_rebuild_with_fdo"),
}


def private(name: str) -> Any:
    return import_module(f"jax._src.{name}")


def jax_is_known() -> bool:
    """Whether the private parts of JAX that this package uses are as it expects them.

    A later release might pass the checks and yet store nothing, where its own cache would serve.
    """
    if jax.__version_info__[:2] > _LATEST_TESTED:
        return False
    try:
        pjit, unloaded = private("pjit"), private("interpreters.pxla").UnloadedMeshExecutable
        (call,) = filter(inspect.iscode, pjit._cpp_pjit.__code__.co_consts)
        steps = pjit._infer_params, pjit._run_python_pjit
        return (
            (call.co_name, {*call.co_names, "consts"}) == ("cache_miss", _NAMES_IN_A_CALL)
            and [" ".join(inspect.signature(step).parameters) for step in steps]
            == ["fun ji args kwargs", "p args_flat fun args kwargs"]
            and {each.name for each in dataclasses.fields(unloaded)} == _FIELDS
            and callable(private("core").jaxprs_in_params)
        )
    except (ImportError, AttributeError, TypeError, ValueError):
        return False


def jax_has_a_cache() -> bool:
    """A program that JAX has loaded from its own loses its machine code if it is stored again."""
    values = jax.config.values
    wanted = values["jax_enable_compilation_cache"] and values["jax_compilation_cache_dir"]
    return bool(wanted) or private("compilation_cache")._cache is not None


class Program(NamedTuple):
    executable: Any
    results: Any
    """The structure of their pytree."""
    constants: list
    """Large ones, which JAX may pass before the arguments."""


class Code(NamedTuple):
    """An entry whose machine code is loaded. That is the slow part, and needs none of our types."""

    header: dict[str, Any]
    device: Any
    loaded: Any


def to_bytes(program: Program) -> bytes:
    """Raises `Undescribable` unless what would be loaded is the same as the program."""
    given = program.executable._unloaded_executable
    if len(given.device_list) != 1 or any(getattr(given, name) for name in _EMPTY | _ABSENT):
        raise Undescribable
    (device,), code = given.device_list, given.xla_executable.serialize()
    header = {
        "device": [device.platform, device.id],
        "results": describe(program.results),
        "constants": describe(list(map(np.asarray, program.constants))),
        "kept": sorted(given.kept_var_idx),
        "lapack": b"lapack_" in code,
        **{name: getattr(given, name) for name in _PLAIN},
        **{name: [describe(x and vars(x)) for x in getattr(given, name)] for name in _LAYOUTS},
        **{side: list(map(_array, getattr(given, f"{side}_avals"))) for side in _SIDES},
    }
    line = json.dumps(header)
    again = program_of(Code(json.loads(line), device, given.xla_executable))
    copy = again.executable._unloaded_executable
    compared = _FIELDS - {"all_args_info", *_EMPTY}
    if describe(again.results) != header["results"] or again.results != program.results:
        raise Undescribable
    if any(_listed(getattr(copy, name)) != _listed(getattr(given, name)) for name in compared):
        raise Undescribable
    return line.encode() + b"\n" + code


def load_code(data: bytes) -> Code:
    line, _, code = data.partition(b"\n")
    header = json.loads(line)
    platform, number = header["device"]
    (device,) = (each for each in jax.local_devices(backend=platform) if each.id == number)
    devices = private("lib").xla_client.DeviceList((device,))
    return Code(header, device, device.client.deserialize_executable(code, devices))


def program_of(code: Code) -> Program:
    header, device, loaded = code
    if header["lapack"]:  # Lowering would have done this, and without it the program would crash.
        private("lax.linalg").initialize_lapack()
    newer = getattr(jax.sharding, "make_single_device_sharding", None)
    sharding = (newer or jax.sharding.SingleDeviceSharding)(device)
    layout = private("layout").Layout
    unloaded = private("interpreters.pxla").UnloadedMeshExecutable(
        xla_executable=loaded,
        device_list=private("lib").xla_client.DeviceList((device,)),
        backend=device.client,
        kept_var_idx=frozenset(header["kept"]),
        all_args_info=None,
        **_EMPTY | _ABSENT,
        **{name: header[name] for name in _PLAIN},
        **{name: [x and layout(**rebuild(x)) for x in header[name]] for name in _LAYOUTS},
        **{f"{side}_avals": [_abstract(*each) for each in header[side]] for side in _SIDES},
        **{f"{side}_shardings": [sharding] * len(header[side]) for side in _SIDES},
    )
    results = rebuild_tree(header["results"], private("tree_util").tracing_registry)
    executable = unloaded.load()
    return Program(executable, results, executable.shard_const_args(rebuild(header["constants"])))


def _array(kind: Any) -> list:
    return [kind.shape, str(kind.dtype), kind.weak_type]


def _abstract(shape: list[int], dtype: str, weak: bool) -> Any:
    kind = jax.random.key_dtype("threefry2x32") if dtype == "key<fry>" else np.dtype(dtype)
    return ShapedArray(tuple(shape), kind, weak_type=weak)


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
