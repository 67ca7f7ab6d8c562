"""Static values as JSON: to name a program, and to rebuild the structure of its results.

A description holds all that a trace could read from a value. Code is described only if its source
is part of every key, so whatever holds a user's function or class has no description.
"""

import dataclasses
import sys
from enum import Enum
from functools import cache, partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef, default_registry

_PACKAGES = ("entrojax", "jax", "equinox")
_COLLECTIONS = {kind.__name__: kind for kind in (tuple, list, frozenset)}
_BUILT_IN = {kind.__name__: kind for kind in (tuple, list, dict, bool, int, float, type(None))}
_JITTED = type(jax.jit(abs))
_DEEPEST = 60


class Undescribable(Exception):
    """The value could differ between two processes in a way that no description would show."""


def describe(value: Any, depth: int = 0) -> Any:
    """Equal descriptions mean equal traces, so `1`, `1.0` and `True` all differ."""
    if depth > _DEEPEST:  # A closure may hold itself.
        raise Undescribable
    kind, inner = type(value), partial(describe, depth=depth + 1)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return ["float", value.hex()]
    if kind in (tuple, list):
        return [kind.__name__, *map(inner, value)]
    if kind is frozenset:
        return ["frozenset", *sorted(map(inner, value), key=repr)]
    if kind is dict:
        return ["dict", *map(inner, value.items())]
    if kind is PyTreeDef:
        return ["tree", *_nodes(value, inner)]
    if isinstance(value, type):
        return _class(value)
    if isinstance(value, np.dtype) and value.kind in "biufc":
        return ["dtype", value.str]
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufc":
        shape = list(value.shape) if kind is np.ndarray else None
        return ["array", value.dtype.str, shape, value.tobytes().hex()]
    if isinstance(value, Enum):
        return ["member", _class(kind), value.name]
    if isinstance(value, tuple) and hasattr(kind, "_fields"):
        return ["record", _class(kind), *map(inner, value)]
    if kind is FunctionType and _named(*(name := (_home(value), value.__qualname__))) is value:
        return ["function", *name]
    if callable(value) and vars(jnp).get(name := getattr(value, "__name__", "")) is value:
        return ["jax.numpy", name]
    if value is _missing():
        return ["missing"]
    if dataclasses.is_dataclass(value):
        fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        return ["object", _class(kind), inner(fields | getattr(value, "__dict__", {}))]
    return ["opaque", kind.__name__, *map(inner, _parts(value))]


def _parts(value: Any) -> tuple:
    """Of what can be part of a key, but is never rebuilt."""
    kind = type(value)
    if kind is FunctionType:
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _home(value), value.__code__, cells, value.__defaults__, value.__kwdefaults__
    if kind is CodeType:  # One line can hold two lambdas.
        place = value.co_qualname, value.co_firstlineno
        return *place, value.co_code, value.co_names, value.co_consts
    if kind is partial:
        return value.func, value.args, value.keywords
    if kind is MethodType:
        return value.__func__, value.__self__
    if kind is _JITTED:
        return value._fun, options_of(value._jit_info)
    if kind is slice:
        return value.start, value.stop, value.step
    if kind in (bytes, range, complex, type(...)):
        return (repr(value),)
    if _is_constant(value) and value in _constants():
        return (_constants()[value],)
    if isinstance(value, jax.sharding.AbstractMesh) and value.empty:
        return ()
    if isinstance(value, jax.sharding.NamedSharding) and value.mesh.empty:
        return repr(value.spec), value.memory_kind
    if isinstance(value, jax.sharding.Sharding) and kind.__name__ == "SingleDeviceSharding":
        return *value.device_set, value.memory_kind
    if isinstance(value, jax.Device):  # pyright: ignore[reportArgumentType]
        return value.platform, value.id, value.device_kind, value.client.platform_version
    raise Undescribable(kind)


def options_of(info: Any) -> dict[str, Any]:
    """What `jit` was given beside the function."""
    options = info._asdict()
    del options["fun_sourceinfo"], options["fun_signature"]
    for name in ("in_shardings_leaves", "out_shardings_leaves"):
        options[name] = [
            None if type(each).__name__ == "UnspecifiedValue" else [each] for each in options[name]
        ]
    return options


def rebuild(description: Any) -> Any:
    """It imports nothing, and calls no class's constructor."""
    match description:
        case ["float", digits]:
            return float.fromhex(digits)
        case ["tuple" | "list" | "frozenset" as name, *items]:
            return _COLLECTIONS[name](map(rebuild, items))
        case ["dict", *items]:
            return dict(map(rebuild, items))
        case ["tree", *_]:
            return rebuild_tree(description, default_registry)
        case ["built-in", name]:
            return _BUILT_IN[name]
        case ["class", module, name] if isinstance(found := _named(module, name), type):
            return found
        case ["function", module, name] if type(found := _named(module, name)) is FunctionType:
            return found
        case ["jax.numpy", name]:
            return vars(jnp)[name]
        case ["dtype", name]:
            return np.dtype(name)
        case ["array", dtype, shape, digits]:
            flat = np.frombuffer(bytearray.fromhex(digits), dtype)
            return flat[0] if shape is None else flat.reshape(shape)
        case ["member", kind, name]:
            return rebuild(kind)[name]
        case ["record", kind, *items]:
            return tuple.__new__(rebuild(kind), map(rebuild, items))
        case ["missing"]:
            return _missing()
        case ["object", kind, fields]:
            made = object.__new__(rebuild(kind))
            for name, value in rebuild(fields).items():
                object.__setattr__(made, name, value)
            return made
        case [*_]:
            raise Undescribable(description)
    return description


def rebuild_tree(description: list, registry: Any) -> PyTreeDef:
    _, node, *children = description
    below = [rebuild_tree(child, registry) for child in children]
    return PyTreeDef.from_node_data_and_children(registry, rebuild(node), below)


def _nodes(tree: PyTreeDef, inner: Any) -> list:
    return [inner(tree.node_data()), *map(inner, tree.children())]


def _class(kind: type) -> list:
    if _BUILT_IN.get(kind.__name__) is kind:
        return ["built-in", kind.__name__]
    if kind in np.sctypeDict.values():
        return ["scalar type", kind.__name__]
    if _named(kind.__module__, kind.__qualname__) is not kind:
        raise Undescribable(kind)
    return ["class", kind.__module__, kind.__qualname__]


def _named(module: str, name: str) -> Any:
    found = sys.modules.get(_ours(module))
    for part in name.split("."):
        found = getattr(found, part, None)
    return found


def _home(function: FunctionType) -> str:
    """`functools.wraps` can lend our module's name to a user's function, but not our globals."""
    return _ours(function.__globals__.get("__name__", ""))


def _ours(module: str) -> str:
    if module.partition(".")[0] not in _PACKAGES:
        raise Undescribable(module)
    return module


def _missing() -> object:
    """Equinox's mark for a field that is not set."""
    return getattr(sys.modules.get("equinox._module._flatten"), "MISSING", None)


def _is_constant(value: object) -> bool:
    return type(value) is object or isinstance(value, sys.modules["jax._src.core"].Primitive)


@cache
def _constants() -> dict[object, str]:
    """JAX's own primitives and sentinels. A user's primitive may share a name with one."""
    return {
        value: f"{module}.{name}"
        for module in sorted(sys.modules.copy())
        if module.startswith(("jax._src.lax.", "jax._src.random", "jax._src.prng", "jax._src.core"))
        for name, value in vars(sys.modules[module]).items()
        if _is_constant(value)
    }
